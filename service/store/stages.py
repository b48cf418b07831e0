"""The steps of creating, changing and deleting a sketch.

The catalogue and a sketch's own keys lie in different slots, so none of these is one script.
Each is a series of steps that can be repeated, and that any worker finishes when it meets them:

    create: prepare the meta -> claim the name (creating) -> confirm the meta -> live
    change: note it in the record (pending) -> carry it out on the keys -> the new record
    delete: deleting -> erase the keys, the meta first -> drop the name
    draft:  filling, under no name -> live; or discarding -> erase the keys -> drop the record
"""

import asyncio
import logging
import time
from functools import partial

from msgspec.structs import replace

from service.problems import ProblemError, over_limit
from service.redis.connection import Connection
from service.redis.node import Argument
from service.settings import Settings
from service.store.erasure import erase, erase_unclaimed
from service.store.keys import SketchKeys
from service.store.records import Record, encoded, parsed
from service.store.register import Register
from service.store.revisions import Outcome, Reviser
from service.store.scripts import load_script

_PREPARE = load_script("prepare")
_CONFIRM = load_script("confirm")

_PREPARED_SECONDS = 600
_DRAFT_SECONDS = 600
_RENAMED_SECONDS = 600
"""How long a stream's member leaves a record under its former name. A request that a worker of the
first release has under way then fails, where it would take the member for deleted and go on."""

log = logging.getLogger(__name__)


class Stages:
    def __init__(
        self, connection: Connection, settings: Settings, register: Register, reviser: Reviser
    ) -> None:
        self._connection = connection
        self._settings = settings
        self._register = register
        self._reviser = reviser
        self._changes: dict[bytes, asyncio.Task[Outcome | None]] = {}

    async def finish_unfinished(self) -> None:
        """Carry on where a worker died while it created, changed or deleted a sketch."""
        for record, entry in await self._register.unfinished(100):
            age = time.time() - record.created
            if record.stage == "live" and record.history.pending:
                self.carry_on(record, entry)
            elif record.stage == "filling":
                if age > _DRAFT_SECONDS:
                    await self._register.move(record, entry, "discarding")
            elif record.stage != "renamed" or age > _RENAMED_SECONDS:
                await self.finish(record, entry)

    async def close(self) -> None:
        tasks = list(self._changes.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def add(self, record: Record) -> None:
        """Claim the record's place, or else help along whatever is there."""
        keys, place = self.keys_of(record), record.place
        await self._connection.run(_PREPARE, [keys.meta], [_PREPARED_SECONDS])
        entry = await self._register.add(record)
        if entry is None or parsed(place, entry).generation != record.generation:
            await erase(self._connection, keys)
            if entry is None:
                raise self._no_room()
            await self._vacate(place)

    async def confirm(self, record: Record) -> bool:
        """Make a prepared meta last, and tell whether it was still there."""
        meta = self.keys_of(record).meta
        return bool(await self._connection.run(_CONFIRM, [meta], [], durable=True))

    async def check_room(self) -> None:
        """Refuse as `add` would, where there is no room for another sketch."""
        if await self._register.count() >= self._settings.max_sketches:
            raise self._no_room()

    async def delete_garbled(self, name: str, entry: bytes) -> None:
        facets = await erase_unclaimed(self._connection, self._settings.key_prefix, name)
        await self._register.drop_garbled(name, entry, facets)

    async def rename(
        self, record: Record, entry: bytes, renamed: Record, *displaced: Argument
    ) -> bool:
        """False where the new name is taken."""
        await self._vacate(renamed.name)
        return await self._register.rename(record, entry, renamed, *displaced)

    async def finish(self, record: Record, entry: bytes) -> None:
        keys = self.keys_of(record)
        # Whoever wrote this stage may not have seen it reach the replicas.
        if not await self._register.move(record, entry, record.stage):
            return  # Another worker has finished it, or a failover has taken it back.
        if record.stage == "creating":
            confirmed = await self.confirm(record)
            await self._register.move(record, entry, "live" if confirmed else None)
        elif record.stage in ("deleting", "discarding"):
            change = record.history.pending
            revisions = [change.revision, change.found_at or ""] if change else []
            moved = [self.keys_of(record.with_history(revision=each)) for each in revisions]
            await erase(self._connection, keys, [each.meta for each in moved])
            await self._register.move(record, entry, None)
        elif record.stage == "renamed":
            await self._register.move(record, entry, None)

    async def await_change(self, record: Record, entry: bytes) -> None:
        task = self.carry_on(record, entry)
        await asyncio.wait([task], timeout=self._settings.store_timeout_seconds)
        if not task.done():
            raise ProblemError("store_unavailable", f"{record.name!r} is being changed; try again")
        task.result()

    def carry_on(self, record: Record, entry: bytes) -> asyncio.Task[Outcome | None]:
        """One task for each change, which outlasts the requests that wait for it."""
        if entry not in self._changes:
            self._changes[entry] = asyncio.create_task(self._finish_change(record, entry))
            self._changes[entry].add_done_callback(partial(self._forget, entry))
        return self._changes[entry]

    def _forget(self, entry: bytes, task: asyncio.Task[Outcome | None]) -> None:
        del self._changes[entry]
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, ProblemError):
            log.error("a change failed", exc_info=error)

    async def _finish_change(self, record: Record, entry: bytes) -> Outcome | None:
        change = record.history.pending
        assert change
        # Whoever noted it may not have seen it reach the replicas.
        is_pending = await self._register.move(record, entry, "live")
        outcome = await self._reviser.carry_out(record, change, may_begin=is_pending)
        revision = change.revision if outcome else record.history.revision
        changed = record.with_history(revision=revision, pending=None)
        if outcome and not outcome.has_lapsed and change.draft:
            await self._displace(record, entry, changed, change.draft)
        elif outcome and not outcome.has_lapsed:
            changed = replace(changed, spec=change.spec).with_history(
                removals=record.history.removals + (outcome.removed > 0),
                removed_at=outcome.removed_at,
            )
            tag = None if record.stream else record.tag
            renamed = replace(changed, name=change.name).with_history(
                tag=tag, former_name=record.name
            )
            if change.name != record.name and await self.rename(record, entry, renamed):
                return outcome
        await self._register.swap(record, entry, changed)
        return outcome

    async def _displace(self, record: Record, entry: bytes, changed: Record, draft: str) -> None:
        doomed = replace(changed, stage="discarding")
        while found := await self._register.draft(draft):
            live = replace(found[0], stage="live").with_history(replaced=record.generation)
            if not await self.rename(*found, live, entry, doomed.place, encoded(doomed, entry)):
                break
        await self._vacate(doomed.place)

    async def _vacate(self, name: str) -> None:
        """Finish what is under a name and is not a live sketch."""
        if (found := await self._register.readable(name)) and found[0].stage != "live":
            await self.finish(*found)

    def _no_room(self) -> ProblemError:
        limit = self._settings.max_sketches
        return over_limit("there would be more sketches", "max_sketches", limit)

    def keys_of(self, record: Record) -> SketchKeys:
        return record.keys(self._settings.key_prefix)
