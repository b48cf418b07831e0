"""From projections to intervals for the lengths and angles of the original vectors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.estimate import Estimate, exactly
from sketches.projector.distortion import Distortion

Doubles = NDArray[np.float64]


class Point(NamedTuple):
    """A projection, and what is certain about it."""

    projection: NDArray[np.float64]
    shortest: float
    longest: float
    """The original's norm lies between these. They are equal unless it is a sum."""
    rounding: float
    """How far rounding can have moved the projection."""
    alignment: float | None = None
    """Where the projection is a code's levels: their cosine with the vector."""

    @property
    def length(self) -> float:
        return math.sqrt(self.projection @ self.projection)


def norm(point: Point, distortion: Distortion, confidence: float) -> Estimate:
    if point.shortest == point.longest:
        return exactly(point.longest, confidence)
    origin = Point(np.zeros_like(point.projection), 0.0, 0.0, 0.0)
    return distance(point, origin, distortion, confidence)


def distance(a: Point, b: Point, distortion: Distortion, confidence: float) -> Estimate:
    projected = float(distortion.lengths(a.projection - b.projection))
    stretch = distortion.narrowest(1 - confidence)
    return distance_from(a, projected, (b.shortest, b.longest, b.rounding), stretch, confidence)


def distance_from(
    a: Point,
    projected: float,
    measures: Sequence[float],
    stretch: tuple[float, float],
    confidence: float,
) -> Estimate:
    """The distance to a vector with these measures, whose projection is so far from that of `a`."""
    (shortest, longest, rounding), (least, most) = measures, stretch
    rounding += a.rounding
    lower = (projected - rounding) / most
    upper = (projected + rounding) / least if least else math.inf
    floor = max(a.shortest - longest - rounding, shortest - a.longest - rounding, 0.0)
    return within(projected, lower, upper, floor, a.longest + longest + rounding, confidence)


def cosine(a: Point, b: Point, distortion: Distortion, confidence: float) -> Estimate:
    if not (a.length and b.length):
        return Estimate(0.0, -1.0, 1.0, confidence)
    projected = min(max(float(a.projection @ b.projection) / a.length / b.length, -1.0), 1.0)
    angle = math.acos(projected)
    blur = sum(math.asin(p.rounding / p.length) if p.rounding < p.length else 4 for p in (a, b))
    # In terms of the angle, atanh(cosine) is -log(tan(angle / 2)).
    factor = math.exp(min(distortion.turn((1 - confidence) / 2), 100))
    widest = 2 * math.atan(math.tan(min(angle + blur, math.pi) / 2) * factor)
    narrowest = 2 * math.atan(math.tan(max(angle - blur, 0) / 2) / factor)
    return within(projected, math.cos(widest), math.cos(narrowest), -1.0, 1.0, confidence)


def inner_product(a: Point, b: Point, distortion: Distortion, confidence: float) -> Estimate:
    ceiling = a.longest * b.longest
    if not ceiling:
        return exactly(0.0, confidence)
    angle = cosine(a, b, distortion, confidence)
    if a.shortest == a.longest and b.shortest == b.longest:
        margin = ceiling * 1e-12
        lower, upper = angle.lower * ceiling - margin, angle.upper * ceiling + margin
        return Estimate(angle.estimate * ceiling, lower, upper, confidence)

    # For unit vectors the product is |u + v|^2 / 4 - |u - v|^2 / 4. The two terms err
    # independently, so their margins add in squares (Ting and others, 1990).
    scale = a.length * b.length
    projected = angle.estimate * scale
    least, most = distortion.stretch((1 - confidence) / 2)
    if not least:
        return within(projected, -ceiling, ceiling, -ceiling, ceiling, confidence)
    along, across = (scale + projected) / 2, (scale - projected) / 2
    down, up = 1 - 1 / most**2, 1 / least**2 - 1
    rounding = a.rounding * b.length + b.rounding * a.length + a.rounding * b.rounding
    lower = min(projected - math.hypot(along * down, across * up), angle.lower * scale)
    upper = max(projected + math.hypot(along * up, across * down), angle.upper * scale)
    rounding /= least**2
    ceiling *= 1 + 1e-12
    return within(projected, lower - rounding, upper + rounding, -ceiling, ceiling, confidence)


def within(
    value: float, lower: float, upper: float, floor: float, ceiling: float, confidence: float
) -> Estimate:
    """An estimate whose interval is cut to what is possible, and still holds the value."""
    lower, upper = min(max(lower, floor), ceiling), min(max(upper, floor), ceiling)
    return Estimate(value, min(lower, value), max(upper, value), confidence)
