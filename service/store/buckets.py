"""Reading buckets and rollups: the stored cells and the log after them, or only the log's news."""

import sys
from bisect import bisect_left
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from enum import Enum
from itertools import compress, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from service.process.budget import Meter
from service.process.offload import offload
from service.redis.connection import Connection
from service.store import blocks, frames
from service.store.blocks import Block, Lens
from service.store.cache import Cache
from service.store.frames import NO_ROWS, Rows
from service.store.scripts import load_script
from service.store.sieve import ALL_GROUPS, Groups, Sieve
from service.store.stored import GoneError, Stored, keys_missing
from service.store.timeline import Head, Position
from sketches.spans import Integers, Spans

_READ = load_script("read", "clock", "bucket", "cells")
_READ_CELLS = load_script("read_cells", "clock", "bucket", "cells")

READ_BYTES = 8 * 2**20
"""About the most that one script returns, since Redis serves nobody else meanwhile."""
SLICE_BYTES = 16 * 2**20
"""A head or a merge that is larger is worked on a few groups at a time: see `slicing`."""
_READ_GROUPS = 10_000
_LOADING_COPIES = 6
"""From stored bytes to states takes about so many times those bytes."""
_CHANGE_BYTES = 48
"""What a change takes in memory beside its own bytes."""
_SIFTED_BYTES = 256 * 1024
"""Of a hash larger than this, a `where` reads the names first, and then only its own cells."""

_START = Position(0, "-"), None


class Shape(Enum):
    """What a block is to hold."""

    GROUPS = "groups"
    TOTAL = "total"
    BOTH = "both"
    """As a rollup does: see `blocks.with_totals`."""


class OvertakenError(Exception):
    """The position asked for was compacted away, or lost in a failover, since it was seen."""


class Oversized:
    """Stands for the block of a head that is too large to load whole."""


class _Reply(NamedTuple):
    status: bytes
    base: int
    entries: list[bytes]
    cells: bytes
    unread: list[bytes]
    broken_at: bytes = b""
    """The token of the last of the entries, if more follow."""

    @property
    def folded(self) -> int:
        """An entry up to which the log was not given, since it is in the cells."""
        return self.base if self.status == b"whole" else 0


