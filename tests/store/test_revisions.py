import asyncio
import json
import time

import pytest

from service.problems import ProblemError
from service.store import register, revisions, stages
from service.store.commits import Part, Refused
from service.store.entries import entries_of
from service.store.records import Change, Removal
from service.store.stored import GoneError
from service.store.timeline import ALL_BUCKETS
from tests.store.test_catalogue import die_after, names
from tests.support.journal import interrupt, open_worker, unbracketed

pytestmark = pytest.mark.anyio

HOUR, DAY = 3600, 86_400
START = int(time.time()) // HOUR * HOUR - 4 * HOUR
MINUTES = range(START, START + 3 * HOUR, 60)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(revisions, "_BUCKETS_A_STEP", 70)
    monkeypatch.setattr(revisions, "_CELLS_A_STEP", 50)


async def filled(worker, **spec):
    """Three hours of two groups, with rollups, and a log in the last bucket."""
    sketch = await worker.create(**spec)
    changes = {at: {group: f"{group}{at}".encode() for group in "ab"} for at in MINUTES}
    await worker.write(Part(sketch, entries_of(sketch, changes), len(changes)))
    worker.upkeep._active.clear()
    await worker.upkeep.visit(sketch)
    return sketch


async def change(worker, name="s", *, spec=None, **fields):
    record = await worker.catalogue.find(name)
    if spec is not None:
        fields["spec"] = json.dumps(spec)
    if "to" in fields:
        fields["name"] = fields.pop("to")
    return await worker.catalogue.change(record, Change.of(record, **fields))


async def current(worker, name="s"):
    return worker.resolve(await worker.catalogue.find(name))


async def contents(worker, name="s"):
    return set(unbracketed(await worker.state(await current(worker, name))))


def expected(minutes=MINUTES, groups="ab"):
    return {f"{group}{at}" for at in minutes for group in groups}


def assert_accounted(client, sketch):
    cells = client.keys("*:cells")
    size = sum(len(cell) for key in cells for cell in client.hvals(key))
    size += sum(
        len(each) for key in client.keys("*:log") for each in client.lrange(key, 0, -1)[1::2]
    )
    assert int(client.hget(sketch.keys.meta, "bytes")) == size
    assert client.zcard(sketch.keys.index) == len(cells)


@pytest.mark.parametrize(("old", "new"), [(DAY, 0), (0, DAY), (DAY, 2 * DAY), (DAY, 3 * HOUR)])
async def test_a_new_lifetime_moves_every_expiry(worker, emptied, old, new):
    client = emptied.client
    await filled(worker, lifetime=old)
    await change(worker, spec={"lifetime": new})
    sketch, kept = (
        await current(worker),
        [at for at in MINUTES if not new or at + new > time.time()],
    )
    starts = {
        key: int(key.split(b":")[-2]) for key in client.keys("*:cells") + client.keys("*:log")
    }
    for member in client.zrange(sketch.keys.rollups, 0, -1):
        start, _, token = member.decode().split()[:3]
        starts[sketch.keys.rollup(token)] = int(start)
    assert client.keys("*:rollup:*") or new == 3 * HOUR
    assert len(client.keys("*:rollup:*")) == client.zcard(sketch.keys.rollups)
    starts[sketch.keys.index] = MINUTES[-1]
    assert {key: client.expiretime(key) for key in starts} == {
        key: start + new if new else -1 for key, start in starts.items()
    }
    assert await contents(worker) in (expected(kept), expected(kept[1:]))
    assert_accounted(client, sketch)


@pytest.mark.parametrize("others", [0, 1], ids=["all of it", "a part"])
async def test_what_has_expired_is_not_damage_under_a_longer_lifetime(worker, emptied, others):
    sketch, now = await worker.create(lifetime=2, every=1), int(time.time())
    for at in now, *[now + 100] * others:
        await worker.append(sketch, str(at), bucket=at)
    await asyncio.sleep(now + 2.01 - time.time())
    await change(worker, spec={"every": 1})
    await worker.append(sketch := await current(worker), "late", bucket=now)
    assert await contents(worker) == {"late", *[str(now + 100)] * others}
    assert_accounted(emptied.client, sketch)


async def test_nothing_works_for_the_revision_before(worker, other):
    stale = await filled(worker)
    await worker.state(stale)
    await change(other, to="t")
    assert await worker.append(stale, "x") == Refused("gone", 0, [])
    with pytest.raises(GoneError):
        await worker.state(stale)
    assert (await names(worker), await contents(worker, "t")) == (["t"], expected())


