"""The catalogue's records in Redis: reading them, and swapping one for another.

An *entry* is a record as it is stored. Each swap compares the entry that its caller read, since
this release might encode the same record otherwise.
"""

import time
from collections.abc import Awaitable, Sequence

from msgspec.structs import replace

from service.redis.connection import Connection
from service.redis.node import Argument
from service.settings import Settings
from service.store.coalescer import Coalescer
from service.store.keys import catalogue_keys
from service.store.records import (
    VERSION,
    Record,
    Stage,
    decoded,
    encoded,
    parsed,
    place_of_draft,
    version_of,
)
from service.store.scripts import load_script

_ADD = load_script("catalogue_add")
_MOVE = load_script("catalogue_move")
_RENAME = load_script("catalogue_rename")
_READ = load_script("catalogue_read")

_AFTER_EVERY_NAME = "\x7f"

Entries = list[tuple[bytes, bytes | None]]
"""Names, each with its entry."""


class Register:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection = connection
        self._settings = settings
        self._keys = catalogue_keys(settings.key_prefix)
        self._reads: Coalescer[tuple[str | int, ...], None, Entries] = Coalescer(self._read)

    async def count(self) -> int:
        count: int = await self._connection.run(_READ, self._keys, ["count"])
        return count

    async def entry(self, place: str) -> bytes | None:
        return (await self._reads.join(("name", place), None))[0][1]

    async def named(self, name: str) -> tuple[Record, bytes] | None:
        """Raises where the record cannot be read."""
        if not (entry := await self.entry(name)):
            return None
        return None if (record := parsed(name, entry)).stage == "renamed" else (record, entry)

    async def readable(self, place: str) -> tuple[Record, bytes] | None:
        return next(iter(known(await self._reads.join(("name", place), None))), None)

    async def draft(self, generation: str) -> tuple[Record, bytes] | None:
        found = await self.readable(place_of_draft(generation))
        return found if found and found[0].stage == "filling" else None

    async def unfinished(self, limit: int) -> list[tuple[Record, bytes]]:
        return known(await self._reads.join(("unfinished", limit), None))

    def listed(self, facet: str, prefix: str, after: str, limit: int) -> Awaitable[Entries]:
        """The next names of a facet that begin with `prefix`."""
        start = f"({facet} {after}" if after >= prefix else f"[{facet} {prefix}"
        end = f"({facet} {prefix}{_AFTER_EVERY_NAME}"
        return self._reads.join(("range", start, end, limit), None)

    async def add(self, record: Record) -> bytes | None:
        """The entry that is in the record's place afterwards. None where there is no room."""
        args: list[Argument] = [record.place, encoded(record), self._settings.max_sketches]
        entry: bytes | None = await self._connection.run(_ADD, self._keys, args)
        return entry

    async def move(self, record: Record, entry: bytes, stage: Stage | None) -> bool:
        return await self.swap(record, entry, stage and replace(record, stage=stage))

    async def swap(self, record: Record, entry: bytes, new: Record | None) -> bool:
        moved = entry if new == record else encoded(new, entry) if new else b""
        is_live = bool(new and new.stage == "live")
        is_unfinished = bool(new and (not is_live or new.history.pending))
        args: list[Argument] = [record.place, entry, moved, int(is_live), int(is_unfinished)]
        args += record.facets()
        return bool(await self._connection.run(_MOVE, self._keys, args, durable=True))

    async def drop_garbled(self, name: str, entry: bytes, facets: Sequence[Argument]) -> None:
        await self._connection.run(
            _MOVE, self._keys, [name, entry, "", 0, 0, *facets], durable=True
        )

    async def rename(
        self, record: Record, entry: bytes, renamed: Record, *displaced: Argument
    ) -> bool:
        """False where the new name is taken."""
        is_live, remains = record.stage == "live", b""
        if is_live and record.stream:
            now = int(time.time())
            remains = encoded(Record(record.name, "", record.kind, None, "", now, "renamed"))
        facets = " ".join(record.facets() if is_live else ()), " ".join(renamed.facets())
        args: list[Argument] = [record.place, entry, remains, renamed.name, encoded(renamed, entry)]
        args += [*facets, *displaced]
        return bool(await self._connection.run(_RENAME, self._keys, args, durable=True))

    async def _read(self, args: tuple[str | int, ...], callers: list[None]) -> Sequence[Entries]:
        return [await self._connection.run(_READ, self._keys, args)] * len(callers)


def known(found: Entries) -> list[tuple[Record, bytes]]:
    """What is too new for this worker is left to a newer one."""
    return [
        (record, entry)
        for name, entry in found
        if entry and version_of(entry) == VERSION and (record := decoded(name.decode(), entry))
    ]
