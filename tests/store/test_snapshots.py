"""A snapshot holds just what had been written when it was opened, whatever happens after."""

import json
import random
import time

import pytest

from service.problems import ProblemError
from service.store import snapshots
from service.store.buckets import OvertakenError
from service.store.commits import Part
from service.store.entries import entries_of
from service.store.rollups import _DEMOTE
from service.store.snapshots import open_snapshot
from service.store.stored import GoneError
from tests.support.journal import interrupt, rewinder

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
def _small_steps(monkeypatch):
    """So that a few cells are a large bucket, and a few entries a long log."""
    monkeypatch.setattr(snapshots, "_STEP_BYTES", 1500)
    monkeypatch.setattr(snapshots, "_LOG_BYTES", 2000)
    monkeypatch.setattr(snapshots, "BUCKETS_A_STEP", 3)


class Writer:
    """Writes at random, mostly to one bucket, and remembers what each cell should hold."""

    def __init__(self, worker, sketch, seed=0):
        self.worker, self.sketch, self.random = worker, sketch, random.Random(seed)
        self.cells, self.count = {}, 0

    async def write(self, times=1, buckets=12):
        for _ in range(times):
            self.count += 1
            groups = self.random.sample(range(40 + self.count), 30)
            changes = {60 * self.random.randrange(buckets): {"few": b"%070d" % self.count}}
            changes[300] = {str(group): b"%070d" % self.count for group in groups}
            await self.worker.write(Part(self.sketch, entries_of(self.sketch, changes), 1))
            for bucket, cells in changes.items():
                for group, change in cells.items():
                    before = self.cells.get((bucket, group), [])
                    self.cells[bucket, group] = [*before, change.decode()]

    async def compact(self):
        await self.worker.compactor.compact(self.sketch, *{bucket for bucket, _ in self.cells})


async def read(snapshot):
    found = []
    async for cells in snapshot.cells():
        places = zip(cells.buckets.tolist(), map(bytes.decode, cells.groups.tolist()), strict=True)
        found += zip(places, map(json.loads, cells.payloads.tolist()), strict=True)
    assert len(dict(found)) == len(found)
    return dict(found)


def between_scripts(worker, action):
    run = worker.connection.run

    async def running(*args, **options):
        await action()
        return await run(*args, **options)

    worker.connection.run = running


def logs_in(server):
    return sum(map(server.client.llen, server.client.keys("*:log")))


@pytest.mark.parametrize("seed", range(2))
async def test_writes_and_compaction_between_any_two_steps_change_nothing(
    worker, other, emptied, seed
):
    writer = Writer(other, await other.create(), seed)
    await writer.write(10)
    await writer.compact()
    await writer.write(4)

    async def disturb():
        await writer.write(buckets=20)
        if writer.random.random() < 0.3:
            await writer.compact()

    first_cells = dict(writer.cells)
    async with open_snapshot(worker.connection, writer.sketch) as first:
        await writer.write(3)
        second_cells = dict(writer.cells)
        async with open_snapshot(other.connection, writer.sketch) as second:
            between_scripts(worker, disturb)
            assert (await read(first), first.ingested) == (first_cells, 14)
            assert (await read(second), second.ingested) == (second_cells, 17)
    await writer.compact()
    assert (logs_in(emptied), emptied.client.keys("*:snapshots")) == (0, [])


async def test_a_bucket_that_has_been_read_is_compacted_again(worker, emptied):
    writer = Writer(worker, sketch := await worker.create())
    await writer.write(20)
    await worker.append(sketch, "before", bucket=6000)
    async with open_snapshot(worker.connection, sketch) as snapshot:
        await worker.append(sketch, "after", bucket=6000)
        assert await worker.compactor.compact(sketch, 6000) == 1
        assert await worker.compactor.compact(sketch, 6000) == 0
        async for cells in snapshot.cells():
            if 300 in cells.buckets:
                break
        assert await worker.compactor.compact(sketch, 6000) == 1


