import asyncio

import pytest

from service.process import turns
from service.process.turns import Turns

pytestmark = pytest.mark.anyio


async def test_a_batch_lets_the_queries_in_flight_finish(monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE_SECONDS", 60)
    shared = Turns()
    assert not shared.is_shared
    query = shared.begin_query()
    assert shared.is_shared
    batch = asyncio.create_task(shared.wait())
    assert not (await asyncio.wait([batch], timeout=0.05))[0]
    shared.end_query(query)
    await asyncio.wait_for(batch, 10)


async def test_slow_queries_hold_up_one_batch_each_and_use_up_the_spare_time(monkeypatch):
    monkeypatch.setattr(turns, "_SPARE_SHARE", 0)
    waits, wait = [], asyncio.wait

    def noting(queries, timeout):
        waits.append(timeout)
        return wait(queries, timeout=1.1 * timeout)

    monkeypatch.setattr(asyncio, "wait", noting)
    shared = Turns()
    for _ in range(2):
        shared.begin_query()
        await shared.wait()
        await shared.wait()
    assert waits == pytest.approx([0.1, 0.02])
