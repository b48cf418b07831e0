import asyncio

import pytest

from service.problems import ProblemError
from service.store.timeline import Span
from tests.support.journal import open_worker, unbracketed

pytestmark = pytest.mark.anyio


async def minutes(worker, sketch, count, first=0):
    appends = [worker.append(sketch, str(n), bucket=60 * n) for n in range(first, first + count)]
    await asyncio.gather(*appends)


async def test_spans_groups_and_steps_select_their_cells(worker):
    sketch = await worker.create()
    for bucket in (-60, 0, 60, 120):
        for group in ("b", "a"):
            await worker.append(sketch, f"{group}{bucket}", bucket, group)
    assert unbracketed(await worker.state(sketch, span=Span(0, 120))) == ["a0", "b0", "a60", "b60"]
    assert unbracketed(await worker.state(sketch, groups=("b", "c"))) == [
        "b-60",
        "b0",
        "b60",
        "b120",
    ]
    assert await worker.cells(sketch, groups=("a",), step=120, by_group=True) == {
        -120: {"a": ("a-60",)},
        0: {"a": ("(", "a0", "a60", ")")},
        120: {"a": ("a120",)},
    }
    assert await worker.cells(sketch, groups=("c",)) == {}


async def test_an_order_free_total_runs_on_and_is_never_taken_for_groups(worker, other):
    sketch = await worker.create()
    sketch.aggregate.is_order_free = True
    for group in "ab":
        await worker.append(sketch, f"{group}1", group=group)
    assert await worker.state(sketch) == ("(", "a1", "b1", ")")
    await worker.append(sketch, "a2", group="a")
    assert await worker.state(sketch) == ("(", "a2", "(", "a1", "b1", ")", ")")
    assert await worker.cells(sketch, by_group=True) == {"a": ("a1", "a2"), "b": ("b1",)}
    await worker.append(sketch, "b2", group="b")
    await other.compactor.compact(sketch, 0)
    assert await worker.state(sketch) == ("(", "a1", "a2", "b1", "b2", ")")


async def test_a_warm_worker_merges_in_the_order_of_a_cold_one(worker, other):
    sketch = await worker.create()
    for first in range(0, 300, 50):
        await minutes(worker, sketch, 50, first)
        await worker.append(sketch, "late", bucket=60 * (first // 2))
        await worker.state(sketch, span=Span(60 * (first // 3)))
        await worker.state(sketch)
        await worker.compactor.compact(sketch, 60 * (first // 2))
    assert await worker.state(sketch) == await other.state(sketch)


@pytest.mark.parametrize("cache_bytes", [10**8, 800_000])
async def test_a_write_costs_a_query_only_the_merges_after_it(worker, other, emptied, cache_bytes):
    sketch, worker.cache.budget = await worker.create(), cache_bytes
    journal = sketch.aggregate.journal
    await minutes(worker, sketch, 1430)
    await other.upkeep.visit(sketch)
    await worker.state(sketch)

    async def cost(change, minute):
        await other.append(sketch, change, bucket=60 * minute)
        merges, sent = journal.merges, emptied.client.info()["total_net_output_bytes"]
        state = unbracketed(await worker.state(sketch))
        return (
            state,
            journal.merges - merges,
            emptied.client.info()["total_net_output_bytes"] - sent,
        )

    for change, minute in ("more", 1429), ("new", 1430):
        state, merges, sent = await cost(change, minute)
        assert (state[-1], merges) == (change, 1)
        assert sent < 20_000
    state, merges, _ = await cost("late", 700)
    assert (state[701], len(state)) == ("late", 1433)
    # Its hour, and then the range: 23 hours and the minutes of the last.
    assert merges <= 60 + 23 + 51


@pytest.mark.parametrize("buckets", [1, 100])
async def test_a_restore_that_reuses_numbers_is_not_served_from_the_cache(worker, emptied, buckets):
    sketch, client = await worker.create(), emptied.client
    await minutes(worker, sketch, buckets)
    await worker.append(sketch, "kept")
    backup = {key: client.dump(key) for key in client.keys("*")}
    await worker.append(sketch, "lost")
    assert "lost" in await worker.state(sketch)
    client.flushall()
    for key, value in backup.items():
        client.restore(key, 0, value)
    await worker.append(sketch, "new", bucket=60 * (buckets - 1))
    await worker.append(sketch, "newer", bucket=60 * (buckets - 1))
    words = [change for change in await worker.state(sketch) if change.isalpha()]
    assert words == ["kept", "new", "newer"]


async def test_the_cache_keeps_its_budget_and_a_small_one_changes_no_answer(worker, emptied):
    sketch = await worker.create()
    await minutes(worker, sketch, 500)
    async with open_worker(emptied.url, cache_bytes=20_000) as small:
        assert await small.state(sketch) == await worker.state(sketch)
        assert 0 < small.cache.size <= 20_000 < worker.cache.size


@pytest.mark.parametrize("harm", ["cell", "entry", "evicted cells", "evicted log"])
async def test_damage_is_named_and_stays_with_its_sketch(worker, other, emptied, harm):
    sketch, sound = await worker.create("harmed"), await worker.create("sound")
    await worker.append(sound, "fine")
    await worker.append(sketch, "a")
    await worker.compactor.compact(sketch, 0)
    await worker.append(sketch, "b")
    client, (log, cells) = emptied.client, sketch.keys.bucket(0)
    {
        "cell": lambda: client.hset(cells, "", client.hget(cells, "").replace(b'"a"', b'"x"')),
        "entry": lambda: client.lset(log, 1, client.lindex(log, 1)[:-1]),
        "evicted cells": lambda: client.delete(cells),
        "evicted log": lambda: client.delete(log),
    }[harm]()
    with pytest.raises(ProblemError, match="'harmed' is damaged"):
        await other.state(sketch)
    assert await other.state(sound) == ("fine",)
    assert await other.catalogue.delete("harmed")
    assert client.keys("*harmed*") == []
