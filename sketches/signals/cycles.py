"""The cycles of a series.

A straight trend is taken out. Then the strongest frequency that stands out (see `peaks`) is added
to the fit, all frequencies are refined off the grid by Gauss-Newton steps, and what is left is
searched again. The fit is by least squares on the steps that have a value, so gaps do no harm, and
a few hundred steps drawn at random show the strong cycles of thousands: the waves are a bounded
orthonormal system, whose random samples keep a sparse sum apart from any other.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketches.arguments import Floats, Integers, generator, magnitude, numbers, positive, whole
from sketches.errors import SketchError
from sketches.estimate import check_confidence
from sketches.signals.peaks import strongest_peak

_FEWEST_VALUES = 16
_MOST_PERIODS = 20
_REFINEMENTS = 8
_ROUNDING = 1e-10


@dataclass(frozen=True, slots=True)
class Period:
    """The wave `amplitude * cos(2π t / length + phase)`, where t is 0 at the first step."""

    length: float
    amplitude: float
    phase: float


@dataclass(frozen=True, slots=True)
class Periods:
    periods: list[Period]
    """Strongest first."""
    explained: float
    """Measured on the values that were read: the waves' share of the variance about the trend."""


def periods(
    values: Any,
    k: int = 3,
    *,
    step: float = 1,
    sample: int | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Periods:
    """Up to `k` cycles of values that are `step` apart. NaN is a gap.

    Noise alone gives none, with probability `confidence`. With `sample`, only so many random steps
    are used. These are the monthly airline passengers of 1949 to 1952, in thousands (Box and
    Jenkins):

    >>> passengers = [112, 118, 132, 129, 121, 135, 148, 148, 136, 119, 104, 118,
    ...               115, 126, 141, 135, 125, 149, 170, 170, 158, 133, 114, 140,
    ...               145, 150, 178, 163, 172, 178, 199, 199, 184, 162, 146, 166,
    ...               171, 180, 193, 181, 183, 218, 230, 242, 209, 191, 172, 194]
    >>> [round(period.length) for period in periods(passengers, k=1).periods]
    [12]
    """
    series = numbers("values", values, 1, gaps=True)
    steps = np.flatnonzero(~np.isnan(series))
    if sample is not None:
        steps = steps[sampled(len(steps), sample, seed)]
    return periods_at(steps, series[steps], k, step, confidence)


def sampled(count: int, sample: int, seed: int) -> Integers:
    """Which of `count` steps a sample reads, in order."""
    size = min(whole("sample", sample, _FEWEST_VALUES), count)
    return np.sort(generator(seed).choice(count, size, replace=False))


def periods_at(
    steps: Integers, values: Floats, k: int, step: float, confidence: float, start: float = 0
) -> Periods:
    """The cycles of a series that is known at these rising steps only. Step 0 is at `start`."""
    k, step = whole("k", k, 1, _MOST_PERIODS), positive("step", step)
    false_alarm = 1 - check_confidence(confidence)
    if len(steps) < _FEWEST_VALUES:
        raise SketchError(
            f"finding periods needs {_FEWEST_VALUES} steps with a value, and there are {len(steps)}"
        )
    # Values at every n-th step only cannot tell a frequency from its aliases; the slowest is meant.
    first, stride = int(steps[0]), int(np.gcd.reduce(np.diff(steps)))
    steps, unit = (steps - first) // stride, magnitude(values)
    fit = trend = _Fit(steps, values / unit, np.empty(0))
    while len(fit.frequencies) < min(k, len(steps) // 6) and fit.error > _ROUNDING**2 * len(steps):
        peak = strongest_peak(steps, fit.residuals, fit.frequencies, false_alarm)
        if peak is None:
            break
        fit = fit.including(peak)

    delay = (first + start / step) / stride
    found = [
        Period(
            stride * step / frequency,
            abs(wave) * unit,
            math.remainder(np.angle(wave) - math.tau * frequency * delay, math.tau),
        )
        for frequency, wave in zip(fit.frequencies.tolist(), fit.waves.tolist(), strict=True)
    ]
    found.sort(key=lambda period: -period.amplitude)
    return Periods(found, 1 - fit.error / trend.error if found else 0.0)


class _Fit:
    """The least-squares fit of a line and of waves with these frequencies, in cycles a step."""

    def __init__(self, steps: Integers, values: Floats, frequencies: Floats) -> None:
        self._steps, self._values, self.frequencies = steps, values, frequencies
        self._turns = np.exp(1j * math.tau * np.outer(steps, frequencies))
        self._design = np.column_stack(
            [self._turns.real, -self._turns.imag, np.ones(len(steps)), steps / steps[-1]]
        )
        solution, count = _least_squares(self._design, values), len(frequencies)
        self.waves = solution[:count] + 1j * solution[count : 2 * count]
        self.residuals = values - self._design @ solution
        self.error = float(self.residuals @ self.residuals)

    def including(self, frequency: float) -> "_Fit":
        """The fit with one more wave, and all frequencies refined."""
        grid = 1 / (self._steps[-1] + 1)
        frequency = 0.5 if frequency > 0.5 - 0.8 * grid else frequency
        fit = _Fit(self._steps, self._values, np.append(self.frequencies, frequency))
        # Near half a cycle a step, a wave's amplitude and phase could be traded without limit.
        is_free = fit.frequencies < 0.5
        for _ in range(_REFINEMENTS):
            moves = np.clip(fit._moves(), -0.2, 0.2) * grid * is_free
            moved = np.where(is_free, np.minimum(fit.frequencies + moves, 0.5 - grid / 2), 0.5)
            better = _Fit(self._steps, self._values, moved)
            if better.error >= fit.error * (1 - 1e-6):
                break
            fit = better
        return fit

    def _moves(self) -> Floats:
        """A Gauss-Newton step for each frequency, in cycles over the whole series."""
        times = self._steps / (self._steps[-1] + 1)
        sizes = np.abs(self.waves) + _ROUNDING
        slopes = -math.tau * times[:, None] * (self._turns * self.waves / sizes).imag
        solution = _least_squares(np.column_stack([slopes, self._design]), self.residuals)
        return np.asarray(solution[: len(sizes)] / sizes)


def _least_squares(design: Floats, values: Floats) -> Floats:
    """By the normal equations, which are far quicker here, and sound: the waves are apart."""
    return np.asarray(np.linalg.lstsq(design.T @ design, values @ design, rcond=1e-11)[0], float)
