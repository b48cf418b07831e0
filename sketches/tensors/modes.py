"""A tensor seen along one of its modes, as a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketches.arguments import Floats, numbers
from sketches.errors import SketchError


def checked_tensor(tensor: Any) -> Floats:
    array = numbers("tensor", tensor, None)
    if array.ndim < 2:
        raise SketchError(f"a tensor has two or more modes; got the shape {array.shape}")
    return array


def unfolded(tensor: Floats, mode: int) -> Floats:
    """A row for each index of `mode`."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def multiplied(tensor: Floats, matrices: Sequence[Floats], skip: int | None = None) -> Floats:
    """The tensor with each mode but `skip` mapped by its matrix."""
    for mode, matrix in enumerate(matrices):
        if mode != skip:
            tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)
    return tensor


def leading_vectors(matrix: Floats, rank: int) -> Floats:
    """The first `rank` left singular vectors, each with its largest entry positive."""
    if matrix.shape[1] > len(matrix):
        matrix = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    # Columns of zeros make the SVD complete the basis where the matrix is too narrow to.
    matrix = np.pad(matrix, [(0, 0), (0, max(rank - matrix.shape[1], 0))])
    vectors = np.linalg.svd(matrix, full_matrices=False).U[:, :rank]
    return np.asarray(vectors * signs(vectors))


def signs(vectors: Floats) -> Floats:
    """The sign of each column's largest entry."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
