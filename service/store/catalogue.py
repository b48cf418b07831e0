"""Which sketches exist: finding, listing, creating, changing and deleting them.

Whoever meets a record that is part way through its `stages` finishes them first.
"""

import asyncio
import secrets
import time

from msgspec.structs import replace

from service.problems import ProblemError
from service.settings import Settings
from service.store.records import Change, Record, decoded, encoded, parsed
from service.store.register import Register, known
from service.store.revisions import Outcome, Reviser
from service.store.stages import Stages
from service.store.timeline import ALL_BUCKETS


class Catalogue:
    def __init__(
        self, settings: Settings, register: Register, stages: Stages, reviser: Reviser
    ) -> None:
        self._settings = settings
        self._register = register
        self._stages = stages
        self._reviser = reviser

    async def find(self, name: str) -> Record | None:
        """The live sketch of this name, once any change to it is done."""
        while found := await self._register.named(name):
            record, entry = found
            if record.history.pending and record.stage == "live":
                await self._stages.await_change(record, entry)
            elif record.stage == "live":
                return record
            else:
                await self._stages.finish(record, entry)
        return None

    async def successor(self, record: Record) -> Record | None:
        """The same sketch as it is now, under whichever name."""
        if (found := await self.find(record.name)) and found.succeeds(record):
            return found
        facet = f"stream={record.stream}" if record.stream else f"tag={record.tag}"
        others = await self._with_facet(facet, "", "", self._settings.max_sketches + 1)
        return next((each for each in others if each.succeeds(record)), None)

    async def page(
        self, *, kind: str | None, stream: str | None = None, prefix: str, after: str, limit: int
    ) -> list[Record]:
        """Live sketches in the order of their names."""
        if stream and kind:
            fed = await self._with_facet(
                f"stream={stream}", prefix, after, self._settings.max_sketches
            )
            return [record for record in fed if record.kind == kind][:limit]
        facet = f"stream={stream}" if stream else f"kind={kind}" if kind else "all"
        return await self._with_facet(facet, prefix, after, limit)

    async def scan(self, after: str, limit: int) -> tuple[list[Record], str]:
        """The next sketches that this release can read, and the name to go on after, or ""."""
        found = await self._register.listed("all", "", after, limit)
        records = []
        for record, entry in known(found):
            if record.history.pending:
                # The first release takes a live record off the list of the unfinished.
                self._stages.carry_on(record, entry)
            else:
                records.append(record)
        return records, found[-1][0].decode() if len(found) == limit else ""

    async def members(self, stream: str) -> list[Record]:
        return await self._with_facet(f"stream={stream}", "", "", self._settings.max_sketches + 1)

    async def create(
        self, name: str, kind: str, stream: str | None, spec: str
    ) -> tuple[Record, bool]:
        """The sketch of this name, and whether this call made it."""
        generation = None
        while not (found := await self.find(name)):
            generation = secrets.token_hex(6)
            await self._stages.add(Record(name, generation, kind, stream, spec, int(time.time())))
        return found, found.generation == generation

    async def change(self, record: Record, change: Change) -> Outcome | None:
        """Change a sketch that is still as `record` has it. None where it is not."""
        entry = await self._register.entry(record.name)
        if not entry or parsed(record.name, entry) != record:
            return None
        pending = record.with_history(pending=change)
        if not await self._register.swap(record, entry, pending):
            # After a lost reply, the second attempt may find the change done by another worker.
            current = await self.successor(record)
            if not current or current.history.revision != change.revision:
                return None
        return await asyncio.shield(self._stages.carry_on(pending, encoded(pending, entry)))

    async def realign(self, record: Record) -> bool:
        """Whether a record and its keys were at different revisions. The record then prevails.

        They lie on different primaries of a cluster, so a failover can take a change from one.
        """
        found_at = await self._reviser.locate(self._stages.keys_of(record))
        if found_at == record.history.revision:
            return False
        return await self.change(record, Change.of(record, found_at=found_at)) is not None

    async def delete(self, name: str) -> bool:
        """Whether there was such a sketch."""
        if (entry := await self._register.entry(name)) and not decoded(name, entry):
            await self._stages.delete_garbled(name, entry)
            return True
        met: Record | None = None
        while found := await self._register.named(name):
            record, entry = found
            if record.stage != "live":
                await self._stages.finish(record, entry)
            elif met and met.generation != record.generation:
                break
            elif await self._register.move(met := record, entry, "deleting"):
                doomed = replace(record, stage="deleting")
                await self._stages.finish(doomed, encoded(doomed, entry))
                return True
        # Another call has deleted it first, or has renamed it.
        return met is not None and not await self.successor(met)

    async def draft(self, name: str, kind: str, stream: str | None, spec: str) -> Record:
        """A sketch that can be written to, and that nobody finds by its name until `publish`."""
        record = Record(name, secrets.token_hex(6), kind, stream, spec, int(time.time()), "filling")
        await self._stages.add(record)
        # Keys must not last before the replicas have the record that leads to them.
        if not await self._register.move(record, encoded(record), record.stage):
            raise ProblemError("store_unavailable", f"a failover took {name!r} back; try again")
        await self._stages.confirm(record)
        return record

    async def find_draft(self, generation: str) -> Record | None:
        """Asking for a draft keeps it from being erased as abandoned."""
        if not (found := await self._register.draft(generation)):
            return None
        record, entry = found
        if time.time() > record.created + 60:
            await self._register.swap(record, entry, replace(record, created=int(time.time())))
        return record

    async def publish(self, draft: Record, replacing: Record | None = None) -> Record | None:
        """The live sketch that a draft has become. None where it has gone, or its name is taken by
        any sketch but `replacing`, or by that one with data in it."""
        if replacing:
            change = Change.of(replacing, empty=(ALL_BUCKETS,), draft=draft.generation)
            await self.change(replacing, change)
        while found := await self._register.draft(draft.generation):
            if not await self._stages.rename(*found, replace(found[0], stage="live")):
                return None
        return await self.successor(draft)

    async def discard(self, draft: Record) -> None:
        while entry := await self._register.entry(draft.place):
            record = parsed(draft.place, entry)
            if record.stage == "filling":
                await self._register.move(record, entry, "discarding")
            else:
                await self._stages.finish(record, entry)

    async def _with_facet(self, facet: str, prefix: str, after: str, limit: int) -> list[Record]:
        """A record that is garbage is passed over, so that it fails no sketch but its own."""
        records: list[Record] = []
        while wanted := limit - len(records):
            found = await self._register.listed(facet, prefix, after, wanted)
            live = [
                (record, entry)
                for name, entry in found
                if entry and (record := decoded(name.decode(), entry))
                if record.stage == "live" and facet in record.facets()
            ]
            if any([await self._has_changed(*each) for each in live if each[0].history.pending]):
                continue
            records += [record for record, _ in live]
            if len(found) < wanted:
                break
            after = found[-1][0].decode()
        return records

    async def _has_changed(self, record: Record, entry: bytes) -> bool:
        """False where damage keeps a change from being finished, which must fail no other."""
        try:
            await self._stages.await_change(record, entry)
        except ProblemError as problem:
            if problem.code != "damaged_state":
                raise
            return False
        return True
