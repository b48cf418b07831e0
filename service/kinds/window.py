"""A spec's `window`, and the durations that it is written in."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from service.kinds.model import Model

_UNITS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_DURATION = re.compile(r"([0-9]{1,9})([smhdw])")
_LONGEST = 36_500 * _UNITS["d"]


def seconds_in(duration: str) -> int:
    """The length of a duration such as `90s`, `15m`, `1h`, `7d` or `2w`."""
    match = _DURATION.fullmatch(duration)
    if not match or not 0 < (seconds := int(match[1]) * _UNITS[match[2]]) <= _LONGEST:
        raise ValueError(
            f"{duration[:40]!r} is not a duration from 1s to 36500d; "
            "write a whole number and one of s, m, h, d or w, such as 15m"
        )
    return seconds


def _checked(duration: str) -> str:
    seconds_in(duration)
    return duration


Duration = Annotated[str, AfterValidator(_checked), Field(examples=["1h"])]


class Window(Model):
    """Time buckets in UTC, aligned to the epoch."""

    every: Duration = Field(description="The length of a bucket.")
    keep: Duration | None = Field(None, description="How long a bucket is kept after its end.")

    @model_validator(mode="before")
    @classmethod
    def _show_the_object(cls, data: Any) -> Any:
        if not isinstance(data, dict | Window):
            raise ValueError('give an object that sets window.every, such as {"every": "1h"}')
        return data
