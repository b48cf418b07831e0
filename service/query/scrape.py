"""The main estimates of many sketches at once, for a monitoring system to collect."""

from dataclasses import dataclass, field, replace

from service.context import Context
from service.manage.resolver import Description, ResolvedSketch
from service.problems import ProblemError, over_limit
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
            estimates = await _estimates(query, description.sketch, scope, k)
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


def _listed(sketch: ResolvedSketch, k: int) -> int:
    return min(k, sketch.kind.spec.top) if "top" in sketch.kind.queries else 1


async def _estimates(
    query: Query, sketch: ResolvedSketch, scope: Scope, k: int
) -> dict[str | None, Estimate]:
    if "estimate" not in sketch.kind.queries:
        return {}
    others = [name for name in scope.others if name != sketch.name]
    view = await query.view(sketch, replace(scope, others=others))
    if "top" in sketch.kind.queries:
        return dict((await view.compute(view.kind.top, _listed(sketch, k), view.confidence)).items)
    return {None: await view.compute(view.kind.estimate, view.confidence)}
