import asyncio
import itertools
import json

import pytest

from service.problems import ProblemError
from service.store import register, stages
from service.store.commits import Receipt
from service.store.records import Change
from tests.support.journal import interrupt, open_worker, part, rewinder

pytestmark = pytest.mark.anyio


def die_after(worker, steps):
    run, calls = worker.connection.run, itertools.count()

    async def dying(*args, **options):
        if next(calls) >= steps:
            raise ConnectionError
        return await run(*args, **options)

    worker.connection.run = dying


async def names(worker, kind=None, prefix="", after="", limit=100):
    records = await worker.catalogue.page(kind=kind, prefix=prefix, after=after, limit=limit)
    return [record.name for record in records]


async def test_one_of_many_racing_creators_makes_the_sketch(worker, other, emptied):
    outcomes = await asyncio.gather(
        *(each.catalogue.create("s", "counter", None, "{}") for each in [worker, other] * 5)
    )
    assert sum(made for _, made in outcomes) == 1
    assert len({record for record, _ in outcomes}) == 1
    assert len(emptied.client.keys("*:meta")) == 1


async def test_listing_filters_and_pages(worker):
    for name, kind in [("b", "counter"), ("a.2", "distinct"), ("a.1", "counter"), ("a", "counter")]:
        await worker.catalogue.create(name, kind, "s" if kind == "counter" else "s2", "{}")
    assert await names(worker) == ["a", "a.1", "a.2", "b"]
    assert await names(worker, prefix="a", limit=2) == ["a", "a.1"]
    assert await names(worker, prefix="a", after="a") == ["a.1", "a.2"]
    assert await names(worker, prefix="b", after="a") == ["b"]
    assert await names(worker, kind="distinct") == ["a.2"]
    assert [record.name for record in await worker.catalogue.members("s")] == ["a", "a.1", "b"]


async def test_delete_removes_every_key_also_with_memory_full(worker, emptied):
    sketch = await worker.create()
    await asyncio.gather(*(worker.append(sketch, "x", bucket=n) for n in range(-5, 1200)))
    await worker.write(part(sketch, "x"), receipt=Receipt(sketch.keys.scope, "k", "f"), answer="")
    emptied.client.config_set("maxmemory", 1)
    assert await worker.catalogue.delete("s")
    assert emptied.client.keys("*") == []
    assert not await worker.catalogue.delete("s")


@pytest.mark.parametrize("steps", range(1, 8))
async def test_a_create_that_dies_is_finished_or_lapses(worker, other, emptied, steps):
    die_after(worker, steps)
    with pytest.raises(ConnectionError):
        await worker.create()
    await other.stages.finish_unfinished()
    lifetimes = [emptied.client.ttl(key) for key in emptied.client.keys("*:meta")]
    if await names(other):
        assert lifetimes == [-1]
    else:
        assert all(seconds > 0 for seconds in lifetimes)
    sketch = await other.create()
    await other.append(sketch, "a")
    assert await other.state(sketch) == ("a",)


@pytest.mark.parametrize("steps", range(3, 7))
async def test_a_delete_that_dies_is_finished_by_another_worker(worker, other, emptied, steps):
    await other.append(await other.create(), "a")
    die_after(worker, steps)
    with pytest.raises(ConnectionError):
        await worker.catalogue.delete("s")
    await other.stages.finish_unfinished()
    assert emptied.client.keys("*") == []


async def test_the_number_of_sketches_is_capped_and_every_key_has_the_prefix(emptied):
    async with open_worker(emptied.url, max_sketches=1, key_prefix="team-a:") as worker:
        await worker.append(await worker.create("first"), "a")
        with pytest.raises(ProblemError, match="SKETCHD_MAX_SKETCHES"):
            await worker.create("second")
    assert emptied.client.keys("*second*") == []
    assert {key[:7] for key in emptied.client.keys("*")} == {b"team-a:"}


async def test_a_garbled_record_fails_only_its_own_sketch_and_can_be_deleted(worker, emptied):
    for name in "abc":
        await worker.create(name, stream="s")
    emptied.client.hset("sketchd:{catalogue}:records", "a", b"\xff")
    with pytest.raises(ProblemError, match="record of 'a' is damaged"):
        await worker.catalogue.find("a")
    assert await names(worker, limit=2) == ["b", "c"]
    assert await worker.catalogue.delete("a")
    await worker.create("a", stream="another")
    assert [record.name for record in await worker.catalogue.members("s")] == ["b", "c"]


async def test_a_changed_record_keeps_the_first_releases_fields_and_a_spec_it_refuses(
    worker, emptied
):
    """That release skips a member whose record it cannot read, but not one whose spec it cannot."""

    def stored():
        return json.loads(emptied.client.hget("sketchd:{catalogue}:records", "s"))

    record, _ = await worker.catalogue.create("s", "counter", None, "{}")
    fields = ["name", "generation", "kind", "stream", "spec", "created", "stage", "version"]
    assert (list(stored()), stored()["spec"]) == (fields, "{}")
    await worker.catalogue.change(record, Change.of(record))
    assert (list(stored()), stored()["version"]) == (fields, 1)
    assert list(json.loads(stored()["spec"])) == ["changed_by_a_newer_release", "kind"]


async def test_a_late_copy_of_the_first_step_leaves_the_sketch_for_good(worker, emptied):
    sketch = await worker.create()
    await worker.connection.run(stages._PREPARE, [sketch.keys.meta], [600])
    assert emptied.client.ttl(sketch.keys.meta) == -1


def fail_over_before_a_move(worker, server, *, after=0):
    """To a replica that has the catalogue as it is now."""
    interrupt(worker, register._MOVE, rewinder(server, "*{catalogue}*"), after=after)


def lasting_metas(server):
    return [key for key in server.client.keys("*:meta") if server.client.ttl(key) == -1]


async def test_a_create_that_a_failover_takes_back_leaves_no_key_for_good(worker, emptied):
    fail_over_before_a_move(worker, emptied)
    sketch = await worker.create()
    assert lasting_metas(emptied) == [sketch.keys.meta.encode()]


async def test_a_draft_that_a_failover_takes_back_leaves_no_key_for_good(worker, emptied):
    fail_over_before_a_move(worker, emptied)
    with pytest.raises(ProblemError, match="try again"):
        await worker.catalogue.draft("s", "journal", None, "{}")
    assert lasting_metas(emptied) == []


async def test_a_delete_that_a_failover_takes_back_leaves_the_sketch_whole(worker, other, emptied):
    await worker.append(sketch := await worker.create(), "a")
    fail_over_before_a_move(worker, emptied, after=1)
    await worker.catalogue.delete("s")
    assert await names(other) == ["s"]
    assert await other.state(sketch) == ("a",)


async def test_a_name_is_not_live_before_the_replicas_know_of_it(emptied):
    async with open_worker(emptied.url, wait_replicas=1, store_timeout_seconds=0.3) as worker:
        run = worker.connection.run

        # As on a cluster in which only the catalogue's primary has lost its replica.
        def cut_off(script, keys, args, durable=False):
            return run(script, keys, args, durable=durable and "{catalogue}" in keys[0])

        worker.connection.run = cut_off
        for _ in range(2):
            with pytest.raises(ProblemError, match="try again"):
                await worker.create()
        assert await names(worker) == []
