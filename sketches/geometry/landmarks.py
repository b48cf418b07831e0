"""Nearest neighbours under any metric, with few calls of it.

Each item is kept as its distances to a few landmarks: Fréchet's embedding. By the triangle
inequality, two items are at least as far apart as their distances to a landmark differ, and at most
as far as those add up to. A search measures items in the order of that lower bound, and stops when
no other can be nearer (Micó, Oncina and Vidal, 1994). Each landmark is the item farthest from those
before it, since the bounds are tightest from the edge of the set.
"""

import heapq
import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from sketches.arguments import Floats, generator, whole
from sketches.errors import SketchError
from sketches.estimate import Estimate

T = TypeVar("T")

_ROUNDING = 1e-9


class Landmarks(Generic[T]):
    """An index of `items` under a costly `distance`, which must be a metric.

    Building it calls `distance` `count` times an item. `calls` counts every call.

    >>> from sklearn.datasets import load_iris
    >>> irises = [tuple(row) for row in load_iris().data.tolist()]
    >>> index = Landmarks(irises, math.dist, count=4)
    >>> built, query = index.calls, (6.0, 3.0, 4.0, 1.0)
    >>> [(iris, apart)] = index.nearest(query)
    >>> iris == min(irises, key=lambda iris: math.dist(iris, query)), index.calls - built
    (True, 19)
    >>> math.dist(irises[0], irises[100]) in index.bounds(0, 100)
    True
    """

    def __init__(
        self,
        items: Iterable[T],
        distance: Callable[[T, T], float],
        *,
        count: int = 16,
        seed: int = 0,
    ) -> None:
        self.items, self._distance, self.calls = list(items), distance, 0
        if not self.items:
            raise SketchError("there are no items")
        count = whole("count", count, 1)
        self._landmarks = [int(generator(seed).integers(len(self.items)))]
        columns, gaps = [], np.full(len(self.items), np.inf)
        while True:
            landmark = self.items[self._landmarks[-1]]
            columns.append([self._measure(landmark, item) for item in self.items])
            gaps = np.minimum(gaps, columns[-1])
            if len(columns) == count or not gaps.any():
                break
            self._landmarks.append(int(gaps.argmax()))
        self._table: Floats = np.column_stack(columns)

    def bounds(self, a: int, b: int) -> Estimate:
        """The distance between the items at two positions, with no call. The bounds are certain."""
        last = len(self.items) - 1
        ours, theirs = self._table[whole("a", a, 0, last)], self._table[whole("b", b, 0, last)]
        lower, upper = map(float, _bounds(ours, theirs))
        # From landmarks at the edge, the lower bound is by far the closer one.
        return Estimate(min(float(np.abs(ours - theirs).max()), upper), lower, upper, 1.0)

    def nearest(self, query: T, k: int = 1) -> list[tuple[T, float]]:
        """The `k` items that a full scan would find, nearest first, and their distances."""
        k = whole("k", k, 1)
        known = {at: self._measure(self.items[at], query) for at in self._landmarks}
        lower, upper = _bounds(self._table, np.array([known[at] for at in self._landmarks]))
        best: list[tuple[float, int]] = []
        for at in np.argsort(lower, kind="stable").tolist():
            if len(best) == k and lower[at] >= -best[0][0]:
                break
            apart = known[at] if at in known else self._measure(self.items[at], query)
            if not lower[at] <= apart <= upper[at]:
                raise SketchError(
                    f"the distance is not a metric: items[{at}] is {apart:g} from the query, "
                    f"but by way of landmarks it is from {lower[at]:g} to {upper[at]:g}"
                )
            (heapq.heappushpop if len(best) == k else heapq.heappush)(best, (-apart, -at))
        return [(self.items[-at], -apart) for apart, at in sorted(best, reverse=True)]

    def _measure(self, a: T, b: T) -> float:
        self.calls += 1
        apart = float(self._distance(a, b))
        if not 0 <= apart < math.inf:
            raise SketchError(
                f"the distance from {a!r:.60} to {b!r:.60} is {apart}; it must be finite, from 0"
            )
        return apart


def _bounds(ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    sums = ours + theirs
    lower = np.max(np.abs(ours - theirs) - _ROUNDING * sums, axis=-1, initial=0.0)
    return lower, sums.min(axis=-1) * (1 + _ROUNDING)
