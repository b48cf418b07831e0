"""A codec whose state is the list of its changes, which shows any loss, repeat or reordering."""

import json
from contextlib import asynccontextmanager

from service.redis.connection import Connection
from service.settings import Settings
from service.store.commits import Part, Write
from service.store.reader import Selection
from service.store.store import Store
from service.store.stored import Stored
from sketches.framing import label_of


class Journal:
    label = label_of({"kind": "counter"})
    blank = ()

    def __init__(self):
        self.merges = 0

    def fold(self, state, changes):
        return (*state, *(change.decode() for change in changes))

    def merge(self, states):
        """Brackets keep the shape of the merge tree."""
        self.merges += 1
        return ("(", *(change for state in states for change in state), ")")

    def encode(self, state):
        return json.dumps(state).encode()

    def decode(self, payload):
        return tuple(json.loads(payload))

    def footprint(self, state):
        return sum(map(len, state))


class Worker(Store):
    """A store with no upkeep of its own, so that a test decides when things happen."""

    async def create(self, name="s", *, stream=None, lifetime=0, max_groups=10_000):
        record, _ = await self.catalogue.create(name, "counter", stream, "{}")
        return Stored(name, self.catalogue.keys_of(record), Journal(), lifetime, max_groups)

    def write(self, *parts, receipt=None, answer=None):
        return self.committer.commit(parts[0].sketch.keys.queue, Write(parts, receipt, answer))

    def append(self, sketch, change, bucket=0, group=""):
        return self.write(part(sketch, change, bucket, group))

    async def cells(self, sketch, **selection):
        runs = (await self.reader.read(sketch, Selection(**selection))).runs
        return runs if selection.get("step") else runs.get(0, {})

    async def state(self, sketch, **selection):
        return (await self.cells(sketch, **selection)).get("", ())


def part(sketch, change, bucket=0, group="", **options):
    return Part(sketch, {bucket: {group: change.encode()}}, **{"records": 1} | options)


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
        await worker.compactor.close()
        await worker.connection.close()
