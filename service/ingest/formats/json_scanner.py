"""Checks JSON and finds where its values lie, without building any of them.

A value is a span of the text and a type. The span of a string is what stands between its quotes,
and that of `null` is empty. A number stays as it was written, so that no digit is lost. Where the
text is not JSON, the type is MALFORMED or TOO_DEEP and the span ends at the fault.

Two liberties that loggers take are allowed: `NaN` and `Infinity` are numbers, and a string may
hold any control character but a line end.

`closers` is the stack of open brackets, so its length is the deepest nesting that is allowed.
"""

import numpy as np

from service.ingest.records import ARRAY, GARBLED, NUMBER, OBJECT, TEXT
from sketches.compiler import borrowing, inlined, signed
from sketches.items import Bytes, Offsets
from sketches.primitives import bytes_within, load_bytes, trailing_zeros

ESCAPED, MALFORMED, TOO_DEEP = range(GARBLED + 1, GARBLED + 4)
RECENT_KEYS = 256

_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b'"\\,:-+.09'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY, _E, _U, _N = b"{}[]eun"
_TRUE, _FALSE, _NULL = (int.from_bytes(word, "little") for word in (b"true", b"false", b"null"))
_NAN, _INFINITY = (int.from_bytes(word, "little") for word in (b"NaN", b"Infinity"))
_UNESCAPED = np.zeros(256, np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -(2**16), np.int64)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@inlined
def _byte(data: Bytes, at: int) -> int:
    return signed(data[np.uint64(at)]) if at < len(data) else 0


@inlined
def _after_space(data: Bytes, at: int, end: int) -> int:
    while at < end and data[np.uint64(at)] <= 0x20 and data[np.uint64(at)] in (0x20, 9, 10, 13):
        at += 1
    return at


@inlined
def _after_digits(data: Bytes, at: int) -> int:
    while _ZERO <= _byte(data, at) <= _NINE:
        at += 1
    return at


@borrowing
def _code_unit(data: Bytes, at: int) -> int:
    """The value of the escape `\\uXXXX` at `at`, or a negative number."""
    if _byte(data, at) != _BACKSLASH or _byte(data, at + 1) != _U:
        return -1
    code = 0
    for place in range(at + 2, at + 6):
        code = code * 16 + _HEX[_byte(data, place)]
    return code


@inlined
def _string(data: Bytes, at: int) -> tuple[int, int]:
    """The end and the type of the string whose opening quote is at `at`."""
    at += 1
    if at + 64 <= len(data):
        stops = bytes_within(data, at, _QUOTE, _QUOTE) | bytes_within(data, at, 0, 0x1F)
        at += trailing_zeros(stops | bytes_within(data, at, _BACKSLASH, _BACKSLASH))
    return (at + 1, TEXT) if _byte(data, at) == _QUOTE else _rest_of_string(data, at)


@borrowing
def _rest_of_string(data: Bytes, at: int) -> tuple[int, int]:
    found = TEXT
    while True:
        byte = _byte(data, at)
        if byte == _QUOTE:
            return at + 1, found
        if byte < 0x20 and (byte in (10, 13) or at >= len(data)):
            return at, MALFORMED
        if byte == _BACKSLASH:
            if _UNESCAPED[_byte(data, at + 1)] == 0 and _code_unit(data, at) < 0:
                return at, MALFORMED
            at, found = at + 1, ESCAPED
        at += 1


@borrowing
def _non_finite(data: Bytes, at: int) -> tuple[int, int]:
    word = signed(load_bytes(data, at, min(8, len(data) - at)))
    if word == _INFINITY:
        return at + 8, NUMBER
    return (at + 3, NUMBER) if word & 0xFFFFFF == _NAN else (at, MALFORMED)


@inlined
def _number(data: Bytes, start: int) -> tuple[int, int]:
    digits = start + (_byte(data, start) == _MINUS)
    at = digits + 1 if _byte(data, digits) == _ZERO else _after_digits(data, digits)
    if at == digits:
        return _non_finite(data, at)
    if _byte(data, at) == _POINT:
        digits = at + 1
        at = _after_digits(data, digits)
    if at > digits and _byte(data, at) | 0x20 == _E:
        digits = at + 1 + (_byte(data, at + 1) in (_MINUS, _PLUS))
        at = _after_digits(data, digits)
    return at, NUMBER if at > digits else MALFORMED


@inlined
def _scalar(data: Bytes, at: int) -> tuple[int, int]:
    byte = _byte(data, at)
    if byte == _QUOTE:
        return _string(data, at)
    if byte <= _NINE:
        return _number(data, at)
    word = np.int64(load_bytes(data, at, min(5, len(data) - at)))
    if word == _FALSE:
        return at + 5, TEXT
    return (at + 4, TEXT) if word & 0xFFFFFFFF in (_TRUE, _NULL) else _non_finite(data, at)


