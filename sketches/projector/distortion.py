"""How much a projection can stretch a length or turn an angle.

Under `gaussian`, |Px|^2 / |x|^2 is chi-square with k degrees of freedom, over k, whatever x is.
Under the other methods its law depends on x, so they answer with the wider of two laws:

- that of dense vectors, which is the same chi-square, or a beta where `fast` samples without
  replacement. A fifth of the degrees of freedom is given up for the vectors in between;
- the exact law of a vector with two equal entries, which is the coarsest that there is.

Under `cauchy` a length is L1, and is read from the median size of the coordinates. The share of
all sizes that lie below one of a given rank has a beta law, whatever x is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sketches.projector.transforms import Method, block_edges, padded

_FREEDOM_KEPT = 0.8


@dataclass(frozen=True, slots=True)
class Distortion:
    """Each `tail` is the probability of passing a limit on one side."""

    method: Method
    input_dim: int
    output_dim: int

    @property
    def is_none(self) -> bool:
        """Whether no dimension is dropped, which only `bits` allows."""
        return self.output_dim == self.input_dim

    @property
    def median(self) -> tuple[int, float]:
        """For `cauchy`: the rank of the size that is read, and its median for a length of 1."""
        rank = (self.output_dim + 1) // 2
        return rank, _cauchy_size(rank, self.output_dim, 0.5)

    def lengths(self, projections: NDArray[np.float64]) -> NDArray[np.float64]:
        """The estimate of the original's length, for each row."""
        if self.method != "cauchy":
            return np.asarray(np.sqrt(np.vecdot(projections, projections)))
        rank, scale = self.median
        return np.asarray(np.partition(np.abs(projections), rank - 1)[..., rank - 1] / scale)

    def stretch(self, tail: float) -> tuple[float, float]:
        """The least and the most that a length is multiplied by."""
        return _stretch(self, tail)

    def narrowest(self, miss: float) -> tuple[float, float]:
        """Limits of the stretch, with `miss` shared so that the interval is shortest."""
        return _narrowest(self, miss)

    def turn(self, tail: float) -> float:
        """The most that the atanh of a cosine moves (Fisher, 1915)."""
        freedom = self._freedom
        if self.method == "fast":
            freedom /= 1 - self.output_dim / padded(self.input_dim)
        swing = _two_hot_swing(self, tail)
        if freedom <= 1 or swing >= 1:
            return math.inf
        ratio = float(special.fdtri(freedom - 1, freedom - 1, tail))
        return max(-math.log(ratio) / 2, math.atanh(swing)) if ratio else math.inf

    def error(self, points: int, confidence: float) -> float:
        """The relative error that all distances among so many points keep at once."""
        least, most = self.stretch((1 - confidence) / (points * (points - 1)))
        return max(1 - least, most - 1)

    @property
    def _freedom(self) -> float:
        return self.output_dim * (1 if self.method == "gaussian" else _FREEDOM_KEPT)


@lru_cache(maxsize=4096)
def _narrowest(distortion: Distortion, miss: float) -> tuple[float, float]:
    choices = [
        (_stretch(distortion, miss * share)[0], _stretch(distortion, miss * (1 - share))[1])
        for share in (0.5, 0.6, 0.7, 0.8, 0.9)
    ]
    return min(choices, key=lambda limits: 1 / max(limits[0], 1e-300) - 1 / limits[1])


@lru_cache(maxsize=4096)
def _stretch(distortion: Distortion, tail: float) -> tuple[float, float]:
    if distortion.is_none:
        return 1.0, 1.0
    if distortion.method == "cauchy":
        size, (rank, scale) = distortion.output_dim, distortion.median
        # The reciprocal of a Cauchy number is one too.
        smallest, largest = (
            _cauchy_size(rank, size, tail),
            _cauchy_size(size + 1 - rank, size, tail),
        )
        return smallest / scale, 1 / max(largest, 1e-100) / scale
    shape = distortion._freedom / 2
    if distortion.method == "fast":
        share = distortion.output_dim / padded(distortion.input_dim)
        rest = shape / share - shape
        least = float(special.betaincinv(shape, rest, tail)) / share
        most = float(special.betainccinv(shape, rest, tail)) / share
    else:
        least = float(special.gammaincinv(shape, tail)) / shape
        most = float(special.gammainccinv(shape, tail)) / shape
    if swing := _two_hot_swing(distortion, tail):
        least, most = min(least, 1 - swing), max(most, 1 + swing)
    return math.sqrt(least), math.sqrt(most)


def _cauchy_size(rank: int, count: int, chance: float) -> float:
    """What the size of this rank, among so many Cauchy numbers, is below with this chance."""
    return math.tan(math.pi / 2 * float(special.betaincinv(rank, count + 1 - rank, chance)))


@lru_cache(maxsize=4096)
def _two_hot_swing(distortion: Distortion, tail: float) -> float:
    """The most that two columns' inner product strays from zero, where its law is discrete."""
    size = distortion.output_dim
    if distortion.method == "gaussian":
        return 0.0
    if distortion.method == "sparse":
        chances = np.ones(1)
        for rows in np.diff(block_edges(size)):
            chances = np.convolve(chances, [0.5 / rows, 1 - 1 / rows, 0.5 / rows])
    else:
        agreeing = np.arange(size + 1)
        if distortion.method == "rademacher":
            logarithms = -special.gammaln(agreeing + 1)
        else:
            half = padded(distortion.input_dim) // 2
            logarithms = -special.gammaln(agreeing + 1) - special.gammaln(half - agreeing + 1)
        logarithms = logarithms + logarithms[::-1]
        chances = np.exp(logarithms - logarithms.max())
    passed = np.searchsorted(np.cumsum(chances) / chances.sum(), tail, side="right")
    return max(1 - 2 * int(passed) / (len(chances) - 1), 0.0)
