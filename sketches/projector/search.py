"""The nearest projections, in one table or across many."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.projector.buckets import Plan, Rows
from sketches.projector.table import Table
from sketches.projector.transforms import Floats

Found = tuple[float, str, list[float]]
"""A vector's projected distance, its id and its measures."""


def nearest(
    tables: Sequence[Table],
    query: NDArray[np.float64],
    count: int,
    reach: float = math.inf,
    plan: Plan | None = None,
) -> list[Found]:
    """Up to `count` vectors within `reach`, by the index if there is a plan and else by a scan.

    Ties go by id, so the answer does not depend on the order in which vectors were stored.
    """
    if not tables:
        return []
    if plan is None:
        every_row = np.arange(max(len(table.ids) for table in tables))
        rows = [every_row[: len(table.ids)] for table in tables]
    else:
        keys = plan.keys(query[None])[0]
        rows = [table.buckets(plan).candidates(keys, len(table.ids)) for table in tables]
    starts = np.cumsum([0, *map(len, rows)])
    squares = np.empty(starts[-1])
    for table, some, start in zip(tables, rows, starts.tolist(), strict=False):
        if len(some):
            _square_distances(table.projections, some, query, squares[start:])

    limit = reach * reach
    if count < len(squares):
        limit = min(limit, np.partition(squares, count - 1)[count - 1])
    picked = np.flatnonzero(squares <= limit)
    edges = np.searchsorted(picked, starts)
    found: list[Found] = []
    for owner in np.flatnonzero(np.diff(edges)).tolist():
        places, table = picked[edges[owner] : edges[owner + 1]], tables[owner]
        some = rows[owner][places - starts[owner]]
        found += zip(
            np.sqrt(squares[places]).tolist(),
            map(table.ids.__getitem__, some.tolist()),
            table.measures[some].tolist(),
            strict=True,
        )
    return sorted(found)[:count]


@partial(kernel, nogil=False, fastmath={"reassoc", "contract"})
def _square_distances(
    projections: Floats, rows: Rows, query: NDArray[np.float64], squares: NDArray[np.float64]
) -> None:
    for at, row in enumerate(rows):
        total = 0.0
        for place in range(len(query)):
            total += (projections[row, place] - query[place]) ** 2
        squares[at] = total
