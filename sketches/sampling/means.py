"""Means of random draws, with their intervals.

By Chebyshev's inequality, the mean of a block of m values is off by more than s / √(m p) with
probability p at most, whatever their law. The median of several blocks is off only if half of them
are, which is binomially rare. So a few wild values, which spoil a few blocks, do not move it.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from sketches.arguments import Floats, generator, magnitude, numbers, whole
from sketches.estimate import Estimate, check_confidence


def median_of_means(
    values: Any, *, blocks: int = 31, confidence: float = 0.95, seed: int = 0
) -> Estimate:
    """A mean that fewer than `blocks / 2` wild values cannot move far.

    The interval is for the mean itself, wild values included, so they widen it. It takes the
    values' own variance for that of their source.

    >>> from sklearn.datasets import load_diabetes
    >>> progress = load_diabetes().target
    >>> spoiled = np.append(progress, [1e9, 1e9])
    >>> round(progress.mean()), round(spoiled.mean()), round(median_of_means(spoiled).estimate)
    (152, 4504656, 153)
    """
    array, confidence = numbers("values", values, 1), check_confidence(confidence)
    whole("the number of values", len(array), 2)
    blocks, unit = min(whole("blocks", blocks, 1), len(array)), magnitude(array)
    # Blocks by position would differ wherever the values come in an order.
    members = generator(seed).permutation(len(array)) % blocks
    median = float(np.median(np.bincount(members, array) / np.bincount(members)))
    half = (blocks + 1) // 2
    chance = float(betaincinv(half, blocks - half + 1, 1 - confidence))
    deviation = float(np.std(array / unit, ddof=1)) * unit
    margin = deviation / math.sqrt(len(array) // blocks * chance) + 1e-12 * abs(median)
    return Estimate(median, median - margin, median + margin, confidence)


def mean_of_draws(draws: Floats, confidence: float, skewness: float = 0.0) -> Estimate:
    """The mean of independent draws that are not far from normal.

    Student's interval falls short where they are skewed. So it is widened by enough for a moderate
    skew, and by Edgeworth's term for the `skewness` that their mean is known to have.
    """
    count, unit = len(draws), magnitude(draws)
    mean, deviation = float(draws.mean()), float(np.std(draws / unit, ddof=1)) * unit
    quantile = -float(stdtrit(count - 1, (1 - confidence) / 2))
    widening = 1.03 + quantile**2 / (2 * count) + abs(skewness) * (2 * quantile + 1 / 2) / 6
    margin = quantile * widening * deviation / math.sqrt(count) + 1e-12 * abs(mean)
    return Estimate(mean, mean - margin, mean + margin, confidence)
