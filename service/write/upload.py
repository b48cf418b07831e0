"""A request's body on its way in: held whole if it is small, and else handed on as it arrives."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import TypeVar

from service.context import THREAD_BYTES, Context
from service.ingest.compression import decompressed
from service.problems import ProblemError, over_limit
from service.process.budget import Claim

T = TypeVar("T")
Receive = Callable[[], Awaitable[tuple[bytes, bool]]]
"""Gives the next bytes of a body, and whether more follow."""

_WHOLE_BYTES = 8 * 2**20
_PIECE_BYTES = 2**20
_UNCLAIMED_BYTES = 256 * 1024
"""The HTTP server reads this much of a body whether or not the service asks for it."""


class Upload:
    def __init__(self, context: Context, receive: Receive, length: int | None) -> None:
        self._context = context
        self._receive = receive
        self._length = length
        self._received = 0
        self._more = True
        self.claim = Claim(context.budget)
        self.start: list[bytes] = []
        self.start_bytes = 0

    @property
    def is_whole(self) -> bool:
        """Whether `start` is all of the body, which can then be read more than once."""
        return not self._more and self._received == self.start_bytes

    async def begin(self, what: str, setting: str) -> None:
        """Read the start of a body that is held to the limit in `setting`."""
        limit: int = getattr(self._context.settings, setting)
        self._limit, self._refusal = limit, (f"{what} is larger", setting, limit)
        if self._length is not None and self._length > limit:
            raise over_limit(*self._refusal)
        self.start = await self._gather(_WHOLE_BYTES)
        self.start_bytes = self._received

    async def decode(self, work: Callable[[Iterable[bytes]], T]) -> T:
        """Run `work` on the body's chunks in a thread, where it may wait for them."""
        loop = asyncio.get_running_loop()

        def chunks() -> Iterator[bytes]:
            yield from self.start
            while self._more:
                gathering = asyncio.run_coroutine_threadsafe(self._gather(_PIECE_BYTES), loop)
                yield from gathering.result()

        self.claim.resize(max(self.claim.size, THREAD_BYTES))
        source = self.start if self.is_whole else chunks()
        return await loop.run_in_executor(self._context.decoders, work, source)

    async def read(self, encoding: str | None, what: str, setting: str, growth: int) -> bytes:
        """All of a body, decompressed, that takes `growth` times its size once it is parsed."""
        await self.begin(what, setting)

        def join(chunks: Iterable[bytes]) -> bytes:
            pieces, size = [], 0
            for piece in decompressed(chunks, encoding, self._limit, setting):
                size += len(piece)
                self.claim.resize(THREAD_BYTES + growth * size)
                pieces.append(piece)
            return b"".join(pieces)

        if encoding or not self.is_whole:
            return await self.decode(join)
        self.claim.resize(growth * self.start_bytes)
        return b"".join(self.start)

    async def _gather(self, enough: int) -> list[bytes]:
        pieces: list[bytes] = []
        size = 0
        patience = self._context.settings.upload_stall_seconds
        while self._more and size < enough:
            try:
                async with asyncio.timeout(patience):
                    piece, self._more = await self._receive()
            except TimeoutError:
                raise ProblemError(
                    "upload_stalled",
                    f"no part of the body came for {patience:g} s "
                    "(SKETCHD_UPLOAD_STALL_SECONDS); nothing was applied",
                ) from None
            if piece or not (pieces or self._more):
                pieces.append(piece)
            size += len(piece)
            if self._received + size > self._limit:
                raise over_limit(*self._refusal)
            if size > _UNCLAIMED_BYTES and 2 * size > self.claim.size:
                self.claim.resize(2 * size)
        self._received += size
        if not self._more and self._received < (self._length or 0):
            raise ProblemError(
                "unreadable_body",
                f"the body has {self._received:,} bytes and its Content-Length is "
                f"{self._length:,}; nothing was applied",
            )
        return pieces
