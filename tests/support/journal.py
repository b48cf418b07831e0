"""A codec whose state is the list of its changes, which shows any loss, repeat or reordering."""

import json
from contextlib import asynccontextmanager
from functools import reduce
from itertools import starmap

from service.redis.connection import Connection
from service.settings import Settings
from service.store.blocks import TOTAL
from service.store.commits import Part, Write
from service.store.entries import entries_of
from service.store.levels import Levels, Tier
from service.store.reader import Selection
from service.store.store import Store
from service.store.stored import Stored
from sketches.aggregate import Looping
from sketches.framing import label_of

LABEL = label_of({"kind": "counter"})


class Journal:
    blank = ()

    def __init__(self):
        self.merges = 0

    def fold(self, state, changes):
        return (*state, *(change.decode() for change in changes))

    def merge(self, states):
        """Brackets keep the shape of the merge tree, which goes from the first to the last."""
        self.merges += len(states) - 1
        return reduce(lambda first, second: ("(", *first, *second, ")"), states)

    def encode(self, state):
        return json.dumps(state).encode()

    def decode(self, payload):
        return tuple(json.loads(payload))

    def footprint(self, state):
        return sum(map(len, state))


class Journals(Looping):
    def __init__(self):
        self.journal = Journal()
        super().__init__(self.journal)


class Worker(Store):
    """A store with no upkeep of its own, so that a test decides when things happen."""

    def __init__(self, connection, settings):
        super().__init__(connection, settings, self.resolve)

    async def create(self, name="s", *, stream=None, **spec):
        record, _ = await self.catalogue.create(name, "counter", stream, json.dumps(spec))
        return self.resolve(record, **spec)

    def resolve(self, record, **spec):
        def stored(lifetime=0, max_groups=10_000, every=60, tiers=()):
            keys, levels = self.stages.keys_of(record), Levels.of(every, starmap(Tier, tiers))
            return Stored(record.name, keys, Journals(), LABEL, lifetime, max_groups, levels)

        return stored(**json.loads(record.spec) | spec)

    def write(self, *parts, receipt=None, answer=None):
        return self.committer.commit(parts[0].sketch.keys.queue, Write(parts, receipt, answer))

    def append(self, sketch, change, bucket=0, group=""):
        return self.write(part(sketch, change, bucket, group))

    async def cells(self, sketch, **selection):
        """States by group, with the total under the empty name."""
        runs = {
            start: {
                "" if group == TOTAL else group.decode(): state
                for group, state in zip(block.groups.tolist(), block.states.values, strict=True)
            }
            for start, block in (
                await self.reader.read(sketch, Selection(**selection))
            ).runs.items()
        }
        return runs if selection.get("step") else runs.get(0, {})

    async def state(self, sketch, **selection):
        return (await self.cells(sketch, **selection)).get("", ())


def part(sketch, change, bucket=0, group="", weights=None, **options):
    entries = entries_of(sketch, {bucket: {group: change.encode()}}, weights or {})
    return Part(sketch, entries, **{"records": 1} | options)


def interrupt(worker, script, action, *, after=0):
    """Run `action` just before a worker sends a script, once it has sent it `after` times."""
    run, calls = worker.connection.run, iter(range(10**9))

    async def interrupted(sent, *args, **options):
        if sent is script and next(calls) == after:
            await action()
        return await run(sent, *args, **options)

    worker.connection.run = interrupted


def rewinder(server, pattern="*"):
    """An action that fails over to a replica which has the keys as they are now."""
    dumps = {key: server.client.dump(key) for key in server.client.keys(pattern)}

    async def go_back():
        server.client.delete(*server.client.keys(pattern))
        for key, dump in dumps.items():
            server.client.restore(key, 0, dump)

    return go_back


def unbracketed(state):
    return [change for change in state if change not in "()"]


@asynccontextmanager
async def open_worker(url, **settings):
    settings = Settings(**settings)
    worker = Worker(Connection.open(url, settings), settings)
    try:
        yield worker
    finally:
        await worker.committer.drain()
        await worker.stages.close()
        await worker.compactor.close()
        await worker.connection.close()
