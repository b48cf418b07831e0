"""All that a worker's actions work with."""

from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial

from service.manage.resolver import Resolver, resolved
from service.process.budget import Budget
from service.settings import Settings
from service.store.store import Store, open_store

THREAD_BYTES = 16 * 2**20
"""The least that a body claims while it holds a thread, so there is a thread for every claim."""


class Context:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.settings = settings
        self.store = store
        self.resolver = Resolver(store, settings)
        self.budget = Budget(settings.request_memory_bytes)
        self.turns = store.turns
        self.decoders = ThreadPoolExecutor(self.budget.limit // THREAD_BYTES + 1, "decoder")
        # Apart from the event loop's threads, so that long computations hold up no plain read.
        self.solvers = ThreadPoolExecutor(thread_name_prefix="solver")


@asynccontextmanager
async def open_context(settings: Settings) -> AsyncIterator[Context]:
    if not settings.redis_url:
        raise ValueError("the settings name no Redis; `sketchd serve` starts one")
    async with open_store(
        settings.redis_url, settings, partial(resolved, key_prefix=settings.key_prefix)
    ) as store:
        context = Context(store, settings)
        try:
            yield context
        finally:
            for pool in context.decoders, context.solvers:
                pool.shutdown(wait=False, cancel_futures=True)
