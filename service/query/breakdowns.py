"""One figure of a sketch: as a whole, over time, or by group."""

import heapq
from dataclasses import replace

from service.kinds.counting import Figure
from service.kinds.window import seconds_in
from service.manage.resolver import AnySketch
from service.problems import ProblemError, over_limit
from service.process.offload import offload
from service.query.query import Query, Scope, confidence_of, selecting
from service.query.time_range import ALWAYS, is_relative, require_window
from service.store.stored import Cells
from service.store.timeline import FAR, Span
from sketches import Estimate
from sketches.estimate import exactly, simultaneous

_Point = tuple[int, str, Estimate]

_STEPS_AT_ONCE = 256
"""A series is read in pieces, so that its states need not all be in memory together."""


async def series(
    query: Query,
    sketch: AnySketch,
    scope: Scope,
    figure: Figure,
    step: str | None,
    by_group: bool,
) -> tuple[Span, list[_Point]]:
    """Points by time, and then by group. Groups that are not kept apart are one, named ""."""
    require_window(sketch, "series")
    seconds = _step_seconds(sketch, step)
    sources = await query.sources(sketch, scope.others)
    span, origin = await _series_span(query, sources, scope, seconds)
    starts = range(span.start - (span.start - origin) % seconds, span.end, seconds)
    names = await _group_names(query, sources, span, scope) if by_group and starts else [""]
    if (count := len(starts) * len(names)) > (limit := query.context.settings.max_points):
        what = f"a longer step or a shorter range is needed: {count:,} points are more"
        raise over_limit("a choice of groups, " * by_group + what, "max_points", limit)
    if not names:
        return span, []
    confidence = confidence_of(sketch, scope)
    nothing = exactly(0, confidence)

    def estimate(piece: range, runs: dict[int, Cells]) -> list[_Point]:
        return [
            (at, name, figure(runs[at][name], confidence) if name in runs.get(at, ()) else nothing)
            for at in piece
            for name in names
        ]

    points = []
    for first in range(0, len(starts), _STEPS_AT_ONCE):
        piece = starts[first : first + _STEPS_AT_ONCE]
        part = Span(max(piece[0], span.start), min(piece[-1] + seconds, span.end))
        selection = replace(selecting(part, scope), step=seconds, origin=origin, by_group=by_group)
        runs, _ = await query.read(sources, selection)
        points += await offload(estimate, piece, runs, pieces=sum(map(len, runs.values())))
    return span, points


async def _group_names(
    query: Query, sources: list[AnySketch], span: Span, scope: Scope
) -> list[str]:
    """Read first, so that too many points are refused before a state is held for each."""
    runs, _ = await query.read(sources, replace(selecting(span, scope), by_group=True))
    return sorted(runs.get(0, ()))


def _step_seconds(sketch: AnySketch, step: str | None) -> int:
    try:
        seconds = sketch.every if step is None else seconds_in(step)
    except ValueError as error:
        raise ProblemError("invalid_parameter", f"step: {error}") from error
    if seconds % sketch.every:
        every = sketch.kind.spec.window.every
        raise ProblemError(
            "invalid_parameter", f"step must be a multiple of the window, {every}; got {step}"
        )
    return seconds


async def _series_span(
    query: Query, sources: list[AnySketch], scope: Scope, step: int
) -> tuple[Span, int]:
    """The span of a series, and the moment from which its steps are counted.

    A `from` that is a date starts the first step, which allows days in any time zone. Otherwise
    steps are aligned to the epoch, so that they stay in place from one refresh to the next.
    """
    sketch, time_range = sources[0], scope.time_range
    is_open, is_live = time_range.start in (None, "0"), is_relative(time_range.start)
    origin = 0 if is_open or is_live else time_range.span(sketch, query.now).start
    start, end = asked = query.span(sources, time_range)
    extent = await query.extent(sources, asked) if is_open or end == FAR else None
    if end == FAR:
        end = extent.end if extent else start
        if is_live:
            end = max(end, sketch.bucket_of(query.now) + sketch.every)
    if is_open:
        start = extent.start if extent else end
    if start >= end:
        return Span(end, end), end
    oldest = query.span(sources, ALWAYS).start
    return Span(max(start - (start - origin) % step, oldest), end), origin


async def groups(
    query: Query, sketch: AnySketch, scope: Scope, figure: Figure, limit: int
) -> tuple[Span, list[tuple[str, Estimate]]]:
    """The largest groups. Their intervals allow for their having been picked from all."""
    sources = await query.sources(sketch, scope.others)
    span = query.span(sources, scope.time_range)
    runs, span = await query.read(sources, replace(selecting(span, scope), by_group=True))
    cells, confidence = runs.get(0, {}), confidence_of(sketch, scope)
    each = simultaneous(confidence, len(cells))

    def rank() -> list[tuple[str, Estimate]]:
        estimates = [(group, figure(state, each)) for group, state in cells.items()]
        largest = heapq.nsmallest(limit, estimates, key=lambda pair: (-pair[1].estimate, pair[0]))
        return [(group, replace(estimate, confidence=confidence)) for group, estimate in largest]

    return span, await offload(rank, pieces=len(cells))
