"""Deciding what is to be folded, rolled up and moved to a tier, with no setting and no reader.

A worker looks after the sketches that it has written to, and goes round all the others. That is
how the work of one that stopped gets done, and how a sketch from before rollups comes to have them.
"""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from service.problems import ProblemError
from service.process.offload import several_at_once
from service.store.buckets import OvertakenError
from service.store.cache import Cache
from service.store.catalogue import Catalogue
from service.store.compaction import Compactor, is_worth_folding
from service.store.records import Record
from service.store.rollups import Rollups
from service.store.stored import GoneError, Stored
from service.store.timeline import FAR, Backlog, Cover, Head, Span, Timelines

_HEADS_AT_ONCE = 8192
"""More than twice the buckets that one span of a tier can have."""
_PATROL_SKETCHES = 100
_PATROL_SECONDS = 10
"""The least time from one round of the catalogue to the next."""
_WORTH_BYTES = 64 * 1024
_HEAD_BYTES = 2048
"""A span is stored if reading its parts costs as much as `_WORTH_BYTES` do. A part costs this
much more than its own bytes."""
_TOTAL_BYTES = 256 * 1024
"""A bucket of this size has its total stored, for a series of single buckets."""
_REST = 20
"""A span is left alone for this many times as long as it took, so that a trickle of late records
does not keep a worker busy."""

log = logging.getLogger(__name__)

_Part = tuple[Head, int]
"""A head, and the bytes that it holds."""


@dataclass(slots=True)
class _Activity:
    sketch: Stored
    written: set[int] = field(default_factory=set)


