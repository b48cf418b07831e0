"""All the cells of a sketch as they stood at one moment, read a little at a time.

Nothing is copied, and writers go on. While a snapshot is open, a commit notes the head that a
bucket had before it, compaction folds no further than that head, and tiers wait. Buckets are read
from the newest, where the writes are, and each is let go as soon as it has been read.
`lua/snapshots.lua` has the bookkeeping.
"""

import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import msgspec
import numpy as np

from service.problems import ProblemError
from service.process.offload import offload
from service.redis.connection import Connection
from service.redis.node import Argument
from service.store import blocks, frames
from service.store.buckets import OvertakenError, read_cells
from service.store.cells import BUCKETS_A_STEP, Cells
from service.store.frames import Rows
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored, damaged, keys_missing
from service.store.timeline import FAR, Head, Position, parse_horizons
from sketches.spans import Integers, Spans, sorted_by

_LIST = load_script("snapshot_list", "clock", "bucket", "snapshots")
_LIST_ONLY = _LIST.reading_only()
_READ = load_script("snapshot_read", "clock", "bucket", "snapshots")
_CLOSE = load_script("snapshot_close", "clock", "snapshots")

_STEP_BYTES = 2**20
_LOG_BYTES = 16 * 2**20
"""A longer log is read several times, each time for a share of its groups."""
_GROUPS_A_STEP = 4096
_RENEW_SECONDS = 10


class _Bucket(NamedTuple):
    """Its head is the snapshot's. Its sizes are as of now."""

    id: int
    number: int
    token: str
    cell_bytes: int
    log_bytes: int


_decode_buckets = msgspec.msgpack.Decoder(list[_Bucket]).decode


