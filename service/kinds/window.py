"""A spec's `window`, and the durations that it is written in."""

import re
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from service.kinds.model import Model, omitted_when_none

_UNITS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(r"([0-9]{1,9})([smhdw])")
_LONGEST = 36_500 * _UNITS["d"]
_MOST_MERGED = 3600
"""Buckets that one of the next tier may stand for. They are all replaced in one step."""


def seconds_in(duration: str) -> int:
    """The length of a duration such as `90s`, `15m`, `1h`, `7d` or `2w`."""
    match = _DURATION.fullmatch(duration)
    if not match or not 0 < (seconds := int(match[1]) * _UNITS[match[2]]) <= _LONGEST:
        raise ValueError(
            f"{duration[:40]!r} is not a duration from 1s to 36500d; "
            "write a whole number and one of s, m, h, d or w, such as 15m"
        )
    return seconds


def duration_of(seconds: int) -> str:
    """In the largest unit, up to days, that divides it."""
    unit = next(unit for unit in "dhms" if not seconds % _UNITS[unit])
    return f"{seconds // _UNITS[unit]}{unit}"


def _checked(duration: str) -> str:
    seconds_in(duration)
    return duration


Duration = Annotated[str, AfterValidator(_checked), Field(examples=["1h"])]


class Tier(Model):
    """Coarser buckets, into which the finer ones are merged when their `keep` is over."""

    every: Duration = Field(description="A multiple of the `every` before it.")
    keep: Duration | None = Field(None, description="Longer than the `keep` before it.")


class Window(Model):
    """Time buckets in UTC, aligned to the epoch."""

    every: Duration = Field(description="The length of a bucket.")
    keep: Duration | None = Field(None, description="How long a bucket is kept after its end.")
    tiers: Annotated[list[Tier], Field(max_length=8)] | None = omitted_when_none(
        description="Coarser buckets that outlive these."
    )

    @model_validator(mode="before")
    @classmethod
    def _show_the_object(cls, data: Any) -> Any:
        if not isinstance(data, dict | Window):
            raise ValueError('give an object that sets window.every, such as {"every": "1h"}')
        return data

    @model_validator(mode="after")
    def _tiers_grow(self) -> Self:
        for number, (finer, tier) in enumerate(pairwise(self.resolutions())):
            place, before = f"tiers.{number}", f"tiers.{number - 1}." if number else ""
            count, rest = divmod(seconds_in(tier.every), seconds_in(finer.every))
            if rest or not 1 < count <= _MOST_MERGED:
                raise ValueError(
                    f"{place}.every must be from 2 to {_MOST_MERGED:,} times {before}every "
                    f"({finer.every}), and a whole multiple of it; got {tier.every}"
                )
            if not finer.keep:
                raise ValueError(
                    f'{place} begins where {before}keep ends, so set that, as in "keep": "2d"'
                )
            if tier.keep and seconds_in(tier.keep) <= seconds_in(finer.keep):
                raise ValueError(
                    f"{place}.keep must be longer than {before}keep ({finer.keep}); got {tier.keep}"
                )
        return self

    def resolutions(self) -> list[Tier]:
        """Its own buckets and then its tiers, from the finest to the coarsest."""
        return [Tier(every=self.every, keep=self.keep), *(self.tiers or ())]
