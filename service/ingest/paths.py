"""Paths into arrays: `[0]` for one element, and `[]` for a record of each element."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from service.ingest.records import Column, Fault, Records, any_of, faults_in
from service.problems import over_limit

EACH = "[]"

Find = Callable[[str], Column | None]

_INDEX = re.compile(r"(.*)\[(\d{1,9})\](?:\.(.+))?", re.DOTALL)
_BRACKETS = re.compile(r"\[\d*\]")
_ANY_LENGTH = 2**40


def root_of(path: str) -> str:
    """The field in which a path has its outermost array."""
    return _BRACKETS.split(path, maxsplit=1)[0]


@lru_cache(maxsize=1024)
def arrays_along(path: str) -> tuple[str, ...]:
    """Each beginning of the path that ends in `[]`, the shortest first."""
    return tuple(path[: found.end()] for found in re.finditer(r"\[\]", path))


def indexed(find: Find, path: str) -> Column | None:
    """The values at a path that has an index. `find` gives those at a shorter path."""
    if not (match := _INDEX.fullmatch(path)) or (arrays := find(match[1])) is None:
        return None
    lengths, elements = arrays.elements(_ANY_LENGTH)
    lengths, index = np.maximum(lengths, 0), int(match[2])
    if not arrays.holds_arrays() and not (lengths > index).any():
        return None
    column = elements.take(np.where(lengths > index, np.cumsum(lengths) - lengths + index, -1))
    return column if match[3] is None else column.member(match[3])


class Elements(Records):
    """A record for each element of the arrays at `path`, which also has the fields of its owner.

    An owner with no elements still makes one record, in which the element is missing.
    """

    def __init__(self, outer: Records, find: Find, path: str, arrays: Column, limit: int) -> None:
        lengths, elements = arrays.elements(_ANY_LENGTH)
        self._outer, self._find, self._path, self._limit = outer, find, path, limit
        sizes = np.maximum(lengths, 0)
        unreadable = any_of(fault.rows for fault in outer.faults)
        used = sizes if unreadable is None else np.where(unreadable, 0, sizes)
        counts = np.maximum(used, 1)
        self.owners = owners = np.repeat(np.arange(outer.size), counts)
        shifts = np.cumsum(sizes) - sizes - (np.cumsum(counts) - counts)
        places = np.where(used[owners] > 0, np.arange(len(owners)) + shifts[owners], -1)
        self._elements = elements.take(places)
        super().__init__(len(owners))
        self.header, self.lowest_byte = outer.header, outer.lowest_byte
        is_other = (lengths < 0) & (arrays.text.ends > arrays.text.starts)
        others = faults_in(is_other, lambda _: f"{path[:-2]!r} is not an array, as {path!r} needs")
        self.faults = [self._spread(fault) for fault in (*outer.faults, *others)]
        self.remarks = [(int(np.searchsorted(owners, row)), what) for row, what in outer.remarks]

    def column(self, name: str) -> Column | None:
        if name == self._path:
            return self._elements
        if name.startswith(self._path):
            rest = name.removeprefix(self._path)
            return self._elements.member(rest[1:]) if rest.startswith(".") else None
        if (column := self._find(name)) is None:
            return None
        if (column.text.ends - column.text.starts)[self.owners].sum() > self._limit:
            what = f"{name!r:.80}, once repeated for each element of an array, has more bytes"
            raise over_limit(what, "max_json_bytes", self._limit)
        return column.take(self.owners)

    def fields_seen(self) -> Sequence[str]:
        return self._outer.fields_seen()

    def line(self, row: int) -> int | None:
        return self._outer.line(self.owners[row])

    def _spread(self, fault: Fault) -> Fault:
        return Fault(fault.rows[self.owners], lambda row: fault.explain(self.owners[row]))
