"""Any finite metric as vectors, with distances kept to a factor of the order of log n.

Each coordinate is the distance to the nearest member of a random set. Sets of 1, 2, 4 and more
members see the metric at each scale (Bourgain, 1985). The theorem's constant is large, so the
distortion is measured instead, over all pairs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, generator, magnitude, numbers, whole
from sketches.errors import SketchError

_METRICS = {1: "cityblock", 2: "euclidean", math.inf: "chebyshev"}
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Embedding:
    points: Floats
    """A row for each item."""
    distortion: float
    """Measured: each distance between rows is from 1 to so many times the true one."""


def bourgain(
    distances: Any, *, repeats: int | None = None, norm: float = 2, seed: int = 0
) -> Embedding:
    """Vectors for the items of a square table of distances, under the `norm` 1, 2 or infinity.

    There are `repeats` coordinates for each of log₂ n scales: by default 4 log₂ n.

    >>> from sklearn.datasets import load_wine
    >>> wines = load_wine().data
    >>> found = bourgain(np.abs(wines[:, None] - wines).sum(axis=2))
    >>> found.points.shape, round(found.distortion, 1)
    ((178, 256), 3.2)
    """
    from scipy.spatial.distance import pdist, squareform  # It is slow to import.

    table, random = _checked(distances), generator(seed)
    if norm not in _METRICS:
        raise SketchError(f"norm must be 1, 2 or math.inf; got {norm!r:.60}")
    unit, scales = magnitude(table), max((len(table) - 1).bit_length(), 1)
    repeats = 4 * scales if repeats is None else whole("repeats", repeats, 1, 10_000)
    sizes = np.repeat(2 ** np.arange(scales), repeats)
    sets = [random.choice(len(table), size, replace=False) for size in sizes]
    points = np.column_stack([table[members].min(axis=0) / unit for members in sets])

    truth = squareform(table, checks=False) / unit
    if not (apart := truth > 0).any():
        return Embedding(points, 1.0)
    metric: Any = _METRICS[norm]
    stretches = pdist(points, metric)[apart] / truth[apart]
    if not stretches.min():
        raise SketchError(f"two items fell on one point; give more repeats than {repeats}")
    return Embedding(points * (unit / stretches.min()), float(stretches.max() / stretches.min()))


def _checked(distances: Any) -> Floats:
    table = numbers("distances", distances, 2)
    if len(table) != table.shape[1]:
        raise SketchError(f"distances must be a square table; got the shape {table.shape}")
    faults = {
        "is negative": table < 0,
        "is not 0": np.diag(table.diagonal() != 0),
        "differs from the way back": np.abs(table - table.T) > _ROUNDING * magnitude(table),
    }
    for fault, where in faults.items():
        if where.any():
            row, column = np.argwhere(where)[0]
            raise SketchError(f"distances[{row}, {column}], {table[row, column]:g}, {fault}")
    return table
