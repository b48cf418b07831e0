"""The steps of a series: how long they are, and where they begin and end."""

from collections.abc import Sequence
from typing import NamedTuple

from service.kinds.window import duration_of, seconds_in
from service.manage.resolver import AnySketch
from service.problems import ProblemError
from service.query.query import Query
from service.query.time_range import ALWAYS, Grid, TimeRange, is_relative, iso
from service.store.timeline import FAR, Span


class Steps(NamedTuple):
    span: Span
    starts: range
    """The first may lie before the span, where `keep` has cut into its step."""


async def steps_of(
    query: Query, sources: Sequence[AnySketch], time_range: TimeRange, step: str | None
) -> Steps:
    """A `from` that is a date starts the first step, which allows days in any time zone. Otherwise
    steps are aligned to the epoch, so that they stay in place from one refresh to the next."""
    sketch, grid = sources[0], query.grid(sources)
    asked = None if step is None else _seconds(sketch, step)
    is_open, is_live = time_range.start in (None, "0"), is_relative(time_range.start)
    origin = 0 if is_open or is_live else time_range.span(sketch, grid, query.now).start
    start, end = span = query.span(sources, time_range)
    extent = await query.extent(sources, span) if is_open or end == FAR else None
    if end == FAR:
        end = extent.end if extent else start
        if is_live:
            end = max(end, grid.ceiling(query.now))
    if is_open:
        start = extent.start if extent else end
    if start >= end:
        return Steps(Span(end, end), range(0))

    seconds = asked or grid.width_at(start)
    first = start - (start - origin) % seconds
    if seconds % grid.width_at(start):
        first = start = _first_fine_step(query, grid, Span(start, end), seconds, is_open)
    oldest = query.span(sources, ALWAYS).start
    # The step that holds a relative `from` may begin in a tier that is too coarse for it.
    start = max(first if grid.floor(first) == first else start, oldest)
    return Steps(Span(start, end), range(start - (start - origin) % seconds, end, seconds))


def _seconds(sketch: AnySketch, step: str) -> int:
    try:
        seconds = seconds_in(step)
    except ValueError as error:
        raise ProblemError("invalid_parameter", f"step: {error}") from error
    if seconds % sketch.every:
        every = sketch.kind.spec.window.every
        raise ProblemError(
            "invalid_parameter", f"step must be a multiple of the window, {every}; got {step}"
        )
    return seconds


def _first_fine_step(query: Query, grid: Grid, span: Span, seconds: int, is_open: bool) -> int:
    """Where a series with no `from` begins, if its oldest data is only in a coarser tier."""
    horizon = max(end for width, end in grid.horizons.items() if seconds % width)
    first, tier = horizon + -horizon % seconds, duration_of(grid.width_at(span.start))
    lack = f"steps of {duration_of(seconds)} go back to {iso(horizon)}, and older data is in tiers"
    if not is_open or first >= span.end:
        raise ProblemError(
            "invalid_parameter",
            f"{lack}; give a later from, or a step that is a multiple of {tier}",
        )
    query.warn("range_cut", f"{lack}; step={tier} gives all of it")
    return first
