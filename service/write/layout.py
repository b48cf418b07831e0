"""How a text would be read, for a sender that has to cut it into parts. Nothing is counted."""

import msgspec

from service.context import Context
from service.ingest.body import Body
from service.manage.resolver import AnySketch
from service.write.options import WriteOptions, schema_of
from service.write.upload import Upload


async def for_sketch(
    context: Context, name: str, options: WriteOptions, _: str | None, upload: Upload
) -> bytes:
    return await _layout(context, [await context.resolver.require(name)], options, upload)


async def for_stream(
    context: Context, name: str, options: WriteOptions, _: str | None, upload: Upload
) -> bytes:
    return await _layout(context, await context.resolver.members(name), options, upload)


async def _layout(
    context: Context, sketches: list[AnySketch], options: WriteOptions, upload: Upload
) -> bytes:
    schemas = [schema_of(sketch.kind, bool(sketch.every), options) for sketch in sketches]
    await upload.begin("the opening of a text", "max_json_bytes")
    layout = await upload.decode(
        lambda chunks: Body(chunks, options, schemas, context.settings).layout()
    )
    return msgspec.json.encode(layout)
