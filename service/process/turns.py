"""Sharing a worker's event loop between batches of records and queries.

A query needs a few round trips to Redis. If all the batches in hand were worked on between any two
of them, it would take a few dozen batches' time. So while there are queries about, batches go one
at a time, and each first lets the queries in flight finish. A query is then behind one at most.
"""

import asyncio
import time

_RECENT_SECONDS = 1
_PATIENCE_SECONDS = 0.02
"""How long a batch may always wait. A query that outlasts one batch's wait holds up no other."""
_SPARE_SECONDS = 0.08
"""How much longer it may wait now and then, as when Redis is slow to answer a query."""
_SPARE_SHARE = 0.2
"""Spare time is earned at this rate while batches have the loop, so slow queries soon use it up."""
_ARRIVAL_TURNS = 2
"""Turns of the loop from a request's bytes to the start of its task."""


class Turns:
    def __init__(self) -> None:
        self._queries: set[asyncio.Future[None]] = set()
        self._last_query = -float("inf")
        self._lock = asyncio.Lock()
        self._spare, self._resumed = _SPARE_SECONDS, time.monotonic()

    def begin_query(self) -> asyncio.Future[None]:
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._queries.add(done)
        self._last_query = time.monotonic()
        return done

    def end_query(self, done: asyncio.Future[None]) -> None:
        self._queries.discard(done)
        done.set_result(None)

    @property
    def is_shared(self) -> bool:
        return time.monotonic() - self._last_query < _RECENT_SECONDS

    async def wait(self) -> None:
        """Returns when it is a batch's turn, which lasts until it next awaits."""
        async with self._lock:
            for _ in range(_ARRIVAL_TURNS):
                await asyncio.sleep(0)
            if self._queries:
                await self._let_pass()

    async def _let_pass(self) -> None:
        ahead, self._queries, began = self._queries, set(), time.monotonic()
        spare = min(self._spare + _SPARE_SHARE * (began - self._resumed), _SPARE_SECONDS)
        await asyncio.wait(ahead, timeout=_PATIENCE_SECONDS + spare)
        self._resumed = time.monotonic()
        overtime = max(self._resumed - began - _PATIENCE_SECONDS, 0)
        self._spare = max(spare - overtime, 0)
