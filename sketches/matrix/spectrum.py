"""The singular values of all rows, from those of a sketch.

The m rows of B behave as a sample with covariance AᵀA/m. Let l be a squared singular value of B
and t the true one. Larger components use up a dimension each, and the smaller ones l_j push l up:

    l = t Q,    Q = (1/m) Σ a_j g_j²,    a_j = l / (l - l_j)

with a standard normal g_j for each dimension that is left. This is the secular equation of a
rank-one update, with sample values in place of those that they interlace. The law of Q gives the
interval, with two changes.

- Close components may be a cluster of equal ones, whose largest sample value is pushed up by the
  square of that factor (the edge of the Marchenko-Pastur law), and whose smallest is pulled down.
  Each end of the interval takes its own worst case, so it is wide where components are alike.
- The sum of all t is known. That removes most of the error of a component that dominates.
"""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtri

from sketches.chi import chi_interval
from sketches.matrix.summary import Floats

_TINY = 1e-150


def true_values(
    values: Floats, unseen: float, k: int, rows: float, width: int, confidence: float
) -> tuple[Floats, Floats, Floats]:
    """Estimates, lower ends and upper ends of the first `k`, as fractions of the true norm.

    `values` are the sketch's leading ones, and `unseen` is the sum of the squares of its others.
    """
    squares, tail = values**2, (1 - confidence) / 2
    ranks = np.arange(min(k, len(values)))
    gaps = np.maximum(np.abs(squares[ranks, None] - squares), _TINY)
    pushes, pulls = np.triu(squares / gaps, 1), np.tril(squares[ranks, None] / gaps, -1)
    # Two values that all but meet do so by chance, and push no harder than in a cluster of two.
    weak, strong = np.minimum(pushes, np.sqrt(rows) / 2), np.minimum(pushes, np.sqrt(rows))
    # The unseen ones push least if they are all tiny, and most if they are as large as the last.
    least_push = (weak.sum(axis=1) + unseen / np.maximum(squares[ranks], _TINY)) / rows
    most_push = (strong.sum(axis=1) + unseen / gaps[:, -1]) / rows
    pull = np.minimum(pulls.sum(axis=1) / rows, np.sqrt(ranks / rows))

    balanced, kept = (part[ranks] for part in _balanced(squares, unseen, rows, confidence))
    left = np.maximum(rows - ranks, 1.0) / rows
    variances = 2 * left * kept / rows
    pushed_variances = variances + 2 * (weak * (2 + weak)).sum(axis=1) / rows**2
    # A small cluster's outermost value strays further than the limiting law has it.
    edge = 1 - ndtri(tail) / 3
    least = (
        _quantile(left + least_push, pushed_variances, tail, upper=False) / (1 + edge * pull) ** 2
    )
    most = _quantile(left, variances, tail, upper=True) * (1 + edge * most_push) ** 2

    upper = np.minimum(balanced / np.maximum(least, _TINY), 1 / (ranks + 1))
    # A component is at least the mean of those from it on.
    beyond = 1 - np.append(0.0, np.cumsum(upper[:-1]))
    lower = np.minimum(np.maximum(balanced / most, beyond / (width - ranks)), upper)
    estimates = np.minimum.accumulate(balanced * (1 + pull) / (left + least_push))
    estimates /= (max(estimates.sum(), 1.0) if len(ranks) < width else estimates.sum()) or 1.0
    return np.sqrt(np.clip(estimates, lower, upper)), np.sqrt(lower), np.sqrt(upper)


def _balanced(
    squares: Floats, unseen: float, rows: float, confidence: float
) -> tuple[Floats, Floats]:
    """Squares that add up to the known total of 1, and the share of its variance that each keeps.

    Each gives way in proportion to its variance, so mostly the largest do.
    """
    variances = squares**2
    smaller = variances[1:].sum() + unseen * squares[-1]
    total = variances[0] + smaller or 1.0
    balanced = np.maximum(squares - (squares.sum() + unseen - 1) * variances / total, 0.0)
    # The variances are themselves read from the sketch, which may read the others' low.
    others = np.append(smaller, total - variances[1:]) / chi_interval(rows, confidence)[0] ** 4
    return balanced, others / np.maximum(others + np.minimum(balanced, squares) ** 2, _TINY)


def _quantile(means: Floats, variances: Floats, tail: float, *, upper: bool) -> Floats:
    """Of the gamma laws with these means and variances."""
    shapes = means**2 / np.maximum(variances, 1e-24)
    quantiles: Floats = (gammainccinv if upper else gammaincinv)(shapes, tail) / shapes * means
    return quantiles
