"""From the similarity of a code to an interval for an angle.

**A code and an original.** Let y be a code's levels, u the vector that it stands for and q the
query, all of length 1, and let a = <y, u> be the alignment. What y has beside u points in a uniform
direction, since the rotation is random. So for an angle t between u and q,

    <y, q> / a = cos t + W sin t sqrt(1 - a^2) / a

where W is one coordinate of a random unit vector in k - 1 dimensions. This is the estimator of
RaBitQ (Gao and Long, 2024). It is unbiased, and solving for t gives an exact interval.

**Two codes.** Near vectors are rounded alike, so their errors are not independent and that formula
does not serve. But the law of their similarity depends on the angle alone, and not on the data. So
it is simulated once for each size of code.

A versine is 1 - cos t.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sketches.compiler import kernel
from sketches.projector.codes import Quantizer
from sketches.projector.draws import Purpose, normals, stream, words
from sketches.projector.geometry import Doubles
from sketches.projector.scan import pair_similarities

CODE_VERSINES = 2 * np.linspace(0, 1, 4097) ** 2
"""The nodes of tables that are looked up by the versine between two codes."""

_ROUNDING = 2e-7
"""Of a cosine, since an alignment is stored as a float32."""
_FEWEST = 16
"""With fewer coordinates, the law of two codes is too coarse for a smooth curve."""
_MARGIN = 1.03
"""On a simulated standard deviation, which is itself off by up to 2%."""

Angles = tuple[Doubles, Doubles, Doubles]
"""Estimates, lower limits and upper limits."""


def angles_to_original(
    similarities: Doubles, alignments: Doubles, size: int, below: Doubles, above: Doubles
) -> Angles:
    """`below` and `above` are the chances that the truth may have of lying past each limit."""
    cosines, tangents = similarities / alignments, np.sqrt(1 - alignments**2) / alignments

    def limit(tails: Doubles, side: int) -> Doubles:
        slopes = tangents
        if size > 2:
            slopes = tangents * (1 - 2 * special.betaincinv(size / 2 - 1, size / 2 - 1, tails))
        centres = np.clip((cosines - side * _ROUNDING) / np.hypot(1, slopes), -1, 1)
        return np.asarray(np.clip(np.arccos(centres) + side * np.arctan(slopes), 0, math.pi))

    estimates = np.arccos(np.where(cosines < 1 - _ROUNDING, np.maximum(cosines, -1), 1))
    return estimates, limit(below, -1), limit(above, 1)


@dataclass(frozen=True, slots=True)
class CodeLaw:
    """The versine between two codes, for true versines from 0 to 1. Past 1 it is a mirror image."""

    size: int
    truths: Doubles
    means: Doubles
    deviations: Doubles
    step: float
    """About what one coordinate on another level adds."""
    versines: Doubles
    """The estimate of the truth at each of `CODE_VERSINES`."""

    def versine(self, similarities: Doubles) -> Doubles:
        places = np.sqrt(np.clip(1 - similarities, 0, 2) / 2)
        return np.asarray(np.interp(places, np.sqrt(CODE_VERSINES / 2), self.versines))

    def angles(
        self, similarities: Doubles, blurs: Doubles, below: Doubles, above: Doubles
    ) -> Angles:
        """A blur is the sum of the angles between the two vectors and their codes."""
        seen = np.clip(1 - similarities, 0, 2)
        if self.size < _FEWEST:
            lower, upper = angle_of(seen) - blurs - 1e-3, angle_of(seen) + blurs + 1e-3
        else:
            law = self.truths, self.means, self.deviations
            lower = angle_of(_invert(seen - self.step / 2, _score(below), *law))
            upper = angle_of(_invert(seen + self.step / 2, -_score(above), *law))
            # One large step can be all of this, however small the angle.
            lower[seen < 4 * self.step], upper[seen > 2 - 4 * self.step] = 0, math.pi
        return angle_of(self.versine(similarities)), lower.clip(0), upper.clip(0, math.pi)


def _score(tails: Doubles) -> Doubles:
    """The normal score with so much above it. Past 2 it is raised, for the law's heavier tails."""
    scores = -special.ndtri(tails)
    return np.asarray(scores * (1 + 0.07 * np.maximum(scores - 2, 0)))


def angle_of(versines: Doubles) -> Doubles:
    return np.asarray(2 * np.arcsin(np.sqrt(np.clip(versines / 2, 0, 1))))


