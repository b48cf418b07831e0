"""The stored vectors: dense rows that a scan can run through, and the way from an id to its row."""

import math
from itertools import filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.projector.block import GREATEST_MEASURE, MEASURES, Block
from sketches.projector.buckets import Buckets, Plan
from sketches.projector.transforms import Floats

_GREATEST_FLOAT = float(np.finfo(np.float32).max)
_ID_BYTES = 80
_ROW_BYTES = 70
"""What an id takes in the list, and in the way to its row."""


class Table:
    """Rows past `len(ids)` are spare, so that adding a vector takes constant time on average."""

    def __init__(self, block: Block) -> None:
        """Takes over the block's list and arrays."""
        self.ids, self.measures, self.projections = block
        self._rows: dict[str, int] | None = None
        self._buckets: Buckets | None = None

    @property
    def rows(self) -> dict[str, int]:
        if self._rows is None:
            self._rows = dict(zip(self.ids, range(len(self.ids)), strict=True))
        return self._rows

    def row_of(self, name: str) -> int | None:
        """Leaves a table at rest as it is, by looking through its ids."""
        if self._rows is None:
            return self.ids.index(name) if name in self.ids else None
        return self._rows.get(name)

    def rest(self) -> None:
        """Give up the memory that only writes need, until the next one."""
        self._rows = None

    def copy(self) -> "Table":
        twin = Table(Block(self.ids.copy(), self.measures.copy(), self.projections.copy()))
        twin._rows = None if self._rows is None else self._rows.copy()
        twin._buckets = self._buckets and self._buckets.copy()
        return twin

    def block(self) -> Block:
        """A view of all vectors."""
        return Block(self.ids, self.measures[: len(self.ids)], self.projections[: len(self.ids)])

    def footprint(self) -> int:
        each = _ID_BYTES if self._rows is None else _ID_BYTES + _ROW_BYTES
        return self.measures.nbytes + self.projections.nbytes + each * len(self.ids)

    def write(self, block: Block, *, adding: bool) -> None:
        """Store each vector in turn, in place of the one under its id or added to it."""
        known = len(self.ids)
        new = list(dict.fromkeys(filterfalse(self.rows.__contains__, block.ids)))
        self._reserve(known + len(new))
        self.rows.update(zip(new, range(known, known + len(new)), strict=True))
        self.ids += new
        rows = np.fromiter(map(self.rows.__getitem__, block.ids), np.int64, len(block.ids))
        if adding:
            self.measures[known : len(self.ids)] = self.projections[known : len(self.ids)] = 0
            order = np.argsort(rows, kind="stable")
            _add(self.measures, self.projections, rows, order, block.measures, block.projections)
        else:
            _replace(self.measures, self.projections, rows, block.measures, block.projections)
        self._index(rows)

    def remove(self, name: str) -> None:
        """Drop a vector if it is there. The last row moves into its place."""
        if (row := self.rows.pop(name, None)) is None:
            return
        moved, last = self.ids.pop(), len(self.ids)
        if row != last:
            self.ids[row], self.rows[moved] = moved, row
            self.measures[row] = self.measures[last]
            self.projections[row] = self.projections[last]
            self._index(np.array([row], np.int64))

    def buckets(self, plan: Plan) -> Buckets:
        """The index, which is built when first asked for and kept up by writes from then on."""
        buckets = self._buckets
        if buckets is None or buckets.plan != plan:
            buckets = Buckets(plan, len(self.ids))
            buckets.link(self.projections, np.arange(len(self.ids)))
            self._buckets = buckets
        return buckets

    def _index(self, rows: NDArray[np.int64]) -> None:
        if self._buckets and len(rows) <= self._buckets.room:
            self._buckets.link(self.projections, rows)
        else:
            self._buckets = None

    def _reserve(self, count: int) -> None:
        if count > len(self.projections):
            _, measures, projections = self.block()
            capacity = max(count, len(measures) + len(measures) // 8)
            grown = np.empty((capacity, projections.shape[1]), projections.dtype)
            self.measures, self.projections = np.empty((capacity, MEASURES)), grown
            self.measures[: len(measures)], grown[: len(measures)] = measures, projections


@kernel
def _replace(
    measures: NDArray[np.float64],
    projections: NDArray[Any],
    rows: NDArray[np.int64],
    new_measures: NDArray[np.float64],
    new_projections: NDArray[Any],
) -> None:
    for source, row in enumerate(rows):
        for place in range(measures.shape[1]):
            measures[row, place] = new_measures[source, place]
        for place in range(projections.shape[1]):
            projections[row, place] = new_projections[source, place]


@kernel
def _add(
    measures: NDArray[np.float64],
    projections: Floats,
    rows: NDArray[np.int64],
    order: NDArray[np.int64],
    new_measures: NDArray[np.float64],
    new_projections: Floats,
) -> None:
    """Sum each row's terms in doubles. What float32 then loses, or cannot hold, is its rounding."""
    sums = np.empty(projections.shape[1])
    at = 0
    while at < len(order):
        row = rows[order[at]]
        shortest, longest, rounding = measures[row, 0], measures[row, 1], measures[row, 2]
        for place in range(len(sums)):
            sums[place] = projections[row, place]
        while at < len(order) and rows[order[at]] == row:
            term = new_measures[order[at]]
            shortest = max(shortest - term[1], term[0] - longest, 0.0)
            longest, rounding = longest + term[1], rounding + term[2]
            for place in range(len(sums)):
                sums[place] += new_projections[order[at], place]
            at += 1
        lost = 0.0
        for place in range(len(sums)):
            projections[row, place] = min(max(sums[place], -_GREATEST_FLOAT), _GREATEST_FLOAT)
            lost += (sums[place] - projections[row, place]) ** 2
        measures[row, 0], measures[row, 1] = shortest, min(longest, GREATEST_MEASURE)
        measures[row, 2] = min(rounding + math.sqrt(lost), GREATEST_MEASURE)
