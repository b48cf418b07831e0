"""A matrix rebuilt from a few of its own columns and rows, which keep their meaning.

The best choice is the crossing of greatest volume, which is hard to find, so both ways here are
greedy. `cur` picks by a pivoted QR of the leading singular vectors (Drmač and Gugercin, 2016).
`cross_approximation` is Gaussian elimination with complete pivoting, stopped early.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, Integers, magnitude, numbers, positive, relative, whole
from sketches.errors import SketchError
from sketches.lowrank.svd import randomized_svd

_ROUNDING = 1e-13


@dataclass(frozen=True, slots=True)
class CUR:
    """The matrix is about `matrix[:, columns] @ core @ matrix[rows]`."""

    columns: Integers
    core: Floats
    rows: Integers
    residual: float
    """Measured: the norm of what is left, as a share of the matrix's."""


@dataclass(frozen=True, slots=True)
class Cross:
    """The matrix is about `left @ right`, and equals it in `rows` and in `columns`."""

    rows: Integers
    columns: Integers
    left: Floats
    right: Floats
    error: float
    """Measured: the largest error of any entry."""

    def to_array(self) -> Floats:
        return self.left @ self.right


def cur(matrix: Any, rank: int, *, seed: int = 0) -> CUR:
    """`rank` columns and rows, and the small matrix between them that fits best.

    >>> from sklearn.datasets import load_digits
    >>> digits = load_digits().data
    >>> found = cur(digits, 20)
    >>> rebuilt = digits[:, found.columns] @ found.core @ digits[found.rows]
    >>> round(found.residual, 2), round(relative(digits - rebuilt, digits), 2)
    (0.31, 0.31)
    """
    array = numbers("matrix", matrix, 2)
    leading = randomized_svd(array, rank, seed=seed)
    columns, rows = pivoted(leading.right)[1][:rank], pivoted(leading.left.T)[1][:rank]
    tall, wide = array[:, columns], array[rows]
    # The core's entries grow as the inverse of what is kept, and their rounding with them.
    core = np.linalg.pinv(tall, rtol=1e-8) @ array @ np.linalg.pinv(wide, rtol=1e-8)
    return CUR(columns, core, rows, relative(array - tall @ core @ wide, array))


def cross_approximation(
    matrix: Any, rank: int | None = None, *, error: float | None = None
) -> Cross:
    """Crosses of a row and a column, until there are `rank` or no entry is off by over `error`.

    It suits a smooth kernel, such as the likeness of 150 irises:

    >>> from sklearn.datasets import load_iris
    >>> irises = load_iris().data
    >>> likeness = np.exp(-((irises[:, None] - irises) ** 2).sum(axis=2) / 20)
    >>> found = cross_approximation(likeness, error=0.001)
    >>> len(found.rows), bool(np.abs(likeness - found.to_array()).max() == found.error <= 0.001)
    (22, True)
    """
    array = numbers("matrix", matrix, 2)
    if rank is None and error is None:
        raise SketchError("give a rank, or the error that any entry may have, or both")
    most = min(array.shape) if rank is None else whole("rank", rank, 1, min(array.shape))
    enough = max(0.0 if error is None else positive("error", error), _ROUNDING * magnitude(array))
    rest, pivots, lefts, rights = array.copy(), [], [], []
    for _ in range(most):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[row, column]) <= enough:
            break
        pivots.append((row, column))
        lefts.append(rest[:, column] / rest[row, column])
        rights.append(rest[row].copy())
        rest -= np.outer(lefts[-1], rights[-1])
    rows, columns = np.array(pivots, np.intp).reshape(-1, 2).T
    left, right = np.reshape(lefts, (-1, len(array))).T, np.reshape(rights, (-1, array.shape[1]))
    return Cross(rows, columns, left, right, float(np.abs(array - left @ right).max()))


def pivoted(matrix: Floats) -> tuple[Floats, Integers]:
    """The triangle and the order of a QR that takes next the column with most left to explain."""
    from scipy.linalg import qr  # It is slow to import.

    triangle, order = qr(matrix, mode="r", pivoting=True)
    return np.asarray(triangle[: min(matrix.shape)], float), order.astype(np.intp)
