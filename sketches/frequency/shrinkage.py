"""Point estimates of the rests of tracked items, by empirical Bayes.

The median of an item's cells is its rest plus noise. Where the rests are small beside that noise,
as for keys that turned hot or that came only once, adding the median spoils a count that was nearly
right, and `top` lists the items with the most noise. Where they are large, leaving it out is
as bad. Which case holds shows in the medians of many items together. So a prior is fitted to a
sample of them, and each rest is read as the median of its posterior.

A rest and its certain range both grow with the time for which the item was not tracked, so the
prior is on the share of the range that the rest fills: a spike at zero, and bins on either side of
it. The noise is taken to be logistic. No interval's coverage depends on any of this.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel
from sketches.frequency.tracking import Integers

Floats = NDArray[np.float64]

MISS = 0.05
"""The noise is described by the radius that a median passes with this chance."""

_SAMPLE = 300
_SHARES = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
# Below zero, an edge is a share of the range's lower end.
_EDGES = {False: np.append(0.0, _SHARES), True: np.append(-_SHARES[::-1], _SHARES)}
_ROUNDS = 40
# Rests are taken for zero unless another prior explains the medians e^4 times better. A prior that
# followed the noise would shuffle items whose counts are close.
_EVIDENCE = 4.0
# The weight that each bin keeps, so that a rest far above the noise is never read as zero.
_SURPRISE = 2e-5
# In units of the noise's scale: a median so near to zero cannot outweigh a lone spike, one further
# outside its range says no more than one this far, and a bin so thin is a point.
_NEAR, _FAR, _THIN = 8.0, 12.0, 1e-3


class Readings(NamedTuple):
    """For each of some items, the median of its cells and the certain range of its rest.

    All are negated where the tracked part is negative, so that one prior serves both signs.
    """

    medians: Integers
    least: Integers
    most: Integers


class Priors:
    """One prior for the leading items, and one for the others, whose rests are mostly smaller."""

    def __init__(
        self, sizes: Integers, read: Callable[[Integers], Readings], radius: int, *, signed: bool
    ) -> None:
        """`sizes` are the magnitudes of the tracked parts, and `read` takes rows among them."""
        self._edges, self._scale = _EDGES[signed], radius / math.log(2 / MISS - 1)
        self._bar = int(np.partition(sizes, -_SAMPLE)[-_SAMPLE]) if len(sizes) > _SAMPLE else 0
        classes = np.flatnonzero(sizes < self._bar), np.flatnonzero(sizes >= self._bar)
        samples = (read(_spread(rows)) for rows in classes)
        self._weights = np.array([_fitted(*each, self._edges, self._scale) for each in samples])

    def rests(self, sizes: Integers, readings: Readings) -> Integers:
        """The posterior median of each rest."""
        classes = (sizes >= self._bar).astype(np.int64)
        return _posterior_medians(*readings, classes, self._weights, self._edges, self._scale)


def _spread(rows: Integers) -> Integers:
    return rows[np.arange(_SAMPLE) * len(rows) // _SAMPLE] if len(rows) > _SAMPLE else rows


@inlined
def _read(median: int, least: int, most: int, edges: Floats, scale: float, work: Floats) -> float:
    """Fill the rows of `work` for one item, and give the median that they are for.

    The rows are the bins' edges as rests, the noise's distribution function at each, and the
    likelihood of each bin.
    """
    zero = min(max(least, 0), most)
    centre = min(max(float(median), least - _FAR * scale), most + _FAR * scale)
    for at in range(len(edges)):
        work[0, at] = zero + edges[at] * (most - zero if edges[at] > 0 else zero - least)
        work[1, at] = 1 / (1 + math.exp((centre - work[0, at]) / scale))
    for at in range(len(edges) - 1):
        length, below = (work[0, at + 1] - work[0, at]) / scale, work[1, at]
        work[2, at] = (work[1, at + 1] - below) / length if length > _THIN else below * (1 - below)
    return centre


@kernel
def _fitted(
    medians: Integers, least: Integers, most: Integers, edges: Floats, scale: float
) -> Floats:
    """The likeliest weights of the bins, by expectation-maximisation, or else the spike alone."""
    items, bins = len(medians), len(edges) - 1
    work, likelihoods = np.empty((3, bins + 1)), np.empty((items, bins))
    for item in range(items):
        _read(medians[item], least[item], most[item], edges, scale, work)
        for at in range(bins):
            likelihoods[item, at] = work[2, at] + 1e-300
    spike, weights, gains = np.empty(bins), np.empty(bins), np.empty(bins)
    for at in range(bins):
        spike[at], weights[at] = (edges[at] == edges[at + 1]) + _SURPRISE, 1 / bins
    for _ in range(_ROUNDS):
        for at in range(bins):
            gains[at] = 0
        for item in range(items):
            share = 1 / (items * _mixed(likelihoods, item, weights))
            for at in range(bins):
                gains[at] += likelihoods[item, at] * share
        for at in range(bins):
            weights[at] = weights[at] * gains[at] + _SURPRISE
    evidence = 0.0
    for item in range(items):
        evidence += math.log(_mixed(likelihoods, item, weights) / _mixed(likelihoods, item, spike))
    return weights if evidence > _EVIDENCE else spike


@inlined
def _mixed(likelihoods: Floats, row: int, weights: Floats) -> float:
    total = 0.0
    for at in range(len(weights)):
        total += likelihoods[row, at] * weights[at]
    return total


@kernel
def _posterior_medians(
    medians: Integers,
    least: Integers,
    most: Integers,
    classes: Integers,
    priors: Floats,
    edges: Floats,
    scale: float,
) -> Integers:
    rests, work = np.empty(len(medians), np.int64), np.empty((3, len(edges)))
    spike = 0 if edges[0] == 0 else len(_SHARES) - 1
    for item in range(len(medians)):
        weights, zero = priors[classes[item]], min(max(least[item], 0), most[item])
        if weights[spike] >= 1 and abs(medians[item] - zero) < _NEAR * scale:
            rests[item] = zero
            continue
        centre = _read(medians[item], least[item], most[item], edges, scale, work)
        half, at = _mixed(work, 2, weights) / 2, 0
        while at < len(weights) - 1 and half > work[2, at] * weights[at]:
            half -= work[2, at] * weights[at]
            at += 1
        start, end = work[0, at], work[0, at + 1]
        rest = (start + end) / 2
        if end - start > _THIN * scale:
            below = work[1, at] + half / weights[at] * (end - start) / scale
            rest = min(max(centre + scale * math.log(below / max(1 - below, 1e-300)), start), end)
        rests[item] = min(max(round(rest), least[item]), most[item])
    return rests
