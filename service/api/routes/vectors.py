"""A projector's routes: projecting, stored vectors, distances, neighbours and pairs."""

import asyncio
from typing import Annotated, Any, Self

from fastapi import Body, Path, Query
from pydantic import BaseModel, Field, model_validator
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response

from service.api.models import (
    MOST_SOURCES,
    Caveat,
    Confident,
    Interval,
    Parameters,
    SketchName,
    Warned,
    check_count,
    flat,
    interval,
)
from service.api.routing import Name, Querying, router_for, upload_of
from service.kinds.model import Model, omitted_when_none
from service.kinds.projector import DISTANCE, NEIGHBORS, PAIRS, PROJECT, VECTORS
from service.query.projection import NPY, Projecting
from service.query.vectors import Vectors
from service.write import removal
from sketches.projector.pairs import CUT_SHORT
from sketches.projector.sketch import spell_id


class _AnyText(PathConvertor):
    """An id may hold slashes, and line breaks too."""

    regex = "(?s:.*)"


register_url_convertor("text", _AnyText())

router = router_for("vectors")

MOST_QUERIES = 1000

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


class Duplicates(Searching):
    radius: float = Field(
        ge=0, description="List the pairs that may lie within this.", examples=[1]
    )
    limit: int | None = Field(
        None, ge=1, description="Only so many of the nearest: 100 by default."
    )


class Search(Model):
    vector: list[float] | None = Field(None, description="An original, of `input_dim` numbers.")
    id: str | int | None = Field(None, description="A stored vector, which is not listed itself.")
    vectors: list[list[float]] | None = Field(
        None, max_length=MOST_QUERIES, description="Several originals, each with an answer."
    )
    ids: list[str | int] | None = Field(
        None, max_length=MOST_QUERIES, description="Several stored vectors, each with an answer."
    )
    k: int | None = Field(None, ge=1, description="By default 10, or all within a `radius`.")
    radius: float | None = Field(None, ge=0, description="List only what may lie within this.")

    @model_validator(mode="after")
    def _has_one_centre(self) -> Self:
        if sum(each is not None for each in (self.vector, self.id, self.vectors, self.ids)) != 1:
            raise ValueError("give either a vector or an id to search around, or vectors or ids")
        return self


class ProjectionAnswer(BaseModel):
    vectors: list[list[float]]
    error: float = Field(description="Relative, of all distances among the spec's `points`.")
    confidence: float


class _Id(BaseModel):
    id: str


class VectorAnswer(_Id):
    vector: list[float] = Field(description="The projection, as nearly as it is stored.")
    norm: float = Field(description="The original's. For a sum of several it is an estimate.")


class DistanceAnswer(BaseModel):
    distance: Interval
    inner_product: Interval | None = omitted_when_none(description="Not under `cauchy`.")
    cosine: Interval | None = omitted_when_none(description="Not under `cauchy`.")


class Neighbor(Interval, _Id):
    pass


class NeighborsAnswer(BaseModel):
    neighbors: list[Neighbor]


class SearchesAnswer(BaseModel):
    results: list[NeighborsAnswer] = Field(description="For each of `vectors` or `ids`, in order.")


class _Ids(BaseModel):
    a: str
    b: str


class Pair(Interval, _Ids):
    pass


class PairsAnswer(Warned):
    pairs: list[Pair]
    recall: float | None = omitted_when_none(
        description="The least chance of finding a pair within `radius`, unless there is a warning."
    )


_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ROWS = {"type": "array", "items": {"type": "array", "items": {"type": "number"}}}
_ORIGINALS = {
    "schema": {"type": "object", "properties": {"vectors": _ROWS}, "required": ["vectors"]},
    "example": {"vectors": [[1, 0, 0, 0], [0, 1, 0.5, 0]]},
}
_SEARCHES: dict[str, Any] = {
    "vector": {"summary": "The nearest to a vector", "value": {"vector": [1, 0, 0, 0], "k": 3}},
    "id": {"summary": "All within a radius of an id", "value": {"id": "0", "radius": 2}},
    "ids": {"summary": "The nearest to each of several", "value": {"ids": ["0", "1"], "k": 3}},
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
    (table, row), space = await vectors.find(id), vectors.kind.space
    norm = space.norm(space.stored(table, row), vectors.kind.spec.confidence)
    vector = space.vectors(table.block().take([row]))[0]
    return VectorAnswer(id=spell_id(id), vector=vector.tolist(), norm=norm.estimate)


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
    space, pair = kind.space, (a, b, given.confidence or kind.spec.confidence)
    # A worker's first distance between codes of a size has their law to simulate.
    apart = (
        await asyncio.to_thread(space.distance, *pair) if kind.spec.bits else space.distance(*pair)
    )
    if not space.has_angles:
        return DistanceAnswer(distance=interval(apart))
    return DistanceAnswer(
        distance=interval(apart),
        inner_product=interval(space.inner_product(*pair)),
        cosine=interval(space.cosine(*pair)),
    )


@router.post("/neighbors", summary="The nearest vectors")
async def neighbors(
    query: Querying,
    name: Name,
    given: Annotated[Searching, Query()],
    search: Annotated[Search, Body(openapi_examples=_SEARCHES)],
) -> NeighborsAnswer | SearchesAnswer:
    """Nearest first. Intervals allow for the picking, so they can be wider than in `distance`."""
    check_count("k", search.k, query.context.settings)
    vectors = Vectors(query, await query.sketch(name, NEIGHBORS), given.others)
    listings = await vectors.neighbors(
        search.vector,
        search.vectors,
        (search.ids or []) if search.id is None else [search.id],
        search.k,
        search.radius,
        given.confidence or vectors.kind.spec.confidence,
    )
    results = [
        NeighborsAnswer(neighbors=[Neighbor(id=id, **flat(each)) for id, each in listing])
        for listing in listings
    ]
    is_one = search.vectors is None and search.ids is None
    return results[0] if is_one else SearchesAnswer(results=results)


@router.get("/pairs", summary="The near-duplicates among all vectors")
async def pairs(query: Querying, name: Name, given: Annotated[Duplicates, Query()]) -> PairsAnswer:
    """Nearest first, with `a` before `b` in order of id. The intervals all hold at once."""
    settings = query.context.settings
    check_count("limit", given.limit, settings)
    vectors = Vectors(query, await query.sketch(name, PAIRS), given.others)
    confidence = given.confidence or vectors.kind.spec.confidence
    found = await vectors.pairs(given.radius, given.limit or min(100, settings.max_k), confidence)
    return PairsAnswer(
        pairs=[Pair(a=a, b=b, **flat(each)) for a, b, each in found.pairs],
        recall=found.recall,
        warnings=[] if found.recall else [Caveat(code="pairs_incomplete", detail=CUT_SHORT)],
    )
