"""Sketches by name: each record of the catalogue, joined with the kind of its spec."""

import asyncio
import json
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar, cast

from pydantic import ValidationError

from service.kinds.kind import AnyKind, K_co, QueryType
from service.kinds.registry import KINDS
from service.kinds.spec import Spec
from service.manage.differences import differences
from service.problems import ProblemError, explained
from service.settings import Settings
from service.store.commits import Part
from service.store.entries import Entry
from service.store.levels import Horizons
from service.store.reader import Measure
from service.store.records import Record
from service.store.store import Store
from service.store.stored import GoneError, Stored, damaged, too_new
from sketches import SketchError

K = TypeVar("K", bound=AnyKind)

TRUSTED_SECONDS = 2
"""How long a name is trusted without asking the catalogue. A delete or a change is noticed at
once, by the missing meta; this bounds the harm where the catalogue loses a record and the keys
stay."""
_RESOLVED_BYTES = 1000


@dataclass(frozen=True, slots=True, eq=False)
class ResolvedSketch(Stored, Generic[K_co]):
    """One revision of a named sketch."""

    record: Record
    kind: K_co
    every: int
    """The seconds in a bucket, or 0 for a sketch without a window."""

    def answering(self, query: QueryType[K]) -> "ResolvedSketch[K]":
        """This sketch, which must be of a kind that has the query."""
        if not isinstance(self.kind, query.kind):
            raise ProblemError(
                "unsupported_query",
                f"{self.name!r} is a {self.record.kind} sketch, which has no {query.name}; "
                f"it has {', '.join(self.kind.queries())}",
            )
        return cast("ResolvedSketch[K]", self)

    def bucket_of(self, moment: float) -> int:
        return int(moment // self.every) * self.every if self.every else 0

    def part(
        self, entries: list[Entry], records: int, settings: Settings, horizons: Horizons
    ) -> Part:
        """Its share of a write."""
        most = self.kind.partitioning.most_cell_bytes(settings)
        return Part(self, entries, records, most, horizons)


AnySketch = ResolvedSketch[AnyKind]


@dataclass(frozen=True, slots=True)
class Description:
    sketch: AnySketch
    measure: Measure


def resolve(spec: Spec) -> AnyKind:
    try:
        return KINDS[spec.kind].of(spec)
    except SketchError as error:
        raise ProblemError("invalid_spec", str(error)) from error


@lru_cache(maxsize=1024)
def kind_of(spec: str) -> AnyKind:
    """The kind of a spec in JSON. Sketches with equal specs share it."""
    try:
        fields = json.loads(spec)
        return resolve(KINDS[fields["kind"]].spec_type.model_validate(fields))
    except ValidationError as error:
        raise ProblemError("invalid_spec", explained(error.errors())) from error
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise ProblemError("invalid_spec", "the spec is not one of a known kind") from error


class Resolver:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings

    async def find(self, name: str) -> AnySketch | None:
        if record := await self._store.catalogue.find(name):
            return self._resolve(record)
        self._store.cache.discard(("resolved", name))
        return None

    async def require(self, name: str) -> AnySketch:
        if sketch := await self.find(name):
            return sketch
        raise _not_found(name)

    def remembered(self, name: str) -> AnySketch | None:
        """The sketch that had this name a moment ago. A commit tells if it is gone."""
        sketch, seen = self._store.cache.get(("resolved", name)) or (None, 0)
        return sketch if time.monotonic() - seen < TRUSTED_SECONDS else None

    async def members(self, stream: str) -> list[AnySketch]:
        records = await self._store.catalogue.members(stream)
        if not records:
            raise no_stream(stream)
        return [self._resolve(record) for record in records]

    async def obtain(self, name: str, kind: AnyKind) -> tuple[AnySketch, bool]:
        """The sketch of this name, made of `kind` if there is none, and whether it was made."""
        if sketch := await self.find(name):
            return sketch, False
        record, made = await self._store.catalogue.create(name, *self._fields(kind))
        return self._resolve(record), made

    async def create(self, name: str, spec: Spec) -> tuple[AnySketch, bool]:
        kind = resolve(spec)
        sketch, made = await self.obtain(name, kind)
        _require_spec(sketch, kind)
        return sketch, made

    async def check_create(self, name: str, spec: Spec) -> tuple[AnySketch, bool]:
        """As `create`, but a sketch that it would make is in no store."""
        kind = resolve(spec)
        if sketch := await self.find(name):
            _require_spec(sketch, kind)
            return sketch, False
        record = Record(name, "", *self._fields(kind), int(time.time()))
        await self._store.stages.check_room()
        return resolved(record, self._settings.key_prefix), True

    async def successor(self, sketch: AnySketch) -> AnySketch | None:
        """The sketch as it is after any changes, under whichever name. None if it was deleted."""
        record = await self._store.catalogue.successor(sketch.record)
        return self._resolve(record) if record else None

    async def draft(self, name: str, kind: AnyKind) -> AnySketch:
        """A sketch that is in no list and no stream until it is published."""
        record = await self._store.catalogue.draft(name, *self._fields(kind))
        return resolved(record, self._settings.key_prefix)

    async def find_draft(self, generation: str) -> AnySketch | None:
        record = await self._store.catalogue.find_draft(generation)
        return resolved(record, self._settings.key_prefix) if record else None

    async def publish(self, draft: AnySketch, replacing: AnySketch | None = None) -> AnySketch:
        """`replacing` is a sketch of the same name and spec, which must still have no data."""
        record = await self._store.catalogue.publish(
            draft.record, replacing.record if replacing else None
        )
        if record:
            return self._resolve(record)
        if not await self.find_draft(draft.record.generation):
            raise ProblemError("not_found", f"the draft of {draft.name!r} was discarded")
        cause = "was written to or changed" if replacing else "was created"
        raise ProblemError("spec_conflict", f"a sketch {draft.name!r} {cause} meanwhile")

    async def discard(self, draft: AnySketch) -> None:
        """It does nothing to a draft that was published."""
        await self._store.catalogue.discard(draft.record)

    async def delete(self, name: str) -> None:
        self._store.cache.discard(("resolved", name))
        if not await self._store.catalogue.delete(name):
            raise _not_found(name)

    async def describe(self, sketch: AnySketch) -> Description:
        """Of the sketch as it is now."""
        while True:
            try:
                return Description(sketch, await self._store.reader.measure(sketch))
            except GoneError:
                if not (successor := await self.successor(sketch)) or successor.keys == sketch.keys:
                    raise
                sketch = successor

    async def page(
        self,
        *,
        kind: str | None = None,
        stream: str | None = None,
        prefix: str = "",
        after: str = "",
        limit: int,
    ) -> tuple[list[AnySketch], str | None]:
        """Sketches in the order of their names, and the name to go on after if there are more."""
        records = await self._store.catalogue.page(
            kind=kind, stream=stream, prefix=prefix, after=after, limit=limit + 1
        )
        last = records[limit - 1].name if len(records) > limit else None
        return [self._resolve(record) for record in records[:limit]], last

    async def describe_all(self, sketches: list[AnySketch]) -> list[Description]:
        """A sketch whose keys are missing is shown as empty, so it can be found and deleted."""

        async def describe(sketch: AnySketch) -> Description:
            try:
                return await self.describe(sketch)
            except GoneError:
                pass
            except ProblemError as problem:
                if problem.code != "damaged_state":
                    raise
            return Description(sketch, Measure(0, 0))

        described = []
        for start in range(0, len(sketches), 16):
            described += await asyncio.gather(*map(describe, sketches[start : start + 16]))
        return described

    async def explain(self, gone: GoneError) -> ProblemError:
        """Why a sketch's keys were missing: it was deleted or changed, or else they were lost."""
        current = await self.successor(cast("AnySketch", gone.sketch))
        is_lost = current and current.keys == gone.sketch.keys
        if current and is_lost and not await self._store.catalogue.realign(current.record):
            return damaged(current, "its keys are missing, as after an eviction or a failover")
        if current:
            return changed_meanwhile(gone.sketch.name)
        return ProblemError("not_found", f"{gone.sketch.name!r} was deleted during this request")

    def _fields(self, kind: AnyKind) -> tuple[str, str | None, str]:
        """The kind, the stream and the spec of a new record."""
        kind.check_limits(self._settings)
        spec = kind.spec
        return spec.kind, spec.source.stream if spec.source else None, spec.model_dump_json()

    def _resolve(self, record: Record) -> AnySketch:
        key = "resolved", record.name
        sketch: AnySketch | None = (self._store.cache.get(key) or (None,))[0]
        if not sketch or sketch.record != record:
            sketch = resolved(record, self._settings.key_prefix)
        self._store.cache.put(key, (sketch, time.monotonic()), _RESOLVED_BYTES + len(record.spec))
        return sketch


def resolved(record: Record, key_prefix: str) -> AnySketch:
    try:
        kind = kind_of(record.spec)
    except ProblemError as problem:
        # The worker that stored this spec had checked it.
        cause = f"this release cannot read its spec ({problem.detail}); upgrade sketchd"
        raise too_new(record.name, cause) from problem
    keys = record.keys(key_prefix)
    cells = kind.partitioning
    stored = kind.aggregate, kind.label, cells.lifetime, cells.max_groups, cells.levels
    return ResolvedSketch(record.name, keys, *stored, record, kind, cells.every)


def no_stream(stream: str) -> ProblemError:
    return ProblemError(
        "not_found",
        f"no sketch reads the stream {stream!r}; create one with "
        f'"source": {{"stream": "{stream}"}} in its spec',
    )


def _not_found(name: str) -> ProblemError:
    return ProblemError(
        "not_found", f"there is no sketch {name!r}; create it with PUT /v1/sketches/{name}"
    )


def changed_meanwhile(name: str) -> ProblemError:
    return ProblemError("store_unavailable", f"{name!r} was changed during this request; try again")


def _require_spec(sketch: AnySketch, kind: AnyKind) -> None:
    if found := differences(sketch.kind.spec, kind.spec):
        raise ProblemError(
            "spec_conflict",
            f"{sketch.name!r} exists with another spec: {'; '.join(map(str, found))}. "
            "Change it with PATCH, delete it first, or choose another name",
        )
