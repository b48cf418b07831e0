"""The main estimates of many sketches at once, for a monitoring system to collect."""

from dataclasses import dataclass, field, replace
from functools import partial

from service.context import Context
from service.kinds.counting import ESTIMATE
from service.kinds.frequency import TOP
from service.manage.resolver import AnySketch, Description
from service.problems import ProblemError, over_limit
from service.query import breakdowns
from service.query.query import Query, Scope, require_distinct
from service.store.stored import GoneError
from sketches import Estimate, SketchError


@dataclass(frozen=True, slots=True)
class Finding:
    description: Description
    estimates: dict[str | None, Estimate] = field(default_factory=dict)
    """By item for a frequency, and under `None` for a kind with one estimate."""
    refusal: str | None = None
    """The code of the problem that this sketch alone had with the query."""


async def scrape(context: Context, prefix: str, scope: Scope, k: int) -> list[Finding]:
    """What is wrong with the request is refused. What is wrong with one sketch spares the rest."""
    query = Query(context)
    scope.time_range.moments(query.now)
    require_distinct(scope.others, "with")
    for name in scope.others:
        await context.resolver.require(name)

    limit = context.settings.max_k
    sketches, more = await context.resolver.page(prefix=prefix, limit=limit)
    if more or sum(_listed(sketch, k) for sketch in sketches) > limit:
        what = "a longer prefix or a smaller k is needed: the sketches and their items are more"
        raise over_limit(what, "max_k", limit)

    findings = []
    for description in await context.resolver.describe_all(sketches):
        try:
            estimates = await query.attempt(
                partial(_estimates, query, description.sketch, scope, k)
            )
            findings.append(Finding(description, estimates))
        except GoneError as gone:
            refusal = (await context.resolver.explain(gone)).code
            findings.append(Finding(description, refusal=refusal))
        except SketchError:
            findings.append(Finding(description, refusal="invalid_parameter"))
        except ProblemError as problem:
            if problem.status >= 500:
                raise
            findings.append(Finding(description, refusal=problem.code))
    return findings


def _listed(sketch: AnySketch, k: int) -> int:
    return min(k, sketch.kind.spec.top) if isinstance(sketch.kind, TOP.kind) else 1


async def _estimates(
    query: Query, sketch: AnySketch, scope: Scope, k: int
) -> dict[str | None, Estimate]:
    scope = replace(scope, others=[name for name in scope.others if name != sketch.name])
    if isinstance(sketch.kind, TOP.kind):
        counts = await query.view(sketch.answering(TOP), scope)
        top = await counts.compute(counts.state.top, _listed(sketch, k), counts.confidence)
        return dict(top.items)
    if isinstance(sketch.kind, ESTIMATE.kind):
        counting = sketch.answering(ESTIMATE)
        figure = counting.kind.figure(sketch.name, None)
        return {None: (await breakdowns.whole(query, counting, scope, figure))[1][0]}
    return {}
