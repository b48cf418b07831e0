"""One round trip in flight for each key; callers who arrive meanwhile share the next."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Result = TypeVar("Result")


class Coalescer(Generic[Key, Item, Result]):
    """Nobody joins a round that has begun, so a shared read is never older than its caller.

    `run` gets the waiting items, and gives the results of as many of the first as it took.
    """

    def __init__(self, run: Callable[[Key, list[Item]], Awaitable[Sequence[Result]]]) -> None:
        self._run = run
        self._waiting: dict[Key, deque[tuple[Item, asyncio.Future[Result]]]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def join(self, key: Key, item: Item) -> asyncio.Future[Result]:
        loop = asyncio.get_running_loop()
        if (queue := self._waiting.get(key)) is None:
            queue = self._waiting[key] = deque()
            task = loop.create_task(self._serve(key))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Result] = loop.create_future()
        queue.append((item, future))
        return future

    async def drain(self) -> None:
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, key: Key) -> None:
        queue = self._waiting[key]
        try:
            while queue:
                for result in await self._run(key, [item for item, _ in queue]):
                    if not (future := queue.popleft()[1]).done():
                        future.set_result(result)
        except Exception as error:
            # Those still waiting fail too, or they would sit out a second time-out.
            for _, future in queue:
                if not future.done():
                    future.set_exception(error)
        finally:
            for _, future in self._waiting.pop(key):
                future.cancel()
