"""What belongs in the gaps of a new row, going by the rows of a matrix sketch.

Each gap is predicted by a regression on the numbers that the row does have. With P the inverse of
the columns' correlations, all those regressions are read off at once: the gaps g of a standardised
row x are expected at -P[g, g]⁻¹ P[g, known] x[known]. A small ridge keeps P finite where columns
are collinear.

The interval is for the missing number itself. It is Student's, which holds for normal rows, and is
widened for a row whose known numbers are unusual.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from sketches.arguments import Floats
from sketches.errors import SketchError
from sketches.matrix.summary import ROUNDING, Summary, normalized

_RIDGE = 0.1
"""Times the ratio of columns to rows, since a fit on few rows needs more."""
_LEAST_RIDGE = 1e-7


def fill_gaps(summary: Summary, rows: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The rows with each NaN predicted, and the half-width of each number's interval."""
    gaps, everything = np.isnan(rows), list(range(len(summary.names)))
    filled, margins = np.where(gaps, summary.means, rows), np.zeros(rows.shape)
    varies = summary.spreads > ROUNDING * summary.lengths(everything)
    sample = summary.count if summary.exact else len(summary.table) / summary.inflation
    used = (~gaps & varies).sum(axis=1) * gaps.any(axis=1)
    if gaps.any() and sample < used.max() + 3:
        raise SketchError(
            f"filling rows[{used.argmax()}] from its {used.max()} numbers needs {used.max() + 3} "
            f"rows to learn from, and {'there are' if summary.exact else 'the sketch keeps'} "
            f"{int(sample)}"
        )
    if not gaps[:, varies].any():
        return filled, margins

    deviations = summary.spreads[varies] / np.sqrt(summary.count)
    scores = (filled - summary.means)[:, varies] / deviations
    columns = normalized(summary.columns(np.flatnonzero(varies).tolist(), center=True))
    predictions, widths = _conditional(columns, scores, gaps[:, varies], sample, confidence)
    filled[:, varies] += predictions * deviations
    margins[:, varies] = widths * deviations
    if not np.isfinite([filled, margins]).all():
        raise SketchError("the answer is beyond the range of a double; rescale the columns")
    return filled, margins


def _conditional(
    columns: Floats, scores: Floats, gaps: NDArray[np.bool_], sample: float, confidence: float
) -> tuple[Floats, Floats]:
    """Predictions and half-widths in standard deviations. `scores` are zero in the gaps."""
    width = columns.shape[1]
    ridge = max(_RIDGE * width / sample, _LEAST_RIDGE)
    precision = np.linalg.inv(columns.T @ columns + ridge * np.eye(width))
    pulls = scores @ precision
    predictions, widths = np.zeros(scores.shape), np.zeros(scores.shape)
    patterns, pattern_of = np.unique(gaps, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if not pattern.any():
            continue
        members, known = pattern_of == number, width - int(pattern.sum())
        place = np.ix_(members, pattern)
        covariance = np.linalg.inv(precision[np.ix_(pattern, pattern)])
        predictions[place] = expected = -pulls[place] @ covariance
        # The squared Mahalanobis distance of the known numbers, which is about `known` as a rule.
        distances = np.maximum(
            np.vecdot(pulls[members], scores[members]) + np.vecdot(pulls[place], expected), 0.0
        )
        freedom = sample - known - 1
        growth = (sample + 1 + distances) / freedom * np.maximum(distances / max(known, 1), 1.0)
        quantile = -stdtrit(freedom, (1 - confidence) / 2)
        widths[place] = quantile * np.sqrt(np.outer(growth, covariance.diagonal()))
    return predictions, widths
