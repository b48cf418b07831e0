"""The Gaussian width of a set: the mean, over normal vectors g, of the greatest g · x in it.

Its square says how many dimensions the set really takes up, as a multiple of its squared radius:
about d for a ball of d dimensions, and at most 2 log n for n points.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sketches.arguments import Floats, generator, numbers, whole
from sketches.estimate import Estimate, check_confidence
from sketches.sampling.means import mean_of_draws

FEWEST_DRAWS = 32

_NUMBERS_AT_ONCE = 2**21


def gaussian_width(
    points: Any, *, draws: int = 256, confidence: float = 0.95, seed: int = 0
) -> Estimate:
    """The width of the rows of `points`, from so many random directions.

    >>> from sklearn.datasets import load_digits
    >>> width = gaussian_width(load_digits().data)
    >>> round(width.lower), round(width.upper)
    (100, 104)
    """
    array, confidence = numbers("points", points, 2), check_confidence(confidence)
    draws = whole("draws", draws, FEWEST_DRAWS, 2**27 // array.shape[1])
    return width_of([array], draws, confidence, seed)


def width_of(blocks: list[Any], draws: int, confidence: float, seed: int) -> Estimate:
    """The width of the rows of several tables, none of which is empty."""
    origin = blocks[0][0].astype(float)
    directions = generator(seed).standard_normal((len(origin), draws))
    rows = max(_NUMBERS_AT_ONCE // max(draws, len(origin)), 1)
    shadows = (
        (block[first : first + rows] - origin) @ directions
        for block in blocks
        for first in range(0, len(block), rows)
    )
    return mean_of_draws(half_ranges(shadows), confidence)


def half_ranges(blocks: Iterable[Any]) -> Floats:
    """Half of each column's range. As -g is as likely as g, it is the mean of two draws."""
    lowest, highest = np.array(np.inf), np.array(-np.inf)
    for block in blocks:
        lowest = np.minimum(lowest, block.min(axis=0))
        highest = np.maximum(highest, block.max(axis=0))
    return np.asarray((highest - lowest) / 2)