@dataclass(frozen=True)
class Buckets:
    """Loads some groups of one sketch's buckets and rollups, each exactly as it stood at a head."""

    connection: Connection
    cache: Cache
    sketch: Stored
    sieve: Sieve
    shape: Shape
    lens: Lens | None = None
    meter: Meter = field(default_factory=Meter)
    limit: int = field(default_factory=lambda: SLICE_BYTES)
    """The most stored bytes of one head that are loaded whole."""

    async def load(
        self, heads: Sequence[Head], keep: Sequence[bool]
    ) -> list[Block | Oversized | None]:
        """As many of the first heads as one round trip brings.

        Of a bucket that is to be kept, the next load needs only the news in its log.
        """
        sketch, known = self.sketch, list(map(self._known, heads))
        largest = _SIFTED_BYTES if self.sieve.grouping else READ_BYTES
        replies = await self._ask(
            heads, [at for at, _ in known], self.sieve.groups, largest, self.limit
        )
        resumed, hashes, owners, last = {}, list[bytes](), list[int](), list[Oversized]()
        for owner, reply in enumerate(replies):
            if reply.status == b"resumed" and (block := known[owner][1]):
                resumed[owner] = block
            if (pieces := await self._cells(heads[owner], reply)) is None:
                resumed.pop(owner, None)
                replies, last = replies[:owner], [Oversized()]
                break
            hashes += pieces
            owners += [owner] * len(pieces)
        if not (heads := heads[: len(replies)]):
            return [*last]
        logs, bases = [reply.entries for reply in replies], [reply.base for reply in replies]

        def assemble() -> tuple[list[Block | None], list[Block | None]]:
            with frames.naming_damage(sketch):
                log = self._sifted(frames.unpack_entries(sketch, logs, bases))
                rows, each, _ = frames.fold(
                    sketch, self._unpacked(heads, hashes, owners), log, resumed
                )
                found = rows.cut(each, len(heads))
                found = [b and (b.packed() if k else b) for b, k in zip(found, keep, strict=False)]
                return found, self._shaped(heads, found)

        size = sum(map(len, hashes)) + sum(sum(map(len, log)) for log in logs)
        size += sum(block.nbytes for block in resumed.values())
        self.meter.work(_LOADING_COPIES * size)
        found, shaped = await offload(assemble, size=size, pieces=len(heads))
        for head, block, made, is_kept in zip(heads, found, shaped, keep, strict=False):
            if is_kept and not head.is_rollup:
                self._keep(head, block, made)
        return [*shaped, *last]

    async def pieces(
        self, head: Head, start: bytes = b"", end: bytes | None = None
    ) -> AsyncGenerator[Block, None]:
        """A head's groups from `start` to just before `end`, a few megabytes at a time. Each piece
        has later names than the one before. The shape must be `GROUPS`."""
        base, names, sizes = await self._listing(head, start, end or blocks.TOTAL)
        # A log can be a fair part of a large bucket, so it is read again for each share of it.
        for first, stop in _runs(sizes, 2 * SLICE_BYTES):
            share, news = names[first:stop], list[Rows]()
            if held := int(sizes[first:stop].sum()):
                async for reply, rows in self._log(head):
                    if reply.status == b"expired":
                        raise OvertakenError
                    base = max(base, reply.folded)
                    news.append(rows.among(Spans.of(share)).packed())
            # Folding takes several times the memory that reading does.
            most = READ_BYTES // 4 if held else READ_BYTES
            for low, high in _runs(sizes[first:stop], most):
                run, logged = share[low:high], int(sizes[first + low : first + high].sum())
                reading = read_cells(self.connection, self.sketch, head, base, run, most)
                async for cells, some in reading:
                    size = len(cells) + logged
                    self.meter.work(held + _LOADING_COPIES * size)
                    if block := await offload(self._piece, head, cells, news, some, size=size):
                        yield block

    async def _listing(
        self, head: Head, start: bytes, end: bytes
    ) -> tuple[int, list[bytes], Integers]:
        """The log's base, the names in order, and the bytes that each name has in the log."""
        base, sizes = 0, Counter[bytes]()

        def note(stored: list[bytes], rows: Rows) -> None:
            places, firsts = rows.groups.factorized()
            each = np.bincount(places, rows.payloads.ends - rows.payloads.starts + _CHANGE_BYTES)
            sizes.update(dict.fromkeys(stored, 0))
            sizes.update(dict(zip(rows.groups.take(firsts).tolist(), map(int, each), strict=True)))

        async for reply, rows in self._log(head):
            base = max(base, reply.folded)
            pieces = (len(reply.unread) + len(rows.groups)) // 100
            await offload(note, reply.unread, rows, pieces=pieces)
        names = sorted(sizes)
        names = names[bisect_left(names, start) : bisect_left(names, end)]
        names = list(compress(names, self.sieve.passes(Spans.of(names))))
        return base, names, np.fromiter(map(sizes.__getitem__, names), np.int64, len(names))

    async def _log(self, head: Head) -> AsyncIterator[tuple[_Reply, Rows]]:
        """A few megabytes at a time. What is compacted away meanwhile is in the cells."""
        position = _START[0]
        while True:
            (reply,) = await self._ask([head], [position], None, 0, READ_BYTES)
            size = sum(map(len, reply.entries))
            self.meter.work(_LOADING_COPIES * size)
            with frames.naming_damage(self.sketch):
                logs, bases = [reply.entries], [reply.base]
                rows = await offload(frames.unpack_entries, self.sketch, logs, bases, size=size)
            yield reply, rows
            if not reply.broken_at:
                return
            position = Position(reply.base + len(reply.entries), reply.broken_at.decode())

    def _piece(self, head: Head, cells: bytes, log: list[Rows], names: list[bytes]) -> Block | None:
        news = Rows.joined([rows.among(Spans.of(names)).packed() for rows in log] or [NO_ROWS])
        with frames.naming_damage(self.sketch):
            block, _, _ = frames.fold(self.sketch, self._unpacked([head], [cells], [0]), news, {})
            return self._shaped([head], [block or None])[0]

    async def _ask(
        self,
        heads: Sequence[Head],
        known: Sequence[Position],
        groups: Groups,
        largest: int,
        longest: int,
    ) -> list[_Reply]:
        """Of a hash of more than `largest` bytes, only the names come. A log is broken off once
        it has passed `longest`."""
        sketch = self.sketch
        keys, wanted = [sketch.keys.meta, sketch.keys.index], list[tuple[Any, ...]]()
        for head, position in zip(heads, known, strict=True):
            if head.is_rollup:
                keys.append(sketch.keys.rollup(head.position.token))
                wanted.append((head.size,))
            else:
                keys += sketch.keys.bucket(head.start)
                wanted.append((str(head.start), *position, *head.position))
        plan = groups or False, self.shape.value, largest, longest, wanted
        status, *found = await self.connection.run(
            _READ, keys, [READ_BYTES, sketch.lifetime, msgspec.msgpack.encode(plan)]
        )
        if status == b"gone":
            raise GoneError(sketch)
        replies = [_Reply(*each) for each in found]
        for reply in replies:
            if reply.status == b"overtaken":
                raise OvertakenError
            if reply.status == b"damaged":
                raise keys_missing(sketch)
        return replies

    async def _cells(self, head: Head, reply: _Reply) -> list[bytes] | None:
        """A reply's cells and those that it left unread, unless that is too much."""
        pieces, size = [reply.cells] if reply.cells else [], sum(map(len, reply.entries))
        if reply.unread:
            names = list(compress(reply.unread, self.sieve.passes(Spans.of(reply.unread))))
            async with aclosing(
                read_cells(self.connection, self.sketch, head, reply.base, names)
            ) as reading:
                async for piece, _ in reading:
                    pieces.append(piece)
                    if (size := size + len(piece)) > self.limit:
                        break
        return pieces if size <= self.limit else None

    def _unpacked(self, heads: Sequence[Head], hashes: list[bytes], owners: list[int]) -> Rows:
        cells = frames.unpack_cells(self.sketch, hashes, owners)
        if (cells.numbers > np.array([h.position.number for h in heads])[cells.owners]).any():
            raise OvertakenError
        if self.shape is Shape.GROUPS:
            cells = cells.take(np.flatnonzero(~blocks.is_total(cells.groups)))
        return self._sifted(cells)

    @property
    def _is_as_stored(self) -> bool:
        return self.shape is Shape.GROUPS and not self.lens

    def cached(self, head: Head) -> tuple[Block | None] | None:
        """What `load` would give, if that needs no work."""
        position, block = self._known(head)
        if position != head.position:
            return None
        if block is None or self._is_as_stored:
            return (block,)
        return (self._shaped([head], [block])[0],) if len(block) == 1 and not self.lens else None

    def _sifted(self, rows: Rows) -> Rows:
        if self.sieve == ALL_GROUPS:
            return rows
        return rows.take(np.flatnonzero(self.sieve.passes(rows.groups)))

    @property
    def _has_running_totals(self) -> bool:
        """Whether a bucket's total can take in the news as one more group, in place of its own."""
        return self.shape is Shape.TOTAL and not self.lens and self.sketch.aggregate.is_order_free

    def _keep(self, head: Head, block: Block | None, shaped: Block | None) -> None:
        key = _key(self.sketch, self.sieve, head.start)
        if self._has_running_totals and block and shaped and len(block) > 1:
            self.cache.put((*key, blocks.TOTAL), (head.position, shaped.packed()), shaped.nbytes)
        if not (block and blocks.is_total(block.groups).any()):
            self.cache.put(key, (head.position, block), block.nbytes if block else 0)

    def _known(self, head: Head) -> tuple[Position, Block | None]:
        """The latest that the cache has of a bucket."""
        if head.is_rollup:
            return _START
        key = _key(self.sketch, self.sieve, head.start)
        groups = self.cache.get(key) or _START
        total = self._has_running_totals and self.cache.get((*key, blocks.TOTAL))
        return total if total and total[0].number >= groups[0].number else groups

    def _shaped(self, heads: Sequence[Head], found: list[Block | None]) -> list[Block | None]:
        """A rollup that is read whole has its total already."""
        if self._is_as_stored:
            return found
        is_both, aggregate = self.shape is Shape.BOTH, self.sketch.aggregate
        pairs = enumerate(zip(heads, found, strict=True))
        raw = {
            at: block for at, (head, block) in pairs if block and not (is_both and head.is_rollup)
        }
        if self.lens:
            made = blocks.projected(self.lens, [*raw.values()], self.shape is Shape.GROUPS)
        else:
            made = (blocks.with_totals if is_both else blocks.totals)(aggregate, [*raw.values()])
        shaped = dict(zip(raw, made, strict=True))
        return [shaped.get(at, block) for at, block in enumerate(found)]


