"""Times: ISO 8601, or an epoch number whose size tells its unit."""

import math
import re
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np

from service.ingest.columns import Integers
from service.ingest.numbers import DECIMAL
from service.ingest.records import Column, Mask, Parsed, quoted
from service.ingest.string_columns import Nulls, settle, texts_of
from sketches.compiler import borrowing, inlined, kernel
from sketches.items import Bytes, Offsets

_ISO = re.compile(
    r"""(?P<year>\d{4}) (?P<dash>[-/]?) (?P<month>\d\d) (?P=dash) (?P<day>\d\d)
    (?: [T ] (?P<hour>\d\d) (?: :?(?P<minute>\d\d) (?: :?(?P<second>\d\d) (?P<part>[.,]\d+)? )? )?
        [ ]? (?: Z | UTC | GMT | (?P<sign>[-+]) (?P<hours>\d\d) (?: :?(?P<minutes>[0-5]\d) )? )?
    )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?([./-])\d\d?\1\d{2,4}\b")
_LOST_PLUS = re.compile(r".*:\d\d(\.\d+)? \d\d:?\d\d")
_REMEDY = "write ISO 8601, as in 2026-03-04T15:30:00Z, or epoch seconds"
_LONGEST = 64
EARLIEST, LATEST = -62_135_596_800, 253_402_300_799
"""The first second of the year 1, and the last of 9999."""

_UNREAD = -(2**63)
_ZERO, _DASH, _PLUS, _COLON, _POINT, _SPACE, _T, _Z = b"0-+:. TZ"
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def parse_time(text: str) -> float:
    """Epoch seconds, with their fraction. The `ValueError` for anything else has the remedy."""
    exact = _exact_time(text.strip())
    # Rounding must not carry the last nanoseconds of a second into the next.
    return min(float(exact), math.nextafter(math.floor(exact) + 1, -math.inf))


def times_of(column: Column, nulls: Nulls) -> Parsed[Integers]:
    """Whole epoch seconds, rounded down."""
    parsed = texts_of(column, nulls)
    text = parsed.values
    values, unread = _usual_times(text.data, text.starts, text.ends)
    return settle(parsed, values, unread, lambda _, written: math.floor(_exact_time(written)))


def _exact_time(text: str) -> Fraction:
    if len(text) <= _LONGEST:
        if DECIMAL.fullmatch(text):
            return _epoch_time(text)
        if match := _ISO.fullmatch(text):
            return _iso_time(match)
    if _DAY_OR_MONTH_FIRST.match(text):
        raise ValueError(f"{quoted(text)} does not begin with a four-digit year; {_REMEDY}")
    if _LOST_PLUS.fullmatch(text[:_LONGEST]):
        raise ValueError(f"{quoted(text)} has no sign before its offset; in a URL, write + as %2B")
    raise ValueError(f"{quoted(text)} is not a time; {_REMEDY}")


def _epoch_time(text: str) -> Fraction:
    number = Decimal(text)
    if not 10**8 <= number < 10**20:
        size = "small" if number < 10**8 else "large"
        raise ValueError(f"{quoted(text)} is too {size} for an epoch time; {_REMEDY}")
    return Fraction(number) / Fraction(1000) ** ((number.adjusted() - 8) // 3)


def _iso_time(match: re.Match[str]) -> Fraction:
    year, month, day, hour, minute, second, hours, minutes = (
        int(match[name] or 0)
        for name in ("year", "month", "day", "hour", "minute", "second", "hours", "minutes")
    )
    second -= second == 60  # Epoch time has no leap seconds.
    offset = (hours * 3600 + minutes * 60) * (-1 if match["sign"] == "-" else 1)
    try:
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError as error:
        raise ValueError(f"{quoted(match[0])} is not a time ({error}); {_REMEDY}") from None
    if hours > 23 or not EARLIEST <= seconds - offset <= LATEST:
        raise ValueError(f"{quoted(match[0])} is out of range; {_REMEDY}")
    return seconds - offset + Fraction("0." + (match["part"] or ".0")[1:])


@inlined
def _pair(data: Bytes, at: int) -> int:
    """The value of two digits, or a number too large for any part of a time."""
    tens, ones = np.int64(data[np.uint64(at)]) - _ZERO, np.int64(data[np.uint64(at + 1)]) - _ZERO
    return tens * 10 + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 10_000  # type: ignore[return-value]


@inlined
def _after_fraction(data: Bytes, at: int, end: int) -> int:
    if at + 1 < end and data[at] == _POINT and _ZERO <= data[at + 1] <= _ZERO + 9:
        at += 1
        while at < end and _ZERO <= data[np.uint64(at)] <= _ZERO + 9:
            at += 1
    return at


@borrowing
def _usual_epoch(data: Bytes, start: int, end: int) -> int:
    at, seconds = start, 0
    while at < end and _ZERO <= data[np.uint64(at)] <= _ZERO + 9:
        at += 1
    digits = at - start
    if not 9 <= digits <= 20 or data[start] == _ZERO or _after_fraction(data, at, end) != end:
        return _UNREAD
    for place in range(start, start + 9 + digits % 3):
        seconds = seconds * 10 + np.int64(data[np.uint64(place)]) - _ZERO  # type: ignore[assignment]
    return seconds


@borrowing
def _usual_iso(data: Bytes, start: int, end: int) -> int:
    """`YYYY-MM-DD`, alone or with `THH:MM:SS`, a fraction, and `Z` or an offset `+HH:MM`."""
    year = _pair(data, start) * 100 + _pair(data, start + 2)
    month, day = _pair(data, start + 5), _pair(data, start + 8)
    if not (1 < year < 9999 and 1 <= month <= 12 and data[start + 7] == _DASH):
        return _UNREAD
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    days_before = _DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2)
    if not 1 <= day <= _DAYS_BEFORE_MONTH[month] + (is_leap and month > 1) - days_before:
        return _UNREAD
    year -= 1
    days = year * 365 + year // 4 - year // 100 + year // 400 + days_before + day - 1
    seconds: int = EARLIEST + days * 86_400
    if end == start + 10:
        return seconds
    if end < start + 19 or data[start + 10] not in (_T, _SPACE):
        return _UNREAD
    hour, minute = _pair(data, start + 11), _pair(data, start + 14)
    second = _pair(data, start + 17)
    if hour > 23 or max(minute, second) > 59 or not data[start + 13] == data[start + 16] == _COLON:
        return _UNREAD
    seconds += hour * 3600 + minute * 60 + second
    at = _after_fraction(data, start + 19, end)
    if at == end or (at + 1 == end and data[at] == _Z):
        return seconds
    if at + 6 != end or data[at] not in (_PLUS, _DASH) or data[at + 3] != _COLON:
        return _UNREAD
    hour, minute = _pair(data, at + 1), _pair(data, at + 4)
    offset = (hour * 3600 + minute * 60) * (1 if data[at] == _PLUS else -1)
    return seconds - offset if hour <= 23 and minute <= 59 else _UNREAD


@kernel
def _usual_times(data: Bytes, starts: Offsets, ends: Offsets) -> tuple[Integers, Mask]:
    """The times in the forms that machines write, and which rows hold something else."""
    values, unread = np.empty(len(starts), np.int64), np.empty(len(starts), np.bool_)
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if end - start > _LONGEST:
            values[row] = _UNREAD
        elif end - start >= 10 and data[start + 4] == _DASH:
            values[row] = _usual_iso(data, start, end)
        else:
            values[row] = _usual_epoch(data, start, end)
        unread[row] = values[row] == _UNREAD
    return values, unread
