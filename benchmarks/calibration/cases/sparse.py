"""Sparse recovery where it cannot be exact. The entries' intervals are judged all at once."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.calibration.point import CONFIDENCES, Observation, Point
from sketches import SparseSketch

SPARSITY = 5
DIMENSIONS = {"hashed": 2**63, "deterministic": 3000, "dense": 300}
# `dense` holds out no buckets, so each entry's margin is that of all together.
ENTRY_WIDTHS = {"hashed": 1.5, "deterministic": 1.15, "dense": 5}
INPUTS = "more entries than `sparsity`"

Values = NDArray[np.float64]


def over_noise() -> Values:
    return np.append([900, -800, 700, -600, 500], np.random.default_rng(0).normal(0, 5, 250))


def equal(count: int) -> Values:
    return np.full(count, 7.0)


def power_law() -> Values:
    return np.round(10_000 / np.arange(1, 251))


def point(method: str, name: str, make: Callable[[], Values], quick: int = 0) -> Point:
    dimension = DIMENSIONS[method]

    @cache
    def vector() -> dict[int, float]:
        values = make()
        indices = np.random.default_rng(1).choice(dimension - 1, len(values), replace=False)
        return dict(zip(indices.tolist(), values.tolist(), strict=True))

    def trial(seed: int) -> Iterator[Observation]:
        truth = vector()
        sketch = SparseSketch(dimension=dimension, sparsity=SPARSITY, method=method, seed=seed)
        sketch.update([*truth], [*truth.values()])
        # The medians of `deterministic` are nearly always right, which nothing can vouch for.
        tail = math.hypot(*sorted(map(abs, truth.values()))[:-SPARSITY])
        noise = tail / math.sqrt(SPARSITY) if method == "deterministic" else 0
        for confidence in CONFIDENCES:
            recovery = sketch.recover(confidence=confidence)
            found = {index: entry.estimate for index, entry in recovery.entries.items()}
            errors = [truth.get(index, 0) - found.get(index, 0) for index in {*truth, *found}]
            residual = math.hypot(*errors)
            # The entry that misses its interval if any does, and otherwise the largest.
            entries = sorted(recovery.entries.items(), key=lambda e: truth.get(e[0], 0) in e[1])
            if entries:
                yield Observation(
                    "all entries", truth.get(entries[0][0], 0), entries[0][1], resolution=noise
                )
            yield Observation("residual", residual, recovery.residual)

    widths = {"all entries": ENTRY_WIDTHS[method]}
    return Point(
        f"{method}, {name}",
        trial,
        width=1.25,
        widths=widths,
        family=f"{method}: {INPUTS}",
        quick=quick,
    )


POINTS = [
    point("hashed", "five entries over noise", over_noise, quick=50),
    point("hashed", "a power law", power_law),
    point("hashed", "250 equal entries", partial(equal, 250), quick=50),
    point("deterministic", "five entries over noise", over_noise, quick=50),
    point("deterministic", "12 equal entries", partial(equal, 12)),
    point("deterministic", "250 equal entries", partial(equal, 250)),
    point("dense", "five entries over noise", over_noise, quick=20),
    point("dense", "40 equal entries", partial(equal, 40)),
]
