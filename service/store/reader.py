"""Queries' view of the store: merged cells, all from one moment of a sketch."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple
from weakref import WeakValueDictionary

from service.problems import ProblemError
from service.process.offload import offload
from service.redis.connection import Connection
from service.redis.node import Argument
from service.store import blocks
from service.store.blocks import Block, Lens
from service.store.buckets import Groups, OvertakenError, Shape
from service.store.cache import Cache
from service.store.merging import Merger, Node, arranged
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored, damaged
from service.store.timeline import ALL_BUCKETS, Cover, Head, Span, Timeline, Timelines

_MEASURE = load_script("measure", "clock", "bucket")
_ATTEMPTS = 20

SKIP_REASONS = "missing", "invalid", "expired", "filtered"


class Measure(NamedTuple):
    ingested: int
    size: int
    """The bytes of its cells and logs."""
    skipped: Mapping[str, int] = dict.fromkeys(SKIP_REASONS, 0)
    last_error: tuple[int, str] | None = None
    """When a record was last skipped with a reason, and that reason."""


@dataclass(frozen=True, slots=True)
class Selection:
    """Which cells to read, and which of them to merge."""

    span: Span = ALL_BUCKETS
    groups: Groups = None
    by_group: bool = False
    """Keep groups apart. Otherwise they are merged into one, `blocks.TOTAL`."""
    step: int = 0
    """Merge runs of this many seconds, counted from `origin`. With 0, all is one run."""
    origin: int = 0
    lens: Lens | None = None
    """Merge what this reads out of each bucket, in place of the states."""

    @property
    def shape(self) -> Shape:
        return Shape.GROUPS if self.by_group or (self.groups and not self.lens) else Shape.TOTAL

    def cover(self, sketch: Stored) -> Cover:
        """The rollups of the lowest level hold a total and no groups."""
        if self.lens:
            return Cover(self.span)
        lowest = int(self.shape is not Shape.TOTAL)
        return Cover(self.span, range(lowest, sketch.levels.fitting(self.step, self.origin)))

    def run_of(self, head: Head) -> int:
        return head.start - (head.start - self.origin) % self.step if self.step else self.origin


@dataclass(frozen=True, slots=True)
class Snapshot:
    timeline: Timeline
    runs: dict[int, Block]
    """The runs that hold anything, by their start."""


class Reader:
    def __init__(self, connection: Connection, cache: Cache) -> None:
        self._connection = connection
        self._cache = cache
        self._locks = WeakValueDictionary[tuple[str, Selection], asyncio.Lock]()
        self.timelines = Timelines(connection, cache)

    async def read(self, sketch: Stored, selection: Selection) -> Snapshot:
        """The selected cells, with every write that was acknowledged before this call."""
        cover = selection.cover(sketch)
        timeline = await self.timelines.current(sketch, cover)
        # Equal queries take turns, so that the second finds the work of the first in the cache.
        async with self._locks.setdefault((sketch.keys.scope, selection), asyncio.Lock()):
            timeline = self.timelines.latest(sketch, cover) or timeline
            for attempt in range(_ATTEMPTS):
                try:
                    return await self._read_at(sketch, selection, timeline)
                except OvertakenError:
                    self.timelines.forget(sketch, cover)
                    if attempt == _ATTEMPTS // 2:
                        # A rollup's key may have been evicted, and buckets give the same answer.
                        cover = Cover(selection.span)
                    timeline = await self.timelines.current(sketch, cover)
        raise ProblemError(
            "store_unavailable", f"{sketch.name!r} changed faster than it could be read; try again"
        )

    async def measure(self, sketch: Stored) -> Measure:
        keys = [sketch.keys.meta, sketch.keys.index]
        args: list[Argument] = [sketch.lifetime, *SKIP_REASONS]
        if not (found := await self._connection.run(_MEASURE, keys, args)):
            raise GoneError(sketch)
        ingested, size, error, *counts = found
        try:
            time, _, reason = (error or b"").decode(errors="replace").partition(" ")
            skipped = {
                name: int(count or 0) for name, count in zip(SKIP_REASONS, counts, strict=True)
            }
            return Measure(int(ingested), size, skipped, (int(time), reason) if error else None)
        except ValueError:
            raise damaged(sketch, "its bookkeeping cannot be read") from None

    async def _read_at(self, sketch: Stored, selection: Selection, timeline: Timeline) -> Snapshot:
        span, step = selection.span, selection.step
        widths = sketch.levels.widths[1 : sketch.levels.fitting(step, selection.origin)]
        # The span of the newest bucket is left open: it is still changing, and is never stored.
        ended = Span(span.start, min(span.end, timeline.newest))
        ranges = {}
        for start, run in groupby(timeline.heads, selection.run_of):
            heads = list(run)
            # Named by a span that no node has, and that stays while the range's ends move little.
            name = Span(start + step if step else span.end, heads[0].start)
            ranges[start] = Node(name, arranged(heads, widths, ended))
        merger = Merger(
            self._connection, self._cache, sketch, selection.groups, selection.shape, selection.lens
        )
        merged = zip(ranges, await merger.merge(list(ranges.values())), strict=True)
        runs = {start: block for start, block in merged if block}
        if selection.shape is Shape.GROUPS and not selection.by_group:
            found = list(runs.values())
            size = sum(block.nbytes for block in found if len(block) > 1)
            totals = await offload(blocks.totals, sketch.aggregate, found, size=size)
            runs = dict(zip(runs, totals, strict=True))
        return Snapshot(timeline, runs)
