"""Monte Carlo integration over a box, in more dimensions than a grid could fill.

The points come in 16 to 31 independent sets, each a scrambled Sobol' sequence (Owen, 1995). Every
point is uniform, so each set's mean is unbiased, but a set covers the box more evenly than random
points would. The spread between the sets gives the interval.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketches.arguments import Floats, generator, magnitude, numbers, whole
from sketches.errors import SketchError
from sketches.estimate import Estimate, check_confidence
from sketches.sampling.means import mean_of_draws

_FEWEST_SETS = 16
_MOST_DIMENSIONS = 1000
_POINTS_AT_ONCE = 2**13


def integrate(
    function: Callable[[Floats], Any],
    lower: Any,
    upper: Any,
    *,
    points: int = 4096,
    confidence: float = 0.95,
    seed: int = 0,
) -> Estimate:
    """The integral between two corners of a box, from at most so many `points`.

    `function` is given a table with a row for each point, and returns a value for each. No interval
    can allow for a spike so narrow that the points miss it. This is the volume of a ball:

    >>> inside = lambda rows: (rows**2).sum(axis=1) <= 1
    >>> volume = integrate(inside, [-1, -1, -1], [1, 1, 1])
    >>> round(volume.estimate, 1), 4 / 3 * np.pi in volume
    (4.2, True)
    """
    from scipy.stats.qmc import Sobol  # It is slow to import.

    start, sides = _box(lower, upper)
    points, confidence = whole("points", points, 256, 2**34), check_confidence(confidence)
    size = 2 ** ((points // _FEWEST_SETS).bit_length() - 1)
    batch, sums = min(size, _POINTS_AT_ONCE), np.zeros(points // size)
    seen = []
    for number, random in enumerate(generator(seed).spawn(len(sums))):
        sequence = Sobol(len(sides), rng=random)
        for _ in range(size // batch):
            # The points lie on a grid of 2^-30. Half a cell keeps them off the box's faces.
            rows = start + (sequence.random(batch) + 2.0**-31) * sides
            values = numbers("function(points)", function(rows), None)
            if values.shape not in ((batch,), (batch, 1)):
                raise SketchError(
                    f"the function must give one value for each of {batch:,} rows; "
                    f"got the shape {values.shape}"
                )
            sums[number] += values.sum()
        seen.append(values)
    # Even sets lower the mean's variance by more than its third moment: allow twice the skew.
    skewness = 2 * _skewness(np.concatenate(seen)) / np.sqrt(size * len(sums))
    return mean_of_draws(sums / size * np.prod(sides), confidence, skewness)


def _skewness(values: Floats) -> float:
    deviations = values - values.mean()
    deviations /= magnitude(deviations)
    return float(np.mean(deviations**3) / (np.mean(deviations**2) ** 1.5 or 1.0))


def _box(lower: Any, upper: Any) -> tuple[Floats, Floats]:
    """A corner, and the length of each side."""
    start = numbers("lower", np.atleast_1d(lower), 1)
    end = numbers("upper", np.atleast_1d(upper), 1)
    if len(start) != len(end):
        raise SketchError(f"lower has {len(start):,} numbers, and upper has {len(end):,}")
    whole("the number of dimensions", len(start), 1, _MOST_DIMENSIONS)
    if (empty := end <= start).any():
        at = empty.argmax()
        raise SketchError(f"upper[{at}], {end[at]:g}, must be above lower[{at}], {start[at]:g}")
    if abs(np.log10(end - start).sum()) > 200:
        raise SketchError("the box's volume is beyond the range of a double; rescale it")
    return start, end - start
