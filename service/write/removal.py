"""Taking something out of a sketch."""

from service.query.vectors import Vectors
from service.store.commits import Part, Refused, Write
from service.store.entries import entries_of
from service.write.results import refusal
from sketches.projector.sketch import spell_id


async def delete_vector(vectors: Vectors, id: str) -> None:
    await vectors.find(id)
    context, sketch, kind, name = vectors.query.context, vectors.sketch, vectors.kind, spell_id(id)
    part = Part(
        sketch, entries_of(sketch, {kind.partitioning.page_of(name): {"": kind.deletion(name)}})
    )
    result = await context.store.committer.commit(sketch.keys.queue, Write([part], removes=True))
    if isinstance(result, Refused):
        raise refusal(result, sketch, context.settings)
