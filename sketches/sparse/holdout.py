"""Random measurements that recovery never sees, from which every interval is made.

Since the recovered vector does not depend on them, they give an honest view of its error, however
recovery went. 64 sums with random signs measure the error's norm, and are all zero for a wrong
vector with probability 2^-64 at most. A small CountSketch then measures it entry by entry.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, betaincinv

from sketches.chi import chi_interval
from sketches.estimate import Estimate, exact_root, exactly, simultaneous
from sketches.sparse.entries import ONE, Words
from sketches.sparse.scheme import Vector
from sketches.sparse.sums import Sums, random_slots, random_words, signs_of

SIGNED = 64
DEPTH = 7

Exact = NDArray[np.object_]


@dataclass(frozen=True, slots=True)
class Recovery:
    """The largest entries, largest first, and the L2 norm of all that they leave unexplained.

    The entries' intervals hold all at once.
    """

    entries: dict[int, Estimate]
    residual: Estimate


class Holdout:
    def __init__(self, buckets: int, signs_key: int, buckets_key: int) -> None:
        self.buckets, self.signs_key, self.buckets_key = buckets, signs_key, buckets_key
        self.size = 1 + SIGNED + DEPTH * buckets

    def measure(self, sums: Sums, entries: Words) -> None:
        indices, first = entries[:, 0], np.zeros((len(entries), 1), np.int64)
        sums.add_to_buckets(entries, first, self._patterns(indices), SIGNED)
        if self.buckets:
            sums[1 + SIGNED :].add_to_buckets(entries, self._slots(indices))

    def judge(
        self,
        measured: Exact,
        found: Vector,
        count: int,
        whole: bool,
        rounding: int,
        confidence: float,
    ) -> Recovery:
        """The `count` largest of what was `found`. With `whole`, every true value is.

        `rounding` is the most that all updates together lost on their way into fixed point.
        """
        if whole:
            found = {index: (value + ONE // 2) // ONE * ONE for index, value in found.items()}
        ranked = sorted(filter(found.get, found), key=lambda index: (-abs(found[index]), index))
        listed = {index: found[index] for index in ranked[:count]}
        if not self._leftover(measured, found)[0].any():
            entries = {i: _known(value, rounding, confidence) for i, value in listed.items()}
            rest = [found[index] for index in ranked[count:]]
            return Recovery(entries, _known_norm(rest, rounding, confidence))

        signed, cells = self._leftover(measured, listed)
        size = math.hypot(*(signed / ONE)) / math.sqrt(SIGNED)
        low, high = chi_interval(SIGNED, confidence)
        residual = Estimate(size, size / max(high, 1), size / min(low, 1), confidence)

        # Half of the risk goes to a bound on all errors together, half to a bound on each.
        reach = math.ceil(residual.upper * ONE)
        noise = self._noise(cells, simultaneous(confidence, 2 * len(listed)))
        errors = np.zeros(len(listed), object)
        if noise < reach:
            slots = self._slots(np.array([*listed], np.uint64))
            errors = np.sort(cells[slots >> 1] * signs_of(slots).astype(object))[:, DEPTH // 2]
        margin = min(noise, reach) + (0 if whole else rounding)
        entries = {
            index: _interval(value, error - margin, error + margin, whole, confidence)
            for (index, value), error in zip(listed.items(), errors, strict=True)
        }
        return Recovery(entries, residual)

    def _patterns(self, indices: Words) -> Words:
        return random_words(indices, self.signs_key, 1)[:, 0]

    def _slots(self, indices: Words) -> NDArray[np.int64]:
        return random_slots(indices, self.buckets_key, DEPTH, self.buckets)

    def _leftover(self, measured: Exact, vector: Vector) -> tuple[Exact, Exact]:
        """The signed sums and the buckets of the truth less `vector`, where nothing can wrap."""
        indices, values = np.array([*vector], np.uint64), np.array([*vector.values()], object)
        bits = self._patterns(indices)[:, None] >> np.arange(SIGNED, dtype=np.uint64) & 1
        signs = (2 * bits.view(np.int64) - 1).astype(object)
        signed = 2 * measured[1 : 1 + SIGNED] - measured[0] - values @ signs
        cells = measured[1 + SIGNED :].copy()
        if self.buckets:
            slots = self._slots(indices)
            np.subtract.at(cells, slots >> 1, values[:, None] * signs_of(slots).astype(object))
        return signed, cells

    def _noise(self, cells: Exact, confidence: float) -> float:
        """A bound on the median of an entry's noise, which in each row is like a random cell."""
        risk = (1 - confidence) / 2
        share = 2 * betaincinv(DEPTH // 2 + 1, DEPTH // 2 + 1, risk / 2)
        # The most cells that may lie above the bound, for it to be above that quantile.
        chances = bdtr(np.arange(len(cells)), len(cells), min(share, 1.0))
        above = int(np.searchsorted(chances, risk))
        return sorted(np.abs(cells))[-above] if above else math.inf


def _known(value: int, rounding: int, confidence: float) -> Estimate:
    """A sum of rounded updates would end in so many zero bits only by a chance of 2^-32."""
    if not value % 2**32:
        return exactly(value / ONE if value % ONE else value // ONE, confidence)
    lower, upper = (value - rounding) / ONE, (value + rounding) / ONE
    return Estimate(value / ONE, lower, upper, confidence, exact=True)


def _known_norm(values: list[int], rounding: int, confidence: float) -> Estimate:
    if not any(value % ONE for value in values):
        return exact_root(sum((value // ONE) ** 2 for value in values), confidence)
    size = math.hypot(*(value / ONE for value in values))
    margin = rounding / ONE + 2 * math.ulp(size)
    return Estimate(size, max(size - margin, 0.0), size + margin, confidence, exact=True)


def _interval(value: int, below: float, above: float, whole: bool, confidence: float) -> Estimate:
    below, above = min(below, 0), max(above, 0)
    if whole:
        middle = value // ONE
        return Estimate(middle, middle - (-below) // ONE, middle + above // ONE, confidence)
    lower = math.nextafter((value + below) / ONE, -math.inf)
    upper = math.nextafter((value + above) / ONE, math.inf)
    return Estimate(value / ONE, lower, upper, confidence)
