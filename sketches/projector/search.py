"""The nearest projections, in one table or across many."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.projector.block import Block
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

    picked = smallest(squares, count, reach * reach)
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


def smallest(scores: NDArray[np.float64], count: int, limit: float = math.inf) -> Rows:
    """The places of the `count` least scores up to `limit`, and of any that tie with the last."""
    if count < len(scores) // 256:  # A sample rules out most, which is quicker than ranking them.
        limit = min(limit, np.partition(scores[: len(scores) // 16], count - 1)[count - 1])
    places = np.flatnonzero(scores <= limit)
    if count < len(places):
        places = places[scores[places] <= np.partition(scores[places], count - 1)[count - 1]]
    return places


def gather(tables: Sequence[Table], places: Rows) -> Block:
    """The vectors at one or more rising places, which count through all the tables' rows."""
    starts = np.cumsum([0, *(len(table.ids) for table in tables)])
    edges = np.searchsorted(places, starts)
    ids, measures, projections = zip(
        *(
            tables[owner].block().take(places[edges[owner] : edges[owner + 1]] - starts[owner])
            for owner in np.flatnonzero(np.diff(edges)).tolist()
        ),
        strict=True,
    )
    return Block([*chain(*ids)], np.concatenate(measures), np.concatenate(projections))


@partial(kernel, fastmath={"reassoc", "contract"})
def square_distances_of_pairs(
    projections: Floats, first: Rows, second: Rows
) -> NDArray[np.float64]:
    squares = np.empty(len(first))
    for at in range(len(first)):
        this, that, total = projections[first[at]], projections[second[at]], 0.0
        for place in range(len(this)):
            total += (np.float64(this[place]) - that[place]) ** 2
        squares[at] = total
    return squares


@partial(kernel, nogil=False, fastmath={"reassoc", "contract"})
def _square_distances(
    projections: Floats, rows: Rows, query: NDArray[np.float64], squares: NDArray[np.float64]
) -> None:
    for at, row in enumerate(rows):
        total = 0.0
        for place in range(len(query)):
            total += (projections[row, place] - query[place]) ** 2
        squares[at] = total
