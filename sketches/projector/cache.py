"""Matrices are derived from their parameters when first used, and the recent ones are kept."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")


class Cache:
    """Drops what was used least recently once `budget` bytes are passed, but never the newest."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._bytes = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self._building = threading.Lock()

    def get(self, size: int, build: Callable[..., T], *arguments: Hashable) -> T:
        """What `build(*arguments)` gives, which takes `size` bytes."""
        key = (build, arguments)
        if (found := self._find(key)) is None:
            # One at a time, or concurrent requests would each hold a copy of a large matrix.
            with self._building:
                if (found := self._find(key)) is None:
                    found = build(*arguments)
                    self._keep(key, found, size)
        return cast(T, found)

    def _find(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def _keep(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            self._entries[key] = value, size
            self._bytes += size
            while self._bytes > self._budget and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]


MATRICES = Cache(512 * 2**20)