@borrowing
def _container(data: Bytes, at: int, end: int, closers: Bytes) -> tuple[int, int]:
    """The end and the type of the object or array that opens at `at`."""
    depth = 0
    while True:
        if depth and closers[depth - 1] == _CLOSE_OBJECT:
            at, found = _string(data, at) if _byte(data, at) == _QUOTE else (at, MALFORMED)
            at = _after_space(data, at, end)
            if found == MALFORMED or _byte(data, at) != _COLON:
                return at, MALFORMED
            at = _after_space(data, at + 1, end)
        byte = _byte(data, at)
        if byte in (_OPEN_OBJECT, _OPEN_ARRAY):
            if depth == len(closers):
                return at, TOO_DEEP
            closers[depth] = _CLOSE_OBJECT if byte == _OPEN_OBJECT else _CLOSE_ARRAY
            depth += 1
            at = _after_space(data, at + 1, end)
            if _byte(data, at) != closers[depth - 1]:
                continue
        else:
            at, found = _scalar(data, at)
            if found == MALFORMED:
                return at, MALFORMED
            at = _after_space(data, at, end)
        while _byte(data, at) == closers[depth - 1]:
            depth -= 1
            if not depth:
                return at + 1, OBJECT if closers[0] == _CLOSE_OBJECT else ARRAY
            at = _after_space(data, at + 1, end)
        if _byte(data, at) != _COMMA:
            return at, MALFORMED
        at = _after_space(data, at + 1, end)


@inlined
def _value(data: Bytes, at: int, end: int, closers: Bytes) -> tuple[int, int, int, int]:
    """The span and the type of the value at `at`, and where the next token is."""
    byte = _byte(data, at)
    is_container = byte in (_OPEN_OBJECT, _OPEN_ARRAY)
    stop, found = _container(data, at, end, closers) if is_container else _scalar(data, at)
    if found >= MALFORMED:
        return at, stop, found, stop
    quotes = int(byte == _QUOTE)
    return at + quotes, at if byte == _N else stop - quotes, found, _after_space(data, stop, end)


@borrowing
def scan_value(data: Bytes, at: int, end: int, closers: Bytes) -> tuple[int, int, int, int]:
    """As `_value`, compiled once, for the places that are not hot."""
    return _value(data, _after_space(data, at, end), end, closers)


@borrowing
def _unescape(data: Bytes, at: int, end: int, target: Bytes, to: int) -> int:
    """Write the string's characters from `to` on. Their end, or -1 for half a surrogate pair."""
    while at < end:
        if data[at] != _BACKSLASH:
            target[to] = data[at]
            at, to = at + 1, to + 1
        elif data[at + 1] != _U:
            target[to] = _UNESCAPED[data[at + 1]]
            at, to = at + 2, to + 1
        else:
            code = _code_unit(data, at)
            at += 6
            if 0xD800 <= code < 0xE000:
                low = _code_unit(data, at)
                if code >= 0xDC00 or not 0xDC00 <= low < 0xE000:
                    return -1
                code = 0x10000 + ((code - 0xD800) << 10) + low - 0xDC00
                at += 6
            trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
            target[to] = code >> 6 * trailing | (0xFF80 >> trailing if trailing else 0)
            for place in range(1, trailing + 1):
                target[to + place] = 0x80 | code >> 6 * (trailing - place) & 0x3F
            to += trailing + 1
    return to


@borrowing
def unescape(data: Bytes, starts: Offsets, ends: Offsets, target: Bytes) -> None:
    """Write each string into `target` where it starts, and put its new end, or -1, in `ends`."""
    for row in range(len(starts)):
        ends[row] = _unescape(data, starts[row], ends[row], target, starts[row])


@inlined
def _find_key(text: Bytes, start: int, end: int, keys: Bytes, edges: Offsets, first: int) -> int:
    """Which key the span spells, or -1. The search goes round from `first`, the likeliest."""
    count = len(edges) - 1
    for step in range(first, first + count):
        key = np.uint64(step if step < count else step - count)
        shift = edges[key] - start
        if edges[key + np.uint64(1)] - shift == end:
            at = start
            while at < end and text[np.uint64(at)] == keys[np.uint64(at + shift)]:
                at += 1
            if at == end:
                return signed(key)
    return -1


