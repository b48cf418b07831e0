"""Carrying out a change on a sketch's own keys: new expiries, or the removal of cells.

The first step moves the meta, which closes the sketch to everybody who knows it as it was. Nobody
else learns the new revision until the last step is done. So the steps between can be small, and no
reader or writer sees a part of them. They follow a cursor in the meta, from which any worker can
go on.
"""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, compress
from operator import itemgetter
from typing import NamedTuple

import msgspec
import numpy as np

from service.dimensions import Grouping, Mask
from service.problems import ProblemError
from service.redis.connection import Connection
from service.redis.node import Argument
from service.redis.script import Script
from service.settings import Settings
from service.store import frames
from service.store.buckets import OvertakenError
from service.store.compaction import Compactor
from service.store.keys import SketchKeys
from service.store.records import Change, Record, Removal
from service.store.scripts import load_script
from service.store.sieve import Sieve
from service.store.stored import GoneError, Stored
from service.store.timeline import FAR
from sketches.spans import Spans

_LIBRARIES = "clock", "bucket", "total", "cover", "expiry"
_REVISE = load_script("revise", *_LIBRARIES)
_NEXT = load_script("revise_next", *_LIBRARIES)
_RETIME = load_script("retime", *_LIBRARIES, "revising")
_REMOVE = load_script("remove", *_LIBRARIES, "revising")
_GROUP_NAMES = load_script("group_names")
_IS_WHOLE = load_script("is_whole", "clock", "bucket")
_LOCATE = load_script("locate")
_REMOVALS = load_script("removals")

_BUCKETS_A_STEP = 500
_CELLS_A_STEP = 5000
_PAST_EVERY_ROLLUP = 2**52
_UNKNOWN = -1
_PAUSE_SECONDS = 0.02

_pack = msgspec.msgpack.Encoder().encode

_Targets = Sequence[tuple[int, msgspec.Raw | bool]]
"""Buckets, each with some of its groups, or with False for all of it."""


class Outcome(NamedTuple):
    removed: int
    """How many cells, or -1 where the change has lapsed."""
    removed_at: int

    @property
    def has_lapsed(self) -> bool:
        return self.removed < 0


class _Step(NamedTuple):
    what: bytes
    cursor: bytes
    past: bytes
    """The score after those of the members."""
    members: bytes


def selects(removal: Removal, groups: Spans) -> Mask:
    """Which of these groups a removal takes."""
    grouping = Grouping(removal.where, dimensions=removal.dimensions) if removal.where else None
    return Sieve(removal.groups or None, grouping).passes(groups)