SECOND_HOUR = START + HOUR, START + 2 * HOUR
OUTSIDE = [at for at in MINUTES if not SECOND_HOUR[0] <= at < SECOND_HOUR[1]]
REMOVALS = {
    "range": (Removal(*SECOND_HOUR), expected(OUTSIDE)),
    "group": (Removal(*ALL_BUCKETS, ("a",)), expected(groups="b")),
    "where": (Removal(*ALL_BUCKETS, (), ("g:b*",), ("g",)), expected(groups="a")),
    "every group": (Removal(*SECOND_HOUR, ("a", "b", "c")), expected(OUTSIDE)),
}


@pytest.mark.parametrize(("removal", "left"), REMOVALS.values(), ids=REMOVALS)
async def test_a_removal_reaches_logs_cells_and_rollups_with_memory_full(
    worker, emptied, removal, left
):
    await filled(worker)
    assert emptied.client.keys("*:rollup:*")
    emptied.client.config_set("maxmemory", 1)
    assert (await change(worker, removal=removal)).removed == len(expected() - left)
    assert await contents(worker) == left
    assert_accounted(emptied.client, await current(worker))
    assert await worker.catalogue.delete("s")
    assert emptied.client.keys("*") == []


@pytest.mark.parametrize("steps", [3, 4, 5, 6, 7, 9, 11])
@pytest.mark.parametrize("follower", ["upkeep", "reader", "delete"])
async def test_a_change_that_dies_is_finished_whole(worker, other, emptied, steps, follower):
    await filled(other)
    die_after(worker, steps)
    with pytest.raises(ConnectionError):
        await change(worker, removal=REMOVALS["group"][0])
    emptied.client.delete(*emptied.client.keys("*:reviser"), "none")
    if follower == "delete":
        assert await other.catalogue.delete("s")
        assert emptied.client.keys("*") == []
        return
    if follower == "upkeep":
        await other.stages.finish_unfinished()
        await asyncio.gather(*other.stages._changes.values())
        assert not emptied.client.exists("sketchd:{catalogue}:unfinished")
    assert await contents(other) == expected(groups="b")


async def test_a_step_that_comes_late_removes_nothing(worker):
    await filled(worker)
    run, sent = worker.connection.run, []

    async def recording(*args, **options):
        sent.append(args)
        return await run(*args, **options)

    worker.connection.run = recording
    await change(worker, removal=Removal(*SECOND_HOUR))
    worker.connection.run = run
    await worker.append(await current(worker), "again", bucket=SECOND_HOUR[0])
    for args in sent:
        await run(*args)
    assert await contents(worker) == expected(OUTSIDE) | {"again"}


async def test_a_reader_waits_for_a_change_but_not_for_ever(worker, emptied):
    await filled(worker)
    async with open_worker(emptied.url, store_timeout_seconds=0.2) as other:

        async def look():
            for read in other.catalogue.find("s"), names(other):
                with pytest.raises(ProblemError, match="being changed; try again"):
                    await read

        interrupt(worker, revisions._REMOVE, look, after=1)
        await change(worker, removal=REMOVALS["group"][0])
        assert await contents(other) == expected(groups="b")


async def test_a_change_lapses_if_data_comes_where_it_needs_none(worker, other):
    sketch = await worker.create()
    interrupt(worker, revisions._REVISE, lambda: other.append(sketch, "x"))
    assert (await change(worker, spec={"max_groups": 1}, empty=(ALL_BUCKETS,))).has_lapsed
    assert ((await current(other)).max_groups, await contents(other)) == (10_000, {"x"})


async def test_a_rename_to_a_name_that_is_taken_meanwhile_changes_neither(worker, other):
    await worker.append(await worker.create(), "x")
    interrupt(worker, register._RENAME, lambda: other.create("t"))
    await change(worker, to="t")
    assert (await contents(other), await contents(other, "t")) == ({"x"}, set())


async def test_a_delete_that_a_rename_overtakes_says_that_it_found_nothing(worker, other):
    await worker.append(await worker.create(), "x")
    interrupt(worker, register._MOVE, lambda: change(other, to="t"))
    assert not await worker.catalogue.delete("s")
    assert await contents(worker, "t") == {"x"}


