"""Appending changes: requests share commits, and each gets a result of its own."""

import itertools
import secrets
import time
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Literal, NamedTuple

import msgspec

from service.problems import ProblemError
from service.process import metrics
from service.redis.connection import Connection
from service.redis.node import Argument
from service.redis.script import Script
from service.settings import Settings
from service.store import frames
from service.store.buckets import OvertakenError
from service.store.coalescer import Coalescer
from service.store.compaction import Compactor, Target
from service.store.entries import Entry
from service.store.keys import receipt_keys, writers_key
from service.store.levels import Horizons, most_groups
from service.store.scripts import load_script
from service.store.stored import Stored
from service.store.timeline import Backlog
from service.store.upkeep import Upkeep

_COMMIT = load_script(
    "commit", "clock", "bucket", "total", "receipts", "cells", "cover", "snapshots", "expiry"
)
_COMMIT_REMOVALS = _COMMIT.allowing_full_memory()
_MOST_WRITES = 500
_MOST_CELLS = 20_000
_MOST_BYTES = 16 * 2**20
_ERROR_LENGTH = 500
_FULL_ATTEMPTS = 8
_FIRST_ENTRY = 5
"""The position of the first log entry among the script's arguments."""


@dataclass(slots=True)
class Part:
    """What one request adds to one sketch."""

    sketch: Stored
    entries: list[Entry]
    records: int = 0
    max_cell_bytes: int = 0
    horizons: Horizons = field(default_factory=dict)
    """Before which its buckets may be those of tiers."""
    skipped: Mapping[str, int] | None = None
    """How many records it left out, by reason."""
    last_error: str = ""
    is_itemized: bool = False
    """Whether the store is told the size of each change, and not only that of its entry."""
    refuses_expired: bool = False
    """Otherwise entries for buckets that have expired by Redis's clock are passed over."""


class Receipt(NamedTuple):
    """An idempotency key in its scope, and the fingerprint of the request that bears it."""

    scope: str
    key: str
    fingerprint: str


@dataclass(slots=True)
class Write:
    """Parts for sketches of one commit queue, applied together or not at all.

    A receipt keeps `answer`. With no parts, the write only asks whether the receipt exists.
    """

    parts: Sequence[Part]
    receipt: Receipt | None = None
    answer: str | None = None
    removes: bool = False
    """Whether it only takes things away, and so may be written when Redis's memory is full."""
    superseding: str | None = None
    """It is applied in spite of a receipt that keeps this answer, and takes that one's place."""


class Accepted(msgspec.Struct, tag="stored", array_like=True):
    """For a write with an answer: the size of its first sketch just after it."""

    ingested: int = 0
    size: int = 0


class Duplicate(msgspec.Struct, tag="duplicate", array_like=True):
    ingested: int
    size: int
    answer: str


class KeyReused(msgspec.Struct, tag="key_reused", array_like=True):
    pass


class Refused(msgspec.Struct, tag="refused", array_like=True):
    """Why part number `part` was not taken. `cells` are the expired, full or crowded."""

    reason: Literal["gone", "damaged", "overflow", "expired", "full", "crowded"]
    part: int
    cells: list[tuple[int, str]]


CommitResult = Accepted | Duplicate | KeyReused | Refused
_Reply = tuple[list[CommitResult], list[tuple[int, int, int, int]]]
"""Each write's result, and the backlog of each bucket that was written."""

_encode_plan = msgspec.msgpack.Encoder().encode
_decode_reply = msgspec.msgpack.Decoder(_Reply, strict=False).decode


