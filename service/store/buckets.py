"""Reading buckets: the folded cells and the log after them, or only the log's news."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec

from service.process.offload import offload
from service.redis.connection import Connection
from service.store import frames
from service.store.cache import Cache
from service.store.scripts import load_script
from service.store.stored import Cells, GoneError, Stored, damaged

_READ = load_script("read", "clock", "bucket", "cells")
_READ_CELLS = load_script("read_cells", "clock", "bucket", "cells")

READ_BYTES = 8 * 2**20
"""About the most that one script returns, since Redis serves nobody else meanwhile."""
_READ_GROUPS = 10_000
_STATE_BYTES = 400
"""What a state's Python objects take beside its arrays."""

Groups = tuple[str, ...] | None
"""Some groups in sorted order, or None for all."""


class Position(NamedTuple):
    """A point in a history. The token tells it from the same number in another history."""

    number: int
    token: str


class Head(NamedTuple):
    bucket: int
    position: Position


class OvertakenError(Exception):
    """The position asked for was compacted away, or lost in a failover, since it was seen."""


@dataclass(frozen=True, slots=True)
class Loaded:
    """Cells, and about how much memory they take."""

    cells: Cells
    size: int

    @classmethod
    def of(cls, sketch: Stored, cells: Cells) -> "Loaded":
        footprints = sum(map(sketch.codec.footprint, cells.values()))
        return cls(cells, footprints + _STATE_BYTES * len(cells))


NOTHING = Loaded({}, 0)
_START = Position(0, "-"), NOTHING


class Buckets:
    """Loads some groups of one sketch's buckets, each exactly as it stood at a head."""

    def __init__(self, connection: Connection, cache: Cache, sketch: Stored, groups: Groups):
        self._connection = connection
        self._cache = cache
        self._sketch = sketch
        self._groups = groups

    def cached(self, head: Head) -> Loaded | None:
        position, loaded = self._known(head)
        return loaded if position == head.position else None

    async def load(self, heads: Sequence[Head], *, keep: bool) -> list[Loaded]:
        """As many of the first buckets as one round trip brings."""
        sketch, known = self._sketch, [self._known(head) for head in heads]
        keys = [sketch.keys.meta, sketch.keys.index]
        keys += [key for head in heads for key in sketch.keys.bucket(head.bucket)]
        wanted = [(str(h.bucket), *k[0], *h.position) for h, k in zip(heads, known, strict=True)]
        plan = msgspec.msgpack.encode((self._groups or False, wanted))
        status, *replies = await self._connection.run(
            _READ, keys, [READ_BYTES, sketch.lifetime, plan]
        )
        if status == b"gone":
            raise GoneError(sketch)
        loaded = []
        for head, (_, before), reply in zip(heads, known, replies, strict=False):
            loaded.append(bucket := await self._advance(head, before, *reply))
            if keep:
                self._cache.put(self._key(head), (head.position, bucket), bucket.size)
        return loaded

    def _key(self, head: Head) -> tuple[object, ...]:
        return "bucket", self._sketch.keys.scope, self._groups, head.bucket

    def _known(self, head: Head) -> tuple[Position, Loaded]:
        known: tuple[Position, Loaded] | None = self._cache.get(self._key(head))
        return known or _START

    async def _advance(self, head: Head, known: Loaded, status: bytes, *found: Any) -> Loaded:
        if status == b"expired":
            return NOTHING
        if status == b"overtaken":
            raise OvertakenError
        if status == b"damaged":
            raise damaged(self._sketch, "some of its keys are missing, as after an eviction")
        after, entries, pairs, unread = found
        if status == b"whole":
            known = NOTHING
        folded = _by_group(pairs)
        async for cells in read_cells(
            self._connection, self._sketch, *head, [group.decode() for group in unread]
        ):
            folded |= cells
        size = sum(map(len, entries)) + sum(map(len, folded.values()))
        pieces = len(entries) + len(folded) + len(known.cells)
        return await offload(
            self._fold, head, known, folded, entries, after, size=size, pieces=pieces
        )

    def _fold(
        self, head: Head, known: Loaded, folded: dict[str, bytes], entries: list[bytes], after: int
    ) -> Loaded:
        sketch, codec = self._sketch, self._sketch.codec
        reached: dict[str, int] = {}
        news: Cells = {}
        with frames.naming_damage(sketch):
            for group, cell in folded.items():
                if cell:
                    reached[group], news[group] = frames.unpack_cell(codec, cell)
            if max(reached.values(), default=0) > head.position.number:
                raise OvertakenError
            for group, changes in frames.unpack_entries(codec, entries, after).items():
                if self._groups is None or group in self._groups:
                    state = news.get(group, known.cells.get(group, codec.blank))
                    news[group] = frames.fold(codec, state, reached.get(group, 0), changes)
        replaced = {group: known.cells[group] for group in news if group in known.cells}
        growth = Loaded.of(sketch, news).size - Loaded.of(sketch, replaced).size
        return Loaded(known.cells | news, max(known.size + growth, 0))


async def read_cells(
    connection: Connection, sketch: Stored, bucket: int, position: Position, groups: list[str]
) -> AsyncIterator[dict[str, bytes]]:
    """The folded cells of these groups, a round trip at a time."""
    keys, done = [sketch.keys.index, *sketch.keys.bucket(bucket)], 0
    while wanted := groups[done : done + _READ_GROUPS]:
        args = READ_BYTES, bucket, *position, msgspec.msgpack.encode(wanted)
        if (pairs := await connection.run(_READ_CELLS, keys, args)) is None:
            raise OvertakenError
        done += len(pairs) // 2
        yield _by_group(pairs)


def _by_group(pairs: list[bytes]) -> dict[str, bytes]:
    return dict(zip(map(bytes.decode, pairs[::2]), pairs[1::2], strict=True))