@pytest.mark.parametrize("behind", ["the record", "the keys"])
async def test_a_change_that_one_primary_has_lost_leaves_the_sketch_usable(worker, emptied, behind):
    client, old = emptied.client, await filled(worker, lifetime=DAY)
    pattern = "*{catalogue}*" if behind == "the record" else "*{s}*"
    saved = [(key, max(client.pttl(key), 0), client.dump(key)) for key in client.keys(pattern)]
    await change(worker, spec={})
    client.delete(*client.keys(pattern))
    for each in saved:
        client.restore(*each)
    with pytest.raises(GoneError):
        await contents(worker)
    for was_astray in True, False:
        assert await worker.catalogue.realign(await worker.catalogue.find("s")) == was_astray
    assert await contents(worker) == expected()
    assert (client.ttl(old.keys.bucket(START)[1]) > 0) == (behind == "the record")


@pytest.mark.parametrize("lost", [False, True], ids=["a garbled entry", "lost cells"])
async def test_a_damaged_bucket_stops_no_removal_and_can_itself_be_removed(worker, emptied, lost):
    sketch = await filled(worker)
    log, cells = sketch.keys.bucket(MINUTES[-1])
    await worker.append(sketch, "x", bucket=MINUTES[-1])
    emptied.client.delete(cells) if lost else emptied.client.lset(log, 1, b"garbage")
    await change(worker, removal=REMOVALS["group"][0])
    with pytest.raises(ProblemError, match="damaged"):
        await contents(worker)
    await change(worker, removal=Removal(MINUTES[-1], MINUTES.stop))
    assert await contents(worker) == expected(MINUTES[:-1], "b")


@pytest.mark.parametrize("stream", [None, "events"])
@pytest.mark.parametrize("name", ["s", "renamed"])
async def test_deleting_a_garbled_record_removes_its_keys_and_no_others(
    worker, emptied, stream, name
):
    client = emptied.client
    await filled(worker, stream=stream)
    if name != "s":
        await change(worker, to=name)
    # It has the same hash tag.
    neighbour = await worker.create("other", stream=stream or "s")
    await worker.append(neighbour, "x")
    own = (await current(worker, name)).keys.base
    client.hset("sketchd:{catalogue}:records", name, b"\xff")
    assert await worker.catalogue.delete(name)
    assert client.keys(own + "*") == []
    assert all(b" other" in each for each in client.zrange("sketchd:{catalogue}:facets", 0, -1))
    assert await contents(worker, "other") == {"x"}


async def test_the_keys_of_a_newer_member_are_not_taken_for_a_garbled_ones(worker, emptied):
    sketches = [await worker.create(name, stream="s") for name in "ab"]
    emptied.client.hset("sketchd:{catalogue}:records", mapping={"a": "?", "b": '{"version":2}'})
    assert await worker.catalogue.delete("a")
    assert emptied.client.exists(sketches[1].keys.meta)


async def test_a_draft_appears_whole_or_leaves_nothing(worker, other, emptied, monkeypatch):
    drafts = [await worker.catalogue.draft("s", "counter", "events", "{}") for _ in range(3)]
    for draft in drafts:
        await worker.append(worker.resolve(draft), draft.generation)
    assert not await names(other) + await other.catalogue.members("events")
    assert await other.catalogue.publish(drafts[0]) == await other.catalogue.publish(drafts[0])
    assert await other.catalogue.publish(drafts[1]) is None
    assert await other.catalogue.publish(drafts[1], await other.catalogue.find("s")) is None
    for draft in drafts[:2]:
        await other.catalogue.discard(draft)
    monkeypatch.setattr(stages, "_DRAFT_SECONDS", -1)
    for _ in range(2):
        await other.stages.finish_unfinished()
    assert await contents(other) == {drafts[0].generation}
    await other.catalogue.delete("s")
    assert all(b":stream:" in key for key in emptied.client.keys("*"))


async def test_a_draft_takes_the_place_of_an_empty_sketch(worker, emptied):
    empty, _ = await worker.catalogue.create("s", "counter", None, "{}")
    draft = await worker.catalogue.draft("s", "counter", None, "{}")
    await worker.append(worker.resolve(draft), "x")
    published = await worker.catalogue.publish(draft, empty)
    assert await worker.catalogue.successor(empty) == published
    assert await contents(worker) == {"x"}
    await worker.catalogue.delete("s")
    assert emptied.client.keys("*") == []
