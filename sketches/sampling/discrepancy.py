"""Two halves of a set that match in every attribute, far better than random ones do.

Each item starts undecided, at 0 between -1 and 1, and all take Gaussian steps together. An item
that reaches an end stays there. An attribute whose imbalance reaches a limit is held, by stepping
only at right angles to it, and so are the halves' sizes from the start (Lovett and Meka, 2012).
When no direction is left, the limit is raised. The walk leaves an imbalance of a few items, and a
search over swaps of two removes most of that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.arguments import Floats, generator, numbers, whole

_SPARE_ITEMS = 32
_LIMIT_STEP = 0.5
_CLOSE = 1e-9
_CANDIDATES = 256
_RESTING_SWAPS = 7


@dataclass(frozen=True, slots=True)
class Halves:
    first: NDArray[np.bool_]
    """Whether each item is in the first half. Of an odd number, that half has one more."""
    imbalance: float
    """Measured: the most that an attribute's sums over the halves differ, with each attribute
    scaled from 0 to 1. For yes-or-no attributes it is a number of items."""


def balance(attributes: Any, *, swaps: int = 2000, seed: int = 0) -> Halves:
    """Split the rows of a table into halves of equal size, with sums as equal as can be found.

    Give a category as a yes-or-no column for each value. The search tries at most `swaps` swaps.

    >>> from sklearn.datasets import load_digits
    >>> digits = load_digits()
    >>> kinds = digits.target[:400, None] == np.arange(10)
    >>> inked = digits.data[:400, 16:40] > 8
    >>> halves = balance(np.column_stack([kinds, inked]))
    >>> int(halves.first.sum()), halves.imbalance
    (200, 1.0)
    """
    table, random = numbers("attributes", attributes, 2), generator(seed)
    whole("the number of rows", len(table), 2)
    swaps, ranges = whole("swaps", swaps, 0), np.ptp(table, axis=0)
    table = (table - table.min(axis=0)) / np.where(ranges > 0, ranges, 1.0)
    signs = swapped(table, _walk(table, random), swaps, random)
    return Halves(signs > 0, float(np.abs(signs @ table).max()))


def _walk(table: Floats, random: np.random.Generator) -> Floats:
    """A sign for each item. Only a few more items than attributes move at once."""
    count, width = table.shape
    position, imbalances, limit = np.zeros(count), np.zeros(width), 0.0
    waiting, moving = random.permutation(count), np.empty(0, np.intp)
    while True:
        moving = moving[np.abs(position[moving]) < 1 - _CLOSE]
        room = width + _SPARE_ITEMS - len(moving)
        moving, waiting = np.append(moving, waiting[:room]), waiting[room:]
        if len(moving) < 2:
            break
        rows, held = table[moving], np.abs(imbalances) >= limit - _CLOSE
        normals = np.column_stack([np.ones(len(moving)), rows[:, held]])
        direction = random.standard_normal(len(moving))
        direction -= normals @ np.linalg.lstsq(normals, direction)[0]
        if np.abs(direction).max() < 1e-6:
            limit += _LIMIT_STEP
            continue
        drift = direction @ rows
        places = np.append(position[moving], imbalances[~held] / (limit or 1.0))
        speeds = np.append(direction, drift[~held] / (limit or 1.0))
        # Many small steps along one line end at one of two walls, the nearer more often.
        ahead, behind = _reach(places, speeds), _reach(places, -speeds)
        length = ahead if random.random() * (ahead + behind) < behind else -behind
        position[moving] += length * direction
        imbalances += length * drift
    signs = np.ones(count)
    signs[np.argsort(position)[: count // 2]] = -1
    return signs


def _reach(places: Floats, speeds: Floats) -> float:
    """How long until the first of them gets to -1 or 1."""
    return float(np.min((1 - np.sign(speeds) * places) / np.maximum(np.abs(speeds), 1e-300)))


def swapped(table: Floats, signs: Floats, swaps: int, random: np.random.Generator) -> Floats:
    """A tabu search that lowers the squared imbalances, and weighs more those that stay high."""
    is_yes_or_no = np.isin(table, (0, 1)).all(axis=0)
    unavoidable = np.max(table.sum(axis=0) % 2 * is_yes_or_no)
    weights, rested = np.ones(table.shape[1]), np.zeros(len(table))
    imbalances = signs @ table
    best, least = signs.copy(), np.abs(imbalances).max()
    for swap in range(swaps):
        if least <= unavoidable + _CLOSE:
            break
        ours, theirs = (
            random.permutation(np.flatnonzero((signs == side) & (rested <= swap)))[:_CANDIDATES]
            for side in (1, -1)
        )
        if not (len(ours) and len(theirs)):
            continue
        leaving, coming = imbalances / 2 - table[ours], table[theirs]
        costs = 2 * (leaving * weights) @ coming.T
        costs += (leaving**2 @ weights)[:, None] + coming**2 @ weights
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        pair = [ours[row], theirs[column]]
        signs[pair] *= -1
        rested[pair] = swap + 1 + random.integers(1, _RESTING_SWAPS, 2)
        imbalances += 2 * signs[pair] @ table[pair]
        if (worst := np.abs(imbalances).max()) < least:
            best, least = signs.copy(), worst
        weights = 0.98 * weights + 0.02 + 0.2 * (np.abs(imbalances) >= least - _CLOSE)
    return best
