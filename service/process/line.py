"""A lock for requests that do the same work, and whose clients may give up."""

import asyncio
from collections import deque
from types import TracebackType


class Line:
    """First come, first served, except that the last comer goes after one who was cancelled.

    The first comer has used up most of its client's patience by then. It would be cancelled too,
    and so would each after it, while their retries kept the line as long as ever. The last
    comer never goes twice running, so a patient client is served among impatient ones too.
    """

    def __init__(self) -> None:
        self._is_taken = False
        self._went_to_last = False
        self._waiting = deque[asyncio.Future[None]]()

    async def __aenter__(self) -> None:
        if self._is_taken:
            self._waiting.append(turn := asyncio.get_running_loop().create_future())
            try:
                await turn
            except asyncio.CancelledError:
                if not turn.cancelled():
                    self._pass_on(to_last=True)
                elif turn in self._waiting:
                    self._waiting.remove(turn)
                raise
        self._is_taken = True

    async def __aexit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._pass_on(to_last=kind is asyncio.CancelledError)

    def _pass_on(self, *, to_last: bool) -> None:
        self._went_to_last = to_last = to_last and not self._went_to_last
        while self._waiting:
            turn = self._waiting.pop() if to_last else self._waiting.popleft()
            if not turn.cancelled():
                turn.set_result(None)
                return
        self._is_taken = False
