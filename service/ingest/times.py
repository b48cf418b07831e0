"""Times: a written date, or an epoch number whose size tells its unit."""

import math
import re
import time
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np

from service.ingest.calendars import (
    DAYS_BEFORE_MONTH,
    EARLIEST,
    IMPOSSIBLE,
    LATEST,
    LOCAL,
    LONGEST,
    MONTHS,
    UNKNOWN_ZONE,
    steps_of,
    written_times,
)
from service.ingest.columns import Integers
from service.ingest.numbers import DECIMAL, are_decimals
from service.ingest.records import Column, Fault, Mask, Parsed, any_of, faults_in, quoted
from service.ingest.string_columns import Nulls, settle, texts_of
from service.ingest.zones import from_local, words_for
from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.items import Bytes, Items, Offsets
from sketches.primitives import load_bytes

__all__ = ["EARLIEST", "LATEST", "check_format", "parse_time", "times_of"]

_EPOCH_FORMAT = "%s"
"""The `time_format` under which a number is an epoch time, whatever else it looks like."""

_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?([./-])\d\d?\1\d{2,4}\b")
_LOST_PLUS = re.compile(r".*:\d\d(\.\d+)? \d\d:?\d\d")
_ISO = "write ISO 8601, as in 2026-03-04T15:30:00Z, or epoch seconds"
_REMEDY = f"{_ISO}, or give records a time_format"
_AT_EPOCH = "the time is 1970-01-01T00:00:00Z, which often stands for none; if so, name it in null="
_IN_YEAR_ONE = "the time is in the year 1, so it was never set; set it, or name it in null="
_YEAR = 365 * 86_400
_RECENT = 700_000_000
"""1992. From then to a horizon, a year ahead, a number is an epoch time without question."""

_CALENDAR, _DOTNET, _FILETIME, _WEBKIT = range(1, 5)
_LOOK_ALIKES = {
    _CALENDAR: "the digits of a date; write ISO 8601, or give a time_format such as %Y%m%d%H%M",
    _DOTNET: f".NET ticks, which count from the year 1; {_ISO}",
    _FILETIME: f"a Windows FILETIME, which counts from 1601; {_ISO}",
    _WEBKIT: f"a WebKit time, which counts from 1601; {_ISO}",
}

_UNREAD = -(2**63)
_ZERO, _DASH, _PLUS, _COLON, _POINT, _SLASH, _SPACE, _T, _Z = b"0-+:./ TZ"
_LOGGED_MONTHS = np.array(
    [int.from_bytes(f"/{name[:3].title()}/".encode(), "little") for name in MONTHS]
)


def check_format(pattern: str) -> str:
    _steps(pattern)
    return pattern


def parse_time(text: str, zone: str | None = None) -> float:
    """Epoch seconds, with their fraction. The `ValueError` for anything else has the remedy."""
    text = text.strip()
    if DECIMAL.fullmatch(text):
        exact = _epoch_time(text, None)
        # A record would be refused as too far ahead. A round number is a way to say "no end".
        if Decimal(text) < 10**10 and 3.6e9 <= exact < 4.1e9 and (exact + 1) % 10**6 > 1:
            raise ValueError(f"{quoted(text)} looks like NTP seconds, counted from 1900; {_ISO}")
    else:
        one = Items.of([text.encode(errors="replace").decode()])
        seconds, nanos, outcomes = _written(one, None, zone)
        if outcomes[0] > LOCAL:
            raise ValueError(_not_a_time(text, outcomes[0], None))
        exact = int(seconds[0]) + Fraction(int(nanos[0]), 10**9)
    # Rounding must not carry the last nanoseconds of a second into the next.
    return min(float(exact), math.nextafter(math.floor(exact) + 1, -math.inf))


def times_of(
    column: Column, nulls: Nulls, pattern: str | None = None, zone: str | None = None
) -> Parsed[Integers]:
    """Whole epoch seconds, rounded down. `zone` is that of the times that have no offset."""
    if (typed := column.typed_times()) is not None:
        return _typed(column, nulls, zone, *typed)
    parsed = texts_of(column.dated(), nulls)
    text = parsed.values
    if pattern in (None, _EPOCH_FORMAT):
        horizon = 0 if pattern else int(time.time()) + _YEAR
        values, unread = _usual_times(text.data, text.starts, text.ends, horizon, zone is None)
    else:
        values, unread = np.zeros(len(text), np.int64), np.ones(len(text), np.bool_)
    if (settled := any_of([parsed.missing, *(fault.rows for fault in parsed.faults)])) is not None:
        unread &= ~settled
    if not unread.any():
        return Parsed(values, parsed.missing, parsed.faults)
    return _without_placeholders(_unusual(parsed, values, unread, pattern, zone))


@lru_cache(maxsize=256)
def _steps(pattern: str | None) -> Integers:
    is_told = pattern is None or pattern == _EPOCH_FORMAT
    return np.empty((0, 2), np.int64) if is_told else steps_of(pattern or "")


