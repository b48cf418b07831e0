"""Keeps long computations off the event loop, and short ones off the thread pool."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

# A few milliseconds of work. Below it a thread costs more than it spares, since every kernel that
# it or the event loop calls then hands the GIL to the other.
_INLINE_BYTES = 3 * 2**19
_INLINE_PIECES = 64


async def offload(function: Callable[..., T], *args: Any, size: int = 0, pieces: int = 0) -> T:
    """`function(*args)`, which goes through about `size` bytes in `pieces` steps of Python."""
    if size <= _INLINE_BYTES and pieces <= _INLINE_PIECES:
        return function(*args)
    return await asyncio.to_thread(function, *args)
