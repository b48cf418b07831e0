"""How far an interval must reach for a vector that was picked by its estimate.

The nearest estimate of many is likely to be one that errs low. That matters only among rivals: the
vectors whose estimates are close enough to have changed places with it. If it has A of them ahead,
itself included, and B behind, then about A of A + B errors are as low as its own. So the chance
that is allowed on the far side is cut to A / B of itself, and on the near side to B / A.

With no rivals that is the plain interval. For the nearest of n that are equally far it is the one
that holds for all n at once. Between those it is an approximation, which calibration checks.
"""

import numpy as np
from scipy import special

from sketches.projector.geometry import Doubles

_ROUNDS = 4


def tails_of_picked(
    scores: Doubles, picked: Doubles, deviations: Doubles, tail: float, *, coarse: bool
) -> tuple[Doubles, Doubles]:
    """The chances below and above for the `picked` among `scores`, in place of `tail` for each.

    Equal scores are those of duplicates, which err as one, unless scores are `coarse`.
    """
    reach = -special.ndtri(tail / len(scores)) * deviations
    rivals = (np.sort if coarse else np.unique)(scores[scores <= (picked + reach).max()])
    places = (np.searchsorted(rivals, picked) + np.searchsorted(rivals, picked, "right") - 1) / 2
    for _ in range(_ROUNDS):
        ahead = places + 1 - np.searchsorted(rivals, picked - reach)
        behind = np.searchsorted(rivals, picked + reach, "right") - places
        reach = -special.ndtri(tail * np.minimum(ahead / behind, behind / ahead)) * deviations
    # In few steps, since the limits of a projection are worked out for each different chance.
    odds = 2 ** (np.round(2 * np.log2(ahead / behind)) / 2)
    return tail / np.maximum(odds, 1), tail * np.minimum(odds, 1)
