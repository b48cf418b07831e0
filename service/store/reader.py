"""Queries' view of the store: merged cells, all from one moment of a sketch."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple
from weakref import WeakValueDictionary

from service.dimensions import Grouping
from service.problems import ProblemError
from service.process.budget import Meter
from service.process.line import Line
from service.redis.connection import Connection
from service.redis.node import Argument
from service.store.blocks import MERGING_COPIES, Block, Lens
from service.store.buckets import Buckets, OvertakenError, Shape
from service.store.cache import Cache
from service.store.frames import naming_damage
from service.store.merging import Merger, arranged
from service.store.scripts import load_script
from service.store.sieve import Groups, Sieve
from service.store.sliding import rolled
from service.store.snapshots import open_snapshot
from service.store.stored import GoneError, Stored, damaged
from service.store.timeline import ALL_BUCKETS, Cover, Head, Node, Span, Timeline, Timelines

_MEASURE = load_script("measure", "clock", "bucket")
_ATTEMPTS = 20
_UNHELD_ATTEMPTS = 3
"""After so many, a read holds compaction off, which costs a write to Redis. Those of an equal read
that was given up count too, or a client with little patience would never get that far."""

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
    edges: tuple[int, ...] = ()
    """In place of `step`, for runs of any lengths: the start of each, and the end of the last."""
    reaches: tuple[int, ...] = ()
    """With `edges`, for runs that overlap: each merges from its time here to its own end."""
    grouping: Grouping = field(default_factory=Grouping)
    """Its `where` narrows `groups`. Its `by` says which groups `by_group` keeps apart."""

    @property
    def sieve(self) -> Sieve:
        return Sieve(self.groups, replace(self.grouping, by=()) if self.grouping.where else None)

    @property
    def by(self) -> Grouping | None:
        """How the groups that are read become fewer, if they do."""
        if not self.by_group:
            return Grouping() if self.shape is Shape.GROUPS else None
        grouping = replace(self.grouping, where=())
        return None if grouping.by in ((), grouping.dimensions) else grouping

    @property
    def shape(self) -> Shape:
        is_sifted = bool(self.groups or self.grouping.where)
        return Shape.GROUPS if self.by_group or (is_sifted and not self.lens) else Shape.TOTAL

    def cover(self, sketch: Stored) -> Cover:
        """The rollups of the lowest level hold a total and no groups."""
        if self.lens:
            return Cover(self.span)
        lowest = int(self.shape is not Shape.TOTAL)
        levels = range(lowest, sketch.levels.fitting(self.step, self.origin))
        return Cover(self.span, levels, self.cuts())

    def cuts(self) -> tuple[int, ...]:
        """The times within the span at which a run that `edges` gives begins or ends."""
        start, end = self.span
        return tuple(sorted({at for at in (*self.edges, *self.reaches) if start < at < end}))

    def runs(self, heads: list[Head]) -> Iterator[tuple[Span, list[Head]]]:
        """Each run that has any of these heads. Where runs overlap, the parts between cuts."""
        if self.edges:
            edges = sorted({*self.edges, *self.reaches})
            for at, run in groupby(heads, lambda head: bisect_right(edges, head.start)):
                yield Span(edges[at - 1], edges[at]), list(run)
        elif step := self.step:
            for start, run in groupby(heads, lambda h: h.start - (h.start - self.origin) % step):
                yield Span(start, start + step), list(run)
        elif heads:
            yield Span(self.origin, self.span.end), heads


@dataclass(frozen=True, slots=True)
class ReadResult:
    timeline: Timeline
    runs: dict[int, Block]
    """The runs that hold anything, by their start."""
    matched: frozenset[str]
    """The terms of the selection that led to any cell. Under a lens, not all may be known."""


class Reader:
    def __init__(self, connection: Connection, cache: Cache) -> None:
        self._connection = connection
        self._cache = cache
        self._lines = WeakValueDictionary[tuple[str, Selection], Line]()
        self.timelines = Timelines(connection, cache)

    async def read(
        self, sketch: Stored, selection: Selection, meter: Meter | None = None
    ) -> ReadResult:
        """The selected cells, with every write that was acknowledged before this call."""
        cover, meter = selection.cover(sketch), meter or Meter()
        kept = meter.kept
        timeline = await self.timelines.current(sketch, cover)
        # Equal queries take turns, so that the second finds the work of the first in the cache.
        key = sketch.keys.scope, selection
        async with self._lines.setdefault(key, Line()), AsyncExitStack() as holds:
            timeline = self.timelines.latest(sketch, cover) or timeline
            overtaken, hold = self._cache.get(("overtaken", key)) or 0, None
            for attempt in range(_ATTEMPTS):
                if overtaken >= _UNHELD_ATTEMPTS and not hold:
                    # Under steady writes, a large bucket is compacted faster than it is read.
                    with suppress(OvertakenError):
                        snapshot = open_snapshot(self._connection, sketch)
                        hold = await holds.enter_async_context(snapshot)
                if overtaken:
                    timeline = await self.timelines.current(sketch, cover)
                try:
                    result = await self._read_at(sketch, selection, timeline, meter)
                except OvertakenError:
                    meter.kept, overtaken = kept, overtaken + 1
                    self._cache.put(("overtaken", key), overtaken, 0)
                    self.timelines.forget(sketch, cover)
                    if attempt == _ATTEMPTS // 2:
                        # A rollup's key may have been evicted, and buckets give the same answer.
                        cover = Cover(selection.span)
                else:
                    if overtaken:
                        self._cache.discard(("overtaken", key))
                    return result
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

    async def _read_at(
        self, sketch: Stored, selection: Selection, timeline: Timeline, meter: Meter
    ) -> ReadResult:
        span, step = selection.span, selection.step
        widths = sketch.levels.widths[1 : sketch.levels.fitting(step, selection.origin)]
        # The span of the newest bucket is left open: it is still changing, and is never stored.
        ended = Span(span.start, min(span.end, timeline.newest))
        ranges = {}
        for run, heads in selection.runs(timeline.heads):
            within = ended
            if selection.edges:
                within = Span(max(run.start, ended.start), min(run.end, ended.end))
            # Named by a span that no node has, and that stays while the range's ends move little.
            name = Span(run.end, heads[0].start)
            ranges[run.start] = Node(name, arranged(heads, widths, within))
        sieve, shape, by = selection.sieve, selection.shape, selection.by
        buckets = Buckets(
            self._connection, self._cache, sketch, sieve, shape, selection.lens, meter
        )
        if shape is Shape.GROUPS and not by:
            # All of it is wanted at once, so it may as well be kept for the next query.
            buckets = replace(buckets, limit=max(buckets.limit, self._cache.budget // 4))
        merger = Merger(buckets, by)
        merged = zip(ranges, await merger.merge(list(ranges.values())), strict=True)
        runs = {start: block for start, block in merged if block}
        matched = frozenset[str]().union(*(block.matched for block in runs.values()))
        if shape is Shape.GROUPS and not by:
            matched = sieve.matched([block.groups for block in runs.values()])
        if selection.reaches and runs:
            size = sum(block.nbytes for block in runs.values())
            meter.work(MERGING_COPIES * size)
            runs = await self._rolled(sketch, selection, runs, ranges)
            meter.keep(max(sum(block.nbytes for block in runs.values()) - size, 0))
        return ReadResult(timeline, runs, matched)

    async def _rolled(
        self, sketch: Stored, selection: Selection, parts: dict[int, Block], nodes: dict[int, Node]
    ) -> dict[int, Block]:
        key = "rolled", sketch.keys.scope, replace(selection, span=ALL_BUCKETS)
        merge = selection.lens.merge if selection.lens else sketch.aggregate.merge
        with naming_damage(sketch):
            return await rolled(
                self._cache, key, merge, parts, nodes, selection.edges, selection.reaches
            )
