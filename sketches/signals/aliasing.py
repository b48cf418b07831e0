"""The sparse Fourier transform: a few tones among billions, from a few thousand samples.

Sampled at p evenly spaced times, a tone of frequency f aliases to the bin f mod p of a short FFT.
For a prime p of about twice the number of tones, most have a bin to themselves. Sampled again a
moment d later, that bin has turned by f d, and delays that grow eightfold give f three bits at a
time. Tones that were found are subtracted, and the next prime parts those that shared a bin
(Iwen, 2010; Christlieb, Lawlor and Wang, 2016).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketches.arguments import Floats, generator, numbers, relative, whole
from sketches.errors import SketchError

Complexes = NDArray[np.complex128]

_WIDEST = 2**40
"""Beyond this, a double cannot name a time finely enough to fix a phase."""
_MOST_TONES = 10_000
_GROWTH = 8
_ROUNDS = 16
_IDLE_ROUNDS = 3
_PURITY = 0.95
_CHECKS = 64


@dataclass(frozen=True, slots=True)
class Tones:
    coefficients: dict[int, complex]
    """By frequency, strongest first."""
    samples: int
    """How many values of the signal were read."""
    error: float
    """Measured: the relative error at random times that the search did not use."""


def sparse_fft(
    signal: Callable[[Floats], Any], bandwidth: int, sparsity: int, *, seed: int = 0
) -> Tones:
    """The `sparsity` largest terms of `signal(t) = Σ c exp(2πi f t)`, for whole |f| < bandwidth.

    `signal` is given an array of times from 0 to 1. A real wave is two terms, at f and -f. This is
    a second of the telephone's key 5, searched among a billion frequencies:

    >>> key = lambda t: np.sin(2 * np.pi * 770 * t) + np.sin(2 * np.pi * 1336 * t)
    >>> tones = sparse_fft(key, bandwidth=2**30, sparsity=4)
    >>> sorted(tones.coefficients), tones.samples < 1000, tones.error < 1e-9
    ([-1336, -770, 770, 1336], True, True)
    """
    bandwidth = whole("bandwidth", bandwidth, 1, _WIDEST)
    sparsity, random = whole("sparsity", sparsity, 1, _MOST_TONES), generator(seed)
    scales = math.ceil(math.log(bandwidth, _GROWTH)) + 1
    delays = np.append(0.0, float(_GROWTH) ** np.arange(scales) / (3 * bandwidth))
    found: dict[int, complex] = {}
    primes: list[int] = []
    floor, idle, missing = 0.0, 0, sparsity
    while len(primes) < _ROUNDS and idle < _IDLE_ROUNDS:
        primes.append(prime := _prime_from(max(2 * missing, 11) << idle, primes))
        times = (delays[:, None] + np.arange(prime) / prime) % 1
        bins = np.fft.fft(_read(signal, times.ravel()).reshape(times.shape), norm="forward")
        floor = floor or float(np.abs(bins).max()) * max(bandwidth * 2.0**-47, 1e-12)
        frequencies, coefficients = np.array(list(found), np.int64), np.array([*found.values()])
        np.subtract.at(bins.T, frequencies % prime, (coefficients * _waves(delays, frequencies)).T)
        occupied = np.flatnonzero(np.abs(bins).max(axis=0) > floor)
        lone = _lone_tones(bins[:, occupied], occupied, prime, delays, bandwidth)
        idle = 0 if lone.keys() - found.keys() else idle + 1
        for frequency, coefficient in lone.items():
            found[frequency] = found.get(frequency, 0) + coefficient
        if not len(occupied):
            break
        missing = min(2 * (len(occupied) - len(lone)), sparsity)

    strongest = sorted(found.items(), key=lambda tone: -abs(tone[1]))[:sparsity]
    found = {frequency: value for frequency, value in strongest if abs(value) > floor}
    truth = _read(signal, times := random.random(_CHECKS))
    rebuilt = _waves(times, np.array(list(found))) @ np.array([*found.values()])
    return Tones(found, sum(primes) * len(delays) + _CHECKS, relative(truth - rebuilt, truth))


def _lone_tones(
    bins: Complexes, residues: NDArray[np.intp], prime: int, delays: Floats, bandwidth: int
) -> dict[int, complex]:
    """The tones of the bins that hold just one. `bins` has a row for each delay."""
    estimates = np.zeros(len(residues))
    for delay, turned in zip(delays[1:], np.angle(bins[1:]) - np.angle(bins[0]), strict=True):
        estimates += ((turned / math.tau - estimates * delay + 0.5) % 1 - 0.5) / delay
    frequencies = residues + prime * np.rint((estimates - residues) / prime).astype(np.int64)
    coefficients = (bins * _waves(delays, frequencies).conj()).mean(axis=0)
    is_lone = np.abs(coefficients) >= _PURITY * np.abs(bins).mean(axis=0)
    is_lone &= (np.abs(frequencies - estimates) < 0.5) & (np.abs(frequencies) < bandwidth)
    return dict(zip(frequencies[is_lone].tolist(), coefficients[is_lone].tolist(), strict=True))


def _waves(times: Floats, frequencies: NDArray[Any]) -> Complexes:
    return np.asarray(np.exp(1j * math.tau * (np.outer(times, frequencies) % 1)))


def _read(signal: Callable[[Floats], Any], times: Floats) -> NDArray[Any]:
    values = numbers("signal(times)", signal(times.copy()), 1, imaginary=True)
    if len(values) != len(times):
        raise SketchError(f"the signal gave {len(values):,} values for {len(times):,} times")
    return values


def _prime_from(least: int, used: list[int]) -> int:
    return next(
        number
        for number in count(least)
        if number not in used and all(number % by for by in range(2, math.isqrt(number) + 1))
    )
