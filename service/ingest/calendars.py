"""Reads written dates and times: any that can mean only one thing, or those of a strptime pattern.

Both readers fill in the same parts, from which `_moment` makes seconds. A time that names no
offset is LOCAL, and its seconds are those of its wall clock.
"""

import re
from collections.abc import Mapping

import numpy as np

from service.ingest.columns import Integers
from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.items import Bytes, Offsets

ZONED, LOCAL, UNREADABLE, IMPOSSIBLE, UNKNOWN_ZONE = range(5)
EARLIEST, LATEST = -62_135_596_800, 253_402_300_799
"""The first second of the year 1, and the last of 9999."""
LONGEST = 100
DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

# The parts of a time. A word stands for a value of one of them.
_YEAR, _MONTH, _DAY, _HOUR, _MINUTE, _SECOND, _YEARDAY, _NANOS, _OFFSET, _HALF, _FILLER = range(11)
_UNSET = -(10**9)

_NAMES = "january february march april may june july august september october november december"
MONTHS = _NAMES.split()
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_ZONES = {
    0: "z ut utc gmt wet",
    1: "cet west",
    2: "cest eet sast",
    3: "eest msk",
    8: "hkt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "mdt",
    -7: "mst pdt",
    -8: "pst akdt",
    -9: "akst",
    -10: "hst",
}
"""Not CST, IST or BST, each of which is in wide use for several zones."""

_NUMERIC = {"Y": _YEAR, "m": _MONTH, "d": _DAY, "H": _HOUR, "M": _MINUTE, "S": _SECOND}
_NAMED = {"b": _MONTH, "B": _MONTH, "a": _FILLER, "A": _FILLER, "p": _HALF}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%D": "%m/%d/%y", "%R": "%H:%M", "%e": "%d"}
_LITERAL, _SPACES, _NUMBER, _WORD, _SHORT_YEAR, _FRACTION, _ZONE = range(7)
_STEPS = {
    **{f"%{letter}": (_NUMBER, part) for letter, part in _NUMERIC.items()},
    **{f"%{letter}": (_WORD, part) for letter, part in _NAMED.items()},
    "%I": (_NUMBER, _HOUR),
    "%j": (_NUMBER, _YEARDAY),
    "%y": (_SHORT_YEAR, _YEAR),
    "%f": (_FRACTION, _NANOS),
    "%z": (_ZONE, _OFFSET),
    "%Z": (_ZONE, _OFFSET),
}
_ZERO, _DASH, _PLUS, _COLON, _POINT, _COMMA, _SLASH, _SPACE, _TAB = b"0-+:.,/ \t"
_PARENTHESIS, _BRACKET, _END_BRACKET, _EQUALS, _A, _Z = b"([]=az"


def vocabulary(zones: Mapping[str, int]) -> Integers:
    """Rows of a word's key, its part and its value. `zones` outrank the usual abbreviations."""
    words = {"am": (_HALF, 0), "pm": (_HALF, 12), "sept": (_MONTH, 9)}
    for month, name in enumerate(MONTHS, 1):
        words[name] = words[name[:3]] = _MONTH, month
    for name in _WEEKDAYS.split():
        words[name] = words[name[:3]] = _FILLER, 0
    words |= dict.fromkeys(["t", "at", "st", "nd", "rd", "th"], (_FILLER, 0))
    words |= {name: (_OFFSET, 3600 * h) for h, names in _ZONES.items() for name in names.split()}
    words |= {name.lower(): (_OFFSET, offset) for name, offset in zones.items() if name.isalpha()}
    keys = [sum((ord(c) & 31) << 5 * n for n, c in enumerate(reversed(word))) for word in words]
    return np.array(sorted((key, *meant) for key, meant in zip(keys, words.values(), strict=True)))