@inlined
def _key(
    data: Bytes, at: int, keys: Bytes, edges: Offsets, scratch: Bytes, recent: Offsets, member: int
) -> tuple[int, int, int]:
    """The end and the type of the key that opens at `at`, and which wanted key it is, or -1.

    Records mostly repeat their keys, so `recent` has the last short key of each place in a record:
    its bytes after the opening quote, their number, and which wanted key it is.
    """
    place = np.uint64(member & RECENT_KEYS - 1)
    size = recent[place, 1]
    if size and at + 9 <= len(data) and signed(load_bytes(data, at + 1, size)) == recent[place, 0]:
        return at + 1 + size, TEXT, recent[place, 2]
    stop, found = _string(data, at)
    first = max(recent[place, 2], 0)
    if found == ESCAPED and stop - at <= len(scratch):
        key = _find_key(
            scratch, 0, _unescape(data, at + 1, stop - 1, scratch, 0), keys, edges, first
        )
    else:
        key = _find_key(data, at + 1, stop - 1, keys, edges, first)
    size = stop - at - 1 if found == TEXT and stop - at <= 9 else 0
    recent[place, 0] = signed(load_bytes(data, at + 1, size))
    recent[place, 1], recent[place, 2] = size, key
    return stop, found, key


@borrowing
def scan_members(
    data: Bytes,
    starts: Offsets,
    ends: Offsets,
    keys: Bytes,
    edges: Offsets,
    closers: Bytes,
    scratch: Bytes,
    recent: Offsets,
    spans: Offsets,
    types: Bytes,
) -> None:
    """Check that each span holds one value and, where that is an object, find the wanted members.

    Key `k` is `keys[edges[k]:edges[k + 1]]`. Its value goes to `spans[k, :, row]` and
    `types[k, row]`, and the value as a whole to the place after the last key.
    """
    whole = len(edges) - 1
    inner = closers[1:]
    for row in range(len(starts)):
        end = ends[row]
        start = at = _after_space(data, starts[row], end)
        if _byte(data, at) != _OPEN_OBJECT:
            start, stop, found, at = scan_value(data, at, end, closers)
        else:
            at = _after_space(data, at + 1, end)
            found = OBJECT if _byte(data, at) == _CLOSE_OBJECT else MALFORMED
            member = 0
            while _byte(data, at) == _QUOTE:
                stop, key_type, key = _key(data, at, keys, edges, scratch, recent, member)
                at, member = _after_space(data, stop, end), member + 1
                if key_type == MALFORMED or _byte(data, at) != _COLON:
                    break
                first, last, held, at = _value(data, _after_space(data, at + 1, end), end, inner)
                if held >= MALFORMED:
                    found = held
                    break
                if key >= 0:
                    spans[key, 0, row], spans[key, 1, row], types[key, row] = first, last, held
                if _byte(data, at) != _COMMA:
                    found = OBJECT if _byte(data, at) == _CLOSE_OBJECT else MALFORMED
                    break
                at = _after_space(data, at + 1, end)
            stop = at + (found == OBJECT)
            at = _after_space(data, stop, end)
        if found < MALFORMED and at != end:
            stop, found = at, MALFORMED
        spans[whole, 0, row], spans[whole, 1, row], types[whole, row] = start, stop, found


@borrowing
def scan_sequence(
    data: Bytes, at: int, end: int, until: int, in_array: bool, closers: Bytes, spans: Offsets
) -> tuple[int, int, int]:
    """Find the values from `at`, quotes and all, until `spans` is full or they pass `until`.

    Gives how many there are, the place to go on from, and ARRAY if they are at an end, TEXT if more
    follow, or the fault. In an array, commas part them and a bracket ends them.
    """
    count = 0
    while count < spans.shape[1] and at < until:
        start = _after_space(data, at, end)
        _, _, found, at = scan_value(data, start, end, closers)
        if found >= MALFORMED:
            return count, at, found
        spans[0, count], spans[1, count] = start, at
        count += 1
        if not in_array:
            if at == end:
                return count, at, ARRAY
        elif _byte(data, at) == _CLOSE_ARRAY:
            return count, _after_space(data, at + 1, end), ARRAY
        elif _byte(data, at) == _COMMA:
            at += 1
        else:
            return count, at, MALFORMED
    return count, at, TEXT


@borrowing
def scan_elements(
    data: Bytes,
    starts: Offsets,
    ends: Offsets,
    most: int,
    closers: Bytes,
    lengths: Offsets,
    spans: Offsets,
    types: Bytes,
) -> int:
    """Measure arrays that are known to be valid, and find the elements of those up to `most`."""
    count = 0
    for row in range(len(starts)):
        end = ends[row]
        at = _after_space(data, starts[row] + 1, end)
        length = 0
        while at < end - 1:
            first, last, found, at = scan_value(data, at, end, closers)
            if length < most:
                place = count + length
                spans[0, place], spans[1, place], types[place] = first, last, found
            at, length = at + 1, length + 1
        lengths[row] = length
        count += length if length <= most else 0
    return count
