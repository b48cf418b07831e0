"""Two selections side by side: other sketches, other ranges or other groups."""

import asyncio
from typing import Annotated, Any

from fastapi import Query
from pydantic import Field

from service.api.models import (
    Group,
    Interval,
    Moment,
    Ranged,
    SketchName,
    check_count,
    ends,
    interval,
    omitted_when_none,
)
from service.api.routes.counts import ItemEstimate, Ranking, item_estimates
from service.api.routing import Name, Querying, router_for
from service.problems import ProblemError
from service.query.query import Scope
from service.query.time_range import TimeRange

router = router_for("counts")


class Comparing(Ranking):
    other: SketchName | None = Field(None, description="By default, the same sketch.")
    other_from: Moment | None = Field(None, description="With neither end, this side's range.")
    other_to: Moment | None = None
    other_group: list[Group] = Field([], description="By default, this side's groups.")

    def other_scope(self) -> Scope:
        time_range = TimeRange(self.start, self.end)
        if self.other_from is not None or self.other_to is not None:
            time_range = TimeRange(self.other_from, self.other_to, "other_")
        others = self.others if self.other is None else []
        return Scope(time_range, self.other_group or self.group, others)


class _BothRanges(Ranged):
    other_from: str | None = omitted_when_none()
    other_to: str | None = omitted_when_none()


class SetComparison(_BothRanges):
    union: Interval
    intersection: Interval
    only_this: Interval
    only_other: Interval
    jaccard: Interval


class CountComparison(_BothRanges):
    inner_product: Interval
    distance: Interval
    changes: list[ItemEstimate] = Field(description="This minus other, the largest move first.")


@router.get("/compare", summary="What two sets share, or how two sets of counts differ")
async def compare(
    query: Querying, name: Name, given: Annotated[Comparing, Query()]
) -> SetComparison | CountComparison:
    check_count("k", given.k, query.context.settings)
    sketch = await query.sketch(name, "compare")
    is_frequency = "top" in sketch.kind.queries
    if given.k is not None and not is_frequency:
        raise ProblemError("invalid_parameter", f"k is for a frequency, and {name!r} is not one")
    peer = await query.peer(sketch, given.other) if given.other else sketch
    this = await query.view(sketch, given.scope())
    other = await query.view(peer, given.other_scope())
    other_ends = ends(other.span)
    ranges: dict[str, Any] = {
        **ends(this.span),
        "other_from": other_ends["start"],
        "other_to": other_ends["end"],
    }
    arguments = [other.state, this.confidence, *([given.k] if is_frequency else [])]
    found = await asyncio.to_thread(this.kind.compare, this.state, *arguments)
    if is_frequency:
        return CountComparison(
            inner_product=interval(found.inner_product),
            distance=interval(found.distance),
            changes=item_estimates(found.changes),
            **ranges,
        )
    return SetComparison(
        union=interval(found.union),
        intersection=interval(found.intersection),
        only_this=interval(found.only_this),
        only_other=interval(found.only_other),
        jaccard=interval(found.jaccard),
        **ranges,
    )
