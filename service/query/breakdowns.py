"""One figure of a sketch: as a whole, over time, or by group."""

from dataclasses import replace
from functools import partial

import numpy as np

from service.kinds.counting import Figure
from service.manage.resolver import AnySketch
from service.problems import over_limit
from service.process.offload import offload
from service.query.figures import Figures, figures
from service.query.query import Query, Scope, confidence_of, selecting
from service.query.steps import Steps, steps_of
from service.query.time_range import iso, require_window
from service.store import blocks
from service.store.timeline import Span
from sketches import Estimate
from sketches.estimate import exactly, simultaneous
from sketches.spans import Spans

_Point = tuple[int, str, Estimate]

_STEPS_AT_ONCE = 256
"""A series is read in pieces, so that its states need not all be in memory together."""


async def whole(
    query: Query, sketch: AnySketch, scope: Scope, figure: Figure
) -> tuple[Span, list[Estimate]]:
    """One estimate, or one for each of the figure's items."""
    sources, confidence = await query.sources(sketch, scope.others), confidence_of(sketch, scope)
    selection = selecting(query.span(sources, scope.time_range), scope)
    span, found = await figures(query, sources, selection, figure, lambda _: confidence)
    if found:
        return span, found.estimates.tolist(confidence)
    blank = sketch.aggregate.decode(Spans.of([b""]))
    return span, figure.estimates(blank, confidence).tolist(confidence)


async def series(
    query: Query, sketch: AnySketch, scope: Scope, figure: Figure, step: str | None, by_group: bool
) -> tuple[Span, list[_Point]]:
    """Points by time, and then by group. Groups that are not kept apart are one, named ""."""
    require_window(sketch, "series")
    sources = await query.sources(sketch, scope.others)
    steps = await steps_of(query, sources, scope.time_range, step)
    names = (
        await group_names(query, sources, steps.span, scope) if by_group and steps.starts else [""]
    )
    if not names:
        return steps.span, []
    steps = _within_limit(query, steps, len(names), scope, by_group)
    confidence = confidence_of(sketch, scope)
    nothing = exactly(0, confidence)
    columns = Spans.of(list(map(str.encode, names)) if by_group else [blocks.TOTAL])

    def arrange(starts: range, found: Figures | None) -> list[_Point]:
        grid = np.full((len(starts), len(names)), nothing, object)
        if found:
            rows = (found.starts - starts[0]) // starts.step
            places = Spans.concatenate([columns, found.groups]).factorized()[0][len(columns) :]
            # A group may have come since the names were read.
            known = np.flatnonzero(places < len(names))
            each = found.estimates.take(known).tolist(confidence)
            grid[rows[known], places[known]] = np.fromiter(each, object, len(each))
        return [
            (start, name, estimate)
            for start, row in zip(starts, grid.tolist(), strict=True)
            for name, estimate in zip(names, row, strict=True)
        ]

    points = []
    for first in range(0, len(steps.starts), _STEPS_AT_ONCE):
        starts = steps.starts[first : first + _STEPS_AT_ONCE]
        part = Span(max(starts[0], steps.span.start), min(starts[-1] + starts.step, steps.span.end))
        selection = replace(
            selecting(part, scope),
            step=starts.step,
            origin=starts[0] % starts.step,
            by_group=by_group,
        )
        _, found = await figures(query, sources, selection, figure, lambda _: confidence)
        points += await offload(arrange, starts, found, pieces=len(starts) * len(names) // 16)
    return steps.span, points


def _within_limit(query: Query, steps: Steps, groups: int, scope: Scope, by_group: bool) -> Steps:
    """With no `from`, one stray old record must not spoil a series: its latest steps are given."""
    count, limit = len(steps.starts) * groups, query.context.settings.max_points
    if count <= limit:
        return steps
    if scope.time_range.start is not None or groups > limit:
        what = f"a longer step or a shorter range is needed: {count:,} points are more"
        raise over_limit("a choice of groups, " * by_group + what, "max_points", limit)
    starts = steps.starts[-(limit // groups) :]
    query.warn(
        "range_cut",
        f"the data begins at {iso(steps.span.start)}, and {count:,} points are more than the limit "
        f"of {limit:,} (SKETCHD_MAX_POINTS), so these are the latest; give from, or a longer step",
    )
    return Steps(Span(starts[0], steps.span.end), starts)


async def group_names(
    query: Query, sources: list[AnySketch], span: Span, scope: Scope
) -> list[str]:
    """Read first, so that too many points are refused before a state is held for each."""
    runs, _ = await query.read(sources, replace(selecting(span, scope), by_group=True))
    return sorted(runs[0].names()) if runs else []


async def groups(
    query: Query, sketch: AnySketch, scope: Scope, figure: Figure, limit: int
) -> tuple[Span, list[tuple[str, Estimate]]]:
    """The largest groups. Their intervals allow for their having been picked from all."""
    sources = await query.sources(sketch, scope.others)
    span = query.span(sources, scope.time_range)
    selection, confidence = (
        replace(selecting(span, scope), by_group=True),
        confidence_of(sketch, scope),
    )
    span, found = await figures(
        query, sources, selection, figure, partial(simultaneous, confidence)
    )
    if not found:
        return span, []
    values, limit = found.estimates.estimate, min(limit, len(found.groups))
    leading = np.flatnonzero(values >= np.partition(values, -limit)[-limit])
    # Of equals, the first by name.
    leading = leading[blocks.in_order(found.groups.take(leading))]
    leading = leading[np.argsort(-values[leading], kind="stable")[:limit]]
    names = map(bytes.decode, found.groups.take(leading).tolist())
    return span, list(zip(names, found.estimates.take(leading).tolist(confidence), strict=True))
