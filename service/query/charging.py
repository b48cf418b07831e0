"""Long computations of a query, kept off the event loop and within the worker's memory."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from service.query.query import Query

T = TypeVar("T")


async def charged(query: Query, size: int, compute: Callable[[], T]) -> T:
    """`compute()` in a thread, with `size` bytes charged to the budget.

    If the query is stopped, a computation that has not begun never does. One that has cannot be
    stopped, so its charge stays until it has ended.
    """
    query.meter.work(size)
    job = query.context.solvers.submit(compute)
    query.claim.last_until(running := asyncio.wrap_future(job))
    try:
        return await asyncio.shield(running)
    finally:
        job.cancel()
