import asyncio
import random
import time
from contextlib import suppress

import pytest

from service.dimensions import Grouping
from service.problems import ProblemError
from service.store import buckets, compaction, rollups, upkeep
from service.store.buckets import OvertakenError
from service.store.levels import Levels, Tier
from service.store.reader import Selection
from service.store.timeline import Span
from tests.support.journal import interrupt, open_worker, part

pytestmark = pytest.mark.anyio

HOUR, DAY = 3600, 86_400
SELECTIONS = [
    {},
    {"by_group": True},
    {"groups": ("a", "c")},
    {"grouping": Grouping(("x:a", "y:"), (), ("x", "y"))},
    {"grouping": Grouping((), ("y",), ("x", "y")), "by_group": True, "step": DAY},
    {"span": Span(HOUR + 600, 2 * DAY + HOUR)},
    {"step": HOUR},
    {"step": DAY, "by_group": True},
    {"step": DAY, "origin": 5 * HOUR},
    {"step": 60, "span": Span(0, 2 * HOUR)},
]


@pytest.fixture(autouse=True)
def _everything_is_worth_storing(monkeypatch):
    monkeypatch.setattr(upkeep, "_WORTH_BYTES", 0)
    monkeypatch.setattr(upkeep, "_TOTAL_BYTES", 60)
    monkeypatch.setattr(upkeep, "_REST", 0)