class _Plan:
    """The keys and arguments of one commit. Lua counts positions from 1.

    sketches  [position of its keys, lifetime, levels]
    buckets   [sketch, position of its keys, id, most groups, whether compaction found it damaged]
    writes    [parts, position of its receipt's keys, key, fingerprint, answer, the one superseded]
    a part    [sketch, records, weight, most bytes a cell, entries, horizons, skips or false,
               whether it refuses what has expired]
    skips     [[reason, count, ...], the last error]
    an entry  [bucket, position among the arguments, groups, weight, perhaps each change's bytes]
    """

    def __init__(self, queue: str, unreadable: Container[Target]) -> None:
        self._unreadable = unreadable
        self.keys = [writers_key(queue)]
        self.entries: list[bytes] = []
        self.size = self.cells = 0
        self.writes: list[tuple[Any, ...]] = []
        self.targets: list[tuple[Stored, int]] = []
        self._sketches: list[tuple[int, int, str]] = []
        self._buckets: list[tuple[int, int, str, int, bool]] = []
        self._positions: dict[object, int] = {}

    def add(self, write: Write) -> None:
        parts = [self._part(part) for part in write.parts]
        if write.receipt:
            scope, key, fingerprint = write.receipt
            answers = write.answer or "", write.superseding
            self.writes.append((parts, self._receipts(scope), key, fingerprint, *answers))
        elif write.answer is not None:
            self.writes.append((parts, False, False, False, write.answer))
        else:
            self.writes.append((parts,))

    def encoded(self) -> bytes:
        return _encode_plan((self._sketches, self._buckets, self.writes))

    def _part(self, part: Part) -> tuple[Any, ...]:
        number, total = self._sketch(part.sketch), 0
        entries: list[tuple[Any, ...]] = []
        for bucket, groups, count, weight, data in part.entries:
            argument = _FIRST_ENTRY + len(self.entries)
            entries.append((self._bucket(part, number, bucket), argument, groups, str(weight)))
            if part.is_itemized:
                changes = frames.unpack_entries(part.sketch, [[data]], [0]).payloads
                entries[-1] += ((changes.ends - changes.starts).tolist(),)
            self.entries.append(data)
            self.cells += count
            self.size += len(data)
            total += weight
        horizons = " ".join([f"{width} {end}" for width, end in part.horizons.items()])
        skips = part.skipped and ([*chain(*part.skipped.items())], part.last_error[:_ERROR_LENGTH])
        amounts = str(part.records), str(total), part.max_cell_bytes
        return number, *amounts, entries, horizons, skips or False, part.refuses_expired

    def _sketch(self, sketch: Stored) -> int:
        keys = sketch.keys
        if keys.scope not in self._positions:
            at = self._declare([keys.meta, keys.index, keys.rollups, keys.snapshots])
            self._sketches.append((at, sketch.lifetime, sketch.levels.spelled))
            self._positions[keys.scope] = len(self._sketches)
        return self._positions[keys.scope]

    def _bucket(self, part: Part, number: int, bucket: int) -> int:
        sketch = part.sketch
        if (number, bucket) not in self._positions:
            at = self._declare(sketch.keys.bucket(bucket))
            is_unreadable = (sketch.keys.scope, bucket) in self._unreadable
            self._buckets.append(
                (
                    number,
                    at,
                    str(bucket),
                    most_groups(sketch.levels, sketch.max_groups, bucket, part.horizons),
                    is_unreadable,
                )
            )
            self.targets.append((sketch, bucket))
            self._positions[number, bucket] = len(self._buckets)
        return self._positions[number, bucket]

    def _receipts(self, scope: str) -> int:
        keys = receipt_keys(scope)
        if keys[0] not in self._positions:
            self._positions[keys[0]] = self._declare(keys)
        return self._positions[keys[0]]

    def _declare(self, keys: list[str]) -> int:
        self.keys += keys
        return len(self.keys) - len(keys) + 1


class Committer:
    """Each commit carries this writer's id and a rising number, so one sent twice counts once."""

    def __init__(
        self, connection: Connection, compactor: Compactor, upkeep: Upkeep, settings: Settings
    ) -> None:
        self._connection = connection
        self._compactor = compactor
        self._upkeep = upkeep
        self._receipt_seconds = settings.idempotency_seconds
        self._writer = secrets.token_hex(8)
        self._sequence = itertools.count(1)
        self._coalescer: Coalescer[str, Write, CommitResult | ProblemError] = Coalescer(
            self._commit
        )

    async def commit(self, queue: str, write: Write) -> CommitResult:
        """The store judges a cell by its bucket's whole log, which may be of other cells or repeat
        what it has. So a cell that seems full is tried again once that log is folded."""
        result = await self._join(queue, write)
        for attempt in range(_FULL_ATTEMPTS):
            if not (isinstance(result, Refused) and result.reason == "full"):
                break
            sketch, is_final = write.parts[result.part].sketch, False
            with suppress(OvertakenError):
                folded = await self._compactor.compact(sketch, *(at for at, _ in result.cells))
                is_final = attempt > 0 and not folded
            parts = [replace(each, is_itemized=each.max_cell_bytes > 0) for each in write.parts]
            result = await self._join(queue, replace(write, parts=parts))
            if is_final:
                break
        return result

    async def drain(self) -> None:
        await self._coalescer.drain()

    async def _join(self, queue: str, write: Write) -> CommitResult:
        if isinstance(result := await self._coalescer.join(queue, write), ProblemError):
            raise result
        return result

    async def _commit(
        self, queue: str, writes: list[Write]
    ) -> Sequence[CommitResult | ProblemError]:
        plan, removes = _Plan(queue, self._compactor.unreadable), writes[0].removes
        for write in writes[:_MOST_WRITES]:
            if plan.size >= _MOST_BYTES or plan.cells >= _MOST_CELLS or write.removes != removes:
                break
            plan.add(write)
        script, sequence = _COMMIT_REMOVALS if removes else _COMMIT, next(self._sequence)
        started = time.perf_counter()
        try:
            results, backlogs = await self._send(script, sequence, plan)
        except ProblemError as problem:
            if problem.code != "limit_exceeded":
                raise
            # Under the same number, an empty commit gets the results of any attempt that did run.
            results, backlogs = await self._send(script, sequence, _Plan(queue, ()))
            if not results:
                # Only a write that is too large by itself must fail.
                half = writes[: len(plan.writes) // 2]
                return await self._commit(queue, half) if half else [problem]
        metrics.committed(len(plan.writes), plan.size, time.perf_counter() - started)
        for target, *sizes in backlogs:
            sketch, bucket = plan.targets[target]
            self._upkeep.notice(sketch, [bucket])
            await self._compactor.notice(sketch, bucket, Backlog(*sizes))
        return results

    async def _send(self, script: Script, sequence: int, plan: _Plan) -> _Reply:
        args: list[Argument] = [self._writer, sequence, self._receipt_seconds, plan.encoded()]
        reply = await self._connection.run(script, plan.keys, [*args, *plan.entries], durable=True)
        return _decode_reply(reply)