def steps_of(pattern: str) -> Integers:
    """A strptime pattern as `written_times` follows it. The `ValueError` says what is wrong."""
    pattern = re.sub(r"%[-#]?(.)", lambda m: _SHORTHANDS.get(f"%{m[1]}", f"%{m[1]}"), pattern)
    tokens = re.findall(r"%.?|\s+|.", pattern, re.DOTALL)
    steps: list[tuple[int, int]] = []
    for token in tokens:
        if token in _STEPS:
            steps.append(_STEPS[token])
        elif token.isspace():
            steps.append((_SPACES, 0))
        elif token == "%%" or not token.startswith("%"):
            steps += [(_LITERAL, byte) for byte in token[-1].encode()]
        else:
            raise ValueError(f"{token!r} is not taken; use {' '.join(_STEPS)}, or %s alone")
    if not {"%Y", "%y"} & set(tokens):
        raise ValueError("the pattern needs a year, %Y or %y, as in %d/%m/%Y")
    if "%I" in tokens and "%p" not in tokens:
        raise ValueError("%I needs %p; the hour of a 24-hour clock is %H")
    parts = [part for step, part in steps if step in (_NUMBER, _WORD, _SHORT_YEAR)]
    if any(parts.count(part) > 1 for part in range(_FILLER)):
        raise ValueError("the pattern has a part twice; the month is %m and the minute is %M")
    return np.array(steps)


@inlined
def _byte(data: Bytes, at: int, end: int) -> int:
    return signed(data[np.uint64(at)]) if at < end else 0


