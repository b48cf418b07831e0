"""Merging buckets in one fixed order, so that a change costs only the merges above it.

Some kinds do not merge associatively to the last bit, so the order must not depend on what a
worker has cached. A run of buckets is split at the highest bit in which their ids differ, and its
halves are merged. That tree depends on the buckets alone, and its nodes serve every range.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from service.process.offload import offload
from service.redis.connection import Connection
from service.store.buckets import NOTHING, Buckets, Groups, Head, Loaded
from service.store.cache import Cache
from service.store.stored import Cells, Stored
from service.store.timeline import FAR

_BUCKETS_AT_ONCE = 128
_KEPT_PARTS = 64


@dataclass(slots=True)
class _Node:
    """A run of buckets whose merge is not cached. A single bucket has no `halves`."""

    heads: list[Head]
    halves: "tuple[_Node | Loaded, _Node | Loaded] | None" = None
    bucket: Loaded | None = None


class Merger:
    """Serves one query. Unless `by_group`, all groups are merged into one, named ""."""

    def __init__(
        self, connection: Connection, cache: Cache, sketch: Stored, groups: Groups, by_group: bool
    ) -> None:
        self._cache = cache
        self._sketch = sketch
        self._by_group = by_group
        self._scope = "merged", sketch.keys.scope, groups, by_group
        self._buckets = Buckets(connection, cache, sketch, groups)
        self._unread: deque[_Node] = deque()
        self._least_kept = 1

    async def merge(self, runs: Sequence[list[Head]]) -> list[Cells]:
        """The merge of each run of buckets.

        The newest are read first, since those are the ones that compaction may overtake.
        """
        plans = deque(self._plan(heads) for heads in reversed(runs))
        # A long, cold run would push all else out of the cache, its own large parts included. So
        # only those are kept, and a later query fills in the detail where the run changes.
        longest = min(max(map(len, runs), default=0), len(self._unread))
        self._least_kept = max(longest // _KEPT_PARTS, 1)
        merged = []
        while plans:
            merged.append((await self._evaluate(plans.popleft())).cells)
        return merged[::-1]

    def _plan(self, heads: list[Head]) -> _Node | Loaded:
        if not heads:
            return NOTHING
        cached: tuple[list[Head], Loaded] | None = self._cache.get(self._key(heads))
        if cached and cached[0] == heads:
            return cached[1]
        if len(heads) == 1:
            node = _Node(heads, bucket=self._buckets.cached(heads[0]))
            if node.bucket is None:
                self._unread.append(node)
            return node
        first, last = heads[0].bucket + FAR, heads[-1].bucket + FAR
        shift = (first ^ last).bit_length() - 1
        middle = bisect_left(heads, ((last >> shift << shift) - FAR,))
        later = self._plan(heads[middle:])
        return _Node(heads, (self._plan(heads[:middle]), later))

    async def _evaluate(self, node: _Node | Loaded) -> Loaded:
        if isinstance(node, Loaded):
            return node
        if node.halves:
            (first, second), node.halves = node.halves, None
            later = await self._evaluate(second)
            sources = [await self._evaluate(first), later]
        else:
            sources = [await self._read(node)]
            if self._by_group or sources[0].cells.keys() <= {""}:
                return sources[0]
        size, pieces = sum(s.size for s in sources), sum(len(s.cells) for s in sources)
        merged = await offload(self._join, sources, size=size, pieces=pieces)
        if (count := len(node.heads)) >= self._least_kept:
            self._cache.put(self._key(node.heads), (node.heads, merged), merged.size + 8 * count)
        return merged

    async def _read(self, leaf: _Node) -> Loaded:
        while leaf.bucket is None:
            heads = [node.heads[0] for node in islice(self._unread, _BUCKETS_AT_ONCE)]
            for loaded in await self._buckets.load(heads, keep=self._least_kept == 1):
                self._unread.popleft().bucket = loaded
        loaded, leaf.bucket = leaf.bucket, None
        return loaded

    def _join(self, sources: list[Loaded]) -> Loaded:
        states: dict[str, list[object]] = {}
        for source in sources:
            for group in sorted(source.cells):
                states.setdefault(group if self._by_group else "", []).append(source.cells[group])
        merge = self._sketch.codec.merge
        cells = {
            group: some[0] if len(some) == 1 else merge(some) for group, some in states.items()
        }
        return Loaded.of(self._sketch, cells)

    def _key(self, heads: list[Head]) -> tuple[object, ...]:
        return self._scope, heads[0].bucket, heads[-1].bucket
