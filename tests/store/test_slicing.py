"""A span that is merged a few groups at a time gives what it gives when it is merged whole."""

import asyncio
import random

import pytest

from service.dimensions import Grouping
from service.problems import ProblemError
from service.process.budget import Budget, Claim, Meter
from service.store import buckets, slicing, snapshots, upkeep
from service.store.reader import Selection
from tests.support.journal import interrupt, open_worker, part, rewinder, unbracketed

pytestmark = pytest.mark.anyio

HOUR = 3600
DIMENSIONS = "x", "y"
GROUPS = ["", *(f"{x}|{y}" for x in "abcé" for y in "pqr")]
SELECTIONS = [
    {},
    {"by_group": True},
    {"groups": ("a|p", "c|q", "é|r")},
    {"step": HOUR},
    {"grouping": Grouping(("y:p", "y:q"), (), DIMENSIONS)},
    {"grouping": Grouping((), ("y",), DIMENSIONS), "by_group": True},
    {"grouping": Grouping(("y:r",), ("x",), DIMENSIONS), "by_group": True, "step": HOUR},
]


@pytest.fixture
def shrink(monkeypatch):
    """From the call on, a few cells are too many to hold. Gives the parts that were sliced."""

    def shrunk(limit):
        sliced, slices = [], slicing.Slicer.slices
        monkeypatch.setattr(buckets, "SLICE_BYTES", limit)
        monkeypatch.setattr(buckets, "READ_BYTES", 100)
        monkeypatch.setattr(slicing, "READ_BYTES", 100)
        monkeypatch.setattr(
            slicing.Slicer, "slices", lambda self, part: sliced.append(part) or slices(self, part)
        )
        return sliced

    return shrunk


async def scatter(worker, sketch, count):
    rng = random.Random(count)
    minutes = [0, 1, 2, 60, 61, 130]
    places = [(60 * rng.choice(minutes), rng.choice(GROUPS)) for _ in range(count)]
    await asyncio.gather(*(worker.append(sketch, str(n), *at) for n, at in enumerate(places)))


async def answers(url, sketch):
    async with open_worker(url, cache_bytes=1) as fresh:
        return [await fresh.cells(sketch, **selection) for selection in SELECTIONS]


@pytest.mark.parametrize("limit", [200, 4000])
async def test_slices_change_no_answer_and_no_rollup(
    worker, other, emptied, shrink, monkeypatch, limit
):
    sketch = await worker.create()
    await scatter(worker, sketch, 100)
    await worker.compactor.compact(sketch, 0, 60, HOUR)
    await scatter(worker, sketch, 50)
    whole = await answers(emptied.url, sketch)
    sliced = shrink(limit)
    assert await answers(emptied.url, sketch) == whole
    assert sliced

    monkeypatch.setattr(upkeep, "_WORTH_BYTES", 0)
    monkeypatch.setattr(upkeep, "_TOTAL_BYTES", 0)
    sliced.clear()
    assert await other.upkeep.visit(sketch)
    assert sliced
    heads = (await worker.reader.read(sketch, Selection())).timeline.heads
    assert [head.is_rollup for head in heads] == [True, True, False]
    assert await answers(emptied.url, sketch) == whole


async def test_a_compaction_between_slices_neither_loses_nor_doubles(worker, other, shrink):
    sketch = await worker.create()
    for group in GROUPS:
        await worker.append(sketch, f"old {group}", 0, group)
    await worker.compactor.compact(sketch, 0)
    sliced = shrink(200)

    async def overtake():
        await asyncio.gather(*(worker.append(sketch, f"new {g}", 0, g) for g in GROUPS))
        await worker.compactor.compact(sketch, 0)

    interrupt(other, buckets._READ_CELLS, overtake, after=4)
    assert unbracketed(await other.state(sketch)) == [
        f"{age} {group}" for group in GROUPS for age in ("old", "new")
    ]
    assert len(sliced) == 2


