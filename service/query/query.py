"""One query's reads: which cells its parameters select, merged across buckets, groups, sketches."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from service.context import Context
from service.dimensions import Grouping
from service.kinds.kind import AnyKind, QueryType
from service.manage.resolver import TRUSTED_SECONDS, AnySketch, ResolvedSketch
from service.problems import ProblemError
from service.process.budget import Claim, Meter
from service.query.groups import SoughtGroups, in_dimensions_of
from service.query.time_range import ALWAYS, Grid, TimeRange, iso, present, unexpired
from service.query.view import View
from service.store import blocks
from service.store.blocks import Block, Merge
from service.store.frames import naming_damage
from service.store.levels import Horizons, latest
from service.store.reader import Selection
from service.store.stored import GoneError
from service.store.timeline import ALL_BUCKETS, FAR, Cover, Position, Span, Timeline
from sketches.errors import MismatchError, require_same
from sketches.spans import Spans

T = TypeVar("T")
K = TypeVar("K", bound=AnyKind)

_ATTEMPTS = 5


@dataclass(frozen=True, slots=True)
class Scope:
    """The selection parameters, as the caller gave them."""

    time_range: TimeRange = ALWAYS
    groups: Sequence[str] = ()
    others: Sequence[str] = ()
    confidence: float | None = None
    grouping: Grouping = field(default_factory=Grouping)


class CoarserError(Exception):
    """Another worker, whose clock is ahead, has moved more to a tier than a query allowed for."""


def require_match(kind: AnyKind, other: AnyKind, names: str, *, windows: bool) -> None:
    """With `windows`, `kind` must have the buckets and the tiers of `other`, or the reverse."""
    ours, theirs = kind.blank.parameters, other.blank.parameters
    if windows:
        if kind.partitioning.every != other.partitioning.every:
            ours = ours | {"window.every": _every_of(kind)}
            theirs = theirs | {"window.every": _every_of(other)}
        if not (_widths_of(kind) <= _widths_of(other) or _widths_of(other) <= _widths_of(kind)):
            ours = ours | {"window.tiers": _tiers_of(kind)}
            theirs = theirs | {"window.tiers": _tiers_of(other)}
    try:
        require_same(ours, theirs)
    except MismatchError as error:
        raise ProblemError("mismatch", f"{names}: {error}") from error


def _every_of(kind: AnyKind) -> str | None:
    return kind.spec.window.every if kind.partitioning.every else None


def _widths_of(kind: AnyKind) -> set[int]:
    return {tier.width for tier in kind.partitioning.levels.tiers}


def _tiers_of(kind: AnyKind) -> list[str] | None:
    return [tier.every for tier in kind.spec.window.tiers or ()] or None


def require_distinct(names: Sequence[str], parameter: str) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ProblemError(
            "invalid_parameter",
            f"{parameter}: {twice!r} is the sketch itself or is named twice, "
            "so its records would count twice",
        )


class Query:
    """It notes where each sketch stood when it was read, so that its answer can be used again."""

    def __init__(self, context: Context, claim: Claim | None = None) -> None:
        """Use it as `with query.claim:`, which gives its memory back. A request has one claim, so
        one whose body has a claim already passes that."""
        self.context = context
        self.claim = claim or Claim(context.budget)
        self.meter = Meter(self.claim)
        self.now = present()
        self.reads: list[tuple[AnySketch, Cover, Position]] = []
        self.warnings: dict[tuple[str, str], None] = {}
        """Each code with its detail, once."""
        self._horizons: dict[str, Horizons] = {}
        self._sought = SoughtGroups()

    def warn(self, code: str, detail: str) -> None:
        """Say in the answer why its number could mislead."""
        self.warnings[code, detail] = None

    async def attempt(self, answer: Callable[[], Awaitable[T]]) -> T:
        """`answer()`, made anew if a sketch is changed meanwhile, or if a tier turns out to reach
        further than it took it to."""
        for left in reversed(range(_ATTEMPTS)):
            try:
                found = await answer()
            except (CoarserError, GoneError) as error:
                if isinstance(error, GoneError) and not left:
                    raise
                self.reads, self.warnings, self._horizons = [], {}, {}
                self._sought = SoughtGroups()
            else:
                for detail in self._sought.unknown():
                    self.warn("unknown_group", detail)
                return found
        raise ProblemError(
            "store_unavailable", "the sketch's tiers moved while it was read; try again"
        )

    @property
    def _has_aged(self) -> bool:
        """Whether its range, or a name that it resolved, may mean something else by now."""
        age = abs(present() - self.now)
        return age >= 1 and (age >= TRUSTED_SECONDS or any(each.every for each, *_ in self.reads))

    async def is_current(self) -> bool:
        """Whether the same query would read the same now."""
        if self._has_aged:
            return False
        timelines = self.context.store.reader.timelines
        for sketch, cover, position in self.reads:
            try:
                if (await timelines.current(sketch, cover)).position != position:
                    return False
            except GoneError:
                return False
        return True

    async def sketch(self, name: str, query: QueryType[K]) -> ResolvedSketch[K]:
        """The sketch of this name, which must be of a kind that has this query."""
        return (await self.context.resolver.require(name)).answering(query)

    async def peer(
        self, sketch: ResolvedSketch[K], name: str, *, windows: bool = False
    ) -> ResolvedSketch[K]:
        """Another sketch, which must match this one, and in its buckets too if `windows`."""
        other = await self.context.resolver.require(name)
        require_match(sketch.kind, other.kind, f"{sketch.name!r} and {name!r}", windows=windows)
        return cast("ResolvedSketch[K]", other)

    async def sources(self, sketch: AnySketch, others: Sequence[str]) -> list[AnySketch]:
        """A sketch and those that `with` names."""
        require_distinct([sketch.name, *others], "with")
        return [sketch, *[await self.peer(sketch, name, windows=True) for name in others]]

    def grid(self, sources: Sequence[AnySketch]) -> Grid:
        """The edges that all these sketches still have."""
        for sketch in sources:
            if sketch.levels.tiers and sketch.keys.scope not in self._horizons:
                self._horizons[sketch.keys.scope] = sketch.horizons_at(self.now)
        return Grid(
            sources[0].every, latest(*(self._horizons.get(s.keys.scope, {}) for s in sources))
        )

    def span(self, sources: Sequence[AnySketch], time_range: TimeRange) -> Span:
        """The buckets of a range that at least one of the sketches still keeps."""
        span = time_range.span(sources[0], self.grid(sources), self.now)
        kept = min(unexpired(span, sketch, self.now) for sketch in sources)
        for code, detail in time_range.warnings(span, kept, self.now):
            self.warn(code, detail)
        return kept

    async def view(self, sketch: ResolvedSketch[K], scope: Scope) -> View[K]:
        sources = await self.sources(sketch, scope.others)
        span = self.span(sources, scope.time_range)
        runs, span = await self.read(sources, selecting(span, scope))
        states = runs[0].states if runs else sketch.aggregate.decode(Spans.of([b""]))
        return View(sketch.kind, states, confidence_of(sketch, scope), span)

    async def pages(
        self, sketch: AnySketch, others: Sequence[str] = (), page: int | None = None
    ) -> dict[int, Any]:
        """The pages that hold anything, or just one of them."""
        span = ALL_BUCKETS if page is None else Span(page, page + 1)
        selection = Selection(span, by_group=True, step=1)
        runs, _ = await self.read(await self.sources(sketch, others), selection)
        return {number: sketch.aggregate.sketch(block.states, 0) for number, block in runs.items()}

    def bind(self, sources: Sequence[AnySketch], selection: Selection) -> list[Selection]:
        """The selection in each sketch's own dimensions. If no read finds a group that it names,
        the answer has a warning."""
        self._sought.note(sources, selection, frozenset())
        return [in_dimensions_of(sketch, sources[0], selection) for sketch in sources]

    async def read(
        self, sources: Sequence[AnySketch], selection: Selection
    ) -> tuple[dict[int, Block], Span]:
        """The runs of several sketches, merged in the order in which they were named, and the
        selection's span with its open ends closed where the buckets end."""
        results, self.meter.kept = [], 0
        # A kind without groups is read whole, and has no smaller question to ask.
        if sources[0].kind.partitioning.has_groups:
            self.meter.most = max(self.context.budget.limit, self.context.settings.max_cell_bytes)
        for sketch, bound in zip(sources, self.bind(sources, selection), strict=True):
            own = replace(bound, span=unexpired(selection.span, sketch, self.now))
            results.append(await self.context.store.reader.read(sketch, own, self.meter))
            self._sought.note(sources, selection, results[-1].matched)
            self._note(sketch, own.cover(sketch), results[-1].timeline)
        used = selection.span
        if extent := _extent([result.timeline for result in results], self.grid(sources)):
            used = Span(
                *(end if abs(end) < FAR else edge for end, edge in zip(used, extent, strict=True))
            )
        if len(results) == 1:
            return results[0].runs, used
        found = [result.runs for result in results]
        merge = selection.lens.merge if selection.lens else sources[0].aggregate.merge_sketches
        size = sum(block.nbytes for runs in found for block in runs.values())
        self.meter.work(blocks.MERGING_COPIES * size)
        return await asyncio.to_thread(_merged, sources[0], merge, found), used

    async def extent(self, sources: Sequence[AnySketch], span: Span) -> Span | None:
        """From the first to the last bucket in a span that holds anything."""
        timelines = []
        for sketch in sources:
            cover = Selection(unexpired(span, sketch, self.now)).cover(sketch)
            timelines.append(await self.context.store.reader.timelines.current(sketch, cover))
            self._note(sketch, cover, timelines[-1])
        return _extent(timelines, self.grid(sources))

    def _note(self, sketch: AnySketch, cover: Cover, timeline: Timeline) -> None:
        self.reads.append((sketch, cover, timeline.position))
        assumed = self._horizons.get(sketch.keys.scope)
        if assumed is not None and latest(assumed, sketch.horizons) != assumed:
            raise CoarserError
        start, end = cover.span
        if timeline.lapsed > time.time() and start < min(end, timeline.dropped + 1):
            self.warn(
                "range_cut",
                f"the buckets of {sketch.name!r} up to that of {iso(timeline.dropped)} have gone "
                "before their time, as when Redis's clock is or was ahead, or Redis evicts keys; "
                "the answer lacks the records that they had",
            )
        if 100 * timeline.invalid > (sent := timeline.ingested + timeline.invalid):
            self.warn(
                "records_skipped",
                f"{timeline.invalid:,} of the {sent:,} records sent to {sketch.name!r} were "
                f"invalid, and are in no answer; the sketch's last_error gives a reason",
            )


def _extent(timelines: list[Timeline], grid: Grid) -> Span | None:
    if not grid.every or not (covers := [each.heads for each in timelines if each.heads]):
        return None
    first, last = min(heads[0].first for heads in covers), max(heads[-1].last for heads in covers)
    return Span(grid.floor(first), grid.ceiling(last + 1))


def selecting(span: Span, scope: Scope, *, by_group: bool = False) -> Selection:
    groups = tuple(sorted(set(scope.groups))) or None
    return Selection(span, groups, by_group, grouping=scope.grouping)


def confidence_of(sketch: AnySketch, scope: Scope) -> float:
    default: float = sketch.kind.spec.confidence
    return scope.confidence or default


def _merged(sketch: AnySketch, merge: Merge, found: list[dict[int, Block]]) -> dict[int, Block]:
    runs: dict[int, list[Block]] = {}
    for each in found:
        for start, block in each.items():
            runs.setdefault(start, []).append(block)
    with naming_damage(sketch):
        return {at: blocks.merged(merge, run) for at, run in runs.items()}