def _written(
    text: Items, pattern: str | None, zone: str | None
) -> tuple[Integers, Integers, Bytes]:
    found = written_times(text.data, text.starts, text.ends, words_for(zone), _steps(pattern))
    seconds, _, outcomes = found
    if zone is not None:
        seconds[outcomes == LOCAL] = from_local(seconds[outcomes == LOCAL], zone)
    return found


def _typed(
    column: Column, nulls: Nulls, zone: str | None, parsed: Parsed[Integers], is_local: bool
) -> Parsed[Integers]:
    missing = texts_of(column, nulls).missing if nulls else parsed.missing
    outside = (parsed.values < EARLIEST) | (parsed.values > LATEST)
    values = np.where(outside, 0, parsed.values)
    faults = faults_in(outside, lambda _: "the time is not in the years 1 to 9999")
    return _without_placeholders(
        Parsed(from_local(values, zone) if zone and is_local else values, missing, faults)
    )


def _unusual(
    parsed: Parsed[Items], values: Integers, unread: Mask, pattern: str | None, zone: str | None
) -> Parsed[Integers]:
    """Fill in the `values` that the kernel for the usual forms left unread."""
    text = parsed.values
    own = Items(text.data, text.starts, np.where(unread, text.ends, text.starts))
    seconds, _, outcomes = _written(own, pattern, zone)
    values, failed = np.where(unread, seconds, values), unread & (outcomes > LOCAL)
    if not failed.any():
        return Parsed(values, parsed.missing, parsed.faults)
    numeric = failed & are_decimals(own.data, own.starts, own.ends) & (not len(_steps(pattern)))
    result = settle(parsed, values, numeric, lambda _, n: math.floor(_epoch_time(n, pattern)))
    result.faults += faults_in(
        failed & ~numeric,
        lambda row: _not_a_time(text.take(np.array([row])).texts()[0], outcomes[row], pattern),
    )
    return result


def _without_placeholders(parsed: Parsed[Integers]) -> Parsed[Integers]:
    """Go and .NET write the year 1 for a time that was never set, and other languages the epoch."""
    if parsed.values.min(initial=1) <= 0:
        unused = any_of([parsed.missing, *(fault.rows for fault in parsed.faults)])
        values = parsed.values if unused is None else np.where(unused, 1, parsed.values)
        if (unset := values < EARLIEST + _YEAR).any():
            parsed.faults.append(Fault(unset, lambda _: _IN_YEAR_ONE, is_tolerated=True))
        parsed.remarks = [(row, _AT_EPOCH) for row in np.flatnonzero(values == 0)[:1].tolist()]
    return parsed


def _not_a_time(text: str, outcome: int, pattern: str | None) -> str:
    if outcome == UNKNOWN_ZONE:
        return (
            f"{quoted(text)} has a zone that cannot be told from its name; "
            "write an offset, or give records a time_zone that has this abbreviation"
        )
    if len(_steps(pattern)):
        return f"{quoted(text)} is not a time in the time_format {pattern!r}"
    if outcome == IMPOSSIBLE:
        return f"{quoted(text)} is not a time, as a part of it is out of range; {_REMEDY}"
    if _DAY_OR_MONTH_FIRST.match(text):
        return f"{quoted(text)} does not begin with a four-digit year; {_REMEDY} such as %d/%m/%Y"
    if _LOST_PLUS.fullmatch(text[:LONGEST]):
        return f"{quoted(text)} has no sign before its offset; in a URL, write + as %2B"
    return f"{quoted(text)} is not a time; {_REMEDY}"


