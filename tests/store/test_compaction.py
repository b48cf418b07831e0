import asyncio
import random
import time

import pytest

from service.store import buckets, compaction
from service.store.buckets import OvertakenError
from service.store.stored import GoneError
from service.store.timeline import Span
from tests.support.journal import interrupt, open_worker, unbracketed

pytestmark = pytest.mark.anyio


@pytest.fixture
def small_steps(monkeypatch):
    """Reads and compactions of a few cells then take several round trips, as large ones do."""
    monkeypatch.setattr(buckets, "READ_BYTES", 60)
    monkeypatch.setattr(compaction, "_CHEAP_BYTES", 60)


async def fill(worker, sketch, rounds, groups="abcdef"):
    for number in rounds:
        for group in groups:
            await worker.append(sketch, f"{group}{number}", group=group)


def filled(rounds, groups="abcdef"):
    return {group: tuple(f"{group}{number}" for number in rounds) for group in groups}


async def test_compaction_empties_the_log_and_moves_no_answer(worker, other, emptied):
    sketch = await worker.create()
    await fill(worker, sketch, range(3))
    assert await worker.compactor.compact(sketch, 0) == 18
    log, cells = sketch.keys.bucket(0)
    assert not emptied.client.exists(log)
    assert await other.cells(sketch, by_group=True) == filled(range(3))
    stored = sum(map(len, emptied.client.hvals(cells)))
    assert (await other.reader.measure(sketch))[:2] == (18, stored)


