"""A request's changes by cell: one reducer for each, or columns with a row for each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from service.ingest.columns import Batch, Integers
from service.kinds.kind import AnyKind, CompiledKind, Reducer
from service.store.entries import Entry, entries_of, entries_of_columns
from service.store.stored import Stored
from service.write.partition import Partition
from sketches.aggregate import Numbers, exact_sums
from sketches.spans import Spans, sorted_by

Place = tuple[int, str]
"""A cell's bucket and group."""

_PENDING_BYTES = 4 * 2**20


class Size(NamedTuple):
    buckets: int
    cells: int
    bytes: int


class Dropped(NamedTuple):
    first_record: int
    records: int
    place: Place


@dataclass(slots=True)
class _Cell:
    reducer: Reducer
    first_record: int
    records: int = 0
    footprint: int = 0
    change: bytes | None = None


class CellReducers:
    """For a kind with no kernels over many cells, and for records that all go to one cell."""

    def __init__(self, kind: AnyKind) -> None:
        self._kind = kind
        self._cells: dict[Place, _Cell] = {}
        self._buckets: set[int] = set()
        self._bytes = 0

    def add(self, place: Place, batch: Batch) -> None:
        if (cell := self._cells.get(place)) is None:
            cell = self._cells[place] = _Cell(self._kind.reducer(), int(batch.numbers[0]))
            self._buckets.add(place[0])
        cell.reducer.add(batch)
        cell.records += batch.size
        footprint = cell.reducer.footprint()
        self._bytes, cell.footprint = self._bytes + footprint - cell.footprint, footprint

    def size(self) -> Size:
        return Size(len(self._buckets), len(self._cells), self._bytes)

    def entries(self, sketch: Stored) -> list[Entry]:
        changes: dict[int, dict[str, bytes]] = {}
        weights: dict[int, int] = {}
        for (bucket, group), cell in self._cells.items():
            if cell.change is None:
                cell.change = cell.reducer.change()
            changes.setdefault(bucket, {})[group] = cell.change
            weights[bucket] = weights.get(bucket, 0) + cell.reducer.weight()
        return entries_of(sketch, changes, weights)

    def drop(self, places: Iterable[Place] | None = None) -> list[Dropped]:
        """These cells, or all."""
        cells = [
            (self._cells.pop(at), at) for at in list(self._cells if places is None else places)
        ]
        return sorted(Dropped(cell.first_record, cell.records, at) for cell, at in cells)

    def rows(self) -> Iterator["_Rows"]:
        for (bucket, group), cell in self._cells.items():
            change, weight = Spans.of([cell.reducer.change()]), cell.reducer.weight()
            numbers = map(np.array, ([cell.records], [cell.first_record]))
            groups, weights = Spans.of([group.encode()]), np.array([weight], object)
            yield _Rows(np.array([bucket]), groups, change, weights, *numbers)


class _Rows(NamedTuple):
    buckets: Integers
    groups: Spans
    changes: Spans
    weights: Numbers
    records: Integers
    first_records: Integers

    def take(self, rows: Integers) -> Self:
        return type(self)(*(column.take(rows) for column in self))  # type: ignore[arg-type]


class CellColumns:
    """Each batch adds a row for each of its cells, and rows of one cell are combined in bulk."""

    def __init__(self, kind: CompiledKind[Any, Any], earlier: CellReducers) -> None:
        self._kind = kind
        self._pieces = list(earlier.rows())
        self._size = earlier.size()
        self._combined_bytes = 0

    def add(self, batch: Batch, cells: Partition) -> None:
        changes, weights = self._kind.reduce(cells.sorted(batch), cells.edges)
        records, first = cells.sizes, cells.first_records(batch)
        self._pieces.append(_Rows(cells.buckets, cells.groups, changes, weights, records, first))
        buckets, count, size = self._size
        self._size = Size(
            buckets + cells.bucket_count, count + len(records), size + len(changes.data)
        )
        if self._size.bytes > 2 * self._combined_bytes + _PENDING_BYTES:
            self.combine()

    def size(self) -> Size:
        """At most, since a cell may have several rows until they are combined."""
        return self._size

    def combine(self) -> _Rows:
        if len(self._pieces) > 1:
            buckets, groups, changes, weights, records, first = zip(*self._pieces, strict=True)
            names, places = Spans.concatenate(groups), np.concatenate(buckets)
            numbers, firsts = names.factorized(places)
            order, edges = sorted_by(numbers, len(firsts))
            sums = exact_sums(np.concatenate(weights)[order], edges)
            rows = _Rows(
                places[firsts],
                names.take(firsts).packed(),
                self._kind.combine(Spans.concatenate(changes).take(order), edges, sums),
                sums,
                np.add.reduceat(np.concatenate(records)[order], edges[:-1]),
                np.concatenate(first)[firsts],
            )
            self._pieces, self._combined_bytes = [rows], len(rows.changes.data)
            self._size = Size(len(np.unique(rows.buckets)), len(firsts), self._combined_bytes)
        return self._pieces[0]

    def entries(self, sketch: Stored) -> list[Entry]:
        return entries_of_columns(sketch, *self.combine()[:4])

    def drop(self, places: Iterable[Place] | None = None) -> list[Dropped]:
        """These cells, or all."""
        rows = self.combine()
        each = list(
            zip(rows.buckets.tolist(), map(bytes.decode, rows.groups.tolist()), strict=True)
        )
        goes = np.fromiter(
            map(set(each if places is None else places).__contains__, each), np.bool_
        )
        self._pieces = [rows.take(np.flatnonzero(~goes))]
        columns = rows.first_records[goes].tolist(), rows.records[goes].tolist()
        return sorted(map(Dropped, *columns, compress(each, goes)))
