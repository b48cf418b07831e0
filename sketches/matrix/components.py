"""Principal components of a summary. `spectrum` has the intervals of a sketch's."""

from dataclasses import dataclass

import numpy as np

from sketches.estimate import Estimate
from sketches.matrix.spectrum import true_values
from sketches.matrix.summary import ROUNDING, Floats, Summary, norms

_OVERSAMPLING = 20
_POWER_ITERATIONS = 7
_WIDE = 256


@dataclass(frozen=True, slots=True)
class Component:
    """A direction, with one number for each column. `explained` is its share of the variance."""

    singular_value: Estimate
    explained: Estimate
    vector: list[float]


def principal_components(
    summary: Summary, k: int, confidence: float, seed: int, *, center: bool, scale: bool
) -> tuple[list[Component], list[int]]:
    """The first `k`, and the numbers of those that a sketch may have mixed with a neighbour."""
    if scale:
        summary = summary.standardized(center=center)
    everything = list(range(len(summary.names)))
    matrix = summary.columns(everything, center=center)
    length = float(norms(summary.lengths(everything)))
    total = float(norms(summary.spreads)) if center else length
    if total <= ROUNDING * length:
        return [], []
    rank = k + _OVERSAMPLING
    if summary.exact or matrix.shape[1] <= _WIDE or 2 * rank > min(matrix.shape):
        _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    else:
        values, vectors = randomized_svd(matrix / (np.abs(matrix).max() or 1.0), rank, seed)
        values *= np.abs(matrix).max()

    # From here on a singular value is a fraction of the whole matrix's norm.
    with np.errstate(over="ignore"):
        values = lower = upper = np.minimum(values / total, 2.0)
    slack = 4 * summary.drift * length / total
    if scale and not center:  # The rounding of a deviation is multiplied by the column's mean.
        slack *= length / (float(norms(summary.spreads)) or length)
    if not summary.exact:
        unseen = max(min(float(norms(norms(matrix))) / total, 4.0) ** 2 - values @ values, 0.0)
        rows = len(matrix) / summary.inflation
        values, lower, upper = true_values(values, unseen, k + 1, rows, len(everything), confidence)
        slack = max(slack, ROUNDING * length / total)
    fractions = np.column_stack(
        [np.minimum(values, 1.0), np.maximum(lower - slack, 0), upper + slack]
    )
    blurred = [] if summary.exact else [number for number in _blurred(lower, upper) if number <= k]
    components = [
        Component(
            summary.answer(value * total, least * total, most * total, confidence),
            summary.answer(value**2, least**2, min(most**2, 1.0), confidence),
            (vector * np.sign(vector[np.abs(vector).argmax()])).tolist(),
        )
        for (value, least, most), vector in zip(fractions[:k], vectors[:k], strict=True)
    ]
    return components, blurred


def randomized_svd(matrix: Floats, rank: int, seed: int) -> tuple[Floats, Floats]:
    """The leading singular values and right vectors (Halko, Martinsson and Tropp, 2011)."""
    start = np.random.PCG64(seed).random_raw((matrix.shape[1], rank)).view(np.int64) / 2.0**63
    basis = np.linalg.qr(matrix @ start).Q
    for _ in range(_POWER_ITERATIONS):
        basis = np.linalg.qr(matrix @ np.linalg.qr(matrix.T @ basis).Q).Q
    _, values, vectors = np.linalg.svd(basis.T @ matrix, full_matrices=False)
    return values, vectors


def _blurred(lower: Floats, upper: Floats) -> list[int]:
    """The numbers, from 1, of the components whose interval meets a neighbour's."""
    meets = lower[:-1] <= upper[1:]
    numbers: list[int] = (
        np.flatnonzero(np.append(meets, False) | np.append(False, meets)) + 1
    ).tolist()
    return numbers