class Upkeep:
    def __init__(
        self,
        catalogue: Catalogue,
        timelines: Timelines,
        compactor: Compactor,
        rollups: Rollups,
        cache: Cache,
    ) -> None:
        self._catalogue = catalogue
        self._timelines = timelines
        self._compactor = compactor
        self._rollups = rollups
        self._cache = cache
        self._active: dict[str, _Activity] = {}
        self._after = ""
        self._next_round = 0.0

    def notice(self, sketch: Stored, buckets: Iterable[int]) -> None:
        """Learn of a commit."""
        if sketch.levels.widths:
            if (activity := self._active.get(sketch.keys.scope)) is None:
                activity = self._active[sketch.keys.scope] = _Activity(sketch)
            activity.written.update(buckets)

    async def attend(self) -> None:
        """Visit the sketches that were written to, until they have been quiet for one turn."""
        await several_at_once(map(self._attend_to, list(self._active.values())))

    async def _attend_to(self, activity: _Activity) -> None:
        written, activity.written = activity.written, set()
        scope = activity.sketch.keys.scope
        try:
            is_done = await self._visit_guarded(activity.sketch, written)
        except ProblemError:
            # It goes last next time, so that a primary that is down holds up no other's sketches.
            self._active[scope] = self._active.pop(scope)
            raise
        if is_done and not written and not activity.written:
            del self._active[scope]

    async def patrol(self, resolve: Callable[[Record], Stored]) -> None:
        """Visit the next few sketches of the catalogue."""
        if not self._after:
            if time.monotonic() < self._next_round:
                return
            self._next_round = time.monotonic() + _PATROL_SECONDS
        records, last = await self._catalogue.scan(self._after, _PATROL_SKETCHES)
        for record in records:
            self._after = record.name  # If this one fails, the next turn goes on after it.
            try:
                sketch = resolve(record)
            except ProblemError:
                continue  # Too new for this worker.
            if sketch.keys.scope not in self._active and not await self._visit_guarded(
                sketch, set()
            ):
                self.notice(sketch, ())
        self._after = last

    async def visit(self, sketch: Stored, written: Iterable[int] = ()) -> bool:
        """Do what is due, but not over buckets just written. Gives whether that was all."""
        busy = sorted(written)
        if sketch.levels.widths:
            await self._rollups.sweep(sketch)
        is_done = await self._demote(sketch, busy) if sketch.levels.tiers else True
        while True:
            levels = range(1, len(sketch.levels.widths))
            cover = Cover(Span(sketch.oldest_bucket(time.time()) or -FAR), levels)
            timeline, backlogs = await self._timelines.inspect(sketch, cover, _HEADS_AT_ONCE)
            heads, is_cut = timeline.heads, len(backlogs) == _HEADS_AT_ONCE
            ended = min(heads[-1].start if is_cut else timeline.newest, int(time.time()))
            await self._fold(sketch, heads, backlogs, ended, busy)
            parts = [
                (head, b.cell_bytes + b.log_bytes) for head, b in zip(heads, backlogs, strict=True)
            ]
            for level in levels:
                parts, is_level_done = await self._roll(
                    sketch, level, parts, Span(cover.span.start, ended), busy
                )
                is_done &= is_level_done
            if not is_cut or len(parts) == len(heads):
                return is_done

    async def _visit_guarded(self, sketch: Stored, written: set[int]) -> bool:
        """One sketch's trouble is no other's."""
        try:
            return await self.visit(sketch, written)
        except GoneError:
            return True
        except OvertakenError:
            return False
        except ProblemError as problem:
            if problem.code in ("store_unavailable", "store_full"):
                raise
            log.debug("upkeep passes over %s: %s", sketch.name, problem.code)
            return True

    async def _fold(
        self,
        sketch: Stored,
        heads: list[Head],
        backlogs: list[Backlog],
        ended: int,
        busy: list[int],
    ) -> None:
        """No rollup is published over a log, so one in a span that has ended is folded first."""
        is_timed, just_written = bool(sketch.levels.widths), set(busy)
        due = [
            head.start
            for head, backlog in zip(heads, backlogs, strict=True)
            if backlog.entries
            and head.start not in just_written
            and (is_worth_folding(backlog) or (is_timed and head.start < ended))
        ]
        await self._compactor.fold(sketch, due)

    async def _roll(
        self, sketch: Stored, level: int, parts: list[_Part], ended: Span, busy: list[int]
    ) -> tuple[list[_Part], bool]:
        """The cover once this level's spans are stored, and whether all that are due could be."""
        rolled, is_done = list[_Part](), True
        for span, inner in _spans(parts, sketch.levels.widths[level]):
            size = sum(size for _, size in inner)
            is_due = len(inner) > 1 and size + _HEAD_BYTES * len(inner) >= _WORTH_BYTES
            is_due &= ended.start <= span.start and span.end <= ended.end
            # Its parts may all lie in one span of the level below, which is then the one to store.
            below = sketch.levels.widths[level - 1]
            is_due &= inner[0][0].start // below != inner[-1][0].start // below
            if is_due:
                head = await self._store(sketch, level, span, inner, busy)
                inner, is_done = ([(head, head.size)], is_done) if head else (inner, False)
            rolled += inner
        return rolled, is_done

    async def _store(
        self, sketch: Stored, level: int, span: Span, parts: list[_Part], busy: list[int]
    ) -> Head | None:
        """The span's rollup, unless that has to wait."""
        if not await self._may_work(sketch, span, busy):
            return None
        started = time.monotonic()
        try:
            await self._store_totals(sketch, span, parts)
            return await self._rollups.roll_up(sketch, level, span, [head for head, _ in parts])
        except OvertakenError:
            return None
        finally:
            now = time.monotonic()
            self._cache.put(("rest", sketch.keys.scope, span), now + _REST * (now - started), 0)

    async def _store_totals(self, sketch: Stored, span: Span, parts: list[_Part]) -> None:
        if large := {head for head, size in parts if size >= _TOTAL_BYTES and not head.is_rollup}:
            timeline, _ = await self._timelines.inspect(sketch, Cover(span, range(1)), -1)
            for head in filter(large.__contains__, timeline.heads):
                bucket = Span(head.start, head.start + sketch.levels.widths[0])
                if not await self._rollups.roll_up(sketch, 0, bucket, [head]):
                    return

    async def _demote(self, sketch: Stored, busy: list[int]) -> bool:
        """Merge the buckets of each span that has passed into a tier, the finest tier first."""
        now, key = time.time(), ("demoted", sketch.keys.scope)
        horizons = sketch.horizons_at(now)
        # Finer buckets come to lie before a horizon when it moves, and otherwise only by an import.
        checked, until = self._cache.get(key) or (None, 0)
        if horizons == checked and time.monotonic() < until:
            return True
        for width in sorted(horizons):
            # A span has few enough buckets only once the finer tiers have had all of it.
            end = max(end for wider, end in horizons.items() if wider >= width)
            past = Span(sketch.oldest_bucket(now) or -FAR, end)
            if not await self._demote_tier(sketch, width, past, busy):
                return False
        self._cache.put(key, (horizons, time.monotonic() + 6 * _PATROL_SECONDS), 0)
        return True

    async def _demote_tier(self, sketch: Stored, width: int, past: Span, busy: list[int]) -> bool:
        is_done = True
        while past.start < past.end:
            timeline, _ = await self._timelines.inspect(sketch, Cover(past), _HEADS_AT_ONCE)
            spans = _spans([(head, 0) for head in timeline.heads], width)
            is_cut = len(timeline.heads) == _HEADS_AT_ONCE
            past = Span(spans.pop()[0].start if is_cut else past.end, past.end)
            if is_cut and not spans:
                return False  # An import has just brought finer buckets.
            for span, inner in spans:
                if len(inner) > 1:
                    is_done &= await self._demote_span(
                        sketch, span, [head for head, _ in inner], busy
                    )
        return is_done

    async def _demote_span(
        self, sketch: Stored, span: Span, buckets: list[Head], busy: list[int]
    ) -> bool:
        if not await self._may_work(sketch, span, busy):
            return False
        level = sketch.levels.widths.index(span.end - span.start)
        # Read after the buckets were, so if they still stand at the end, this is their merge.
        timeline, _ = await self._timelines.inspect(sketch, Cover(span, range(1, level + 1)), -1)
        await self._rollups.demote(sketch, level, span, timeline.heads, buckets)
        return True

    async def _may_work(self, sketch: Stored, span: Span, busy: list[int]) -> bool:
        activity = self._active.get(sketch.keys.scope)
        for written in (busy, sorted(activity.written) if activity else []):
            if _any_within(written, span):
                return False
        is_rested = time.monotonic() >= (self._cache.get(("rest", sketch.keys.scope, span)) or 0)
        return is_rested and await self._rollups.lease(sketch)


def _spans(parts: list[_Part], width: int) -> list[tuple[Span, list[_Part]]]:
    runs = groupby(parts, lambda part: part[0].start - part[0].start % width)
    return [(Span(start, start + width), list(inner)) for start, inner in runs]


def _any_within(buckets: Sequence[int], span: Span) -> bool:
    return bisect_left(buckets, span.start) < bisect_left(buckets, span.end)
