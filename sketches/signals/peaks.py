"""Which peak of a spectrum is a cycle, and not noise.

Real noise is seldom white: a series that drifts has most of its power at low frequencies, and a
threshold for the whole spectrum always finds a cycle there. So a peak is judged against its
neighbours. Noise gives them all about one exponential law, under which the chance that a peak is
r times the k-th smallest of n neighbours is the product of (n - i) / (n - i + r) over i < k
(Rohling, 1983). That chance is multiplied by the number of frequencies that were looked at.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sketches.arguments import Floats, Integers

FEWEST_CYCLES = 2
APART = 1.5
"""Two frequencies are told apart where they differ by so many cycles over the whole series."""

_OVERSAMPLING = 4
_OFFSETS = np.concatenate([np.arange(-33, -1), np.arange(2, 34)])
_NEAR = 12
_RANK = 0.6
_PEAKS_AT_ONCE = 2048
_MOST_ALIASES = 8
_FEWEST_AVERAGED = 16


def strongest_peak(
    steps: Integers, residuals: Floats, known: Floats, false_alarm: float
) -> float | None:
    """The frequency, in cycles a step, of the highest peak that stands out and is not `known`.

    `steps` rise from 0, and may have gaps.
    """
    length = int(steps[-1]) + 1
    size = _OVERSAMPLING * length
    power = _spectrum(steps, residuals, size)
    # Between the `length / 2` independent frequencies, noise has about two more chances each.
    limit = false_alarm / (1.5 * length)
    for peak in islice(_outstanding(power, known * size, limit), _MOST_ALIASES):
        if len(steps) == length:
            return peak / size
        # Regular gaps, such as nights, copy a slow drift to their own frequency. A true cycle is
        # still there once the drift is taken out.
        window = max(round(2 * size / peak * len(steps) / length), _FEWEST_AVERAGED)
        steady = _spectrum(steps, residuals - _moving_mean(residuals, window), size)
        if _chances(steady, np.array([peak]))[0] <= limit:
            return peak / size
    return None


def _spectrum(steps: Integers, values: Floats, size: int) -> Floats:
    series = np.zeros(size)
    series[steps] = values
    power: Floats = np.abs(np.fft.rfft(series)) ** 2
    # At the highest frequency all the power is in one phase, and so is twice as variable.
    power[-_OVERSAMPLING // 2 :] /= 2
    return power


def _outstanding(power: Floats, known: Floats, limit: float) -> Iterator[int]:
    """The peaks whose chance is within `limit`, highest first."""
    is_peak = (power > np.roll(power, 1)) & (power >= np.append(power[1:], 0.0))
    is_peak[: FEWEST_CYCLES * _OVERSAMPLING] = False
    peaks = np.flatnonzero(is_peak)
    for place in known:
        peaks = peaks[np.abs(peaks - place) > APART * _OVERSAMPLING]
    peaks = peaks[np.argsort(-power[peaks])]
    for first in range(0, len(peaks), _PEAKS_AT_ONCE):
        some = peaks[first : first + _PEAKS_AT_ONCE]
        yield from some[_chances(power, some) <= limit].tolist()


def _chances(power: Floats, peaks: Integers) -> Floats:
    """For each peak, the chance that noise stands so far above its neighbours."""
    centres = peaks[:, None]
    places = centres + _OVERSAMPLING * _OFFSETS
    present: NDArray[np.bool_] = (places >= _OVERSAMPLING) & (places < len(power))
    # A slope cancels between the two sides. A neighbour with no counterpart on the other side
    # counts only if it is near, and is raised as if the noise sloped as steeply as a random walk's.
    unmatched = ~present[:, ::-1]
    present = present & (~unmatched | (np.abs(_OFFSETS) <= _NEAR))
    raised = np.where(unmatched, (1 + np.abs(places - centres) / centres) ** 2, 1)
    neighbours = power.take(places, mode="clip") * raised
    neighbours = np.sort(np.where(present, neighbours, np.inf), axis=1)
    counts = present.sum(axis=1, keepdims=True)
    ranks = np.ceil(_RANK * counts).astype(np.intp)
    level = np.take_along_axis(neighbours, np.maximum(ranks - 1, 0), axis=1)
    ratios = power[centres] / np.maximum(level, 1e-30 * power.max() + 1e-300)
    below = np.arange(len(_OFFSETS))
    left = np.maximum(counts - below, 1)
    return np.asarray(np.prod(left / (left + ratios), axis=1, where=below < ranks))


def _moving_mean(values: Floats, window: int) -> Floats:
    sums, places = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    first = np.maximum(places - window // 2, 0)
    last = np.minimum(places + window // 2 + 1, len(values))
    return np.asarray((sums[last] - sums[first]) / (last - first))