def offer(cache: Cache, sketch: Stored, bucket: int, position: Position, block: Block) -> None:
    """Spare a load the reading of a whole bucket, as it stands at a position."""
    cache.offer(_key(sketch, ALL_GROUPS, bucket), (position, block), block.nbytes)


def _runs(sizes: Integers, size: int) -> Iterator[tuple[int, int]]:
    """The edges of runs of these sizes, each of which adds up to about `size`."""
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // size)) + 1
    return pairwise([0, *cuts.tolist(), len(sizes)])


def _key(sketch: Stored, sieve: Sieve, bucket: int) -> tuple[object, ...]:
    return "bucket", sketch.keys.scope, sieve, bucket


async def read_cells(
    connection: Connection,
    sketch: Stored,
    head: Head,
    base: int,
    groups: list[bytes],
    most: int = sys.maxsize,
) -> AsyncGenerator[tuple[bytes, list[bytes]], None]:
    """The stored cells of these groups, a round trip at a time, with the groups of each trip.
    They hold the log up to `base` at least. `most` makes the trips shorter than `READ_BYTES`."""
    if head.is_rollup:
        keys = [sketch.keys.rollup(head.position.token)]
    else:
        keys = [sketch.keys.index, *sketch.keys.bucket(head.start)]
    done = 0
    while wanted := groups[done : done + _READ_GROUPS]:
        (names,) = frames.pack_groups(Spans.of(wanted), np.array([0, len(wanted)]))
        found = await connection.run(
            _READ_CELLS, keys, [min(most, READ_BYTES), head.start, *head.position, names, base]
        )
        if found is None:
            raise OvertakenError
        cells, count = found
        done += count
        yield cells, wanted[:count]
