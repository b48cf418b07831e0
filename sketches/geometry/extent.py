"""The width and the diameter of a set of vectors, from their projections alone.

Each coordinate of a Gaussian projection is itself g · x for a fresh normal g, so the coordinates'
ranges are draws of the originals' width. Under another projection, the width of the projected set
is measured instead: where no distance is stretched by more than a factor, neither is the width
(Sudakov and Fernique).

The longest projected distance is one that was stretched. So the true diameter is at least that,
less the most that any pair is stretched, and at most that, plus what one given pair may shrink.

Gordon's theorem bounds the error of every projected distance at once, by about
(2 width + t diameter) / √output_dim, failing with probability 2 exp(-t² / 2). It does not depend on
the number of vectors, and so holds for their whole convex hull.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.estimate import Estimate, exactly
from sketches.geometry.width import FEWEST_DRAWS, half_ranges, width_of
from sketches.projector.block import Block
from sketches.projector.distortion import Distortion
from sketches.sampling.means import mean_of_draws

_DRAWS = 128
_MOST_PRODUCTS = 2**33
_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True, slots=True)
class Extent:
    width: Estimate
    diameter: Estimate
    additive_error: float | None
    """Gordon's bound, which is proved for a Gaussian projection only."""


def extent_of(blocks: Sequence[Block], distortion: Distortion, confidence: float) -> Extent:
    """Of all the vectors in `blocks`. Each of the three holds by itself at `confidence`."""
    blocks = [block for block in blocks if block.ids]
    count, is_gaussian = sum(len(block.ids) for block in blocks), distortion.method == "gaussian"
    if count < 2:
        nothing = exactly(0.0, confidence)
        return Extent(nothing, nothing, 0.0 if is_gaussian else None)
    shape = _Shape(blocks, distortion, count)
    error = shape.additive_error(1 - confidence) if is_gaussian else None
    return Extent(shape.width(confidence), shape.diameter(confidence), error)


def working_bytes(blocks: Sequence[Block], output_dim: int) -> int:
    """About the most memory that `extent_of` takes."""
    counts = [len(block.ids) for block in blocks]
    largest = 2 * max(counts, default=0) * output_dim
    return 8 * (4 * sum(counts) + largest + 4 * _NUMBERS_AT_ONCE + _DRAWS * output_dim)


class _Shape:
    def __init__(self, blocks: Sequence[Block], distortion: Distortion, count: int) -> None:
        self._distortion, self._pairs = distortion, count * (count - 1) // 2
        self._tables = [block.projections for block in blocks]
        shortest, longest, rounding = np.concatenate([block.measures for block in blocks]).T
        self._rounding = 2 * float(rounding.max())
        # The norms are known, and bound the diameter with certainty.
        self._floor = max(float(shortest.max() - longest.min()) * (1 - 1e-9), 0.0)
        self._ceiling = float(np.partition(longest, -2)[-2:].sum()) * (1 + 1e-9)
        self._longest, self._longest_possible = _longest_distance(self._tables, count)

    def diameter(self, confidence: float) -> Estimate:
        tail = (1 - confidence) / 2
        lower = (self._longest - self._rounding) / self._distortion.stretch(tail / self._pairs)[1]
        upper = _over(self._longest_possible + self._rounding, self._distortion.stretch(tail)[0])
        lower, upper = max(lower, self._floor), min(upper, self._ceiling)
        if lower > upper:  # The projection is a rare one, and only the norms can be trusted.
            lower, upper = self._floor, self._ceiling
        # The longest projection leans high, by more the more pairs are nearly as long.
        middle = min(max(self._longest, lower), upper, math.sqrt(lower * upper) or upper)
        return Estimate(middle, lower, upper, confidence)

    def width(self, confidence: float) -> Estimate:
        size, miss = self._distortion.output_dim, 1 - confidence
        if self._distortion.method == "gaussian" and size >= FEWEST_DRAWS:
            found = mean_of_draws(half_ranges(self._tables) * math.sqrt(size), confidence)
            least = most = 1.0
        else:
            found = width_of(self._tables, _DRAWS, 1 - miss / 2, seed=0)
            least, most = self._distortion.stretch(miss / 4 / self._pairs)
        per_diameter = math.sqrt(math.log(2 * self._pairs) / 2)
        rounding, ceiling = self._rounding * per_diameter, self._ceiling * per_diameter
        lower = min(max((found.lower - rounding) / most, 0.0), ceiling)
        upper = min(_over(found.upper + rounding, least), ceiling)
        return Estimate(min(found.estimate, upper), lower, upper, confidence)

    def additive_error(self, miss: float) -> float:
        """A third of `miss` each goes to the width, the diameter and the theorem."""
        size, each = self._distortion.output_dim, 1 - 2 * miss / 3
        width, diameter = self.width(each).upper, self.diameter(each).upper
        # Beside t, 1 allows for the mean and the spread of a projected length.
        deviations = math.sqrt(2 * math.log(6 / miss)) + 1
        return (2 * width + deviations * diameter) / math.sqrt(size) + self._rounding


def _over(length: float, factor: float) -> float:
    return length / factor if factor else math.inf


def _longest_distance(tables: Sequence[NDArray[Any]], count: int) -> tuple[float, float]:
    """The longest distance that was found, and the longest that there can be.

    Rows are compared with all others, farthest from the centre first, until the rest are too near
    it to matter. The two differ only if the work allowed runs out before that.
    """
    centre = np.sum([table.sum(axis=0, dtype=float) for table in tables], axis=0) / count
    squares = [np.sum((table - centre) ** 2, axis=1) for table in tables]
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    firsts = np.searchsorted(owners, np.arange(len(tables)))
    radii = np.sqrt(np.concatenate(squares))
    order = np.argsort(-radii)
    allowed = max(_MOST_PRODUCTS // (count * max(len(centre), 32)), 16)
    most = max(_NUMBERS_AT_ONCE // max(len(centre), *map(len, tables)), 1)
    longest, done = 0.0, 0
    while done < min(count, allowed) and 2 * radii[order[done]] > longest:
        chosen = order[done : min(done + min(max(4 * done, 16), most), allowed)]
        rows = np.array([tables[owners[at]][at - firsts[owners[at]]] for at in chosen]) - centre
        for table, own in zip(tables, squares, strict=True):
            # Only a row that is far enough out can make a longer distance with one of these.
            if (far := np.sqrt(own) + radii[chosen[0]] > longest).any():
                apart = own[far, None] - 2 * (table[far] - centre) @ rows.T + radii[chosen] ** 2
                longest = max(longest, math.sqrt(max(apart.max(), 0.0)))
        done += len(chosen)
    return longest, max(longest, 2 * float(radii[order[done]]) if done < count else 0.0)
