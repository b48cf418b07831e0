"""Flajolet-Martin bitmaps: setting bits, merging, and the maximum-likelihood count.

A table has 64 planes, one for each depth, of `rows` bits each. A hash sets one bit: its depth is
the number of its trailing zeros, and its row comes from its high half. So a cell at depth d is hit
with probability p = 2^-(d+1) / rows, and the likelihood of a table depends only on how many bits
each plane has.

Deep planes are nearly empty, so a table is only spelled out while it is worked on. At rest it is a
`Bitmap`: the crowded planes whole, and the positions of all deeper bits.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel, signed
from sketches.distinct.likelihood import Evidence
from sketches.primitives import trailing_zeros

Words = NDArray[np.uint64]
Positions = NDArray[np.uint32]
Counts = NDArray[np.int64]

DEPTHS = 64
MOST_EXACT = 512
"""A set of up to so many hashes is kept as it is, and not as a bitmap."""
STANDARD_ERROR = 0.6491
"""The relative standard error of a well-filled bitmap, times the square root of its rows."""


class Bitmap(NamedTuple):
    """The bit at `depth` and `row` has the position `depth * rows + row`."""

    planes: Words
    positions: Positions

    @property
    def nbytes(self) -> int:
        return self.planes.nbytes + self.positions.nbytes

    def counts(self, rows: int) -> Counts:
        """How many bits are set at each depth."""
        return count_bits(self.planes, self.positions, rows)


def empty_table(rows: int) -> Words:
    """`rows` is a multiple of 64."""
    return np.zeros(DEPTHS * rows // 64, np.uint64)


def add(table: Words, part: Words | Bitmap, rows: int) -> None:
    """Set the bits of some hashes, or of a bitmap."""
    if isinstance(part, Bitmap):
        _overlay(table, part.planes, part.positions)
    else:
        _scatter(table, part, rows)


def packed(table: Words, rows: int) -> Bitmap:
    return Bitmap(*pack(table, rows))


def plane_counts(table: Words, rows: int) -> Counts:
    return count_bits(table, np.empty(0, np.uint32), rows)


@kernel
def count_with_bounds(counts: Counts, rows: int, z: float) -> tuple[float, float, float]:
    """The likeliest number of hashes, and whole bounds `z` standard deviations from it."""
    count, variance = _likeliest(counts, rows)
    deviation = math.sqrt(variance)
    z *= 1 + z * z / (64 * math.sqrt(rows))  # A small table's far tails are a little heavy.
    # The error is log-normal in a full table. In a sparse one it is the number of collisions,
    # which is Poisson, and these Cornish-Fisher terms give it that longer upper tail.
    lower = count * math.exp(-z * deviation / count) + (min(z, deviation) ** 2 - 1) / 6
    upper = count * math.exp(z * deviation / count) + (z * z - 1) / 6
    return count, max(np.rint(lower), float(counts.sum())), np.rint(upper)


def evidence(this: Words, other: Words, rows: int) -> Evidence:
    """What two whole tables show of how their sets overlap."""
    ours, theirs, both = (plane_counts(table, rows) for table in (this, other, this & other))
    chances = 0.5 ** np.arange(1, DEPTHS + 1) / rows
    cells = np.zeros((DEPTHS, 6))
    cells[:, :4] = np.transpose([chances, ours - both, theirs - both, both])
    here, there, either = (
        math.fsum((rows - counts) * chances) + 0.5**DEPTHS for counts in (ours, theirs, both)
    )
    return Evidence(cells[ours + theirs > 0], (here, there, either), steps=(1 / there, 1 / here))


@inlined
def _ones(word: np.uint64) -> int:
    """The number of set bits, in the form that LLVM turns into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return signed((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@inlined
def set_bit(table: Words, position: np.uint64) -> None:
    table[position >> np.uint64(6)] |= np.uint64(1) << (position & np.uint64(63))


@inlined
def add_hash(table: Words, hashed: np.uint64, rows: int) -> None:
    depth = trailing_zeros(hashed | np.uint64(1 << 63))
    row = (hashed >> np.uint64(32)) * np.uint64(rows) >> np.uint64(32)
    set_bit(table, np.uint64(depth * rows) + row)


@kernel
def _scatter(table: Words, hashes: Words, rows: int) -> None:
    for at in range(len(hashes)):
        add_hash(table, hashes[at], rows)


@kernel
def _overlay(table: Words, planes: Words, positions: Positions) -> None:
    for at in range(len(planes)):
        table[at] |= planes[at]
    for at in range(len(positions)):
        set_bit(table, np.uint64(positions[at]))


@kernel
def count_bits(planes: Words, positions: Positions, rows: int) -> Counts:
    counts = np.zeros(DEPTHS, np.int64)
    width = rows // 64
    for depth in range(len(planes) // width):
        plane, count = planes[depth * width : (depth + 1) * width], 0
        for at in range(len(plane)):
            count += _ones(plane[at])
        counts[depth] = count
    for at in range(len(positions)):
        counts[positions[at] // np.uint32(rows)] += 1
    return counts


@kernel
def pack(table: Words, rows: int) -> tuple[Words, Positions]:
    counts = count_bits(table, np.empty(0, np.uint32), rows)
    crowded, listed = DEPTHS, 0
    while crowded and 32 * counts[crowded - 1] <= rows:
        crowded -= 1
        listed += counts[crowded]
    positions = np.empty(listed, np.uint32)
    at, found = crowded * rows // 64, 0
    while found < listed:
        word = table[at]
        while word:
            positions[found] = 64 * at + trailing_zeros(word)
            word &= word - np.uint64(1)
            found += 1
        at += 1
    return table[: crowded * rows // 64].copy(), positions


@kernel
def _likeliest(counts: Counts, rows: int) -> tuple[float, float]:
    """The maximum-likelihood count of a table with at least one bit, and its variance."""
    bits, empty, chance = 0, 0.5**DEPTHS, 1 / rows
    for depth in range(DEPTHS):
        chance /= 2
        bits += counts[depth]
        empty += (rows - counts[depth]) * chance
    # The score is convex and falling, so Newton's method converges from any start.
    count = min(bits, rows / math.log(2)) / empty
    for _ in range(100):
        score, slope, load = -count * empty, count * empty, count / rows
        for depth in range(DEPTHS):
            load /= 2
            if counts[depth] and load < 100:
                share = load / math.expm1(load)
                score += counts[depth] * share
                slope += counts[depth] * share * (load + share - 1)
        count *= 1 + score / slope
        if abs(score) < 1e-7 * slope:
            break
    information, load = 0.0, count / rows
    while load > 1e-4:
        load /= 2
        if load < 100:
            information += rows * load * load / math.expm1(load)
    information += rows * load * (1 - load / 6)  # All deeper planes, as a series.
    # Fisher's bound is for a Poisson number of items. Theirs is fixed, so its variance comes off.
    return count, max(count * count / information - count, 0.0)