@pytest.mark.parametrize("reads", [2, 8])
async def test_a_compaction_between_the_pieces_of_a_log_neither_loses_nor_doubles(
    worker, other, shrink, reads
):
    sketch = await worker.create()
    for group in GROUPS:
        await worker.append(sketch, f"of {group}", 0, group)
    sliced = shrink(200)
    interrupt(other, buckets._READ, lambda: worker.compactor.compact(sketch, 0), after=reads)
    assert unbracketed(await other.state(sketch)) == [f"of {group}" for group in GROUPS]
    assert sliced
    assert await worker.compactor.compact(sketch, 0) == 0


async def test_a_compaction_that_a_failover_takes_back_during_a_read_loses_nothing(
    worker, other, emptied, shrink
):
    sketch = await worker.create()
    for age in "old", "new":
        await asyncio.gather(*(worker.append(sketch, f"{age} {g}", 0, g) for g in GROUPS))
        go_back = rewinder(emptied)
        await worker.compactor.compact(sketch, 0)
    shrink(200)
    interrupt(other, buckets._READ_CELLS, go_back, after=4)
    assert unbracketed(await other.state(sketch)) == [
        f"{age} {group}" for group in GROUPS for age in ("old", "new")
    ]


@pytest.fixture
async def overtaken(worker, other, shrink):
    """A sketch that is written to and compacted at each step of a read by `other`."""
    sketch = await worker.create()
    await asyncio.gather(*(worker.append(sketch, "old", 0, group) for group in GROUPS))
    await worker.compactor.compact(sketch, 0)
    shrink(200)
    run = other.connection.run

    async def busy(script, *args, **options):
        if script is buckets._READ_CELLS:
            await worker.write(part(sketch, "new", 0, GROUPS[-1]))
            await worker.compactor.compact(sketch, 0)
        return await run(script, *args, **options)

    other.connection.run = busy
    return sketch


def is_whole(result):
    return len(unbracketed(result.runs[0].states.values[0])) == result.timeline.ingested


async def test_a_read_that_compaction_keeps_overtaking_holds_it_off(worker, other, overtaken):
    assert is_whole(await other.reader.read(overtaken, Selection()))
    assert await worker.compactor.compact(overtaken, 0) > 1


async def test_a_hold_whose_opening_is_sent_twice_is_tried_again(other, emptied, overtaken):
    run, lost = other.connection.run, [snapshots._LIST]

    async def resending(script, *args, **options):
        if script in lost:
            await run(lost.pop(), *args, **options)
        return await run(script, *args, **options)

    other.connection.run = resending
    assert is_whole(await other.reader.read(overtaken, Selection()))
    assert not lost
    assert not emptied.client.exists(overtaken.keys.snapshots)


async def test_a_client_that_gives_up_after_each_attempt_gets_its_answer(other, overtaken):
    forget, outcomes = other.reader.timelines.forget, []

    def give_up(*args):
        forget(*args)
        asyncio.current_task().cancel()

    other.reader.timelines.forget = give_up
    for _ in range(4):
        reading = other.reader.read(overtaken, Selection())
        outcomes += await asyncio.gather(reading, return_exceptions=True)
    assert all(isinstance(each, asyncio.CancelledError) for each in outcomes[:3])
    assert is_whole(outcomes[3])


async def test_a_read_is_charged_and_gives_way_to_older_requests(worker):
    sketch, budget = await worker.create(), Budget(10**6)
    await worker.append(sketch, "x" * 500_000)
    with Claim(budget) as older, Claim(budget) as claim:
        older.resize(1)
        with pytest.raises(ProblemError, match="SKETCHD_REQUEST_MEMORY_BYTES"):
            await worker.reader.read(sketch, Selection(), Meter(claim))
        older.resize(0)
        await worker.reader.read(sketch, Selection(), Meter(claim))
        assert claim.size > 10**6


async def test_a_result_that_would_not_fit_an_idle_worker_is_refused(worker, shrink):
    sketch, meter = await worker.create(), Meter()
    await scatter(worker, sketch, 100)
    shrink(200)
    worker.cache.budget, meter.most = 1, 5000
    await worker.reader.read(sketch, Selection(), meter)
    with pytest.raises(ProblemError, match="fewer groups or steps"):
        await worker.reader.read(sketch, Selection(by_group=True), meter)
