"""A projector's stored vectors: finding them in their pages, searching all pages, deleting one."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from service.kinds.projector import ProjectorKind
from service.manage.resolver import ResolvedSketch
from service.problems import ProblemError, over_limit
from service.query.query import Query
from sketches import Estimate, Projector
from sketches.projector.geometry import Point
from sketches.projector.sketch import spell_id, table_of


@dataclass(frozen=True, slots=True)
class Vectors:
    """Those of a sketch, with those of any `others` merged in."""

    query: Query
    sketch: ResolvedSketch[ProjectorKind]
    others: Sequence[str] = ()

    @property
    def kind(self) -> ProjectorKind:
        return self.sketch.kind

    async def point(self, id: object) -> Point:
        page = self.kind.partitioning.page_of(spell_id(id))
        return self._point_in(await self.query.pages(self.sketch, self.others, page), id)

    async def neighbors(
        self,
        vector: list[float] | None,
        id: object,
        k: int | None,
        radius: float | None,
        confidence: float,
    ) -> list[tuple[str, Estimate]]:
        space, most = self.kind.space, self.query.context.settings.max_k
        pages = await self.query.pages(self.sketch, self.others)
        tables = [table_of(page) for page in pages.values()]

        def search() -> list[tuple[str, Estimate]]:
            return space.neighbors(
                tables,
                self._point_in(pages, id) if vector is None else space.point(vector),
                without=spell_id(id) if vector is None else None,
                k=k or (min(10, most) if radius is None else most + 1),
                radius=radius,
                confidence=confidence,
            )

        # Even a small search may have to build a matrix or an index first.
        found = await asyncio.to_thread(search)
        if len(found) > most:
            raise over_limit("give k or a smaller radius: more vectors lie within", "max_k", most)
        return found

    def _point_in(self, pages: Mapping[int, Projector], id: object) -> Point:
        name = spell_id(id)
        table = table_of(pages.get(self.kind.partitioning.page_of(name), self.kind.blank))
        if name not in table.rows:
            raise ProblemError(
                "not_found", f"{self.sketch.name!r} has no vector with the id {name!r:.100}"
            )
        return table.point(table.rows[name])