@inlined
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inlined
def _digits(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The value of the digits from `at`, and where they end."""
    value = 0
    while _is_digit(_byte(data, at, end)):
        value = value * 10 + _byte(data, at, end) - _ZERO
        at += 1
    return value, at


@inlined
def _space_at(data: Bytes, at: int, end: int) -> int:
    """The size of a space. Locales put a no-break one, wide or narrow, ahead of AM and PM."""
    byte = _byte(data, at, end)
    if byte == 0xE2 and _byte(data, at + 1, end) == 0x80 and _byte(data, at + 2, end) == 0xAF:
        return 3
    return 2 if byte == 0xC2 and _byte(data, at + 1, end) == 0xA0 else int(byte in (_SPACE, _TAB))


@borrowing
def _word(data: Bytes, at: int, end: int, words: Integers) -> tuple[int, int, int]:
    """The part and the value of the word at `at`, or -1 if it is not known, and its end."""
    key, start = 0, at
    while _A <= _byte(data, at, end) | 0x20 <= _Z:
        key = key << 5 | _byte(data, at, end) & 31
        at += 1
    low, size = 0, len(words)
    while size > 1:
        half = size >> 1
        low, size = low + half * (words[np.uint64(low + half), 0] <= key), size - half
    is_known = words[low, 0] == key and at - start < 12
    return words[low, 1] if is_known else -1, words[low, 2], at


@borrowing
def _fraction(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The digits from `at` as nanoseconds, and their end."""
    nanos, stop = _digits(data, at, min(end, at + 9))
    for _ in range(at + 9 - stop):
        nanos *= 10
    return nanos, _digits(data, stop, end)[1]


@borrowing
def _offset(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """`+01`, `+0100` or `+01:00` in seconds, and its end, or -1."""
    hours, stop = _digits(data, at + 1, min(end, at + 3))
    minutes, last = 0, stop
    first = stop + (_byte(data, stop, end) == _COLON)
    if _is_digit(_byte(data, first, end)):
        minutes, last = _digits(data, first, end)
    if stop == at + 1 or last not in (stop, first + 2) or hours > 23 or minutes > 59:
        return 0, -1
    return (hours * 3600 + minutes * 60) * (1 if data[at] == _PLUS else -1), last


@borrowing
def _clock(data: Bytes, at: int, end: int, parts: Integers) -> int:
    """Read `9:05`, `09:05:00.25` or `090500`. Its end, or -1."""
    parts[_HOUR], at = _digits(data, at, min(end, at + 2))
    for part in range(_MINUTE, _SECOND + 1):
        first = at + (_byte(data, at, end) == _COLON)
        if not _is_digit(_byte(data, first, end)):
            return at if first == at else -1
        parts[part], at = _digits(data, first, min(end, first + 2))
        if at != first + 2:
            return -1
    if _byte(data, at, end) in (_POINT, _COMMA) and _is_digit(_byte(data, at + 1, end)):
        parts[_NANOS], at = _fraction(data, at + 1, end)
    return at


@borrowing
def _figure(data: Bytes, at: int, end: int, parts: Integers) -> int:
    """Read a number as the part that it can only be. Its end, or -1."""
    value, stop = _digits(data, at, end)
    size, has_date = stop - at, min(parts[_YEAR], parts[_MONTH], parts[_DAY]) >= 0
    if has_date or (size <= 2 and parts[_DAY] >= 0 and _byte(data, stop, end) == _COLON):
        # After a dash, it might be an offset; after a point, the fraction of a day.
        is_apart = data[at - 1] not in (_DASH, _POINT, _SLASH)
        return _clock(data, at, end, parts) if is_apart and parts[_HOUR] < 0 else -1
    if size == 8 and max(parts[_YEAR], parts[_MONTH], parts[_DAY]) < 0:
        parts[_YEAR], parts[_MONTH], parts[_DAY] = value // 10_000, value // 100 % 100, value % 100
        return stop if stop < end else -1
    if size == 4 and parts[_YEAR] < 0:
        parts[_YEAR] = value
    elif size <= 2 and parts[_YEAR] >= 0 and max(parts[_MONTH], parts[_DAY]) < 0:
        parts[_MONTH] = value
    elif size <= 2 and parts[_DAY] < 0:
        parts[_DAY] = value
    else:
        return -1
    return stop


@borrowing
def _any_spelling(data: Bytes, at: int, end: int, words: Integers, parts: Integers) -> int:
    """A month is a name, or else follows the year, so that it is never taken for the day."""
    if data[at] == _BRACKET and data[end - 1] == _END_BRACKET:
        at, end = at + 1, end - 1
    has_figured_offset = has_unknown_zone = False
    while 0 <= at < end:
        byte, has_clock = _byte(data, at, end), parts[_HOUR] >= 0
        if _is_digit(byte):
            at = _figure(data, at, end, parts)
        elif has_clock and byte in (_PLUS, _DASH):
            offset, at = _offset(data, at, end)
            if parts[_OFFSET] not in (_UNSET, offset) and (has_figured_offset or parts[_OFFSET]):
                return UNREADABLE
            parts[_OFFSET], has_figured_offset = offset, True
        elif _A <= byte | 0x20 <= _Z:
            part, value, at = _word(data, at, end, words)
            if has_figured_offset and _byte(data, at, end) == _EQUALS:
                break  # Go adds its monotonic clock, as in m=+0.01.
            if part < 0 and not has_clock:
                return UNREADABLE
            if part < 0 or (part == _OFFSET and has_figured_offset):
                has_unknown_zone = True
            elif part != _FILLER and parts[part] != _UNSET:
                return UNREADABLE
            else:
                parts[part] = value
        elif has_figured_offset and byte in (_PARENTHESIS, _BRACKET):
            break  # JavaScript and Java add the zone's name.
        elif byte in (_DASH, _SLASH, _POINT, _COMMA, _COLON):
            at += 1
        else:
            space = _space_at(data, at, end)
            at = at + space if space else -1
    if at < 0 or min(parts[_YEAR], parts[_MONTH], parts[_DAY]) < 0:
        return UNREADABLE
    return UNKNOWN_ZONE if has_unknown_zone and not has_figured_offset else ZONED


@borrowing
def _by_steps(
    data: Bytes, at: int, end: int, words: Integers, steps: Integers, parts: Integers
) -> int:
    parts[_MONTH] = parts[_DAY] = 1
    for place in range(len(steps)):
        step, part, start = steps[place, 0], steps[place, 1], at
        if step == _LITERAL:
            at += _byte(data, at, end) == part
        elif step == _SPACES:
            while _space_at(data, at, end):
                at += _space_at(data, at, end)
        elif step in (_NUMBER, _SHORT_YEAR):
            size = 2 if step == _SHORT_YEAR else 4 if part == _YEAR else 2 + (part == _YEARDAY)
            parts[part], at = _digits(data, at, min(end, at + size))
            if part == _YEAR and at != start + size:
                return UNREADABLE
            if step == _SHORT_YEAR:
                parts[part] += 2000 if parts[part] < 69 else 1900
        elif step == _FRACTION:
            parts[part], at = _fraction(data, at, end)
        elif step == _ZONE and _byte(data, at, end) in (_PLUS, _DASH):
            parts[part], at = _offset(data, at, end)
        else:
            found, parts[part], at = _word(data, at, end, words)
            if found != part:
                return UNKNOWN_ZONE if step == _ZONE and at > start else UNREADABLE
        if at <= start:
            return UNREADABLE
    return ZONED if at == end else UNREADABLE


@borrowing
def _moment(parts: Integers) -> tuple[int, int]:
    """The seconds, and ZONED, LOCAL or IMPOSSIBLE."""
    year, month, day, hour = parts[_YEAR], parts[_MONTH], parts[_DAY], max(parts[_HOUR], 0)
    if parts[_HALF] >= 0:
        # 13:00 PM says one thing twice, and 13:00 AM contradicts itself.
        hour = hour % 12 + parts[_HALF] if hour <= 12 else hour if parts[_HALF] else 24
    if year < 1 or not 1 <= month <= 12 or hour > 23 or parts[_MINUTE] > 59 or parts[_SECOND] > 60:
        return 0, IMPOSSIBLE
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    before = DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2)
    last = DAYS_BEFORE_MONTH[month] + (is_leap and month > 1) - before
    if parts[_YEARDAY] >= 0:
        before, day, last = 0, parts[_YEARDAY], 365 + is_leap
    year -= 1
    days = year * 365 + year // 4 - year // 100 + year // 400 + before + day - 1
    second = min(max(parts[_SECOND], 0), 59)  # Epoch time has no leap seconds.
    seconds = EARLIEST + days * 86_400 + hour * 3600 + max(parts[_MINUTE], 0) * 60 + second
    is_local = parts[_OFFSET] == _UNSET
    seconds -= 0 if is_local else parts[_OFFSET]
    if not (1 <= day <= last and EARLIEST <= seconds <= LATEST):
        return 0, IMPOSSIBLE
    return seconds, LOCAL if is_local else ZONED


@kernel
def written_times(
    data: Bytes, starts: Offsets, ends: Offsets, words: Integers, steps: Integers
) -> tuple[Integers, Integers, Bytes]:
    """Each span's seconds, nanoseconds and outcome: by `steps`, or with none by its look."""
    seconds, nanos = np.empty(len(starts), np.int64), np.empty(len(starts), np.int64)
    outcomes, parts = np.empty(len(starts), np.uint8), np.empty(_FILLER + 1, np.int64)
    for row in range(len(starts)):
        start, end, outcome = starts[row], ends[row], UNREADABLE
        for part in range(_FILLER + 1):
            parts[part] = _UNSET
        if 0 < end - start <= LONGEST:
            if len(steps):
                outcome = _by_steps(data, start, end, words, steps, parts)
            else:
                outcome = _any_spelling(data, start, end, words, parts)
        seconds[row], outcomes[row] = _moment(parts) if outcome == ZONED else (0, outcome)
        nanos[row] = max(parts[_NANOS], 0)
    return seconds, nanos, outcomes
