"""One query's reads: which cells its parameters select, merged across buckets, groups, sketches."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

from service.context import Context
from service.kinds.kind import AnyKind, K_co, Kind, QueryType
from service.manage.resolver import TRUSTED_SECONDS, AnySketch, ResolvedSketch
from service.problems import ProblemError
from service.process.offload import offload
from service.query.time_range import ALWAYS, TimeRange, present, unexpired
from service.store.buckets import Position
from service.store.reader import Selection
from service.store.stored import Cells, GoneError, State
from service.store.timeline import ALL_BUCKETS, FAR, Span, Timeline
from sketches.errors import MismatchError, require_same
from sketches.sketch import Sketch

T = TypeVar("T")
K = TypeVar("K", bound=AnyKind)
S = TypeVar("S", bound=Sketch)


@dataclass(frozen=True, slots=True)
class Scope:
    """The selection parameters, as the caller gave them."""

    time_range: TimeRange = ALWAYS
    groups: Sequence[str] = ()
    others: Sequence[str] = ()
    confidence: float | None = None


@dataclass(frozen=True, slots=True)
class View(Generic[K_co]):
    """The selected cells as one state."""

    kind: K_co
    _state: State
    confidence: float
    span: Span

    @property
    def state(self: "View[Kind[Any, S]]") -> S:
        state: S = self._state
        return state

    async def compute(self, answer: Callable[..., T], *args: Any) -> T:
        """`answer(*args)`, in a thread if the state is large."""
        return await offload(answer, *args, size=self.kind.footprint(self._state))


def require_match(kind: AnyKind, other: AnyKind, names: str, *, windows: bool = True) -> None:
    ours, theirs = kind.blank.parameters, other.blank.parameters
    if windows and kind.partitioning.every != other.partitioning.every:
        ours = ours | {"window.every": getattr(getattr(kind.spec, "window", None), "every", None)}
        theirs = theirs | {
            "window.every": getattr(getattr(other.spec, "window", None), "every", None)
        }
    try:
        require_same(ours, theirs)
    except MismatchError as error:
        raise ProblemError("mismatch", f"{names}: {error}") from error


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

    def __init__(self, context: Context) -> None:
        self.context = context
        self.now = present()
        self.reads: list[tuple[AnySketch, Span, Position]] = []

    async def is_current(self) -> bool:
        """Whether the same query would read the same now."""
        timelines = self.context.store.reader.timelines
        age = abs(present() - self.now)
        for sketch, span, position in self.reads:
            if age >= (1 if sketch.every else TRUSTED_SECONDS):
                return False
            try:
                if (await timelines.current(sketch, span)).position != position:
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

    def span(self, sources: Sequence[AnySketch], time_range: TimeRange) -> Span:
        """The buckets of a period that at least one of the sketches still keeps."""
        span = time_range.span(sources[0], self.now)
        return min(unexpired(span, sketch, self.now) for sketch in sources)

    async def view(self, sketch: ResolvedSketch[K], scope: Scope) -> View[K]:
        sources = await self.sources(sketch, scope.others)
        span = self.span(sources, scope.time_range)
        runs, span = await self.read(sources, selecting(span, scope))
        state = runs[0][""] if runs else sketch.kind.blank
        return View(sketch.kind, state, confidence_of(sketch, scope), span)

    async def pages(
        self, sketch: AnySketch, others: Sequence[str] = (), page: int | None = None
    ) -> dict[int, State]:
        """The pages that hold anything, or just one of them."""
        span = ALL_BUCKETS if page is None else Span(page, page + 1)
        runs, _ = await self.read(await self.sources(sketch, others), Selection(span, step=1))
        return {number: cells[""] for number, cells in runs.items()}

    async def read(
        self, sources: Sequence[AnySketch], selection: Selection
    ) -> tuple[dict[int, Cells], Span]:
        """The runs of several sketches, merged in the order in which they were named, and the
        selection's span with its open ends closed where the buckets end."""
        snapshots = []
        for sketch in sources:
            span = unexpired(selection.span, sketch, self.now)
            snapshot = await self.context.store.reader.read(sketch, replace(selection, span=span))
            self.reads.append((sketch, span, snapshot.timeline.position))
            snapshots.append(snapshot)
        used = selection.span
        if extent := _extent([snapshot.timeline for snapshot in snapshots], sources[0].every):
            used = Span(
                *(end if abs(end) < FAR else edge for end, edge in zip(used, extent, strict=True))
            )
        if len(snapshots) == 1:
            return snapshots[0].runs, used
        found = [snapshot.runs for snapshot in snapshots]
        return await asyncio.to_thread(_merged, sources[0].kind, found), used

    async def extent(self, sources: Sequence[AnySketch], span: Span) -> Span | None:
        """From the first to the last bucket in a span that holds anything."""
        timelines = []
        for sketch in sources:
            within = unexpired(span, sketch, self.now)
            timeline = await self.context.store.reader.timelines.current(sketch, within)
            self.reads.append((sketch, within, timeline.position))
            timelines.append(timeline)
        return _extent(timelines, sources[0].every)


def _extent(timelines: list[Timeline], every: int) -> Span | None:
    ends = [head.bucket for each in timelines for head in each.heads[:1] + each.heads[-1:]]
    return Span(min(ends), max(ends) + every) if ends and every else None


def selecting(span: Span, scope: Scope) -> Selection:
    return Selection(span, tuple(sorted(set(scope.groups))) or None)


def confidence_of(sketch: AnySketch, scope: Scope) -> float:
    default: float = sketch.kind.spec.confidence
    return scope.confidence or default


def _merged(kind: AnyKind, found: list[dict[int, Cells]]) -> dict[int, Cells]:
    states: dict[int, dict[str, list[State]]] = {}
    for runs in found:
        for start, cells in runs.items():
            for group, state in cells.items():
                states.setdefault(start, {}).setdefault(group, []).append(state)
    return {
        start: {
            group: kind.merge(some) if len(some) > 1 else some[0] for group, some in run.items()
        }
        for start, run in states.items()
    }
