"""The missing entries of a matrix of low rank.

A matrix of rank r has about r (rows + columns) free numbers, so a few times as many entries, spread
at random, fix the rest (Candès and Recht, 2009). Two thin factors are fitted to the known entries
in turn, starting from the leading singular vectors, under a ridge that falls as the fit improves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.arguments import Floats, generator, magnitude, numbers, relative, whole
from sketches.errors import SketchError
from sketches.lowrank.svd import randomized_svd

_HELD_OUT = 0.1
_FEWEST_KNOWN = 10
_SETTLED = 1e-4
_LEAST_RIDGE = 1e-12


@dataclass(frozen=True, slots=True)
class Completion:
    matrix: Floats
    """The known entries as they were given, and the others filled in."""
    error: float
    """Measured: the relative error on a tenth of the known entries, of a fit that never saw them.
    It speaks for the gaps if they fell at random."""


def complete(matrix: Any, rank: int, *, iterations: int = 200, seed: int = 0) -> Completion:
    """Fill each NaN from the matrix of this `rank` that best fits the other entries.

    >>> from sklearn.datasets import load_digits
    >>> digits = load_digits().data[:500]
    >>> hidden = np.random.default_rng(0).random(digits.shape) < 0.3
    >>> found = complete(np.where(hidden, np.nan, digits), 10)
    >>> round(found.error, 1), round(relative((found.matrix - digits)[hidden], digits[hidden]), 1)
    (0.4, 0.4)
    """
    array = numbers("matrix", matrix, 2, gaps=True)
    rank, iterations = whole("rank", rank, 1, min(array.shape)), whole("iterations", iterations, 1)
    known = ~np.isnan(array)
    for axis, line in enumerate(["column", "row"]):
        if not (seen := known.any(axis=axis)).all():
            raise SketchError(f"{line} {seen.argmin()} has no known entry; leave it out")
    count, needed = int(known.sum()), max(rank * (sum(array.shape) - rank), _FEWEST_KNOWN)
    if count < needed:
        raise SketchError(f"rank {rank} needs {needed:,} known entries, and there are {count:,}")

    unit = magnitude(array)
    values, training = np.where(known, array / unit, 0.0), known.copy()
    held = generator(seed).choice(np.flatnonzero(known), int(count * _HELD_OUT), replace=False)
    training.flat[held] = False
    trial = _fit(values, training, rank, iterations, seed)
    error = relative((trial - values).flat[held], values.flat[held])
    fitted = _fit(values, known, rank, iterations, seed)
    return Completion(np.where(known, array, fitted * unit), error)


def _fit(values: Floats, known: NDArray[np.bool_], rank: int, iterations: int, seed: int) -> Floats:
    mask, values = known.astype(float), values * known
    start = randomized_svd(values / mask.mean(), rank, seed=seed)
    right = start.right.T * np.sqrt(start.values)
    variance = float(np.vdot(values, values) / mask.sum())
    # The ridge is that of a normal prior on factors whose products have the entries' size.
    prior = np.sqrt(variance / rank) or 1.0
    for _ in range(iterations):
        ridge = variance / prior + _LEAST_RIDGE
        left = _solved(values, mask, right, ridge)
        right = _solved(values.T, mask.T, left, ridge)
        fitted = left @ right.T
        before, variance = variance, float(np.sum(((fitted - values) * mask) ** 2) / mask.sum())
        if abs(before - variance) <= _SETTLED * variance + _LEAST_RIDGE**2:
            break
    return fitted


def _solved(values: Floats, mask: Floats, other: Floats, ridge: float) -> Floats:
    """For each row, the ridge regression of its known entries on their rows of `other`."""
    rank = other.shape[1]
    squares = (other[:, :, None] * other[:, None]).reshape(len(other), -1)
    grams = (mask @ squares).reshape(-1, rank, rank) + ridge * np.eye(rank)
    return np.asarray(np.linalg.solve(grams, (values @ other)[..., None])[..., 0], float)
