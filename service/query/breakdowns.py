"""One figure of a sketch: as a whole, over time, or by group."""

from dataclasses import replace

import numpy as np

from service.kinds.counting import AnyCounting, Figure
from service.manage.resolver import AnySketch, ResolvedSketch
from service.problems import over_limit
from service.process.offload import offload
from service.query.query import Query, Scope, confidence_of, selecting
from service.query.steps import Steps, steps_of
from service.query.time_range import iso, require_window
from service.store import blocks
from service.store.blocks import Block
from service.store.timeline import Span
from sketches import Estimate
from sketches.estimate import exactly, simultaneous
from sketches.spans import Spans

_Point = tuple[int, str, Estimate]

_STEPS_AT_ONCE = 256
"""A series is read in pieces, so that its states need not all be in memory together."""


async def whole(
    query: Query, sketch: ResolvedSketch[AnyCounting], scope: Scope, figure: Figure
) -> tuple[Span, Estimate]:
    view = await query.view(sketch, scope)
    found = await view.compute(figure, view.states, view.confidence)
    return view.span, found.tolist(view.confidence)[0]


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

    def estimate(starts: range, runs: dict[int, Block]) -> list[_Point]:
        grid = np.full((len(starts), len(names)), nothing, object)
        if runs:
            cells = blocks.joined(list(runs.values()))
            rows = np.repeat(list(map(starts.index, runs)), list(map(len, runs.values())))
            places = Spans.concatenate([columns, cells.groups]).factorized()[0][len(columns) :]
            # A group may have come since the names were read.
            known = np.flatnonzero(places < len(names))
            found = figure(cells.states.take(known), confidence).tolist(confidence)
            grid[rows[known], places[known]] = np.fromiter(found, object, len(found))
        return [
            (start, name, found)
            for start, row in zip(starts, grid.tolist(), strict=True)
            for name, found in zip(names, row, strict=True)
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
        runs, _ = await query.read(sources, selection)
        size = sum(block.nbytes for block in runs.values())
        points += await offload(
            estimate, starts, runs, size=size, pieces=len(starts) * len(names) // 16
        )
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
    runs, span = await query.read(sources, replace(selecting(span, scope), by_group=True))
    confidence = confidence_of(sketch, scope)

    def rank(block: Block) -> list[tuple[str, Estimate]]:
        found = figure(block.states, simultaneous(confidence, len(block)))
        # Of equals, the first by name.
        order = blocks.in_order(block.groups)
        largest = order[np.argsort(-found.estimate[order], kind="stable")[:limit]]
        names = block.take(largest).names()
        return list(zip(names, found.take(largest).tolist(confidence), strict=True))

    return span, await offload(rank, runs[0], size=runs[0].nbytes) if runs else []
