"""How much a projection can stretch a length or turn an angle.

Under `gaussian`, |Px|^2 / |x|^2 is chi-square with k degrees of freedom, over k, whatever x is.
Under the other methods its law depends on x, so they answer with the wider of two laws:

- that of dense vectors, which is the same chi-square, or a beta where `fast` samples without
  replacement. A fifth of the degrees of freedom is given up for the vectors in between;
- the exact law of a vector with two equal entries, which is the coarsest that there is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sketches.projector.transforms import Method, block_edges, padded

_FREEDOM_KEPT = 0.8


@dataclass(frozen=True, slots=True)
class Distortion:
    """Each `tail` is the probability of passing a limit on one side."""

    method: Method
    input_dim: int
    output_dim: int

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