class Snapshot:
    """Raises `OvertakenError` if its moment is lost, and never gives cells of another."""

    def __init__(self, connection: Connection, sketch: Stored) -> None:
        self._connection = connection
        self._sketch = sketch
        self._keys = [sketch.keys.meta, sketch.keys.index, sketch.keys.snapshots]
        self._id = self._opened_as = secrets.token_hex(6)
        self._position: tuple[Argument, Argument] = "", ""
        self._below = FAR
        self._renewed = 0.0
        self._is_last = False
        self.ingested = 0
        self.horizons: dict[int, int] = {}

    async def open(self) -> None:
        try:
            self._next = await self._list()
        except ProblemError as problem:
            if problem.code not in ("store_unavailable", "store_full"):
                raise
            # A Redis that takes no writes, as with a full disk, has a sketch that stands still.
            self._id = ""
            self._next = await self._list()

    async def close(self) -> None:
        """An opening that seemed to fail is closed too, as only its reply may have been lost."""
        with suppress(ProblemError):  # It lapses by itself.
            await self._connection.run(_CLOSE, self._keys[2:], [self._opened_as])

    async def cells(self) -> AsyncIterator[Cells]:
        below, buckets = self._next
        while True:
            if sum(bucket.cell_bytes + bucket.log_bytes for bucket in buckets) > _STEP_BYTES:
                async for cells in self._large(buckets[0]):
                    yield cells
            elif buckets:
                yield await self._small(buckets)
            if self._is_last:
                return
            self._below = below
            below, buckets = await self._list()

    async def _list(self) -> tuple[int, list[_Bucket]]:
        """The next buckets, and the one below which to go on after them."""
        sketch, self._renewed = self._sketch, time.monotonic()
        oldest = sketch.oldest_bucket(time.time())
        span = self._below, "-inf" if oldest is None else oldest
        args = self._id, *self._position, *span, _STEP_BYTES, BUCKETS_A_STEP
        reply = await self._connection.run(_LIST if self._id else _LIST_ONLY, self._keys, args)
        sequence, token, ingested, horizons, below, self._is_last, buckets = self._checked(reply)
        if not self._position[0]:
            self._position = sequence, token
            try:
                self.ingested, self.horizons = int(ingested), parse_horizons(horizons)
            except (TypeError, ValueError):
                raise damaged(sketch, "its bookkeeping cannot be read") from None
        return below, _decode_buckets(buckets)

    async def _renew(self) -> None:
        if time.monotonic() > self._renewed + _RENEW_SECONDS:
            await self._list()

    async def _read(
        self, what: str, buckets: list[_Bucket], start: Argument = 0, base: int = 0
    ) -> list[Any]:
        await self._renew()
        sketch = self._sketch
        keys = [*self._keys, *(key for each in buckets for key in sketch.keys.bucket(each.id))]
        heads = msgspec.msgpack.encode([(str(b.id), b.number, b.token) for b in buckets])
        args = what, self._id, sketch.lifetime, _STEP_BYTES, start, heads, base
        return self._checked(await self._connection.run(_READ, keys, args))

    def _checked(self, reply: list[Any]) -> list[Any]:
        status, *found = reply
        if status == b"gone":
            raise GoneError(self._sketch)
        if status == b"damaged":
            raise keys_missing(self._sketch)
        if status == b"overtaken":
            raise OvertakenError
        return found

    async def _small(self, buckets: list[_Bucket]) -> Cells:
        replies: list[Any] = [
            reply or (0, [], b"\x90") for reply in await self._read("whole", buckets)
        ]
        bases, logs, hashes = zip(*replies, strict=True)
        with frames.naming_damage(self._sketch):
            log = frames.unpack_entries(self._sketch, logs, bases)
        return await self._folded(buckets, list(hashes), log)

    async def _large(self, bucket: _Bucket) -> AsyncIterator[Cells]:
        """First the groups that the log changes, and then the others, whose cells are final."""
        seen, shares = _Seen(), bucket.log_bytes // _LOG_BYTES + 1
        folded = 0
        for share in range(shares):
            if not (found := await self._log(bucket, share, shares)):
                if seen.count:
                    raise OvertakenError
                return  # It has expired, and none of it was given.
            log, base, count = found
            folded = max(folded, base)
            async for cells in self._changed(bucket, log, base, count):
                yield seen.sifted(cells)
        cursor = b"0"
        while seen.count < count:
            if not (reply := (await self._read("scan", [bucket], cursor, folded))[0]):
                raise OvertakenError
            cursor, pairs = reply
            yield seen.sifted(await self._folded([bucket], [pairs], frames.NO_ROWS))
            if cursor == b"0":
                break
        # A cursor means nothing to another server, so after a failover a scan may miss cells.
        if seen.count != count:
            raise OvertakenError

    async def _log(self, bucket: _Bucket, share: int, shares: int) -> tuple[Rows, int, int] | None:
        """The changes of a share of the bucket's groups, an entry up to which its cells need
        none, and how many groups it has in all.

        Entries that are compacted away meanwhile are in the cells, which are read afterwards.
        """
        parts, base, reached, count = [], 0, 0, 0
        while reached < bucket.number:
            if not (reply := (await self._read("log", [bucket], reached))[0]):
                return None
            first, entries, count = reply
            base, reached = first if first > reached else base, first + len(entries)
            with frames.naming_damage(self._sketch):
                rows = frames.unpack_entries(self._sketch, [entries], [first])
            if shares > 1:
                rows = rows.take(np.flatnonzero(_hashes(rows.groups) % shares == share)).packed()
            parts.append(rows)
        return Rows.joined(parts), base, count

    async def _changed(
        self, bucket: _Bucket, log: Rows, base: int, count: int
    ) -> AsyncIterator[Cells]:
        numbers, firsts = log.groups.factorized()
        order, edges = sorted_by(numbers, len(firsts))
        mean = (bucket.cell_bytes + bucket.log_bytes) // count + 1
        at_once = min(_STEP_BYTES // mean + 1, _GROUPS_A_STEP)
        head = Head(bucket.id, Position(bucket.number, bucket.token), bucket.id, bucket.id)
        for done in range(0, len(firsts), at_once):
            await self._renew()
            groups, start = log.groups.take(firsts[done : done + at_once]).tolist(), done
            async for pairs, some in read_cells(self._connection, self._sketch, head, base, groups):
                rows, start = order[edges[start] : edges[start + len(some)]], start + len(some)
                yield await self._folded([bucket], [pairs], log.take(rows).packed())

    async def _folded(self, buckets: list[_Bucket], hashes: list[bytes], log: Rows) -> Cells:
        size = sum(map(len, hashes)) + 8 * log.payloads.nbytes
        return await offload(_fold, self._sketch, buckets, hashes, log, size=size)


@asynccontextmanager
async def open_snapshot(connection: Connection, sketch: Stored) -> AsyncIterator[Snapshot]:
    snapshot = Snapshot(connection, sketch)
    try:
        await snapshot.open()
        yield snapshot
    finally:
        await snapshot.close()


class _Seen:
    """The groups of a bucket that have been given. A scan may bring one again."""

    def __init__(self) -> None:
        self._hashes = np.empty(0, np.int64)

    @property
    def count(self) -> int:
        return len(self._hashes)

    def sifted(self, cells: Cells) -> Cells:
        hashes, rows = np.unique(_hashes(cells.groups), return_index=True)
        places = np.searchsorted(self._hashes, hashes)
        is_new = places == np.searchsorted(self._hashes, hashes, "right")
        self._hashes = np.insert(self._hashes, places[is_new], hashes[is_new])
        return cells.take(np.sort(rows[is_new]))


def _hashes(groups: Spans) -> Integers:
    return np.fromiter(map(hash, groups.tolist()), np.int64, len(groups))


def _fold(sketch: Stored, buckets: list[_Bucket], hashes: list[bytes], log: Rows) -> Cells:
    """A cell that the log does not change is never decoded."""
    ids, heads = np.array([(bucket.id, bucket.number) for bucket in buckets], np.int64).T
    with frames.naming_damage(sketch):
        stored = frames.unpack_cells(sketch, hashes, range(len(hashes)))
        if (stored.numbers > heads[stored.owners]).any():
            raise OvertakenError
        cells = Cells(ids[stored.owners], stored.groups, stored.payloads)
        if changes := len(log.owners):
            both = Spans.concatenate([log.groups, stored.groups])
            numbers, firsts = both.factorized(np.concatenate([log.owners, stored.owners]))
            is_changed = firsts[numbers[changes:]] < changes
            block, owners, _ = frames.fold(sketch, stored.take(np.flatnonzero(is_changed)), log, {})
            folded = Cells(ids[owners], block.groups, sketch.aggregate.encode(block.states))
            cells = Cells.concatenate([cells.take(np.flatnonzero(~is_changed)), folded])
    by_name = blocks.in_order(cells.groups)
    return cells.take(by_name[np.argsort(-cells.buckets[by_name], kind="stable")])
