"""One request's records for one sketch, sorted into cells and reduced as they arrive."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from service.ingest.columns import ERRORS_SHOWN, Batch, Integers, SkipReport
from service.kinds.kind import Reducer
from service.manage.resolver import AnySketch
from service.problems import ProblemError, over_limit
from service.query.time_range import iso
from service.settings import Settings
from service.store.commits import Part

Place = tuple[int, str]
"""A cell's bucket and group."""

_CELL_BYTES = 600


@dataclass(slots=True)
class _Cell:
    reducer: Reducer
    first_record: int
    records: int = 0
    footprint: int = 0
    change: bytes | None = None


@dataclass(slots=True)
class Destination:
    """Where records go that do not say so themselves, and what becomes of invalid ones."""

    now: float
    time: float | None = None
    group: str = ""
    reject: bool = True


@dataclass(slots=True)
class Extent:
    """How much one request has been reduced to, over all its sketches."""

    settings: Settings
    buckets: int = 0
    cells: int = 0
    size: int = 0

    def check(self) -> None:
        settings = self.settings
        if self.cells > settings.max_request_cells:
            what = "send it in parts: the request touches more cells (time buckets times groups)"
            raise over_limit(what, "max_request_cells", settings.max_request_cells)
        if self.buckets > settings.max_request_buckets:
            what = "send it in parts: the request touches more time buckets"
            raise over_limit(what, "max_request_buckets", settings.max_request_buckets)
        if self.size > settings.max_change_bytes:
            what = "send it in parts: the request's reduced changes take more bytes"
            raise over_limit(what, "max_change_bytes", settings.max_change_bytes)

    def memory(self) -> int:
        """The reducers, and the changes and the commit that they will become."""
        return 3 * (self.size + _CELL_BYTES * self.cells)


class Reduction:
    def __init__(
        self, sketch: AnySketch, destination: Destination, skips: SkipReport, extent: Extent
    ) -> None:
        self.sketch = sketch
        self.skips = skips
        self.accepted = 0
        self._destination = destination
        self._extent = extent
        self._buckets: set[int] = set()
        self._cells: dict[Place, _Cell] = {}

    def __len__(self) -> int:
        return len(self._cells)

    def add(self, batch: Batch) -> None:
        if batch.size and self.sketch.every:
            batch = self._timely(batch)
        if not batch.size:
            return
        kind, extent = self.sketch.kind, self._extent
        for place, records in self._split(kind.prepare(batch)):
            if (cell := self._cells.get(place)) is None:
                cell = self._cells[place] = _Cell(kind.reducer(), int(records.numbers[0]))
                extent.cells += 1
                extent.buckets += place[0] not in self._buckets
                self._buckets.add(place[0])
            cell.reducer.add(records)
            cell.records += records.size
            self.accepted += records.size
            footprint = cell.reducer.footprint()
            extent.size, cell.footprint = extent.size + footprint - cell.footprint, footprint
            extent.check()

    def part(self) -> Part:
        """What is to be committed. Cells keep the order in which they first came."""
        changes: dict[int, dict[str, bytes]] = {}
        weights: dict[int, int] = {}
        for (bucket, group), cell in self._cells.items():
            if cell.change is None:
                cell.change = cell.reducer.change()
            changes.setdefault(bucket, {})[group] = cell.change
            weights[bucket] = weights.get(bucket, 0) + cell.reducer.weight()
        return self.sketch.part(changes, self.accepted, weights, self._extent.settings)

    def drop_crowded(self, places: Iterable[Place]) -> None:
        """Make invalid the records of groups for which the store had no room."""
        for place in sorted(places, key=lambda place: self._cells[place].first_record):
            bucket = f" in the bucket of {iso(place[0])}" if self.sketch.every else ""
            cell = self._cells.pop(place)
            self.skips.skip("invalid", cell.records)
            self.accepted -= cell.records
            self._invalid(
                cell.first_record,
                f"the group {place[1]!r:.100} would be one more than max_groups "
                f"({self.sketch.max_groups:,}){bucket}; use fewer groups, or a sketch with more",
            )

    def drop_all(self, reason: str) -> None:
        if self._cells:
            self._invalid(min(cell.first_record for cell in self._cells.values()), reason)
        self.skips.skip("invalid", self.accepted)
        self.accepted = 0
        self._cells.clear()

    def _invalid(self, record: int, reason: str) -> None:
        if self._destination.reject:
            raise ProblemError(
                "invalid_record",
                f"record {record}: {reason}. Nothing was applied; on_error=skip takes the others",
            )
        self.skips.note(record, reason)

    def _time(self) -> float:
        destination = self._destination
        return destination.now if destination.time is None else destination.time

    def _timely(self, batch: Batch) -> Batch:
        """The batch less its records that have expired or lie too far ahead."""
        now, horizon = self._destination.now, self._extent.settings.max_future_seconds
        oldest = self.sketch.oldest_bucket(now)
        if batch.times is None and self._destination.time is None:
            return batch
        times = np.full(batch.size, self._time() // 1) if batch.times is None else batch.times
        early: NDArray[np.bool_] = times < (-np.inf if oldest is None else oldest)
        late = times > now + horizon
        for row in np.flatnonzero(late)[:ERRORS_SHOWN].tolist():
            self._invalid(
                int(batch.numbers[row]),
                f"the time {iso(int(times[row]))} is more than {horizon:,} s ahead "
                "(SKETCHD_MAX_FUTURE_SECONDS); check its unit and the producer's clock",
            )
        self.skips.skip("expired", int(early.sum()))
        self.skips.skip("invalid", int(late.sum()))
        unfit = early | late
        return batch.take(np.flatnonzero(~unfit)) if unfit.any() else batch

    def _split(self, batch: Batch) -> Iterable[tuple[Place, Batch]]:
        partitioning = self.sketch.kind.partitioning
        buckets = partitioning.buckets_of(batch, self._time())
        group = self._destination.group if partitioning.has_groups else ""
        if isinstance(buckets, int):
            if batch.groups is None:
                return [((buckets, group), batch)]
            buckets = np.full(batch.size, buckets)
        if batch.groups is None:
            return _partition(batch, buckets, 0, (group,))
        return _partition(batch, buckets, batch.groups, batch.group_names)


def _partition(
    batch: Batch, buckets: Integers, groups: Integers | int, names: tuple[str, ...]
) -> Iterator[tuple[Place, Batch]]:
    """Each cell's records in order, and the cells in the order of their first records."""
    first_bucket = int(buckets.min())
    offsets = buckets - first_bucket
    unit = int(np.gcd.reduce(offsets)) or 1
    keys = offsets // unit * len(names) + groups
    # numpy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(keys.astype(np.uint16) if keys.max() < 2**16 else keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    ends = np.append(starts[1:], batch.size)
    arrival = np.argsort(order[starts])
    starts, ends = starts[arrival], ends[arrival]
    for key, start, end in zip(
        keys[order[starts]].tolist(), starts.tolist(), ends.tolist(), strict=True
    ):
        step, group = divmod(key, len(names))
        place = first_bucket + step * unit, names[group]
        yield place, batch if len(starts) == 1 else batch.take(order[start:end])
