"""How spread out a projector's vectors are."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from service.api.models import Interval, Warned, interval
from service.api.routes.vectors import Searching
from service.api.routing import Name, Querying, router_for
from service.kinds.analyses import EXTENT
from service.kinds.projector import ProjectorSpec
from service.problems import ProblemError
from service.query.charging import charged
from sketches.projector.sketch import table_of

router = router_for("vectors")


class ExtentAnswer(Warned):
    width: Interval = Field(description="The mean, over normal vectors g, of the greatest g · x.")
    diameter: Interval = Field(description="The greatest distance between two of them.")
    additive_error: float | None = Field(
        description="By Gordon's theorem, no projected distance is off by more, in the vectors' "
        "whole convex hull. It is null unless the method is `gaussian`."
    )


@router.get("/extent", summary="The Gaussian width and the diameter of the stored vectors")
async def extent(query: Querying, name: Name, given: Annotated[Searching, Query()]) -> ExtentAnswer:
    """Both are of the original vectors."""
    from sketches.geometry import extent  # Not at the start, which it would slow.

    sketch = await query.sketch(name, EXTENT)
    _require_distances(name, sketch.kind.spec)
    distortion = sketch.kind.space.distortion
    confidence = given.confidence or sketch.kind.spec.confidence
    blocks = [table_of(page).block() for page in (await query.pages(sketch, given.others)).values()]
    found = await charged(
        query,
        extent.working_bytes(blocks, distortion.output_dim),
        lambda: extent.extent_of(blocks, distortion, confidence),
    )
    return ExtentAnswer(
        width=interval(found.width),
        diameter=interval(found.diameter),
        additive_error=found.additive_error,
    )


def _require_distances(name: str, spec: ProjectorSpec) -> None:
    """The intervals rest on a linear map that keeps Euclidean distances."""
    if spec.bits or spec.method == "cauchy":
        fault = "rounds its vectors to bits" if spec.bits else "measures L1, by the method cauchy"
        raise ProblemError(
            "unsupported_query",
            f"extent needs Euclidean projections that are not rounded, and {name!r} {fault}; "
            "feed the vectors to a projector without that too",
        )