async def scatter(worker, sketch, count=300, start=0, seconds=3 * DAY):
    """Most records are in the first hours, and the last bucket is at the end."""
    rng = random.Random(count)
    times = [rng.randrange(rng.choice([3 * HOUR, seconds])) for _ in range(count - 1)] + [seconds]
    places = [(start + at // 60 * 60, rng.choice(["a", "b|y", "c", ""])) for at in times]
    await asyncio.gather(*(worker.append(sketch, str(n), *at) for n, at in enumerate(places)))


async def answers(url, sketch, selections=SELECTIONS):
    async with open_worker(url) as fresh:
        return [await fresh.cells(sketch, **selection) for selection in selections]


async def heads(worker, sketch, **selection):
    return (await worker.reader.read(sketch, Selection(**selection))).timeline.heads


def numbers(state):
    return sorted(int(change) for change in state if change.isdigit())


@pytest.mark.parametrize(
    ("every", "tiers", "widths"),
    [
        (1, [], [1, 60, HOUR, DAY]),
        (60, [], [60, HOUR, DAY]),
        (1800, [], [1800, DAY]),
        (60, [600, DAY], [60, 600, HOUR, DAY]),
        (60, [5400, DAY], [60, 5400, DAY]),
    ],
)
def test_levels_follow_the_calendar_and_the_tiers(every, tiers, widths):
    days = [4 * DAY, 16 * DAY, 64 * DAY, 256 * DAY]
    assert Levels.of(every, [Tier(width, 1) for width in tiers]).widths == (*widths, *days)


async def test_no_rollup_hides_a_log_that_could_not_be_folded(worker, other, emptied):
    sketch = await worker.create()
    await scatter(worker, sketch)

    async def fail():
        raise ProblemError("store_unavailable", "no answer in time")

    interrupt(other, compaction._COMPACT, fail)
    await other.upkeep.visit(sketch)
    assert emptied.client.keys("*:log")
    emptied.client.delete(sketch.keys.lease)
    async with open_worker(emptied.url) as successor:
        assert await successor.upkeep.visit(sketch)
    assert emptied.client.keys("*:log") == []


@pytest.mark.parametrize("step_bytes", [2**20, 100])
async def test_an_answer_is_the_same_with_rollups_as_without(
    worker, other, emptied, monkeypatch, step_bytes
):
    for module in (buckets, rollups):
        monkeypatch.setattr(module, "READ_BYTES", step_bytes)
    sketch = await worker.create()
    await scatter(worker, sketch)
    without = await answers(emptied.url, sketch)
    assert await other.upkeep.visit(sketch)
    assert await answers(emptied.url, sketch) == without
    assert [head.is_rollup for head in await heads(other, sketch)] == [True, True, True, False]
    assert any(head.is_rollup for head in await heads(other, sketch, step=60))
    assert emptied.client.keys("*:log") == []


async def test_a_late_record_retires_the_rollups_over_it_and_no_others(worker, other, emptied):
    sketch = await worker.create()
    await scatter(worker, sketch)
    await other.upkeep.visit(sketch)
    await other.state(sketch)
    stored = set(emptied.client.keys("*:rollup:*"))
    await worker.append(sketch, "300", 60)
    assert numbers(await other.state(sketch)) == list(range(301))
    late = await answers(emptied.url, sketch)
    await other.upkeep.visit(sketch)
    assert await answers(emptied.url, sketch) == late
    assert 2 <= len(stored - set(emptied.client.keys("*:rollup:*"))) <= 3


@pytest.mark.parametrize("script", [rollups._STAGE, rollups._PUBLISH], ids=["stage", "publish"])
async def test_a_record_that_comes_while_a_span_is_merged_is_not_lost(
    worker, other, emptied, monkeypatch, script
):
    monkeypatch.setattr(upkeep, "_TOTAL_BYTES", 10**9)
    sketch = await worker.create()
    await scatter(worker, sketch)
    interrupt(other, script, lambda: worker.append(sketch, "300", 60))
    assert not await other.upkeep.visit(sketch)
    assert numbers(await other.state(sketch)) == list(range(301))
    assert await other.upkeep.visit(sketch)
    assert numbers(await other.state(sketch)) == list(range(301))


async def test_every_step_may_be_sent_twice(worker, other, emptied):
    sketch = await worker.create(tiers=[(HOUR, time.time() - DAY)])
    await scatter(worker, sketch)
    run = other.connection.run

    async def twice(*args, **options):
        first = await run(*args, **options)
        await run(*args, **options)
        return first

    other.connection.run = twice
    await other.upkeep.visit(sketch)
    assert numbers(await worker.state(sketch)) == list(range(300))


async def test_a_commit_of_a_release_without_rollups_suspends_them(worker, other, emptied):
    sketch = await worker.create()
    await scatter(worker, sketch)
    await other.upkeep.visit(sketch)
    # Such a commit moves the sketch on, and touches neither the rollups nor `tracked`.
    client, meta = emptied.client, sketch.keys.meta
    tracked, stale = client.hget(meta, "tracked"), client.dump(sketch.keys.rollups)
    await worker.append(sketch, "300", 60)
    client.hset(meta, "tracked", tracked)
    client.restore(sketch.keys.rollups, 0, stale, replace=True)

    await worker.append(sketch, "301", 3 * DAY)
    assert numbers(await other.state(sketch)) == list(range(302))
    await other.upkeep.visit(sketch)
    assert numbers(await worker.state(sketch)) == list(range(302))
    assert len(await heads(worker, sketch)) == 4


async def test_a_worker_leaves_alone_what_it_is_still_writing_to(worker):
    sketch = await worker.create()
    await scatter(worker, sketch)
    await worker.upkeep.attend()
    assert not any(head.is_rollup for head in await heads(worker, sketch))
    await worker.upkeep.attend()
    assert len(await heads(worker, sketch, by_group=True)) == 4


async def test_a_round_of_the_catalogue_does_what_a_stopped_worker_left(worker, other, emptied):
    sketches = {name: await worker.create(name) for name in "ab"}
    for sketch in sketches.values():
        await scatter(worker, sketch)
    await other.upkeep.patrol(lambda record: sketches[record.name])
    assert emptied.client.keys("*:log") == []
    assert len(await heads(other, sketches["b"])) == 4


def out_of_reach(worker, sketches):
    """As when their primary is down."""
    run = worker.connection.run

    async def partly(script, keys, *args, **options):
        if any(sketch.keys.meta in keys for sketch in sketches):
            raise ProblemError("store_unavailable", "no answer in time")
        return await run(script, keys, *args, **options)

    worker.connection.run = partly


@pytest.mark.parametrize("is_patrol", [False, True])
async def test_sketches_out_of_reach_hold_up_no_other(worker, other, emptied, is_patrol):
    sketches = {name: await worker.create(name) for name in "abcd"}
    for sketch in sketches.values():
        await scatter(worker, sketch, 30)
    *lost, healthy = sketches.values()
    out_of_reach(keeper := other if is_patrol else worker, lost)
    for _ in range(4):
        with suppress(ProblemError):
            if is_patrol:
                await keeper.upkeep.patrol(lambda record: sketches[record.name])
            else:
                await keeper.upkeep.attend()
    assert any(head.is_rollup for head in await heads(worker, healthy))


async def test_a_long_history_is_rolled_up_in_pieces(worker, other, monkeypatch):
    monkeypatch.setattr(upkeep, "_HEADS_AT_ONCE", 100)
    sketch = await worker.create()
    await scatter(worker, sketch, 600)
    await other.upkeep.visit(sketch)
    assert len(await heads(other, sketch)) == 4


async def test_deleting_removes_rollups_and_what_was_never_published(worker, other, emptied):
    sketch = await worker.create()
    await scatter(worker, sketch)

    async def die():
        raise ConnectionError

    interrupt(other, rollups._PUBLISH, die, after=5)
    with pytest.raises(ConnectionError):
        await other.upkeep.visit(sketch)
    await worker.catalogue.delete("s")
    assert emptied.client.keys("*") == []


async def test_a_rollup_expires_with_its_first_bucket(worker, other, emptied):
    start = int(time.time()) // DAY * DAY - 5 * DAY
    sketch = await worker.create(lifetime=30 * DAY)
    await scatter(worker, sketch, start=start)
    await other.upkeep.visit(sketch)
    first = (await heads(other, sketch))[0]
    key = sketch.keys.rollup(first.position.token)
    assert emptied.client.expiretime(key) == first.start + 30 * DAY


async def test_tiers_take_the_place_of_buckets_however_long_no_worker_ran(worker, other, emptied):
    age = time.time() - DAY
    sketch = await worker.create(tiers=[(HOUR, age - DAY), (DAY, age)])
    await scatter(worker, sketch)
    await worker.append(sketch, "heavy", 60)
    await worker.write(part(sketch, "heavier", 120, weights={120: 7}))
    coarse = [{"step": DAY, "by_group": True}, {"step": HOUR, "by_group": True, "span": Span(DAY)}]
    before, fine = await answers(emptied.url, sketch, coarse), await heads(worker, sketch, step=1)

    await other.upkeep.visit(sketch)
    assert await answers(emptied.url, sketch, coarse) == before
    starts = [head.start for head in await heads(worker, sketch, step=1)]
    assert [start for start in starts if start < DAY] == [0]
    hours = [start // HOUR for start in starts if DAY <= start < 2 * DAY]
    assert len(hours) == len(set(hours))
    assert [s for s in starts if s >= 2 * DAY] == [h.start for h in fine if h.start >= 2 * DAY]

    client = emptied.client
    cells = sum(len(cell) for key in client.keys("*:cells") for cell in client.hvals(key))
    assert (await worker.reader.measure(sketch))[:2] == (302, cells)
    assert client.zrange(sketch.keys.index, 0, 0)[0].endswith(b" 7")
    await worker.append(sketch, "300", 0)
    assert numbers(await other.state(sketch)) == list(range(301))


async def test_a_record_that_comes_while_a_tier_is_made_is_not_lost(worker, other):
    sketch = await worker.create(tiers=[(HOUR, time.time() - DAY)])
    await scatter(worker, sketch)
    interrupt(other, rollups._DEMOTE, lambda: worker.append(sketch, "300", 60))
    with pytest.raises(OvertakenError):
        await other.upkeep.visit(sketch)
    await other.upkeep.visit(sketch)
    assert numbers(await worker.state(sketch)) == list(range(301))
    assert len(await heads(worker, sketch, step=1, span=Span(0, HOUR))) == 1


@pytest.mark.parametrize("script", [rollups._PUBLISH, rollups._DEMOTE], ids=["rollup", "tier"])
async def test_cells_that_a_failover_cut_short_are_never_used(worker, other, emptied, script):
    tiers = [(HOUR, time.time() - DAY)] if script is rollups._DEMOTE else []
    sketch = await worker.create(tiers=tiers)
    await scatter(worker, sketch)

    async def lose_the_last_step():
        for token in emptied.client.zrangebyscore(sketch.keys.rollups, "-inf", -1):
            emptied.client.hdel(sketch.keys.rollup(token.decode()), "a")

    for after in range(40):
        interrupt(other, script, lose_the_last_step, after=after)
    await other.upkeep._visit_guarded(sketch, set())
    cells = await worker.cells(sketch, by_group=True)
    assert numbers(change for state in cells.values() for change in state) == list(range(300))


async def test_a_rollup_whose_key_was_evicted_is_gone_round(worker, other, emptied):
    sketch = await worker.create()
    await scatter(worker, sketch)
    await other.upkeep.visit(sketch)
    emptied.client.delete(*emptied.client.keys("*:rollup:*"))
    assert numbers(await worker.state(sketch)) == list(range(300))


async def test_a_tier_waits_for_the_finer_one(worker, other, monkeypatch):
    monkeypatch.setattr(upkeep, "_HEADS_AT_ONCE", 70)
    sketch = await worker.create(tiers=[(HOUR, 0), (DAY, 0)])
    await scatter(worker, sketch)
    assert not await other.upkeep.visit(sketch, written=[0, HOUR, 2 * HOUR])
    await other.upkeep.visit(sketch)
    assert [head.start for head in await heads(worker, sketch, step=1)] == [
        0,
        DAY,
        2 * DAY,
        3 * DAY,
    ]


async def test_readers_see_a_prefix_of_history_while_writers_and_upkeep_race(emptied, monkeypatch):
    monkeypatch.setattr(upkeep, "_PATROL_SECONDS", 0)
    rng, acknowledged = random.Random(0), []
    async with (
        open_worker(emptied.url) as first,
        open_worker(emptied.url, cache_bytes=20_000) as second,
        open_worker(emptied.url) as keeper,
    ):
        sketch = await first.create(tiers=[(HOUR, time.time() - 2 * HOUR)])

        async def write():
            for number in range(250):
                place = HOUR * rng.randrange(6) + 60 * rng.randrange(3), rng.choice("abcd")
                await rng.choice([first, second]).append(sketch, str(number), *place)
                acknowledged.append(number)
                await asyncio.sleep(0.003)

        async def keep():
            while len(acknowledged) < 250:
                await keeper.upkeep._visit_guarded(sketch, set())

        async def read(worker, **selection):
            while (least := len(acknowledged)) < 250:
                cells = await worker.cells(sketch, **selection)
                seen = numbers(change for state in cells.values() for change in state)
                assert seen == list(range(len(seen)))
                assert len(seen) >= least

        await asyncio.gather(write(), keep(), read(first), read(second, by_group=True))
        assert emptied.client.hget(sketch.keys.meta, "horizons")
        assert await first.state(sketch) == await second.state(sketch)
