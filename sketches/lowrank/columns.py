"""The few columns of a matrix sketch that explain the others.

A pivoted QR takes the column with the most left to explain, again and again. It depends on the
rows only through their inner products, so it can be run on the sketch's summary.
"""

from dataclasses import dataclass

import numpy as np

from sketches.arguments import Floats, Integers, whole
from sketches.chi import chi_interval
from sketches.errors import SketchError
from sketches.estimate import Estimate
from sketches.lowrank.skeletons import pivoted
from sketches.matrix.summary import ROUNDING, Summary, norms


@dataclass(frozen=True, slots=True)
class Selection:
    columns: list[str]
    residual: Estimate
    """The norm of what a fit of all columns on these leaves, as a share of the matrix's."""
    best_possible: float
    """The same for as many principal components, measured on the summary."""


def select_columns(summary: Summary, k: int, center: bool, confidence: float) -> Selection:
    """The first `k`, or fewer where those leave nothing."""
    everything = list(range(len(summary.names)))
    k = whole("k", k, 1, len(everything))
    length = float(norms(summary.lengths(everything)))
    total = float(norms(summary.spreads)) if center else length
    if total <= ROUNDING * length:
        return Selection([], summary.answer(0.0, 0.0, 0.0, confidence), 0.0)
    matrix, rounding = summary.columns(everything, center=center) / total, ROUNDING * length / total
    if not summary.exact and 2 * k > len(matrix):
        raise SketchError(f"k {k} needs rows {2 * k}, and this sketch has rows {len(matrix)}")

    triangle, order = pivoted(matrix)
    k = min(k, int(np.sum(np.abs(triangle.diagonal()) > rounding)))
    residual = float(np.linalg.norm(triangle[k:, k:]))
    best = float(np.linalg.norm(np.linalg.svd(triangle, compute_uv=False)[k:]))
    lower = upper = residual
    if not summary.exact:
        # A fit on the summary's rows flatters itself by one row for each column that it uses.
        correction = np.sqrt(len(matrix) / (len(matrix) - k))
        residual, best = residual * correction, best * correction
        low, high = chi_interval(_freedom(matrix, order[:k]) / summary.inflation, confidence)
        lower, upper = max(residual / high - rounding, 0.0), min(residual / low + rounding, 1.0)
    residual = min(residual, 1.0)
    return Selection(
        [summary.names[column] for column in order[:k]],
        summary.answer(residual, lower, upper, confidence),
        min(best, residual),
    )


def _freedom(matrix: Floats, chosen: Integers) -> float:
    """Of the residual's chi-square. At worst all columns err together, and few rows hold it."""
    basis = np.linalg.qr(matrix[:, chosen]).Q
    squares = np.sum((matrix - basis @ (basis.T @ matrix)) ** 2, axis=1)
    shares = squares / (squares.sum() or 1.0)
    unevenness = float(shares @ shares) - 1 / len(shares)
    return 2 / max(unevenness, 2 / (len(matrix) - len(chosen)))
