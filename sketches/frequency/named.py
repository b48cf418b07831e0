"""The counts of a few named items, added up cell by cell.

A merge evicts, and so may know an item's count only roughly though every cell knows its share
exactly. Adding up the cells' own answers loses nothing, at the price of reading them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sketches.aggregate import Estimates
from sketches.frequency.aggregate import FrequencyAggregate
from sketches.spans import Integers, Spans


@dataclass(frozen=True, slots=True)
class Sums:
    """For each row and each item: its tracked count, and whether any of it was not tracked."""

    counts: Integers
    is_rough: NDArray[np.bool_]

    @classmethod
    def concatenate(cls, columns: Sequence[Self]) -> Self:
        counts = np.concatenate([column.counts for column in columns])
        return cls(counts, np.concatenate([column.is_rough for column in columns]))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def nbytes(self) -> int:
        return self.counts.nbytes + self.is_rough.nbytes

    def take(self, rows: Integers | slice) -> Self:
        return type(self)(self.counts[rows], self.is_rough[rows])

    def packed(self) -> Self:
        return type(self)(self.counts.copy(), self.is_rough.copy())


@dataclass(frozen=True)
class NamedCounts:
    """Equal for equal items, so that what was added up for one query serves the next."""

    hashes: bytes
    aggregate: FrequencyAggregate = field(compare=False)

    def project(self, states: Spans, edges: Integers) -> Sums:
        counts, rests = self.aggregate.tracked(states, edges, np.frombuffer(self.hashes, np.int64))
        return Sums(counts, rests > 0)

    def merge(self, sums: Sums, edges: Integers) -> Sums:
        counts = np.add.reduceat(sums.counts, edges[:-1])
        return Sums(counts, np.logical_or.reduceat(sums.is_rough, edges[:-1]))

    def estimates(self, sums: Sums) -> Estimates:
        """Item after item for each row. Only those that are exact mean anything."""
        counts = sums.counts.ravel()
        return Estimates(counts, counts, counts, ~sums.is_rough.ravel())
