"""Which sketches exist: names, specs, and the steps of creating and deleting.

The catalogue and a sketch's own keys lie in different slots, so neither change is one script.
Each is a series of steps that can be repeated, and that any worker finishes when it meets them:

    create: prepare the meta -> claim the name (creating) -> confirm the meta -> live
    delete: deleting -> erase the keys, the meta first -> drop the name
"""

import secrets
import time
from collections.abc import Sequence
from typing import Literal

import msgspec

from service.problems import ProblemError, over_limit
from service.redis.connection import Connection
from service.redis.node import Argument
from service.settings import Settings
from service.store.coalescer import Coalescer
from service.store.keys import SketchKeys, catalogue_keys
from service.store.rollups import sweep_rollups
from service.store.scripts import load_script
from service.store.stored import too_new

_ADD = load_script("catalogue_add")
_MOVE = load_script("catalogue_move")
_READ = load_script("catalogue_read")
_PREPARE = load_script("prepare")
_CONFIRM = load_script("confirm")
_ERASE = load_script("erase")

_VERSION = 1
_PREPARED_SECONDS = 600
_AFTER_EVERY_NAME = "\x7f"

Stage = Literal["creating", "live", "deleting"]
Entries = list[tuple[bytes, bytes | None]]
"""Names, each with its record as stored."""


class Record(msgspec.Struct, frozen=True):
    """`generation` is drawn afresh each time a name is created, and is a part of its keys."""

    name: str
    generation: str
    kind: str
    stream: str | None
    spec: str
    created: int
    stage: Stage = "creating"
    version: int = _VERSION

    def facets(self) -> list[str]:
        return ["all", f"kind={self.kind}", *([f"stream={self.stream}"] if self.stream else [])]


class _Versioned(msgspec.Struct):
    """All that every version of a record has."""

    version: int


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Record).decode


