"""Queries and typed tables within a worker's memory, and queries within their time."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from service.process.budget import Budget, Claim, Meter
from service.query.charging import charged
from service.store import buckets
from tests.support.bodies import as_arrow, as_parquet
from tests.support.process import service_process
from tests.support.proxy import redis_proxy
from tests.support.redis import redis_server, wait_until
from tests.support.service import Api, answered, refused

MIB = 2**20
SECONDS = 4


@pytest.fixture(scope="module")
def rig():
    limits = {"request_memory_bytes": 32 * MIB, "max_query_seconds": SECONDS, "cache_bytes": 1}
    with (
        redis_server() as server,
        redis_proxy(server) as proxy,
        service_process(redis_url=proxy.url, store_timeout_seconds=60, **limits) as service,
    ):
        yield Api(service.http), proxy


@pytest.fixture
def stalled(rig):
    """A sketch whose cells Redis does not give, and an event for when they are asked for."""
    api, proxy = rig
    api.feed(name := api.create("frequency"), "a")
    asked, over = threading.Event(), threading.Event()

    def stall(command):
        if command[1:2] == [buckets._READ.for_primaries.sha.encode()]:
            asked.set()
            over.wait(60)
        return command

    proxy.rewrite = stall
    yield name, asked
    proxy.rewrite = None
    over.set()


def connect(api, request):
    link = socket.create_connection(("127.0.0.1", api.http.base_url.port), timeout=20)
    link.sendall(request)
    return link


def head(method, path, length=0):
    return (
        f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n".encode()
    )


def test_a_query_stops_at_the_time_limit(rig, stalled):
    detail = refused(rig[0].ask(stalled[0], "top"), 413, "limit_exceeded")
    assert f"limit of {SECONDS}.0 (SKETCHD_MAX_QUERY_SECONDS)" in detail


@pytest.mark.parametrize(
    ("method", "route", "body"),
    [
        ("GET", "/v1/sketches/{name}/top", b""),
        ("POST", "/v1/sketches/{name}/estimates", b'{"items": ["a"]}'),
        ("GET", "/v1/metrics", b""),
    ],
)
def test_a_query_stops_when_its_client_has_gone(rig, stalled, method, route, body):
    api, (name, asked) = rig[0], stalled
    with connect(api, head(method, route.format(name=name), len(body)) + body):
        assert asked.wait(20)
    ended = f'route="{route}",status="499"'
    wait_until(lambda: ended in api.http.get("/metrics").text, 20)


def test_large_queries_and_tables_wait_for_memory_that_an_older_request_has(rig):
    api = rig[0]
    name, rows = api.create("frequency", top=10_000), np.arange(40_000)
    api.feed(name, as_arrow(pa.table({"item": [f"{n:0100}" for n in rows], "group": rows % 8})))
    counter, table = api.create("counter"), pa.table({"item": ["x" * 4000] * 4000})
    bodies = [
        as_arrow(table, compression="zstd"),
        as_parquet(table, compression="zstd", use_dictionary=False, data_page_size=32 * MIB),
    ]
    small, line = as_arrow(table[:1]), b"a" * 99 + b"\n"
    assert max(map(len, bodies)) < 100_000

    upload = head("POST", f"/v1/sketches/{counter}/items", 60 * MIB) + line * 500_000
    with connect(api, upload):
        wait_until(lambda: api.ask(name, "top").status_code == 429, 20)
        for body in bodies:
            refused(api.send(counter, body, field="item"), 429, "busy")
        assert api.get(counter, "estimate")["estimate"] == 0
    wait_until(lambda: api.ask(name, "top").is_success, 20)
    for body in small, *bodies:
        answered(api.send(counter, body, field="item"))
    assert api.get(counter)["ingested"] == 8001


def test_a_stopped_querys_computation_never_begins_or_keeps_its_memory_until_it_ends():
    budget, begun, over, done = Budget(10 * MIB), threading.Event(), threading.Event(), []
    context = SimpleNamespace(solvers=ThreadPoolExecutor(1))

    async def ask(size):
        def compute():
            begun.set()
            over.wait(60)
            done.append(size)

        with Claim(budget) as claim:
            query = SimpleNamespace(context=context, claim=claim, meter=Meter(claim))
            await charged(query, size, compute)

    async def stop():
        queries = [asyncio.create_task(ask(size)) for size in (8 * MIB, 2 * MIB)]
        await asyncio.to_thread(begun.wait)
        for query in queries:
            query.cancel()
        await asyncio.wait(queries)
        await asyncio.sleep(0.01)
        held = budget._used
        over.set()
        await asyncio.to_thread(context.solvers.shutdown)
        return held, budget._used

    assert asyncio.run(stop()) == (8 * MIB, 0)
    assert done == [8 * MIB]
