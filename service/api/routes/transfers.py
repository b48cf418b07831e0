"""Merge, export and import."""

from typing import Annotated, Any

from fastapi import Query
from pydantic import ConfigDict, Field
from starlette.requests import Request
from starlette.responses import Response

from service.api.models import MOST_SOURCES, Group, Moment, Parameters, SketchName, check_group
from service.api.routes.sketches import SketchInfo, fields_of
from service.api.routing import IdempotencyKey, InContext, Name, router_for, upload_of
from service.kinds.model import Model
from service.manage import transfer

_BYTES: dict[str, Any] = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}

router = router_for("transfers")


class Sources(Model):
    model_config = ConfigDict(json_schema_extra={"examples": [{"sources": ["monday", "tuesday"]}]})

    sources: list[SketchName] = Field(min_length=1, max_length=MOST_SOURCES)


class Importing(Parameters):
    keep_source: bool = Field(False, description="A sketch made here keeps the export's `source`.")
    time: Moment | None = Field(None, description="The bucket of a library sketch.")
    group: Group | None = Field(None, description="The group of a library sketch.")


class TransferReport(SketchInfo):
    duplicate: bool


@router.post("/merge", summary="Add other sketches to this one")
async def merge(
    context: InContext, name: Name, body: Sources, key: IdempotencyKey = None
) -> TransferReport:
    """If the sketch is absent, it is made from the first source's spec, less its `source`."""
    description, duplicate = await transfer.merge(context, name, body.sources, key)
    return TransferReport(**fields_of(description), duplicate=duplicate)


@router.get(
    "/export", summary="A sketch as bytes", response_class=Response, responses={200: _BYTES}
)
async def export(context: InContext, name: Name) -> Response:
    """Its spec and all its cells as of one moment, versioned and checksummed."""
    headers = {"Content-Disposition": f'attachment; filename="{name}.sketch"'}
    data = await transfer.export(context, name)
    return Response(data, headers=headers, media_type="application/octet-stream")


@router.post(
    "/import",
    summary="Add an export, or a sketch built with the library",
    openapi_extra={"requestBody": {**_BYTES, "required": True}},
)
async def import_sketch(
    request: Request,
    context: InContext,
    name: Name,
    given: Annotated[Importing, Query()],
    key: IdempotencyKey = None,
) -> TransferReport:
    """If the sketch is absent, it is made."""
    check_group(given.group, context.settings)
    placing = transfer.Placing(given.keep_source, given.time, given.group)
    encoding, may_create = request.headers.get("content-encoding"), request.scope["role"] == "admin"
    with (upload := upload_of(request)).claim:
        data = await upload.read(encoding, "the import", "max_import_bytes", transfer.GROWTH)
        description, duplicate = await transfer.take_in(
            context, name, data, placing, key, may_create
        )
    return TransferReport(**fields_of(description), duplicate=duplicate)