class Reviser:
    def __init__(
        self,
        connection: Connection,
        compactor: Compactor,
        settings: Settings,
        resolve: Callable[[Record], Stored],
    ) -> None:
        self._connection = connection
        self._compactor = compactor
        self._receipt_seconds = settings.idempotency_seconds
        self._resolve = resolve
        self._worker = secrets.token_hex(8)

    async def carry_out(self, record: Record, change: Change, may_begin: bool) -> Outcome | None:
        """Do what is left of it, or wait while another worker does. None where it is gone."""
        changed = msgspec.structs.replace(record, spec=change.spec)
        old = self._resolve(record)
        if change.found_at is not None:
            keys = replace(old.keys, revision=change.found_at)
            old = replace(old, keys=keys, lifetime=_UNKNOWN)
        new = self._resolve(changed.with_history(revision=change.revision))
        if may_begin:
            await self._close(old, new, change)

        removal, keys = change.removal, new.keys
        scores = (-FAR, _PAST_EVERY_ROLLUP) if old.lifetime != new.lifetime else (0, 0)
        args: list[Argument] = [
            self._worker,
            *((removal.start, removal.end) if removal else scores),
            _BUCKETS_A_STEP,
            new.lifetime,
            msgspec.json.encode(removal),
            self._receipt_seconds,
        ]
        names = [keys.meta, keys.index, keys.rollups, keys.reviser, keys.removals]
        while True:
            match await self._connection.run(_NEXT, names, args, durable=True):
                case [b"gone"]:
                    return None
                case [b"done", removed, removed_at]:
                    return Outcome(int(removed), int(removed_at))
                case [b"taken"]:
                    await asyncio.sleep(_PAUSE_SECONDS)
                case step if removal:
                    await self._remove(new, removal, _Step(*step))
                case step:
                    await self._retime(new, old.lifetime, _Step(*step))

    async def locate(self, keys: SketchKeys) -> str:
        """The revision that a sketch's keys are at."""
        revision: bytes = await self._connection.run(_LOCATE, [keys.pointer], [])
        return revision.decode()

    async def removals_since(self, sketch: Stored, moment: int) -> list[tuple[Removal, int]]:
        """Each with its time in microseconds. They are kept for as long as receipts are."""
        found = await self._connection.run(_REMOVALS, [sketch.keys.removals], [moment])
        return [
            (msgspec.json.decode(removal, type=Removal), int(float(time)))
            for removal, time in zip(found[::2], found[1::2], strict=True)
        ]

    async def _close(self, old: Stored, new: Stored, change: Change) -> None:
        tiers = [tier.width for tier in new.levels.tiers]
        horizons = change.horizons is not None and change.horizons
        plan = old.lifetime, old.levels.spelled, new.levels.spelled, tiers, horizons, change.empty
        keys = [old.keys.meta, new.keys.meta, new.keys.index, new.keys.claim, new.keys.pointer]
        await self._connection.run(_REVISE, keys, [_pack(plan), change.revision], durable=True)

    async def _retime(self, sketch: Stored, old_lifetime: int, step: _Step) -> None:
        members, keys = step.members.decode().split("\n"), sketch.keys
        if step.what == b"rollups":
            names = [keys.rollup(member.split()[2]) for member in members]
        else:
            names = [key for each in members for key in keys.bucket(int(each.partition(" ")[0]))]
        args: list[Argument] = [old_lifetime, sketch.lifetime, step.what, step.members]
        await self._take(_RETIME, sketch, step.cursor, step.past, names, args)

    async def _remove(self, sketch: Stored, removal: Removal, step: _Step) -> None:
        members = [member.split() for member in step.members.split(b"\n")]
        buckets = [int(member[0]) for member in members]
        pieces: list[_Targets] = [[(bucket, False) for bucket in buckets]]
        if removal.groups or removal.where:
            logged = [int(id) for id, head, _, base, *_ in members if head != base]
            if await self._fold(sketch, logged):
                return
            buckets, cells = await self._cells(sketch, removal, buckets)
            pieces = [
                _by_bucket(cells[first : first + _CELLS_A_STEP])
                for first in range(0, len(cells) or 1, _CELLS_A_STEP)
            ]
        cursor: bytes | None = step.cursor
        for piece in pieces:
            if not cursor:
                return
            score = b"%d" % (buckets[-1] + 1) if piece is pieces[-1] else cursor.split()[0]
            names = [key for bucket, _ in piece for key in sketch.keys.bucket(bucket)]
            args: list[Argument] = [sketch.lifetime, sketch.levels.spelled, _pack(piece)]
            cursor = await self._take(_REMOVE, sketch, cursor, score, names, args)

    async def _fold(self, sketch: Stored, buckets: list[int]) -> bool:
        """Whether to plan the step again. A log that is damaged stays, and so its bucket."""
        try:
            return await self._compactor.compact(sketch, *buckets) > 0
        except GoneError:
            return True
        except OvertakenError:
            if len(buckets) == 1:
                await asyncio.sleep(_PAUSE_SECONDS)
                keys = [sketch.keys.index, *sketch.keys.bucket(buckets[0])]
                return bool(await self._connection.run(_IS_WHOLE, keys, buckets))
        except ProblemError as problem:
            if problem.code != "damaged_state":
                raise
            if len(buckets) == 1:
                return False
        return any([await self._fold(sketch, [bucket]) for bucket in buckets])

    async def _cells(
        self, sketch: Stored, removal: Removal, buckets: list[int]
    ) -> tuple[list[int], list[tuple[int, bytes]]]:
        """As many of the buckets as make a step, and the cells that are to go if they are there."""
        if removal.groups:
            groups = list(map(str.encode, removal.groups))
            groups = list(compress(groups, selects(removal, Spans.of(groups))))
            buckets = buckets[: _CELLS_A_STEP // max(len(groups), 1) or 1]
            return buckets, [(bucket, group) for bucket in buckets for group in groups]
        keys = [sketch.keys.bucket(bucket)[1] for bucket in buckets]
        found = await self._connection.run(_GROUP_NAMES, keys, [4 * _CELLS_A_STEP])
        buckets, names = buckets[: len(found)], list(chain.from_iterable(found))
        rows = np.flatnonzero(selects(removal, Spans.of(names)))
        owners = np.repeat(buckets, list(map(len, found)))[rows].tolist()
        return buckets, list(zip(owners, map(names.__getitem__, rows.tolist()), strict=True))

    async def _take(
        self,
        script: Script,
        sketch: Stored,
        cursor: bytes,
        score: bytes,
        names: list[str],
        args: list[Argument],
    ) -> bytes | None:
        """Take a step that brings the cursor to a score. None where another came first."""
        after, keys = b"%s %d" % (score, int(cursor.split()[1]) + 1), sketch.keys
        names = [keys.meta, keys.index, keys.rollups, *names]
        return after if await self._connection.run(script, names, [cursor, after, *args]) else None


def _by_bucket(cells: list[tuple[int, bytes]]) -> _Targets:
    buckets, firsts = np.unique(list(map(itemgetter(0), cells)), return_index=True)
    groups = Spans.of(list(map(itemgetter(1), cells)))
    packed = frames.pack_groups(groups, np.append(firsts, len(cells)))
    return list(zip(buckets.tolist(), map(msgspec.Raw, packed), strict=True))
