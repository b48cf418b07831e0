"""Folding a bucket's log into its cells, so that it stays short with no reader about."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from service.problems import ProblemError
from service.process import metrics
from service.process.offload import offload
from service.redis.connection import Connection
from service.store import frames
from service.store.buckets import READ_BYTES, OvertakenError, Position, read_cells
from service.store.scripts import load_script
from service.store.stored import Stored

_BACKLOG = load_script("backlog", "clock", "bucket")
_COMPACT = load_script("compact", "clock", "bucket")

_DUE_ENTRIES = 1000
_DUE_BYTES = 2**20
_OVERDUE = 8
"""How many times its due size a log may reach before writers wait for compaction."""
_CHEAP_BYTES = 256 * 1024
_PAUSE_SECONDS = 30
"""How long a bucket is left alone after it could not be folded."""

log = logging.getLogger(__name__)

Target = tuple[str, int]


class Backlog(NamedTuple):
    entries: int
    log_bytes: int
    cell_bytes: int

    def pressure(self) -> float:
        """1 or more where compaction is due at once."""
        due_bytes = max(_DUE_BYTES, self.cell_bytes / 4)
        return max(self.entries / _DUE_ENTRIES, self.log_bytes / due_bytes)

    def is_worth_folding(self) -> bool:
        """Whether to fold in a quiet moment: large cells are not rewritten for a few changes."""
        small = self.cell_bytes <= max(_CHEAP_BYTES, 8 * self.log_bytes)
        return small or self.entries >= 64


class Compactor:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._waiting: dict[Target, Stored] = {}
        self._running: dict[Target, asyncio.Task[None]] = {}
        self._paused: dict[Target, float] = {}
        self._turns = asyncio.Semaphore(4)
        self.unreadable: set[Target] = set()
        """Buckets found damaged. Writes to them are refused, since they could never be read."""

    async def notice(self, sketch: Stored, bucket: int, backlog: Backlog) -> None:
        """Learn of a log's size after a commit. Waits only where the log is far too long."""
        pressure = backlog.pressure()
        if pressure >= 1 or backlog.is_worth_folding():
            self._waiting[sketch.keys.scope, bucket] = sketch
        if pressure >= 1:
            task = self._start(sketch, bucket)
            if pressure >= _OVERDUE:
                await asyncio.wait([task])

    async def sweep(self) -> None:
        """Fold the logs that were written to since the last sweep."""
        now = time.monotonic()
        self._paused = {target: end for target, end in self._paused.items() if end > now}
        if self._running:
            await asyncio.wait(self._running.values())
        for (_, bucket), sketch in list(self._waiting.items()):
            await asyncio.wait([self._start(sketch, bucket)])

    async def close(self) -> None:
        for task in self._running.values():
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)

    async def compact(self, sketch: Stored, bucket: int) -> int:
        """Fold the oldest entries of a log, and say how many. Raises `OvertakenError` on a race."""
        keys = sketch.keys
        log_key, cells_key = keys.bucket(bucket)
        found = await self._connection.run(_BACKLOG, [keys.index, log_key], [READ_BYTES, bucket])
        if not found:
            return 0
        base, remaining, token, entries = found
        target, size = Position(base + len(entries), token.decode()), sum(map(len, entries))
        swap_keys = [keys.meta, keys.index, keys.claim, log_key, cells_key]
        header, step = (bucket, base, *target, size, secrets.token_hex(8)), 0
        async for cells, is_last in self._folded(sketch, bucket, entries, target):
            args = [*header, step, int(is_last), *cells]
            if not await self._connection.run(_COMPACT, swap_keys, args):
                raise OvertakenError
            step += 1
        if remaining:
            self._waiting[keys.scope, bucket] = sketch
        return len(entries)

    async def _folded(
        self, sketch: Stored, bucket: int, entries: Sequence[bytes], target: Position
    ) -> AsyncIterator[tuple[list[str | bytes], bool]]:
        """The cells that the entries touch, folded, in steps; and whether a step is the last."""
        size, codec = sum(map(len, entries)), sketch.codec

        def unpack() -> frames.Changes:
            with frames.naming_damage(sketch):
                return frames.unpack_entries(codec, entries, target.number - len(entries))

        def fold(cells: dict[str, bytes]) -> list[str | bytes]:
            folded: list[str | bytes] = []
            with frames.naming_damage(sketch):
                for group, cell in cells.items():
                    reached, state = frames.unpack_cell(codec, cell)
                    state = frames.fold(codec, state, reached, changes.pop(group))
                    folded += group, frames.pack_cell(codec, max(reached, target.number), state)
            return folded

        changes = await offload(unpack, size=size, pieces=len(entries) // 32)
        async for cells in read_cells(self._connection, sketch, bucket, target, list(changes)):
            work = size + sum(map(len, cells.values()))
            yield await offload(fold, cells, size=work, pieces=len(cells)), not changes

    def _start(self, sketch: Stored, bucket: int) -> asyncio.Task[None]:
        target = sketch.keys.scope, bucket
        if target not in self._running:
            self._running[target] = asyncio.create_task(self._attempt(sketch, target))
            self._running[target].add_done_callback(lambda _: self._running.pop(target))
        return self._running[target]

    async def _attempt(self, sketch: Stored, target: Target) -> None:
        async with self._turns:
            if target in self._paused:
                return
            self._waiting.pop(target, None)
            started, entries, outcome = time.perf_counter(), 0, "done"
            try:
                entries = await self.compact(sketch, target[1])
                self.unreadable.discard(target)
            except Exception as error:
                self._waiting[target] = sketch
                outcome = "lost_race" if isinstance(error, OvertakenError) else "failed"
                if outcome == "failed":
                    self._put_off(sketch, target, error)
            metrics.compacted(outcome, entries, time.perf_counter() - started)

    def _put_off(self, sketch: Stored, target: Target, error: Exception) -> None:
        if not isinstance(error, ProblemError):
            log.error("cannot compact %s", sketch.name, exc_info=error)
        elif error.code == "damaged_state":
            log.error("cannot compact %s: its state is damaged", sketch.name)
            self.unreadable.add(target)
        elif error.code != "format_too_new":
            return
        self._paused[target] = time.monotonic() + _PAUSE_SECONDS
