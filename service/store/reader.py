"""Queries' view of the store: merged cells, all from one moment of a sketch."""

import asyncio
from dataclasses import dataclass
from itertools import groupby
from weakref import WeakValueDictionary

from service.problems import ProblemError
from service.redis.connection import Connection
from service.store.buckets import Groups, Head, OvertakenError
from service.store.cache import Cache
from service.store.merging import Merger
from service.store.scripts import load_script
from service.store.stored import Cells, GoneError, Stored, damaged
from service.store.timeline import ALL_BUCKETS, Span, Timeline, Timelines

_MEASURE = load_script("measure", "clock", "bucket")
_ATTEMPTS = 20


@dataclass(frozen=True, slots=True)
class Selection:
    """Which cells to read, and which of them to merge."""

    span: Span = ALL_BUCKETS
    groups: Groups = None
    by_group: bool = False
    """Keep groups apart. Otherwise they are merged into one, named ""."""
    step: int = 0
    """Merge runs of this many seconds, counted from `origin`. With 0, all is one run."""
    origin: int = 0

    def run_of(self, head: Head) -> int:
        return head.bucket - (head.bucket - self.origin) % self.step if self.step else self.origin


@dataclass(frozen=True, slots=True)
class Snapshot:
    timeline: Timeline
    runs: dict[int, Cells]
    """The runs that hold anything, by their start."""


class Reader:
    def __init__(self, connection: Connection, cache: Cache) -> None:
        self._connection = connection
        self._cache = cache
        self._locks = WeakValueDictionary[tuple[str, Selection], asyncio.Lock]()
        self.timelines = Timelines(connection, cache)

    async def read(self, sketch: Stored, selection: Selection) -> Snapshot:
        """The selected cells, with every write that was acknowledged before this call."""
        timeline = await self.timelines.current(sketch, selection.span)
        # Equal queries take turns, so that the second finds the work of the first in the cache.
        async with self._locks.setdefault((sketch.keys.scope, selection), asyncio.Lock()):
            timeline = self.timelines.latest(sketch, selection.span) or timeline
            for _ in range(_ATTEMPTS):
                try:
                    return await self._read_at(sketch, selection, timeline)
                except OvertakenError:
                    timeline = await self.timelines.current(sketch, selection.span)
        raise ProblemError(
            "store_unavailable", f"{sketch.name!r} changed faster than it could be read; try again"
        )

    async def measure(self, sketch: Stored) -> tuple[int, int]:
        """The number of records that a sketch has taken, and the bytes of its state."""
        keys = [sketch.keys.meta, sketch.keys.index]
        if not (found := await self._connection.run(_MEASURE, keys, [sketch.lifetime])):
            raise GoneError(sketch)
        if not found[0].isdigit():
            raise damaged(sketch, "its bookkeeping cannot be read")
        return int(found[0]), found[1]

    async def _read_at(self, sketch: Stored, selection: Selection, timeline: Timeline) -> Snapshot:
        if selection.step:
            runs = {start: list(run) for start, run in groupby(timeline.heads, selection.run_of)}
        else:
            runs = {selection.origin: timeline.heads}
        merger = Merger(self._connection, self._cache, sketch, selection.groups, selection.by_group)
        merged = zip(runs, await merger.merge(list(runs.values())), strict=True)
        return Snapshot(timeline, {start: cells for start, cells in merged if cells})