async def test_tiers_wait_for_a_snapshot(worker, other, emptied):
    writer = Writer(worker, sketch := await worker.create(tiers=[(3600, 60)]))
    await writer.write(10)
    async with open_snapshot(worker.connection, sketch) as snapshot:
        assert not await other.upkeep.visit(sketch)
        assert await read(snapshot) == writer.cells
    await other.upkeep.visit(sketch)
    async with open_snapshot(worker.connection, sketch) as snapshot:
        assert {bucket for bucket, _ in await read(snapshot)} == {0}
        assert snapshot.horizons == {3600: 3600}


async def test_a_tier_that_was_being_made_waits_too(worker, other):
    writer = Writer(worker, sketch := await worker.create(tiers=[(3600, 60)]))
    await writer.write(10)
    snapshot = snapshots.Snapshot(worker.connection, sketch)
    interrupt(other, _DEMOTE, snapshot.open)
    with pytest.raises(OvertakenError):
        await other.upkeep.visit(sketch)
    assert await read(snapshot) == writer.cells


@pytest.mark.parametrize("harm", ["an earlier release's commit", "a lapse", "a delete"])
async def test_a_moment_that_is_lost_is_an_error(worker, emptied, harm):
    writer = Writer(worker, sketch := await worker.create())
    await writer.write(20)
    async with open_snapshot(worker.connection, sketch) as snapshot:
        if harm == "a delete":
            await worker.catalogue.delete(sketch.name)
        elif harm == "a lapse":
            assert 0 < emptied.client.ttl(sketch.keys.snapshots) <= 120
            emptied.client.delete(sketch.keys.snapshots)
            await writer.write()
        else:
            emptied.client.hincrby(sketch.keys.meta, "sequence")
            await writer.write()
        with pytest.raises(GoneError if harm == "a delete" else OvertakenError):
            await read(snapshot)


async def test_a_scan_that_misses_cells_is_an_error(worker, monkeypatch):
    writer = Writer(worker, sketch := await worker.create())
    await writer.write(10)
    await writer.compact()
    real = snapshots.Snapshot._read

    def elsewhere(self, what, buckets, start=0, base=0):
        """As after a failover, where the cursor means another place."""
        return real(self, what, buckets, b"1" if start == b"0" else start, base)

    monkeypatch.setattr(snapshots.Snapshot, "_read", elsewhere)
    async with open_snapshot(worker.connection, sketch) as snapshot:
        with pytest.raises(OvertakenError):
            await read(snapshot)


async def test_a_redis_that_refuses_writes_is_still_read(worker, emptied):
    writer = Writer(worker, sketch := await worker.create())
    await writer.write(10)
    emptied.client.config_set("min-replicas-to-write", 1)
    try:
        async with open_snapshot(worker.connection, sketch) as snapshot:
            assert await read(snapshot) == writer.cells
    finally:
        emptied.client.config_set("min-replicas-to-write", 0)


async def test_an_opening_whose_reply_never_came_is_closed(worker, other, emptied):
    writer = Writer(worker, sketch := await worker.create())
    await writer.write(10)
    run = other.connection.run

    async def late(script, *args, **options):
        reply = await run(script, *args, **options)
        if script is snapshots._LIST:
            raise ProblemError("store_unavailable", "no answer in time")
        return reply

    other.connection.run = late
    async with open_snapshot(other.connection, sketch) as snapshot:
        assert await read(snapshot) == writer.cells
    assert not emptied.client.exists(sketch.keys.snapshots)


async def test_a_compaction_that_a_failover_takes_back_leaves_no_gap(worker, other, emptied):
    sketch = await worker.create()
    for _ in range(2):
        for group in range(40):
            await worker.append(sketch, "x" * 70, 0, str(group))
        go_back = rewinder(emptied)
        await worker.compactor.compact(sketch, 0)
    interrupt(other, snapshots._READ, go_back, after=1)
    async with open_snapshot(other.connection, sketch) as snapshot:
        with pytest.raises(OvertakenError):
            await read(snapshot)


async def test_buckets_past_their_keep_are_left_out(worker, emptied):
    sketch, now = await worker.create(lifetime=3600), int(time.time()) // 60 * 60
    await worker.append(sketch, "new", bucket=now)
    emptied.client.zadd(sketch.keys.index, {f"{now - 7200} 1 a 1 a 30 0 0": now - 7200})
    async with open_snapshot(worker.connection, sketch) as snapshot:
        assert await read(snapshot) == {(now, ""): ["new"]}
