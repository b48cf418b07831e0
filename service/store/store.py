"""One worker's way into the store, and the upkeep that every worker shares."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

from service.problems import ProblemError
from service.process.turns import Turns
from service.redis.connection import Connection
from service.settings import Settings
from service.store.cache import Cache
from service.store.catalogue import Catalogue
from service.store.commits import Committer
from service.store.compaction import Compactor
from service.store.reader import Reader
from service.store.records import Record
from service.store.register import Register
from service.store.revisions import Reviser
from service.store.rollups import Rollups
from service.store.stages import Stages
from service.store.stored import Stored
from service.store.upkeep import Upkeep

_UPKEEP_SECONDS = 2

log = logging.getLogger(__name__)


class Store:
    def __init__(
        self, connection: Connection, settings: Settings, resolve: Callable[[Record], Stored]
    ) -> None:
        self.connection = connection
        self.cache = Cache(settings.cache_bytes)
        self.turns = Turns()
        self.compactor = Compactor(connection, self.cache, self.turns)
        self.reviser = Reviser(connection, self.compactor, settings, resolve)
        register = Register(connection, settings)
        self.stages = Stages(connection, settings, register, self.reviser)
        self.catalogue = Catalogue(settings, register, self.stages, self.reviser)
        self.reader = Reader(connection, self.cache)
        self.rollups = Rollups(connection, self.cache)
        self.upkeep = Upkeep(
            self.catalogue, self.reader.timelines, self.compactor, self.rollups, self.cache
        )
        self.committer = Committer(connection, self.compactor, self.upkeep, settings)


@asynccontextmanager
async def open_store(
    url: str, settings: Settings, resolve: Callable[[Record], Stored]
) -> AsyncIterator[Store]:
    """`resolve` tells how a sketch in the catalogue is stored, or raises `ProblemError`."""
    store = Store(Connection.open(url, settings), settings, resolve)
    chores = (
        store.compactor.sweep,
        store.upkeep.attend,
        partial(store.upkeep.patrol, resolve),
        store.stages.finish_unfinished,
    )
    upkeep = [asyncio.create_task(_repeat(chore)) for chore in chores]
    try:
        yield store
    finally:
        await store.committer.drain()
        for task in upkeep:
            task.cancel()
        # Another worker would find the logs that this one leaves, but only on its next round.
        with suppress(TimeoutError):
            await asyncio.wait_for(store.compactor.sweep(), _UPKEEP_SECONDS)
        await store.stages.close()
        await asyncio.gather(*upkeep, store.compactor.close(), return_exceptions=True)
        await store.connection.close()


async def _repeat(chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(_UPKEEP_SECONDS)
        try:
            await chore()
        except ProblemError as problem:
            log.debug("upkeep is put off: %s", problem.detail)
        except Exception:
            log.exception("upkeep failed")