class Catalogue:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection = connection
        self._settings = settings
        self._keys = catalogue_keys(settings.key_prefix)
        self._reads: Coalescer[tuple[str | int, ...], None, Entries] = Coalescer(self._read)

    def keys_of(self, record: Record) -> SketchKeys:
        prefix = self._settings.key_prefix
        return SketchKeys.of(prefix, record.name, record.stream, record.generation)

    async def find(self, name: str) -> Record | None:
        """The live sketch of this name."""
        while entry := await self._entry(name):
            if (record := _parse(name, entry)).stage == "live":
                return record
            await self._finish(record, entry)
        return None

    async def page(self, *, kind: str | None, prefix: str, after: str, limit: int) -> list[Record]:
        """Live sketches in the order of their names."""
        return await self._with_facet(f"kind={kind}" if kind else "all", prefix, after, limit)

    async def scan(self, after: str, limit: int) -> tuple[list[Record], str]:
        """The next sketches that this release can read, and the name to go on after, or ""."""
        found = await self._reads.join(
            ("range", f"(all {after}", f"(all {_AFTER_EVERY_NAME}", limit), None
        )
        known = [(name, entry) for name, entry in found if entry and _version_of(entry) == _VERSION]
        return _readable(list(known)), found[-1][0].decode() if len(found) == limit else ""

    async def members(self, stream: str) -> list[Record]:
        return await self._with_facet(f"stream={stream}", "", "", self._settings.max_sketches + 1)

    async def create(
        self, name: str, kind: str, stream: str | None, spec: str
    ) -> tuple[Record, bool]:
        """The sketch of this name, and whether this call made it."""
        generation = None
        while not (found := await self.find(name)):
            generation = secrets.token_hex(6)
            record = Record(name, generation, kind, stream, spec, int(time.time()))
            keys, limit = self.keys_of(record), self._settings.max_sketches
            await self._connection.run(_PREPARE, [keys.meta], [_PREPARED_SECONDS])
            entry = await self._connection.run(_ADD, self._keys, [name, _encode(record), limit])
            if entry is None or _parse(name, entry).generation != generation:
                await self._erase(keys)
            if entry is None:
                raise over_limit("there would be more sketches", "max_sketches", limit)
        return found, found.generation == generation

    async def delete(self, name: str) -> bool:
        """Whether there was such a sketch. A record that is garbage frees only its name."""
        if (entry := await self._entry(name)) and not _decoded(name, entry):
            await self._connection.run(_MOVE, self._keys, [name, entry, "", 0, "all"], durable=True)
            return True
        while entry := await self._entry(name):
            if (record := _parse(name, entry)).stage == "live":
                await self._move(record, entry, "deleting")
                doomed = msgspec.structs.replace(record, stage="deleting")
                await self._finish(doomed, _at_stage(entry, "deleting"))
                return True
            await self._finish(record, entry)
        return False

    async def finish_unfinished(self) -> None:
        """Carry on where a worker died while it created or deleted a sketch."""
        for name, entry in await self._reads.join(("unfinished", 100), None):
            # What is too new for this worker is left to a newer one.
            if (
                entry
                and _version_of(entry) == _VERSION
                and (record := _decoded(name.decode(), entry))
            ):
                await self._finish(record, entry)

    async def _finish(self, record: Record, entry: bytes) -> None:
        keys = self.keys_of(record)
        # Whoever wrote this stage may not have seen it reach the replicas.
        await self._move(record, entry, record.stage)
        if record.stage == "creating":
            confirmed = await self._connection.run(_CONFIRM, [keys.meta], [], durable=True)
            await self._move(record, entry, "live" if confirmed else None)
        elif record.stage == "deleting":
            await self._erase(keys)
            await self._move(record, entry, None)

    async def _move(self, record: Record, entry: bytes, stage: Stage | None) -> None:
        """Compares the bytes that were read, which this release might encode otherwise."""
        moved = entry if stage == record.stage else _at_stage(entry, stage) if stage else b""
        args: list[Argument] = [record.name, entry, moved, int(stage == "live"), *record.facets()]
        await self._connection.run(_MOVE, self._keys, args, durable=True)

    async def _erase(self, keys: SketchKeys) -> None:
        doomed, last = keys.fixed(), "-inf"
        # Durable, or a failover could bring back a meta that goes on taking writes unseen.
        while buckets := await self._connection.run(
            _ERASE, [keys.index, *doomed], [last], durable=True
        ):
            doomed = [key for bucket in buckets for key in keys.bucket(bucket)]
            last = str(buckets[-1])
        await sweep_rollups(self._connection, keys)

    async def _entry(self, name: str) -> bytes | None:
        return (await self._reads.join(("name", name), None))[0][1]

    async def _with_facet(self, facet: str, prefix: str, after: str, limit: int) -> list[Record]:
        """A record that is garbage is passed over, so that it fails no sketch but its own."""
        records: list[Record] = []
        end = f"({facet} {prefix}{_AFTER_EVERY_NAME}"
        while wanted := limit - len(records):
            start = f"({facet} {after}" if after >= prefix else f"[{facet} {prefix}"
            found = await self._reads.join(("range", start, end, wanted), None)
            records += [r for r in _readable(found) if r.stage == "live" and facet in r.facets()]
            if len(found) < wanted:
                break
            after = found[-1][0].decode()
        return records

    async def _read(self, args: tuple[str | int, ...], callers: list[None]) -> Sequence[Entries]:
        return [await self._connection.run(_READ, self._keys, args)] * len(callers)


def _at_stage(entry: bytes, stage: Stage) -> bytes:
    """Fields that this release does not know stay."""
    return _encode(msgspec.json.decode(entry) | {"stage": stage})


def _version_of(entry: bytes) -> int | None:
    try:
        return msgspec.json.decode(entry, type=_Versioned).version
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def _decoded(name: str, entry: bytes) -> Record | None:
    """None for garbage. A record that is too new is refused, and never passed over."""
    try:
        if (record := _decode(entry)).version == _VERSION:
            return record
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    if (version := _version_of(entry) or 0) > _VERSION:
        raise too_new(
            name,
            f"its record has format version {version}, and this release reads up to version "
            f"{_VERSION}; upgrade sketchd",
        )
    return None


def _readable(found: Entries) -> list[Record]:
    records = (_decoded(name.decode(), entry) for name, entry in found if entry)
    return [record for record in records if record]


def _parse(name: str, entry: bytes) -> Record:
    if not (record := _decoded(name, entry)):
        raise ProblemError(
            "damaged_state", f"the catalogue's record of {name!r} is damaged; delete the sketch"
        )
    return record