async def test_a_log_stays_short_with_no_reader(worker, emptied):
    sketch, longest = await worker.create(), 0
    for _ in range(30):
        await asyncio.gather(*(worker.append(sketch, "x") for _ in range(400)))
        longest = max(longest, emptied.client.llen(sketch.keys.bucket(0)[0]) // 2)
    assert longest < 4000
    await worker.append(sketch, "last")
    await worker.compactor.sweep()
    assert not emptied.client.exists(sketch.keys.bucket(0)[0])
    assert len(await worker.state(sketch)) == 12_001


async def test_a_replay_is_folded_behind_it_with_no_sweep(worker, emptied):
    sketch = await worker.create()
    for minute in range(32):
        await worker.append(sketch, str(minute), bucket=60 * minute)
    logs = [sketch.keys.bucket(60 * minute)[0] for minute in range(32)]
    async with asyncio.timeout(10):
        while emptied.client.exists(*logs[:16]):
            await asyncio.sleep(0.01)
    assert emptied.client.exists(*logs[16:]) == 16
    assert unbracketed(await worker.state(sketch)) == list(map(str, range(32)))


async def test_of_two_racing_compactions_one_stands(worker, other):
    sketch = await worker.create()
    await fill(worker, sketch, range(2))

    async def overtake():
        await fill(other, sketch, [2])
        await other.compactor.compact(sketch, 0)

    interrupt(worker, compaction._COMPACT, overtake)
    with pytest.raises(OvertakenError):
        await worker.compactor.compact(sketch, 0)
    assert await worker.cells(sketch, by_group=True) == filled(range(3))


async def test_compaction_revives_nothing_that_was_deleted(worker, other, emptied):
    sketch = await worker.create()
    await fill(worker, sketch, range(2))
    interrupt(worker, compaction._COMPACT, lambda: other.catalogue.delete("s"))
    with pytest.raises(GoneError):
        await worker.compactor.compact(sketch, 0)
    assert emptied.client.keys() == []
    with pytest.raises(GoneError):
        await worker.cells(sketch)


async def test_compaction_keeps_the_expiry(worker, emptied):
    sketch, now = await worker.create(lifetime=500), int(time.time())
    await worker.append(sketch, "a", bucket=now)
    await worker.compactor.compact(sketch, now)
    for key in (sketch.keys.bucket(now)[1], sketch.keys.index):
        assert emptied.client.expiretime(key) == now + 500


@pytest.mark.usefixtures("small_steps")
async def test_a_compactor_that_dies_between_steps_loses_nothing(worker, other, emptied):
    sketch = await worker.create()
    await fill(worker, sketch, range(2))
    await worker.compactor.compact(sketch, 0)
    await fill(worker, sketch, [2])

    async def die():
        raise ConnectionError

    interrupt(worker, compaction._COMPACT, die, after=1)
    with pytest.raises(ConnectionError):
        await worker.compactor.compact(sketch, 0)
    await fill(other, sketch, [3])
    assert await other.cells(sketch, by_group=True) == filled(range(4))
    with pytest.raises(OvertakenError):
        await other.compactor.compact(sketch, 0)
    assert emptied.client.delete(sketch.keys.claim) == 1
    assert await other.compactor.compact(sketch, 0) == 12
    assert await worker.cells(sketch, by_group=True) == filled(range(4))


@pytest.fixture
async def asked(worker, monkeypatch):
    """A sketch with cells and a log, on a worker with a query in flight."""
    monkeypatch.setattr(compaction, "_CHEAP_BYTES", 60)
    monkeypatch.setattr(compaction, "_STEP_BYTES", 60)
    sketch = await worker.create()
    await fill(worker, sketch, range(2))
    await worker.compactor.compact(sketch, 0)
    await fill(worker, sketch, [2])
    worker.turns.begin_query()
    return sketch


async def test_short_steps_give_way_to_one_where_a_claim_was_left(worker, emptied, asked):
    emptied.client.set(asked.keys.claim, "dead 0")
    await worker.compactor.sweep()
    assert emptied.client.exists(asked.keys.bucket(0)[0])
    assert emptied.client.get(asked.keys.claim) == b"dead 0"
    await worker.compactor.sweep()
    assert not emptied.client.exists(asked.keys.bucket(0)[0])
    assert await worker.cells(asked, by_group=True) == filled(range(3))


@pytest.mark.parametrize("before", [compaction._COMPACT, buckets._READ_CELLS], ids=["swap", "read"])
async def test_short_steps_that_are_overtaken_leave_no_claim(worker, other, emptied, asked, before):
    async def overtake():
        await fill(other, asked, [3])
        await other.compactor.compact(asked, 0)

    interrupt(worker, before, overtake, after=1)
    with pytest.raises(OvertakenError):
        await worker.compactor.compact(asked, 0, gently=True)
    assert not emptied.client.exists(asked.keys.claim)
    assert await worker.cells(asked, by_group=True) == filled(range(4))


@pytest.mark.usefixtures("small_steps")
async def test_readers_see_a_prefix_of_history_while_writers_and_compactors_race(emptied):
    rng, acknowledged = random.Random(0), []
    async with (
        open_worker(emptied.url) as first,
        open_worker(emptied.url, cache_bytes=4000) as second,
    ):
        sketch = await first.create()

        async def write():
            for number in range(400):
                place = 60 * rng.randrange(3), rng.choice("abcd")
                await rng.choice([first, second]).append(sketch, str(number), *place)
                acknowledged.append(number)

        async def compact(worker):
            while len(acknowledged) < 400:
                attempt = worker.compactor.compact(sketch, 60 * rng.randrange(3))
                await asyncio.gather(attempt, asyncio.sleep(0.01), return_exceptions=True)

        async def read(worker):
            while (least := len(acknowledged)) < 400:
                cells = await worker.cells(sketch, by_group=True)
                seen = sorted(int(c) for state in cells.values() for c in state if c.isdigit())
                assert seen == list(range(len(seen)))
                assert len(seen) >= least

        await asyncio.gather(write(), compact(first), compact(second), read(first), read(second))
        assert await first.cells(sketch, by_group=True) == await second.cells(sketch, by_group=True)


async def test_a_cell_found_damaged_takes_no_more_writes(worker, emptied):
    sketch = await worker.create()
    await worker.append(sketch, "a")
    await worker.compactor.sweep()
    await worker.append(sketch, "a")
    emptied.client.hset(sketch.keys.bucket(0)[1], "", "junk")
    await worker.compactor.sweep()
    assert (await worker.append(sketch, "b")).reason == "damaged"
    await worker.append(sketch, "c", bucket=60)
    assert await worker.state(sketch, span=Span(60)) == ("c",)
