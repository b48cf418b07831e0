"""Euclidean locality-sensitive hashing (Datar, Immorlica, Indyk and Mirrokni, 2004).

One hash is floor((<g, x> + u) / w), for a normal g and a uniform u. Fourteen are joined into a
table's key, and a vector is a candidate if it shares a key with the query in any table. The index
is derived from the stored projections and is never stored itself.
"""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sketches.compiler import inlined, kernel
from sketches.errors import SketchError
from sketches.primitives import GOLDEN, mix
from sketches.projector.cache import MATRICES
from sketches.projector.distortion import Distortion
from sketches.projector.draws import Purpose, normals, stream, words

Keys = NDArray[np.uint32]
Rows = NDArray[np.int64]

JOINED = 14
_WIDTH = 4.0
"""A bucket's width, as a multiple of the longest projected distance that is looked for."""
_HASHES_AT_ONCE = 2**18
_MOST_TABLES = 1000


@dataclass(frozen=True, slots=True)
class Plan:
    """The sizes of an index."""

    output_dim: int
    seed: int
    width: float
    tables: int

    @property
    def footprint(self) -> int:
        """The bytes of the hash functions."""
        return 8 * (self.output_dim + 1) * JOINED * self.tables

    def bytes_for(self, count: int) -> int:
        """The memory of an index that is built for so many vectors."""
        return _slots_for(count) * (10 * self.tables + 8)

    def keys(self, projections: NDArray[np.float64]) -> Keys:
        """In doubles, so that a key does not depend on the order of a sum."""
        directions, offsets = MATRICES.get(self.footprint, _hash_functions, self)
        return join(projections @ directions, offsets)


def lost_to_projection(recall: float) -> float:
    """The share of vectors at the radius that may be stretched out of reach."""
    return (1 - recall) / 4


@lru_cache(maxsize=1024)
def plan_for(distortion: Distortion, seed: int, radius: float, recall: float) -> Plan:
    """The fewest tables that find a vector at `radius`, over all the ways it may be stretched."""
    tails = np.linspace(1, lost_to_projection(recall), 33)
    stretches = np.array([distortion.stretch(float(tail))[1] for tail in tails[1:]])
    width = _WIDTH * float(stretches[-1])
    missed = 1 - collision_probability(stretches / width) ** JOINED
    tables = 1
    while -np.diff(tails) @ (1 - missed**tables) < recall:
        tables += 1
    return Plan(distortion.output_dim, seed, width * radius, tables)


def tables_for(chances: NDArray[np.float64], recall: float) -> int:
    """The fewest tables that find a pair, whose chance in one hash is any of these."""
    missed, tables = 1 - chances**JOINED, 1
    while np.mean(missed**tables) > 1 - recall and tables < _MOST_TABLES:
        tables += 1
    return tables


