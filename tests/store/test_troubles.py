"""Troubles of Redis that leave the data sound, and must be told as what they are."""

import asyncio
import re
from dataclasses import replace
from pathlib import Path

import pytest

from service.problems import ProblemError
from service.redis.checks import check_store
from service.settings import Settings
from service.store import commits
from service.store.commits import Accepted, Receipt, Refused
from service.store.timeline import Span
from tests.support.journal import open_worker, part
from tests.support.redis import HOST, free_port, redis_server

pytestmark = pytest.mark.anyio


@pytest.fixture
async def own():
    """A server to spoil, and a worker on it."""
    with redis_server() as server:
        async with open_worker(server.url, store_timeout_seconds=0.5) as worker:
            yield server, worker


def now_of(server):
    return server.client.time()[0]


async def test_the_manuals_access_list_is_enough():
    manual = (Path(__file__).parents[2] / "docs/guides/operations.md").read_text("utf-8")
    with redis_server(user=re.search(r"^user (sketchd .*)", manual, re.MULTILINE)[1]) as server:
        url = server.url.replace("//", "//sketchd:password@")
        await check_store(url, Settings())
        async with open_worker(url) as worker:
            await worker.connection.ping()
            assert await worker.append(await worker.create(), "x") == Accepted()


@pytest.mark.parametrize("command", ["expireat", "zadd", "hlen"])
async def test_a_forbidden_command_is_named_and_the_write_counts_once(own, command):
    server, worker = own
    sketch, now = await worker.create(lifetime=100), now_of(server)
    await worker.append(sketch, "before", now)

    def write():
        receipt = Receipt(sketch.keys.scope, "key", "fingerprint")
        return worker.write(part(sketch, "once", now), receipt=receipt, answer="{}")

    server.call("ACL", "SETUSER", "default", f"-{command}")
    for _ in range(3):
        with pytest.raises(ProblemError, match=f"forbids {command.upper()}") as raised:
            await write()
        assert raised.value.code == "store_unavailable"
    server.call("ACL", "SETUSER", "default", "+@all")
    assert isinstance(await write(), Accepted)
    assert await worker.state(sketch) == ("before", "once")


async def test_a_forbidden_command_leaves_no_sketch_out_of_its_stream(own):
    server, worker = own
    server.call("ACL", "SETUSER", "default", "-srem")
    with pytest.raises(ProblemError, match="forbids SREM"):
        await worker.create(stream="clicks")
    server.call("ACL", "SETUSER", "default", "+@all")
    sketch = await worker.create(stream="clicks")
    assert [each.name for each in await worker.catalogue.members("clicks")] == [sketch.name]


async def test_a_forbidden_read_is_not_damage(own):
    server, worker = own
    await worker.append(sketch := await worker.create(), "x")
    server.call("ACL", "SETUSER", "default", "-lrange")
    with pytest.raises(ProblemError, match="access list") as raised:
        await worker.state(sketch)
    assert raised.value.code == "store_unavailable"


async def test_buckets_that_expired_early_do_not_condemn_the_others(worker, other, emptied):
    sketch, now = await worker.create(lifetime=3600), now_of(emptied)
    await worker.append(sketch, "old", now - 3000)
    await worker.append(sketch, "new", now)
    # What Redis does while its clock is half an hour ahead.
    emptied.client.delete(*sketch.keys.bucket(now - 3000))
    with pytest.raises(ProblemError, match="clock") as raised:
        await other.state(sketch)
    assert "elete the sketch" not in raised.value.detail
    assert await other.state(sketch, span=Span(now - 1800)) == ("new",)


async def test_a_bucket_that_a_clock_ahead_dropped_takes_writes_again(worker, emptied):
    sketch, now = await worker.create(lifetime=3600), now_of(emptied)
    await worker.append(sketch, "old", now - 3000)
    # To a commit, a shorter life is a clock that is ahead. The keys have not gone yet.
    await worker.append(replace(sketch, lifetime=1800), "new", now)
    assert await worker.append(sketch, "late", now - 3000) == Accepted()
    assert await worker.state(sketch, span=Span(now - 3000, now)) == ("late",)


