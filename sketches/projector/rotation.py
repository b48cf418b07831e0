"""A random rotation in any number of dimensions, by Kac's walk.

Each round pairs the coordinates at random, and turns every pair by a random angle. That costs
d log d for a vector and needs no padding to a power of two. No sum is left to a linear algebra
library, so a vector is rotated to the same bits on every processor and in every batch, and
duplicates get the same code.
"""

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.projector.draws import Purpose, normals, stream, words
from sketches.projector.transforms import Floats

_LANES = 32


def _rounds(size: int) -> int:
    """A vector that starts in one coordinate has an excess kurtosis near size x 0.75^rounds."""
    return 4 * size.bit_length() + 8


class Rotation:
    def __init__(self, size: int, seed: int) -> None:
        rounds, pairs = _rounds(size), size // 2
        drawn = words(stream(seed, Purpose.PAIRS), rounds * size).reshape(rounds, size)
        self._pairs = np.argsort(drawn)[:, : 2 * pairs].astype(np.uint32).reshape(-1, 2)
        points = normals(stream(seed, Purpose.ANGLES), 2 * rounds * pairs, 1.0)
        x, y = points.astype(np.float64).reshape(-1, 2).T
        self._turns = np.ascontiguousarray(([x, y] / np.sqrt(x * x + y * y)).T, np.float32)

    @staticmethod
    def footprint(size: int) -> int:
        return 8 * size * _rounds(size)

    def apply(self, vectors: Floats) -> Floats:
        """The rows are contiguous and read-only."""
        return _turn_pairs(vectors, self._pairs, self._turns)


@kernel
def _turn_pairs(vectors: Floats, pairs: NDArray[np.uint32], turns: Floats) -> Floats:
    """Vectors go side by side in lanes, so that one vector operation turns many."""
    count, size = vectors.shape
    rotated = np.empty((count, size), np.float32)
    tile = np.zeros((size, _LANES), np.float32)
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for lane in range(lanes):
            for place in range(size):
                tile[place, lane] = vectors[first + lane, place]
        for step in range(len(pairs)):
            one, other, cosine, sine = (
                pairs[step, 0],
                pairs[step, 1],
                turns[step, 0],
                turns[step, 1],
            )
            for lane in range(lanes):
                x, y = tile[one, lane], tile[other, lane]
                tile[one, lane], tile[other, lane] = cosine * x - sine * y, sine * x + cosine * y
        for lane in range(lanes):
            for place in range(size):
                rotated[first + lane, place] = tile[place, lane]
    return rotated
