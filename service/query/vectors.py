"""A projector's stored vectors: finding them in their pages, and searching all pages."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from service.kinds.projector import ProjectorKind
from service.manage.resolver import ResolvedSketch
from service.problems import ProblemError, over_limit
from service.query.charging import charged
from service.query.query import Query
from sketches import Projector
from sketches.projector.geometry import Point
from sketches.projector.pairs import Pairs, near_pairs, working_bytes
from sketches.projector.sketch import spell_id, table_of
from sketches.projector.space import Listing
from sketches.projector.table import Table


@dataclass(frozen=True, slots=True)
class Vectors:
    """Those of a sketch, with those of any `others` merged in."""

    query: Query
    sketch: ResolvedSketch[ProjectorKind]
    others: Sequence[str] = ()

    @property
    def kind(self) -> ProjectorKind:
        return self.sketch.kind

    async def find(self, id: object) -> tuple[Table, int]:
        """A vector's table, and its row there."""
        page = self.kind.partitioning.page_of(spell_id(id))
        return self._find_in(await self.query.pages(self.sketch, self.others, page), id)

    async def point(self, id: object) -> Point:
        return self.kind.space.stored(*await self.find(id))

    async def neighbors(
        self,
        vector: list[float] | None,
        vectors: Sequence[list[float]] | None,
        ids: Sequence[object],
        k: int | None,
        radius: float | None,
        confidence: float,
    ) -> list[Listing]:
        """Those of the `vector`, of each of the `vectors`, or else of each of the `ids`."""
        space, most = self.kind.space, self.query.context.settings.max_k
        pages = await self.query.pages(self.sketch, self.others)

        def search() -> list[Listing]:
            if vector is not None:
                queries = [space.point(vector)]
            elif vectors is not None:
                queries = space.points(vectors)
            else:
                queries = [space.stored(*self._find_in(pages, id)) for id in ids]
            listings, listed = [], 0
            for listing in space.neighbors(
                [table_of(page) for page in pages.values()],
                queries,
                without=list(map(spell_id, ids)),
                k=k or (min(10, most) if radius is None else most + 1),
                radius=radius,
                confidence=confidence,
            ):
                listings.append(listing)
                if (listed := listed + len(listing)) > most:
                    remedy = "give k or a smaller radius: more vectors lie within"
                    if len(queries) > 1:
                        remedy = "send fewer queries, or a smaller k or radius: the answer has more"
                    raise over_limit(remedy, "max_k", most)
            return listings

        # Even a small search may have to build a matrix or an index first.
        return await asyncio.to_thread(search)

    async def pairs(self, radius: float, limit: int, confidence: float) -> Pairs:
        pages = await self.query.pages(self.sketch, self.others)
        tables = [table_of(page) for page in pages.values()]
        search = partial(near_pairs, self.kind.space, tables, radius, limit, confidence)
        return await charged(self.query, working_bytes(tables), search)

    def _find_in(self, pages: Mapping[int, Projector], id: object) -> tuple[Table, int]:
        name = spell_id(id)
        table = table_of(pages.get(self.kind.partitioning.page_of(name), self.kind.blank))
        if (row := table.row_of(name)) is None:
            raise ProblemError(
                "not_found", f"{self.sketch.name!r} has no vector with the id {name!r:.100}"
            )
        return table, row
