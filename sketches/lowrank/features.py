"""Random Fourier features: a linear fit on them is a smooth fit on the rows they were made from.

The Gaussian kernel exp(-|a - b|² / 2 bandwidth²) is the mean of cos(w · (a - b)) over normal w. So
the cosines and sines of a few such w · a have inner products close to it (Rahimi and Recht, 2007).
The w come from the seed alone, so rows that were mapped on different machines can be merged.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from sketches.arguments import Floats, numbers, positive, whole
from sketches.errors import SketchError
from sketches.estimate import check_confidence

_MOST_NUMBERS = 2**28


class FourierFeatures:
    """Maps rows of `input_dim` numbers to rows of `features`, to feed a `MatrixSketch`.

    Rows count as alike when they are within about `bandwidth` of each other.

    >>> from sklearn.datasets import load_digits
    >>> a, b = load_digits().data[:2]
    >>> mapping = FourierFeatures(input_dim=64, features=512, bandwidth=40)
    >>> likeness = mapping.transform(a) @ mapping.transform(b)
    >>> kernel = np.exp(-np.sum((a - b) ** 2) / (2 * 40**2))
    >>> print(f"{likeness:.2f} ± {mapping.error():.2f}, and the truth is {kernel:.2f}")
    0.33 ± 0.17, and the truth is 0.33
    """

    def __init__(
        self, *, input_dim: int, features: int = 512, bandwidth: float = 1.0, seed: int = 0
    ) -> None:
        self.input_dim = whole("input_dim", input_dim, 1, _MOST_NUMBERS)
        self.features = whole("features", features, 2, 2 * _MOST_NUMBERS // self.input_dim)
        if self.features % 2:
            raise SketchError(f"features come in pairs, so they must be even; got {features}")
        self.bandwidth = positive("bandwidth", bandwidth)
        self.seed = whole("seed", seed, 0)
        # numpy keeps a bit generator's stream from one version to the next, but not its normals.
        bits = np.random.PCG64(self.seed).random_raw((self.input_dim, self.features // 2))
        self._frequencies = ndtri(((bits >> np.uint64(12)) + 0.5) / 2.0**52) / self.bandwidth

    def transform(self, rows: Any) -> Floats:
        """The features of one row, or of each row of a table."""
        array = numbers("rows", rows, None)
        if array.ndim not in (1, 2) or array.shape[-1] != self.input_dim:
            raise SketchError(
                f"each row must have input_dim = {self.input_dim:,} numbers; "
                f"got the shape {array.shape}"
            )
        angles = array @ self._frequencies
        waves: Floats = np.concatenate([np.cos(angles), np.sin(angles)], axis=-1)
        return waves * math.sqrt(2 / self.features)

    def error(self, confidence: float = 0.95) -> float:
        """How far the inner product of two rows' features can be from their kernel (Hoeffding)."""
        return math.sqrt(4 * math.log(2 / (1 - check_confidence(confidence))) / self.features)
