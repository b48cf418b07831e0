"""A projector's routes: projecting, stored vectors, distances and neighbours."""

from typing import Annotated, Any, Self

from fastapi import Body, Path, Query
from pydantic import BaseModel, Field, model_validator
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response

from service.api.models import (
    MOST_SOURCES,
    Confident,
    Interval,
    Parameters,
    SketchName,
    check_count,
    flat,
    interval,
)
from service.api.routing import Name, Querying, router_for, upload_of
from service.kinds.model import Model
from service.kinds.projector import DISTANCE, NEIGHBORS, PROJECT, VECTORS
from service.query.projection import NPY, Projecting
from service.query.vectors import Vectors
from service.write import removal
from sketches.projector import geometry
from sketches.projector.sketch import spell_id


class _AnyText(PathConvertor):
    """An id may hold slashes, and line breaks too."""

    regex = "(?s:.*)"


register_url_convertor("text", _AnyText())

router = router_for("vectors")

Id = Annotated[str, Path(description="Percent-encoded. It may hold slashes.", examples=["0"])]


class Merging(Parameters):
    others: list[SketchName] = Field(
        [], alias="with", max_length=MOST_SOURCES, description="Other sketches to merge in."
    )


class Searching(Merging, Confident):
    pass


class Pairing(Searching):
    a: str = Field(description="An id.", examples=["0"])
    b: str = Field(description="Another id.", examples=["1"])


class Search(Model):
    vector: list[float] | None = Field(None, description="An original, of `input_dim` numbers.")
    id: str | int | None = Field(None, description="A stored vector, which is not listed itself.")
    k: int | None = Field(None, ge=1, description="By default 10, or all within a `radius`.")
    radius: float | None = Field(None, ge=0, description="List only what may lie within this.")

    @model_validator(mode="after")
    def _has_one_centre(self) -> Self:
        if (self.vector is None) == (self.id is None):
            raise ValueError("give either a vector or an id to search around")
        return self


class ProjectionAnswer(BaseModel):
    vectors: list[list[float]]
    error: float = Field(description="Relative, of all distances among the spec's `points`.")
    confidence: float


class _Id(BaseModel):
    id: str


class VectorAnswer(_Id):
    vector: list[float] = Field(description="The projection.")
    norm: float = Field(description="The original's. For a sum of several it is an estimate.")


class DistanceAnswer(BaseModel):
    distance: Interval
    inner_product: Interval
    cosine: Interval


class Neighbor(Interval, _Id):
    pass


class NeighborsAnswer(BaseModel):
    neighbors: list[Neighbor]


_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ROWS = {"type": "array", "items": {"type": "array", "items": {"type": "number"}}}
_ORIGINALS = {
    "schema": {"type": "object", "properties": {"vectors": _ROWS}, "required": ["vectors"]},
    "example": {"vectors": [[1, 0, 0, 0], [0, 1, 0.5, 0]]},
}
_SEARCHES: dict[str, Any] = {
    "vector": {"summary": "The nearest to a vector", "value": {"vector": [1, 0, 0, 0], "k": 3}},
    "id": {"summary": "All within a radius of an id", "value": {"id": "0", "radius": 2}},
}


@router.post(
    "/project",
    summary="Project vectors, and store nothing",
    response_model=ProjectionAnswer,
    responses={200: {"content": {NPY: _BINARY}}},
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/json": _ORIGINALS, NPY: _BINARY}}
    },
)
async def project(
    request: Request, query: Querying, name: Name, given: Annotated[Confident, Query()]
) -> Response:
    """The answer is npy, of float32, where `Accept` asks for it."""
    kind, headers = Vectors(query, await query.sketch(name, PROJECT)).kind, request.headers
    with (upload := upload_of(request)).claim:
        work = Projecting(
            kind,
            query.context.settings,
            upload.claim,
            encoding=headers.get("content-encoding"),
            is_npy=headers.get("content-type", "").lower().startswith(NPY),
            wants_npy=NPY in headers.get("accept", "").lower(),
            confidence=given.confidence or kind.spec.confidence,
        )
        await upload.begin("the body", "max_body_bytes")
        answer = await upload.decode(work.answer)
    return Response(answer, media_type=NPY if work.wants_npy else "application/json")


@router.get("/vectors/{id:text}", summary="A stored projection")
async def get_vector(
    query: Querying, name: Name, id: Id, given: Annotated[Merging, Query()]
) -> VectorAnswer:
    vectors = Vectors(query, await query.sketch(name, VECTORS), given.others)
    point, kind = await vectors.point(id), vectors.kind
    norm = geometry.norm(point, kind.space.distortion, kind.spec.confidence)
    return VectorAnswer(id=spell_id(id), vector=point.projection.tolist(), norm=norm.estimate)


@router.delete("/vectors/{id:text}", summary="Delete a vector", status_code=204)
async def delete_vector(query: Querying, name: Name, id: Id) -> None:
    await removal.delete_vector(Vectors(query, await query.sketch(name, VECTORS)), id)


@router.get("/distance", summary="The distance and the angle between two vectors")
async def distance(
    query: Querying, name: Name, given: Annotated[Pairing, Query()]
) -> DistanceAnswer:
    """All three are of the original vectors."""
    vectors = Vectors(query, await query.sketch(name, DISTANCE), given.others)
    a, b, kind = await vectors.point(given.a), await vectors.point(given.b), vectors.kind
    pair = a, b, kind.space.distortion, given.confidence or kind.spec.confidence
    return DistanceAnswer(
        distance=interval(geometry.distance(*pair)),
        inner_product=interval(geometry.inner_product(*pair)),
        cosine=interval(geometry.cosine(*pair)),
    )


@router.post("/neighbors", summary="The nearest vectors")
async def neighbors(
    query: Querying,
    name: Name,
    given: Annotated[Searching, Query()],
    search: Annotated[Search, Body(openapi_examples=_SEARCHES)],
) -> NeighborsAnswer:
    """Nearest first. The intervals all hold at once, so they are wider than those of `distance`."""
    check_count("k", search.k, query.context.settings)
    vectors = Vectors(query, await query.sketch(name, NEIGHBORS), given.others)
    confidence = given.confidence or vectors.kind.spec.confidence
    found = await vectors.neighbors(search.vector, search.id, search.k, search.radius, confidence)
    return NeighborsAnswer(neighbors=[Neighbor(id=id, **flat(each)) for id, each in found])
