"""The near-duplicates among all stored vectors.

A few vectors are all compared with each other. Many are hashed into tables, and only those that
share a bucket are compared, each pair in the first table where they do. The work is bounded: if the
buckets hold too many pairs, a vector meets only the next few of its bucket, and the answer says so.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketches.compiler import kernel
from sketches.estimate import Estimate, simultaneous
from sketches.projector.block import Block
from sketches.projector.buckets import Keys, Rows, lost_to_projection
from sketches.projector.geometry import Doubles
from sketches.projector.search import gather, smallest
from sketches.projector.space import Space, check_count, checked_radius
from sketches.projector.table import Table

FEW = 2000
"""Comparing all pairs of so many vectors costs about as much as hashing them."""
_NUMBERS = 2**33
"""The coordinates that may be compared, beside `_MEETINGS` comparisons for each vector."""
_MEETINGS = 100
_PAIRS_AT_ONCE = 2**19


class Pairs(NamedTuple):
    pairs: list[tuple[str, str, Estimate]]
    recall: float | None
    """The least chance of finding a pair within the radius. None if the work was cut short."""


CUT_SHORT = (
    "too many vectors are close to each other to compare them all, so pairs may be missing; "
    "give a smaller radius, or remove the duplicates that are listed and ask again"
)


def working_bytes(tables: Sequence[Table]) -> int:
    """About what a search takes: two copies of the vectors, their keys, and pairs in hand."""
    count = sum(len(table.ids) for table in tables)
    in_hand = 100 * min(count * count, _PAIRS_AT_ONCE)
    return 2 * sum(table.footprint() for table in tables) + 800 * count + in_hand


def near_pairs(
    space: Space, tables: Sequence[Table], radius: float, limit: int, confidence: float
) -> Pairs:
    """The nearest pairs that may lie within `radius`, with intervals that all hold at once."""
    radius = checked_radius(radius)
    check_count("limit", limit)
    count = sum(len(table.ids) for table in tables)
    if count < 2:
        return Pairs([], 1.0)
    block = gather(tables, np.arange(count))
    block = block.take(sorted(range(count), key=block.ids.__getitem__))
    wanted = space.index.recall if space.index else min(confidence, 0.999)
    tail = min((1 - confidence) / 2, lost_to_projection(wanted))
    every = count * (count - 1) // 2
    budget = _NUMBERS // max(space.distortion.output_dim, 128) + _MEETINGS * count

    keys, recall = np.zeros((count, 1), np.uint32), 1 - tail
    if count > FEW or every > budget:
        hashed = space.pair_keys(block, radius, tail, wanted / (1 - tail))
        if every > budget or _meetings(_bucket_sizes(hashed), count) < every:
            keys, recall = hashed, wanted
    window = _widest_window(_bucket_sizes(keys), budget)

    distances, numbers = np.empty(0), np.empty(0, np.int64)
    for first, second in _candidates(keys, window):
        distances = np.append(distances, space.pair_distances(block, first, second, radius, tail))
        numbers = np.append(numbers, first * count + second)
        kept = _nearest(distances, numbers, limit)
        distances, numbers = distances[kept], numbers[kept]
    pairs = _measured(space, block, np.array(np.divmod(numbers, count)), every, confidence)
    return Pairs(pairs, recall if window == count else None)


def _nearest(distances: Doubles, numbers: Rows, limit: int) -> Rows:
    """The places of the least finite distances. Of those that tie, the lowest numbers win."""
    near = smallest(distances, limit, 1e300)
    if len(near) <= limit:
        return near
    ranks = np.where(distances[near] < distances[near].max(), -1, numbers[near])
    return np.asarray(near[np.argpartition(ranks, limit - 1)[:limit]])


def _measured(
    space: Space, block: Block, rows: Rows, among: int, confidence: float
) -> list[tuple[str, str, Estimate]]:
    table, level, pairs = Table(block), simultaneous(confidence, among), []
    for a, b in rows.T.tolist():
        distance = space.distance(space.stored(table, a), space.stored(table, b), level)
        pairs.append((block.ids[a], block.ids[b], replace(distance, confidence=confidence)))
    return sorted(pairs, key=lambda pair: (pair[2].estimate, pair[:2]))


def _bucket_sizes(keys: Keys) -> Rows:
    """How many buckets there are of each size from 0 to the number of vectors, in all tables."""
    sizes = np.zeros(len(keys) + 1, np.int64)
    for table in keys.T:
        sizes += np.bincount(np.unique(table, return_counts=True)[1], minlength=len(sizes))
    return sizes


def _meetings(buckets: Rows, window: int) -> float:
    """The pairs that are looked at if each vector meets so many of those that follow it."""
    sizes = np.flatnonzero(buckets)
    met = np.minimum(sizes - 1, window)
    return float(buckets[sizes] @ (met * (sizes - (met + 1) / 2)))


def _widest_window(buckets: Rows, budget: int) -> int:
    """The number of vectors, unless that would pass the budget."""
    window = len(buckets) - 1
    while window > 1 and _meetings(buckets, window) > budget:
        window = math.floor(window * 0.8)
    return window


def _candidates(keys: Keys, window: int) -> Iterator[tuple[Rows, Rows]]:
    """Pairs of rows, the lower first, each once."""
    pairs = np.empty((2, _PAIRS_AT_ONCE + window), np.int64)
    size = 0
    for table in range(keys.shape[1]):
        # One sort of a key and its row together is quicker than a stable sort of the rows.
        entries, at = np.sort(keys[:, table].astype(np.int64) << 32 | np.arange(len(keys))), 0
        while at < len(entries):
            at, size = _pair_up(keys, table, entries, window, at, pairs, size)
            if size >= _PAIRS_AT_ONCE:
                yield pairs[0, :size], pairs[1, :size]
                size = 0
    yield pairs[0, :size], pairs[1, :size]


@kernel
def _pair_up(
    keys: Keys, table: int, entries: Rows, window: int, at: int, pairs: Rows, size: int
) -> tuple[int, int]:
    """Add pairs from entry `at` on, while there is room. Returns the new `at` and `size`."""
    while at < len(entries) and size + window < pairs.shape[1]:
        row = entries[at] & 0xFFFFFFFF
        for later in range(at + 1, min(at + 1 + window, len(entries))):
            if entries[later] >> 32 != entries[at] >> 32:
                break
            other, met = entries[later] & 0xFFFFFFFF, False
            for earlier in range(table):
                met |= keys[row, earlier] == keys[other, earlier]
            if not met:
                pairs[0, size], pairs[1, size] = row, other
                size += 1
        at += 1
    return at, size