def euclidean_keys(
    runs: Iterable[NDArray[np.float32]], output_dim: int, seed: int, reach: float, recall: float
) -> Keys:
    """Keys of which two vectors within `reach` share at least one, with probability `recall`."""
    tables = tables_for(collision_probability(np.array([1 / _WIDTH])), recall)
    plan = Plan(output_dim, seed, _WIDTH * max(reach, 1e-37), tables)
    directions, offsets = _hash_functions(plan)
    step = max(_HASHES_AT_ONCE // len(offsets), 1)
    parts = (run[at : at + step] for run in runs for at in range(0, len(run), step))
    return np.concatenate([join(part.astype(np.float64) @ directions, offsets) for part in parts])


def collision_probability(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """That of one hash, for distances in bucket widths."""
    within = special.erf(1 / (math.sqrt(2) * distances))
    return np.asarray(within + math.sqrt(2 / math.pi) * distances * np.expm1(-0.5 / distances**2))


def _slots_for(count: int) -> int:
    return count + count // 8 + 16


def _hash_functions(plan: Plan) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    count = JOINED * plan.tables
    directions = normals(stream(plan.seed, Purpose.DIRECTIONS), plan.output_dim * count, 1.0)
    offsets = words(stream(plan.seed, Purpose.OFFSETS), count) / 2.0**64
    return directions.astype(np.float64).reshape(-1, count) / plan.width, offsets


class Buckets:
    """All tables in one chained hash table.

    Each write of a row takes the next slot, which has a node for each table. Nothing is unlinked:
    a slot counts only while it is its row's latest, and a full index is built anew.
    """

    def __init__(self, plan: Plan, count: int) -> None:
        slots = _slots_for(count)
        if slots * plan.tables >= 2**31:
            raise SketchError(f"an index of {plan.tables} tables cannot hold {count:,} vectors")
        self.plan = plan
        self._used = 0
        self._heads = np.full(slots * plan.tables // 2 + 1, -1, np.int32)
        self._nodes = np.empty((slots * plan.tables, 2), np.int32)
        """A node's key, and the next node of its chain."""
        self._owners = np.empty((slots, 2), np.int32)
        """The row of slot n, and the latest slot of row n."""

    @property
    def room(self) -> int:
        return len(self._owners) - self._used

    def copy(self) -> "Buckets":
        twin = copy(self)
        twin._heads, twin._nodes = self._heads.copy(), self._nodes.copy()
        twin._owners = self._owners.copy()
        return twin

    def link(self, projections: NDArray[np.float32], rows: Rows) -> None:
        """File these rows under their present keys. There must be `room` for them."""
        step = _HASHES_AT_ONCE // max(JOINED * self.plan.tables, self.plan.output_dim)
        for at in range(0, len(rows), step):
            part = rows[at : at + step]
            keys = self.plan.keys(projections[part].astype(np.float64))
            _link(self._heads, self._nodes, self._owners, self._used, part, keys)
            self._used += len(part)

    def candidates(self, keys: Keys, count: int) -> Rows:
        """The rows below `count` that share one of a query's keys."""
        return _probe(self._heads, self._nodes, self._owners, keys, count)


@kernel
def join(places: NDArray[np.float64], offsets: NDArray[np.float64]) -> Keys:
    keys = np.empty((len(places), len(offsets) // JOINED), np.uint32)
    for row in range(len(keys)):
        for table in range(keys.shape[1]):
            word = np.uint64(table) * GOLDEN
            for at in range(table * JOINED, (table + 1) * JOINED):
                bucket = np.floor(min(max(places[row, at] + offsets[at], -1e18), 1e18))
                word = (word + np.uint64(np.int64(bucket))) * GOLDEN
            keys[row, table] = mix(word) >> np.uint64(33)
    return keys


@inlined
def _chain(heads: NDArray[np.int32], key: np.uint32) -> np.int64:
    return (np.int64(key) * len(heads)) >> 31


@kernel
def _link(
    heads: NDArray[np.int32],
    nodes: NDArray[np.int32],
    owners: NDArray[np.int32],
    first: int,
    rows: Rows,
    keys: Keys,
) -> None:
    for at, row in enumerate(rows):
        owners[first + at, 0], owners[row, 1] = row, first + at
        for table in range(keys.shape[1]):
            node, chain = (first + at) * keys.shape[1] + table, _chain(heads, keys[at, table])
            nodes[node, 0], nodes[node, 1] = keys[at, table], heads[chain]
            heads[chain] = node


# A search makes one short call for each page. Winning the GIL back would take longer than they do.
@partial(kernel, nogil=False)
def _probe(
    heads: NDArray[np.int32],
    nodes: NDArray[np.int32],
    owners: NDArray[np.int32],
    keys: Keys,
    count: int,
) -> Rows:
    """The chains are walked in step, so that their cache misses overlap."""
    cursors = np.empty(len(keys), np.int64)
    for table in range(len(keys)):
        cursors[table] = heads[_chain(heads, keys[table])]
    seen, found = np.zeros(count, np.bool_), np.empty(count, np.int64)
    size, walking = 0, True
    while walking:
        walking = False
        for table in range(len(keys)):
            node = cursors[table]
            if node < 0:
                continue
            cursors[table], walking = nodes[node, 1], True
            if nodes[node, 0] == keys[table]:
                slot = node // len(keys)
                row = owners[slot, 0]
                if row < count and owners[row, 1] == slot and not seen[row]:
                    seen[row], found[size] = True, row
                    size += 1
    return found[:size]