async def test_a_write_to_an_expired_bucket_is_refused_whole(worker, emptied):
    sketch, now = await worker.create(lifetime=100), now_of(emptied)
    late = part(sketch, "late", now - 200, "g", refuses_expired=True)
    assert await worker.write(late) == Refused("expired", 0, [(now - 200, "g")])
    assert (await worker.reader.measure(sketch)).ingested == 0


async def test_a_demoted_primary_gives_no_answer_and_is_not_ready(own):
    server, worker = own
    await worker.append(sketch := await worker.create(), "x")
    assert await worker.state(sketch) == ("x",)
    server.call("REPLICAOF", HOST, free_port())
    for call in (lambda: worker.state(sketch), worker.connection.ping):
        with pytest.raises(ProblemError, match="has become a replica") as raised:
            await call()
        assert raised.value.code == "store_unavailable"
    server.call("REPLICAOF", "NO", "ONE")
    assert await worker.state(sketch) == ("x",)


@pytest.mark.parametrize("setting", ["maxmemory", "min-replicas-to-write"])
async def test_a_primary_that_takes_no_writes_still_answers(own, setting):
    server, worker = own
    await worker.append(sketch := await worker.create(), "x")
    server.client.config_set(setting, 1)
    assert await worker.state(sketch) == ("x",)


async def test_one_time_out_drops_the_idle_links(own):
    server, worker = own
    await asyncio.gather(*(worker.connection.ping() for _ in range(20)))
    assert len(server.client.client_list()) > 20
    with server.paused(), pytest.raises(ProblemError, match="did not answer"):
        await worker.connection.ping()
    await asyncio.sleep(0.2)
    assert len(server.client.client_list()) == 1


@pytest.mark.parametrize("limit", ["proto-max-bulk-len", "client-query-buffer-limit"])
async def test_a_command_that_redis_will_never_read_is_not_to_be_tried_again(own, limit):
    server, worker = own
    sketch = await worker.create()
    server.client.config_set(limit, 2**20)
    with pytest.raises(ProblemError, match=limit) as raised:
        await worker.append(sketch, "x" * 2**21)
    assert raised.value.code == "limit_exceeded"
    server.call("ACL", "SETUSER", "default", "-config")
    with pytest.raises(ProblemError, match=limit) as raised:
        await worker.append(sketch, "x" * 2**21)
    assert raised.value.code == "limit_exceeded"
    assert await worker.append(sketch, "small") == Accepted()
    assert await worker.state(sketch) == ("small",)


async def test_a_large_command_that_lost_its_link_is_not_called_too_large(own):
    server, worker = own
    sketch = await worker.create()
    server.call("ACL", "SETUSER", "default", "-config")
    server.call("CLIENT", "KILL", "TYPE", "normal")
    assert await worker.append(sketch, "x" * 2**21) == Accepted()


async def test_a_write_that_is_too_large_fails_none_that_share_its_commit(own):
    server, worker = own
    sketch = await worker.create()
    server.client.config_set("proto-max-bulk-len", 2**20)
    writes = (worker.append(sketch, text) for text in ("a", "b", "x" * 2**21, "c"))
    results = await asyncio.gather(*writes, return_exceptions=True)
    assert results.pop(2).code == "limit_exceeded"
    assert results == [Accepted()] * 3
    assert await worker.state(sketch) == ("a", "b", "c")


async def test_a_commit_that_ran_before_it_was_found_too_large_counts_once(worker):
    """As when its reply is lost, and the server that takes over has a lower limit."""
    sketch, run, due = await worker.create(), worker.connection.run, [commits._COMMIT]

    async def refusing(script, *args, **options):
        reply = await run(script, *args, **options)
        if script in due and due.pop():
            raise ProblemError("limit_exceeded", "send it in parts")
        return reply

    worker.connection.run = refusing
    assert await asyncio.gather(*(worker.append(sketch, each) for each in "ab")) == [Accepted()] * 2
    assert not due
    assert await worker.state(sketch) == ("a", "b")


async def test_an_answer_that_redis_will_never_send_is_not_to_be_tried_again(own):
    server, worker = own
    await worker.append(sketch := await worker.create(), "x" * 2**22)
    server.client.config_set("client-output-buffer-limit", "normal 1mb 0 0")
    async with open_worker(server.url) as other:
        with pytest.raises(ProblemError, match="client-output-buffer-limit; raise that limit"):
            await other.state(sketch)
