"""Folding buckets' logs into their cells, so that they stay short with no reader about."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import starmap
from typing import Any, TypeVar

import msgspec

from service.problems import ProblemError
from service.process import metrics
from service.process.offload import offload, several_at_once
from service.process.turns import Turns
from service.redis.connection import Connection
from service.store.blocks import Block
from service.store.buckets import READ_BYTES, OvertakenError, offer, read_cells
from service.store.cache import Cache
from service.store.folding import Folded, Log, changes_in, fold_logs, fold_some, touched_by
from service.store.scripts import load_script
from service.store.stored import GoneError, Stored
from service.store.timeline import Backlog, Head

_BACKLOG = load_script("backlog", "clock", "bucket", "snapshots")
_COMPACT = load_script("compact", "clock", "bucket", "cells")
_UNCLAIM = load_script("unclaim")

_DUE_ENTRIES = 1000
_DUE_BYTES = 2**20
_OVERDUE = 8
"""How many times its due size a log may reach before writers wait for compaction."""
_CHEAP_BYTES = 256 * 1024
"""Cells up to this size are read whole, and along with those of other buckets."""
_BUCKETS_AT_ONCE = 32
_STEP_BYTES = 768 * 1024
"""Buckets are folded together up to this size, which holds up Redis and this worker for about as
long as a batch of records does."""
_GENTLE_STEPS = 8
"""While there are queries about, a larger bucket is cut into up to so many steps of that size."""
_BRIEF_BYTES = 64 * 1024
"""Even coded bitmaps of this size, which are the slowest to fold, keep no query waiting long."""
_OPEN_BUCKETS = 16
"""Where history is sent, a bucket is taken to be complete once so many newer ones have begun."""
_PAUSE_SECONDS = 30
"""How long a bucket is left alone after it could not be folded."""

log = logging.getLogger(__name__)

T = TypeVar("T")
Target = tuple[str, int]


def pressure(backlog: Backlog) -> float:
    """1 or more where compaction is due at once."""
    due_bytes = max(_DUE_BYTES, backlog.cell_bytes / 4)
    return max(backlog.entries / _DUE_ENTRIES, backlog.log_bytes / due_bytes)


def is_worth_folding(backlog: Backlog) -> bool:
    """Whether to fold in a quiet moment: large cells are not rewritten for a few changes."""
    small = backlog.cell_bytes <= max(_CHEAP_BYTES, 8 * backlog.log_bytes)
    return backlog.entries > 0 and (small or backlog.entries >= 64)


class Compactor:
    def __init__(self, connection: Connection, cache: Cache, turns: Turns) -> None:
        self._connection = connection
        self._cache = cache
        self._turns = turns
        self._begun: dict[str, dict[int, None]] = {}
        """For each sketch, the buckets that have no cells yet, the last written last."""
        self._waiting: dict[Target, Stored] = {}
        self._running: dict[Target, asyncio.Task[None]] = {}
        self._paused: dict[Target, float] = {}
        self._refused: set[Target] = set()
        self._slots = asyncio.Semaphore(4)
        self.unreadable: set[Target] = set()
        """Buckets found damaged. Writes to them are refused, since they could never be read."""

    async def notice(self, sketch: Stored, bucket: int, backlog: Backlog) -> None:
        """Learn of a log's size after a commit. Waits only where the log is far too long."""
        due = pressure(backlog)
        if due >= 1 or is_worth_folding(backlog):
            self._waiting[sketch.keys.scope, bucket] = sketch
        if due >= 1:
            task = self._running.get((sketch.keys.scope, bucket)) or self._start(sketch, [bucket])
            if due >= _OVERDUE:
                await asyncio.wait([task])
        elif not backlog.cell_bytes:
            self._follow(sketch, bucket)

    def _follow(self, sketch: Stored, bucket: int) -> None:
        """Fold what a replay has left behind. A sweep would find it, but in one long burst."""
        scope = sketch.keys.scope
        begun = self._begun.setdefault(scope, {})
        begun.pop(bucket, None)
        begun[bucket] = None
        if len(begun) >= 2 * _OPEN_BUCKETS:
            order = list(begun)
            self._begun[scope] = dict.fromkeys(order[_OPEN_BUCKETS:])
            if idle := [at for at in order[:_OPEN_BUCKETS] if (scope, at) not in self._running]:
                self._start(sketch, idle)

    async def sweep(self) -> None:
        """Fold the logs that were written to since the last sweep."""
        now, self._begun = time.monotonic(), {}
        self._paused = {target: end for target, end in self._paused.items() if end > now}
        if self._running:
            await asyncio.wait(set(self._running.values()))
        due: dict[str, tuple[Stored, list[int]]] = {}
        for (scope, bucket), sketch in self._waiting.items():
            due.setdefault(scope, (sketch, []))[1].append(bucket)
        await several_at_once(starmap(self.fold, due.values()))

    async def fold(self, sketch: Stored, buckets: Sequence[int]) -> None:
        """Fold these logs now, or wait for any that is being folded already."""
        for first in range(0, len(buckets), _BUCKETS_AT_ONCE):
            some = buckets[first : first + _BUCKETS_AT_ONCE]
            if idle := [each for each in some if (sketch.keys.scope, each) not in self._running]:
                self._start(sketch, idle)
            await asyncio.wait({self._running[sketch.keys.scope, each] for each in some})

    async def close(self) -> None:
        tasks = set(self._running.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def compact(self, sketch: Stored, *buckets: int, gently: bool = False) -> int:
        """Fold the oldest entries of some logs, and say how many.

        Raises `OvertakenError` where a race was lost for any of them.
        """
        folded, left = 0, list(buckets)
        while left:
            keys = [sketch.keys.index, sketch.keys.snapshots]
            keys += [key for each in left for key in sketch.keys.bucket(each)]
            limits = READ_BYTES, _STEP_BYTES, _CHEAP_BYTES
            found = await self._connection.run(_BACKLOG, keys, [*limits, *left])
            logs = [Log(bucket, *each) for bucket, each in zip(left, found, strict=False) if each]
            del left[: len(found)]
            if cheap := [each for each in logs if each.cells is not None]:
                await self._compact_together(sketch, cheap)
            for each in logs:
                if each.cells is None:
                    await self._compact_in_steps(sketch, each, gently)
                if each.remaining:
                    self._waiting[sketch.keys.scope, each.bucket] = sketch
                folded += len(each.entries)
        return folded

    async def _compact_together(self, sketch: Stored, logs: list[Log]) -> None:
        def fold() -> tuple[Folded, list[Block | None]]:
            folded = fold_logs(
                sketch, logs, [each.cells or b"" for each in logs], changes_in(sketch, logs)
            )
            if len(logs) == 1 or not sketch.levels.widths:
                return folded, []
            # History is being sent, and its buckets are about to be rolled up.
            blocks = folded.block.cut(folded.owners, len(logs))
            return folded, [block and block.packed() for block in blocks]

        size = sum(sum(map(len, each.entries)) + each.cell_bytes for each in logs)
        folded, blocks = await self._work(fold, size=size, pieces=len(logs))
        await self._swap(sketch, logs, folded, "", 0, is_last=True)
        for each, block in zip(logs, blocks, strict=False):
            if block and not each.cell_bytes:
                offer(self._cache, sketch, each.bucket, each.target, block)

    async def _compact_in_steps(self, sketch: Stored, one: Log, gently: bool) -> None:
        """Only the cells that the entries touch are read, and only so many at a time."""
        size, compactor, step = sum(map(len, one.entries)), secrets.token_hex(8), 0
        changes, groups = await self._work(partial(touched_by, sketch, one), size)
        head, left = Head(one.bucket, one.target, one.bucket, one.bucket), len(groups)
        most = max(_STEP_BYTES, one.cell_bytes // _GENTLE_STEPS) if gently else READ_BYTES
        try:
            async for cells, some in read_cells(
                self._connection, sketch, head, one.base, groups, most
            ):
                left -= len(some)
                only = some if len(some) < len(groups) else None
                fold = partial(fold_some, sketch, one, cells, changes, only)
                folded = await self._work(fold, size + len(cells))
                await self._swap(sketch, [one], folded, compactor, step, is_last=not left)
                one, step = one._replace(cell_bytes=one.cell_bytes + folded.growths[0]), step + 1
        except (OvertakenError, ProblemError):
            with suppress(ProblemError):  # It lapses by itself.
                await self._connection.run(_UNCLAIM, [sketch.keys.claim], [compactor])
            raise

    async def _work(self, function: Callable[[], T], size: int, pieces: int = 0) -> T:
        """While there are queries about, the event loop is kept free for them."""
        if self._turns.is_shared and size > _BRIEF_BYTES:
            return await asyncio.to_thread(function)
        return await offload(function, size=size, pieces=pieces)

    async def _swap(
        self,
        sketch: Stored,
        logs: list[Log],
        folded: Folded,
        compactor: str,
        step: int,
        *,
        is_last: bool,
    ) -> None:
        keys = [sketch.keys.meta, sketch.keys.index, sketch.keys.claim]
        swaps: list[tuple[Any, ...]] = []
        for each, growth in zip(logs, folded.growths, strict=True):
            keys += sketch.keys.bucket(each.bucket)
            sizes = sum(map(len, each.entries)), each.cell_bytes, growth
            swaps.append((str(each.bucket), each.base, *each.target, *sizes))
        plan = msgspec.msgpack.encode((compactor, step, is_last, swaps))
        swapped = await self._connection.run(_COMPACT, keys, [plan, *folded.hashes])
        if swapped < 0:
            raise GoneError(sketch)
        if swapped < len(logs):
            raise OvertakenError

    def _start(self, sketch: Stored, buckets: list[int]) -> asyncio.Task[None]:
        targets = [(sketch.keys.scope, bucket) for bucket in buckets]
        task = asyncio.create_task(self._take_turn(sketch, targets))
        self._running |= dict.fromkeys(targets, task)
        task.add_done_callback(lambda _: list(map(self._running.pop, targets)))
        return task

    async def _take_turn(self, sketch: Stored, targets: list[Target]) -> None:
        async with self._slots:
            if targets := [target for target in targets if target not in self._paused]:
                await self._attempt(sketch, targets)

    async def _attempt(self, sketch: Stored, targets: list[Target]) -> None:
        for target in targets:
            self._waiting.pop(target, None)
        started, entries, outcome = time.perf_counter(), 0, "done"
        # Several steps need a claim that another worker may hold, or may have left when it died.
        gently = self._turns.is_shared and self._refused.isdisjoint(targets)
        self._refused.difference_update(targets)
        try:
            entries = await self.compact(sketch, *(bucket for _, bucket in targets), gently=gently)
            self.unreadable.difference_update(targets)
        except GoneError:
            outcome = "lost_race"  # Upkeep finds the logs of a sketch that was only changed.
        except Exception as error:
            self._waiting |= dict.fromkeys(targets, sketch)
            outcome = "lost_race" if isinstance(error, OvertakenError) else "failed"
            if outcome == "lost_race":
                self._refused.update(targets)
            elif _is_lasting(error):
                await self._isolate(sketch, targets, error)
        metrics.compacted(outcome, entries, time.perf_counter() - started)

    async def _isolate(self, sketch: Stored, targets: list[Target], error: Exception) -> None:
        """Find the bucket that is at fault, and put it off."""
        if len(targets) > 1:
            for target in targets:
                await self._attempt(sketch, [target])
            return
        if not isinstance(error, ProblemError):
            log.error("cannot compact %s", sketch.name, exc_info=error)
        elif error.code == "damaged_state":
            log.error("cannot compact %s: its state is damaged", sketch.name)
            self.unreadable.add(targets[0])
        self._paused[targets[0]] = time.monotonic() + _PAUSE_SECONDS


def _is_lasting(error: Exception) -> bool:
    return not isinstance(error, ProblemError) or error.code in ("damaged_state", "format_too_new")
