"""Inner products of counts, and so norms and distances.

With tracked parts a, b and rests r, s, the product is a·b + a·s + r·b + r·s. The first term is
exact. The others are read from the cells, as the mean over the rows of the product of two
CountSketches, which is unbiased (Alon, Matias and Szegedy, 1996).
"""

import math
from operator import mul

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtri

from sketches.estimate import Estimate, exact_root, exactly
from sketches.frequency.cells import locate, noise_rank
from sketches.frequency.intervals import Counts

Floats = NDArray[np.float64]

# The terms a·s + r·b + r·s, as a symmetric form over (a, b, r, s).
_TERMS = np.array([[0, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]])
_ROUNDING = 1e-13


def norm(counts: Counts, confidence: float) -> Estimate:
    square = inner_product(counts, counts, confidence)
    if square.exact:
        return exact_root(int(square.estimate), confidence)
    values = (square.estimate, square.lower, square.upper)
    estimate, lower, upper = (math.sqrt(max(value, 0)) for value in values)
    return Estimate(estimate, lower, upper, confidence)


def inner_product(this: Counts, other: Counts, confidence: float) -> Estimate:
    """The inner product of two sketches, from their counts of every item that either tracks."""
    known = sum(map(mul, this.tracked.tolist(), other.tracked.tolist()))
    bound = min(this.rests.floor * other.rests.weight, other.rests.floor * this.rests.weight)
    signed = this is not other and (this.rests.signed or other.rests.signed)
    ends = [_ends(this, other), _ends(other, this)]
    if not bound and not any(end.any() for end in ends):
        return exactly(known, confidence)

    lower = sum(end[0].sum() for end in ends) - (bound if signed else 0)
    upper = sum(end[1].sum() for end in ends) + bound
    middle, radius = _measured(this, other, ends, 1 - confidence)
    middle = min(max(middle, lower), upper)
    lower, upper = max(lower, middle - radius), min(upper, middle + radius)
    margin = _ROUNDING * (abs(known) + sum(np.abs(end).sum() for end in ends) + abs(middle))
    values = (middle, lower - margin, upper + margin)
    estimate, lower, upper = (float(known + value) for value in values)
    return Estimate(estimate, lower, upper, confidence)


def _ends(this: Counts, other: Counts) -> Floats:
    """The least and the most that each tracked count of this, times its rest in the other, is."""
    products = this.tracked.astype(float) * np.array([other.least, other.most], float)
    return np.array([products.min(axis=0), products.max(axis=0)])


def _measured(this: Counts, other: Counts, ends: list[Floats], miss: float) -> tuple[float, float]:
    """The terms with a rest in them, and how far off that is but for a chance of `miss`."""
    depth, width = next(c.rests.cells.shape for c in (this, other) if c.rests.cells is not None)
    size = depth * width
    positions, signs = locate(np.ascontiguousarray(this.hashes), depth, width)
    tables = np.zeros((4, size))
    middle = radius = 0.0
    for side, (ours, theirs) in enumerate([(this, other), (other, this)]):
        if theirs.rests.cells is None:
            continue
        tables[3 - side] = theirs.rests.cells.ravel()
        noise = math.sqrt(tables[3 - side] @ tables[3 - side] / size / depth)
        narrow = _better_from_range(ours, theirs, noise)
        least, most = ends[side][:, narrow].sum(axis=1)
        middle, radius = middle + (least + most) / 2, radius + (most - least) / 2
        weights = np.where(narrow, 0, ours.tracked.astype(float))[:, None] * signs
        tables[side] = np.bincount(positions.ravel(), weights.ravel(), size)

    form = _TERMS @ (tables @ tables.T) / depth
    middle += np.trace(form) / 2
    if noise_rank(miss, depth, width) < 0:
        return middle, math.inf
    # The variance is itself read from the cells, and few cells may read it low.
    allowance = size / (2 * gammaincinv(size / 2, miss / 2))
    deviation = math.sqrt(max(np.trace(form @ form), 0) / (2 * size)) * allowance
    # Where a few items make up the rests, the error comes in steps of one collision each.
    largest = np.abs(tables).max(axis=1)
    step = largest @ _TERMS @ largest / (2 * depth) + largest[2] * largest[3] / depth
    z = -ndtri(miss / 2)
    return middle, radius + z * deviation + z * z * step / 6


def _better_from_range(this: Counts, other: Counts, noise: float) -> NDArray[np.bool_]:
    """The items whose rest in the other is better taken from its certain range than from cells.

    Ranges add up and noises add in squares, so a range suits only a count that outweighs the
    others. Once those are set aside, the next largest may do so.
    """
    sizes, ranges = np.abs(this.tracked.astype(float)), (other.most - other.least).astype(float)
    narrow: NDArray[np.bool_] = ranges == 0
    for _ in range(4):
        narrow |= ranges * np.linalg.norm(sizes[~narrow]) <= 2 * noise * sizes
    return narrow
