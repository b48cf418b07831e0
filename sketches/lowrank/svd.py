"""The leading singular vectors, from a few products of the matrix with random vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, magnitude, numbers, relative, whole
from sketches.matrix import components

_OVERSAMPLING = 10


@dataclass(frozen=True, slots=True)
class SVD:
    left: Floats
    """Orthonormal columns."""
    values: Floats
    right: Floats
    """Orthonormal rows."""
    residual: float
    """Measured: the norm of what is left, as a share of the matrix's."""

    def to_array(self) -> Floats:
        return self.left * self.values @ self.right


def randomized_svd(matrix: Any, rank: int, *, seed: int = 0) -> SVD:
    """The `rank` leading singular values and vectors, in time that is linear in the matrix.

    >>> from sklearn.datasets import load_digits
    >>> digits = load_digits().data
    >>> found = randomized_svd(digits, 10)
    >>> exact = np.linalg.svd(digits, compute_uv=False)
    >>> np.allclose(found.values, exact[:10]), round(found.residual, 3)
    (True, 0.289)
    """
    array = numbers("matrix", matrix, 2)
    rank, unit = whole("rank", rank, 1, min(array.shape)), magnitude(array)
    width = min(rank + _OVERSAMPLING, *array.shape)
    _, directions = components.randomized_svd(array / unit, width, whole("seed", seed, 0))
    left, values, turn = np.linalg.svd(array @ directions.T, full_matrices=False)
    left, values, right = left[:, :rank], values[:rank], turn[:rank] @ directions
    return SVD(left, values, right, relative(array - left * values @ right, array))