def _epoch_time(text: str, pattern: str | None) -> Fraction:
    number = Decimal(text)
    if not 10**8 <= number < 10**20 or len(text) > LONGEST:
        size = "small" if number < 10**8 else "large"
        raise ValueError(f"{quoted(text)} is too {size} for an epoch time; {_REMEDY}")
    exact = Fraction(number) / Fraction(1000) ** ((number.adjusted() - 8) // 3)
    horizon = int(time.time()) + _YEAR
    if not pattern and (other := _look_alike(math.floor(exact), number.adjusted() + 1, horizon)):
        raise ValueError(
            f"{quoted(text)} looks like {_LOOK_ALIKES[other]} "
            f"(time_format={_EPOCH_FORMAT} takes it for an epoch time)"
        )
    return exact


@borrowing
def _look_alike(seconds: int, digits: int, horizon: int) -> int:
    """What else a number of so many digits may well be, where as an epoch time it is far off."""
    if _RECENT <= seconds <= horizon:
        return 0
    if digits == 18:
        return _DOTNET * (630e6 <= seconds < 650e6) + _FILETIME * (126e6 <= seconds < 145e6)
    if digits == 17 and 12.6e9 <= seconds < 14.5e9:
        return _WEBKIT
    if digits not in (10, 12, 14, 17, 20):
        return 0
    # The seconds are the first 9, 10 or 11 digits: a date, and some of its hour.
    date = seconds // (10 if digits == 12 else 100 if digits == 10 else 1000)
    hour = seconds % 10 * 10 if digits == 12 else seconds // (1 if digits == 10 else 10) % 100
    is_date = 1900 <= date // 10_000 < 2100 and 1 <= date // 100 % 100 <= 12
    return _CALENDAR * (is_date and 1 <= date % 100 <= 31 and hour < 24)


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
def _usual_epoch(data: Bytes, start: int, end: int, horizon: int) -> int:
    at, seconds = start, 0
    while at < end and _ZERO <= data[np.uint64(at)] <= _ZERO + 9:
        at += 1
    digits = at - start
    if not 9 <= digits <= 20 or data[start] == _ZERO or _after_fraction(data, at, end) != end:
        return _UNREAD
    for place in range(start, start + 9 + digits % 3):
        seconds = seconds * 10 + np.int64(data[np.uint64(place)]) - _ZERO  # type: ignore[assignment]
    is_near = _RECENT <= seconds <= horizon or not horizon
    return seconds if is_near or not _look_alike(seconds, digits, horizon) else _UNREAD


@inlined
def _midnight(year: int, month: int, day: int) -> int:
    if not (1 < year < 9999 and 1 <= month <= 12):
        return _UNREAD
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    days_before = DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2)
    if not 1 <= day <= DAYS_BEFORE_MONTH[month] + (is_leap and month > 1) - days_before:
        return _UNREAD
    year -= 1
    days: int = year * 365 + year // 4 - year // 100 + year // 400 + days_before + day - 1
    return EARLIEST + days * 86_400


@inlined
def _time_of_day(data: Bytes, at: int) -> int:
    """`HH:MM:SS` in seconds, or -1."""
    hour, minute, second = _pair(data, at), _pair(data, at + 3), _pair(data, at + 6)
    if hour > 23 or max(minute, second) > 59 or not data[at + 2] == data[at + 5] == _COLON:
        return -1
    return hour * 3600 + minute * 60 + second


@inlined
def _less_offset(seconds: int, data: Bytes, sign: int, minutes: int) -> int:
    hour, minute = _pair(data, sign + 1), _pair(data, minutes)
    if data[sign] not in (_PLUS, _DASH) or hour > 23 or minute > 59:
        return _UNREAD
    return seconds - (hour * 3600 + minute * 60) * (1 if data[sign] == _PLUS else -1)


@borrowing
def _usual_iso(data: Bytes, start: int, end: int, is_utc: bool) -> int:
    """`YYYY-MM-DD`, alone or with `THH:MM:SS`, a fraction, and `Z` or an offset `+HH:MM`."""
    year = _pair(data, start) * 100 + _pair(data, start + 2)
    seconds = _midnight(year, _pair(data, start + 5), _pair(data, start + 8))
    if seconds == _UNREAD or data[start + 7] != _DASH:
        return _UNREAD
    if end == start + 10:
        return seconds if is_utc else _UNREAD
    if end < start + 19 or data[start + 10] not in (_T, _SPACE):
        return _UNREAD
    clock, at = _time_of_day(data, start + 11), _after_fraction(data, start + 19, end)
    if clock < 0:
        return _UNREAD
    if (at == end and is_utc) or (at + 1 == end and data[at] == _Z):
        return seconds + clock
    if at + 6 != end or data[at + 3] != _COLON:
        return _UNREAD
    return _less_offset(seconds + clock, data, at, at + 4)


@borrowing
def _usual_logged(data: Bytes, at: int) -> int:
    """The 26 bytes of `04/Mar/2026:13:55:36 -0700`."""
    name, month = signed(load_bytes(data, at + 2, 5)), 0
    for place in range(12):
        month += (place + 1) * (_LOGGED_MONTHS[place] == name)
    seconds = _midnight(_pair(data, at + 7) * 100 + _pair(data, at + 9), month, _pair(data, at))
    clock = _time_of_day(data, at + 12)
    if seconds == _UNREAD or clock < 0 or data[at + 11] != _COLON or data[at + 20] != _SPACE:
        return _UNREAD
    return _less_offset(seconds + clock, data, at + 21, at + 24)


@kernel
def _usual_times(
    data: Bytes, starts: Offsets, ends: Offsets, horizon: int, is_utc: bool
) -> tuple[Integers, Mask]:
    """The times in the forms that machines write, and which rows hold something else.

    With no `horizon`, no number is taken for a look-alike.
    """
    values, unread = np.empty(len(starts), np.int64), np.empty(len(starts), np.bool_)
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if end - start > LONGEST:
            values[row] = _UNREAD
        elif end - start >= 10 and data[start + 4] == _DASH:
            values[row] = _usual_iso(data, start, end, is_utc)
        elif end - start == 26 and data[start + 2] == _SLASH:
            values[row] = _usual_logged(data, start)
        else:
            values[row] = _usual_epoch(data, start, end, horizon)
        unread[row] = values[row] in (_UNREAD, 0)
    return values, unread
