"""A worker's one cache, which drops what was used longest ago to stay within a byte budget."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

_ENTRY_BYTES = 400
"""What an entry costs beside its value: the key, a tuple and a slot of the table."""


class Cache:
    """For use on the event loop only. Nothing depends on an entry's staying or going."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.size = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        if (entry := self._entries.get(key)) is None:
            return None
        self._entries.move_to_end(key)
        return entry[0]

    def put(self, key: Hashable, value: object, size: int) -> None:
        self.discard(key)
        size += _ENTRY_BYTES
        if size > self.budget:
            return
        self._entries[key] = value, size
        self.size += size
        while self.size > self.budget:
            self.size -= self._entries.popitem(last=False)[1][1]

    def offer(self, key: Hashable, value: object, size: int) -> None:
        """Keep what may never be asked for: only in spare room, and as the first to go."""
        if key not in self._entries and self.size + size + _ENTRY_BYTES <= self.budget:
            self.put(key, value, size)
            self._entries.move_to_end(key, last=False)

    def borrowed(self) -> "Cache":
        """One that reads this one's entries, takes none, and leaves their order alone."""
        return _Borrowed(self._entries)

    def discard(self, key: Hashable) -> None:
        if entry := self._entries.pop(key, None):
            self.size -= entry[1]


class _Borrowed(Cache):
    def __init__(self, entries: OrderedDict[Hashable, tuple[Any, int]]) -> None:
        super().__init__(0)
        self._lent = entries

    def get(self, key: Hashable) -> Any:
        return self._lent.get(key, (None,))[0]
