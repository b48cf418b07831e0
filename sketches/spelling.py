"""Values as items. An item is text, so each typed value has one spelling.

    text, bytes       as they are; bytes that are not UTF-8 in lower-case hex
    integer           its digits
    float, Decimal    its digits if it is whole, and else the shortest text that reads back as it
    boolean           true, false
    date, time        ISO 8601; an instant is in UTC, and one with no zone is taken to be
    None, NaN, NaT    empty text, which is no item

>>> [spell(value) for value in (42, 42.0, "042", 1.50, -0.0, True, float("nan"))]
['42', '42', '042', '1.5', '0', 'true', '']
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from sketches.errors import SketchError
from sketches.items import Items

_MOST_DIGITS = 100_000


def spell_all(values: Sequence[Any]) -> Items:
    try:
        try:
            return Items.of(values)
        except TypeError:
            return Items.of(list(map(spell, values)))
    except UnicodeError as error:
        raise SketchError(f"an item is not valid Unicode text: {error}") from None


def spell(value: Any) -> str:
    """One value as an item."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        number = int(value)
        # Decimal has no limit on digits, as `str` has.
        return str(number) if number.bit_length() < 2000 else f"{Decimal(number):f}"
    if isinstance(value, float | np.floating):
        if value.is_integer():
            return str(int(value))
        # By way of its own shortest text, so that the float32 nearest to 0.1 is 0.1 too.
        return "" if value != value else repr(float(value if type(value) is float else str(value)))
    return _spell_other(value)


def _spell_other(value: Any) -> str:
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bytes | bytearray):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, Decimal):
        return _spell_decimal(value)
    if isinstance(value, np.datetime64):
        if np.isnat(value):
            return ""
        if np.datetime_data(value.dtype)[0] in ("Y", "M", "W", "D"):
            return str(value.astype("datetime64[D]"))
        return _without_idle_zeros(str(value + np.timedelta64(0, "s"))) + "Z"
    if isinstance(value, datetime):
        instant = value if value.utcoffset() is None else value.astimezone(UTC)
        return _without_idle_zeros(instant.replace(tzinfo=None).isoformat()) + "Z"
    if isinstance(value, date) or (isinstance(value, time) and value.tzinfo is None):
        return _without_idle_zeros(value.isoformat())
    if isinstance(value, UUID):
        return str(value)
    raise SketchError(
        f"{value!r:.60} is a {type(value).__name__}, which is not an item; "
        "give text, numbers, booleans or times"
    )


def _spell_decimal(value: Decimal) -> str:
    if not value.is_finite():
        return "" if value.is_nan() else spell(float(value))
    if abs(value.adjusted()) > _MOST_DIGITS:
        raise SketchError(f"{value!r:.60} has too many digits to be an item")
    if value == value.to_integral_value():
        return spell(int(value))
    shortest = repr(float(value))
    return shortest if Decimal(shortest) == value else _without_idle_zeros(f"{value:f}")


def _without_idle_zeros(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text