def versine_of(angles: Doubles) -> Doubles:
    return np.asarray(2 * np.sin(angles / 2) ** 2)


@lru_cache(maxsize=256)
def law_of(quantizer: Quantizer) -> CodeLaw:
    if quantizer.size < _FEWEST:
        unused = np.empty(0)
        return CodeLaw(quantizer.size, unused, unused, unused, 0.0, CODE_VERSINES)
    # At the least angle, about one pair in five has a coordinate on another level.
    least = 1 / (2**quantizer.bits * quantizer.size)
    small = np.geomspace(least, 0.4, math.ceil(math.log(0.4 / least, 1.4)) + 1)
    angles = np.concatenate([small, np.linspace(0.4, math.pi / 2, 9)[1:]])
    means, deviations = _simulate(quantizer, angles)
    means[-1] = 1
    # Both go as a power of the angle over wide ranges.
    fine = np.concatenate([np.geomspace(least, 0.1, 200), np.linspace(0.1, math.pi / 2, 200)[1:]])
    known, truths = np.log(versine_of(angles)), versine_of(fine)
    means, deviations = (
        np.append(0, np.exp(np.interp(np.log(truths), known, np.log(each))))
        for each in (np.maximum.accumulate(means), deviations * _MARGIN)
    )
    truths = np.append(0, truths)
    versines = np.interp(
        CODE_VERSINES, np.append(means, 2 - means[-2::-1]), np.append(truths, 2 - truths[-2::-1])
    )
    step = float(deviations[1] ** 2 / means[1])
    return CodeLaw(quantizer.size, truths, means, deviations, step, versines)


def _simulate(quantizer: Quantizer, angles: Doubles) -> tuple[Doubles, Doubles]:
    """The mean and the standard deviation of the versine between codes, at each angle."""
    size = quantizer.size
    trials, at_once = min(max(2**19 // size, 1000), 4000), 2**19 // size
    origins = np.append(origin := stream(0, Purpose.TRIALS), words(origin, trials // at_once))
    versines = [
        _trials(quantizer, angles, origin, min(at_once, trials - done))
        for origin, done in zip(origins, range(0, trials, at_once), strict=False)
    ]
    return np.hstack(versines).mean(axis=1), np.hstack(versines).std(axis=1)


def _trials(quantizer: Quantizer, angles: Doubles, origin: np.uint64, count: int) -> Doubles:
    """The versines between the codes of random pairs of vectors, with a row for each angle."""
    drawn = normals(origin, 2 * count * quantizer.size, 1.0)
    along, across = drawn.astype(np.float64).reshape(2, count, -1)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across -= along * (along * across).sum(axis=1, keepdims=True)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    first, second = along.astype(np.float32), across.astype(np.float32)
    still, rows, found = quantizer.quantize(first), np.arange(count), []
    for angle in angles.tolist():
        turned = np.float32(math.cos(angle)) * first + np.float32(math.sin(angle)) * second
        codes, measures = quantizer.quantize(turned)
        codes, measures = np.vstack([still[0], codes]), np.vstack([still[1], measures])
        found.append(1 - pair_similarities(quantizer, codes, measures, rows, rows + count))
    return np.array(found)


@kernel
def _quantile(mean: float, deviation: float, score: float) -> float:
    """The versine is a sum of rare steps, like a Poisson count, whose power 2/3 is near normal."""
    spread = deviation / mean if mean else 0.0
    return float(mean * max(1 - spread * spread / 9 + 2 / 3 * score * spread, 0.0) ** 1.5)


@kernel
def _invert(
    seen: Doubles, scores: Doubles, truths: Doubles, means: Doubles, deviations: Doubles
) -> Doubles:
    """The true versine under which each one seen has this normal score."""
    found, last = np.empty(len(seen)), len(truths) - 1
    for at in range(len(seen)):
        mirrored = seen[at] > 1 + scores[at] * deviations[last]
        value, score = (2 - seen[at], -scores[at]) if mirrored else (seen[at], scores[at])
        low, high = 0, last
        while high - low > 1:
            middle = (low + high) // 2
            if _quantile(means[middle], deviations[middle], score) < value:
                low = middle
            else:
                high = middle
        start = _quantile(means[low], deviations[low], score)
        rise = _quantile(means[high], deviations[high], score) - start
        share = min(max((value - start) / rise, 0.0), 1.0) if rise > 0 else 1.0
        truth = truths[low] + share * (truths[high] - truths[low])
        found[at] = 2 - truth if mirrored else truth
    return found
