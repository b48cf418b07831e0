"""The spans of time over which a sketch's buckets are rolled up, and the tiers among them."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sketches.spans import Integers

_DAY = 86_400
_CALENDAR = (60, 3600, _DAY)
_WIDEST = 256 * _DAY

Horizons = Mapping[int, int]
"""For a tier's width, the time before which no finer buckets are to be had."""


class Tier(NamedTuple):
    width: int
    age: int
    """How long after its end a span of this width keeps its finer buckets."""


@dataclass(frozen=True, slots=True)
class Levels:
    widths: tuple[int, ...] = ()
    """Seconds, from a bucket's own up. Each is a multiple of the one before. Spans are aligned to
    the epoch. A sketch whose buckets are not times has none."""
    tiers: tuple[Tier, ...] = ()

    @classmethod
    def of(cls, every: int, tiers: Iterable[Tier] = ()) -> Self:
        """Minutes, hours and days where buckets form them, and then runs of 4, 16, 64... days."""
        tiers, widths = tuple(tiers), [every]
        for tier in tiers:
            widths += [w for w in _above(widths[-1], tier.width) if not tier.width % w]
            widths.append(tier.width)
        return cls((*widths, *_above(widths[-1], 4 * _WIDEST)), tiers)

    @property
    def spelled(self) -> str:
        """For scripts."""
        return " ".join(map(str, self.widths))

    def fitting(self, step: int, origin: int) -> int:
        """How many levels have spans that lie within these steps. With no step, all do."""
        return sum(not step or not (step % width or origin % width) for width in self.widths)

    def horizons(self, now: float) -> dict[int, int]:
        return {width: int(now - age) // width * width for width, age in self.tiers}


def latest(*horizons: Horizons) -> dict[int, int]:
    merged: dict[int, int] = {}
    for each in horizons:
        merged |= {width: max(end, merged.get(width, end)) for width, end in each.items()}
    return merged


def resolution(moment: float, every: int, horizons: Horizons) -> int:
    """The width of the bucket that holds a time."""
    return max((width for width, end in horizons.items() if moment < end), default=every)


def most_groups(levels: Levels, max_groups: int, bucket: int, horizons: Horizons) -> int:
    """A tier's bucket has room for the groups of all those that it stands for."""
    if not levels.tiers:
        return max_groups
    every, horizons = levels.widths[0], latest(horizons, levels.horizons(time.time()))
    return max_groups * (resolution(bucket, every, horizons) // every)


def coarsened(buckets: Integers, horizons: Horizons) -> Integers:
    """The bucket of its tier for each one that lies before a horizon."""
    for width, end in sorted(horizons.items()):
        buckets = np.where(buckets < end, buckets // width * width, buckets)
    return buckets


def _above(width: int, limit: int) -> list[int]:
    """A level with fewer than four spans of the one below would spare a query too little."""
    widths: list[int] = []
    while True:
        fitting = [each for each in _CALENDAR if each >= 4 * width and not each % width]
        width = fitting[0] if fitting else width * (4 if width >= _DAY // 4 else 16)
        if 4 * width > limit:
            return widths
        widths.append(width)
