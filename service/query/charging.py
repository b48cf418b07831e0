"""Long computations of a query, kept off the event loop and within the worker's memory."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from service.process.budget import Claim
from service.query.query import Query

T = TypeVar("T")


async def charged(query: Query, size: int, compute: Callable[[], T]) -> T:
    """`compute()` in a thread, with `size` bytes charged to the budget while it runs."""
    with Claim(query.context.budget) as claim:
        claim.resize(size)
        return await asyncio.to_thread(compute)
