"""Access logs of nginx and Apache, common or combined.

    [host] ip ident user [time] "method url protocol" status bytes ["referrer" "agent"] [more]

Values are as they were logged, escapes and all. A request that is not HTTP has no method or URL.
"""

from collections.abc import Iterator

import numpy as np

from service.ingest.charset import Block
from service.ingest.formats.lines import lines_of
from service.ingest.formats.log_lines import LogRecords, byte_at, closing_quote, next_of, put
from service.ingest.names import ColumnNames
from service.ingest.records import Column, Mask, Records, Wanted, faults_in, rows_a_run
from sketches.compiler import borrowing, inlined, signed
from sketches.items import Bytes, Items, Offsets
from sketches.primitives import load_bytes

FIELDS = ("ip", "user", "time", "method", "url", "path", "status", "bytes", "referrer", "agent")

_IP, _USER, _TIME, _METHOD, _URL, _PATH, _STATUS, _BYTES, _REFERRER, _AGENT = range(len(FIELDS))
_NAMES = ColumnNames(FIELDS)
_SPACE, _QUOTE, _DASH, _QUESTION, _OPEN, _CLOSE, _ZERO, _NINE, _A, _Z = b' "-?[]09AZ'
_PROTOCOL = int.from_bytes(b" HTTP/", "little")
_MISFIT = (
    "the line is not of a common or combined access log, as in "
    '192.0.2.1 - - [04/Mar/2026:13:55:36 +0000] "GET / HTTP/1.1" 200 512'
)


class AccessRecords(LogRecords):
    header = FIELDS

    def __init__(self, block: Block, lines: Items) -> None:
        super().__init__(block, lines)
        self._spans = np.empty((len(FIELDS), 2, len(lines)), np.int64)
        misfits = np.empty(len(lines), np.bool_)
        _scan(lines.data, lines.starts, lines.ends, self._spans, misfits)
        self.faults = faults_in(misfits, lambda _: _MISFIT)

    def column(self, name: str) -> Column | None:
        if (place := _NAMES.place(name)) is None:
            return None
        return Column(Items(self.lines.data, *self._spans[place]), is_ascii=self.block.is_ascii)


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    for block in blocks:
        for lines in lines_of(block, rows_a_run(len(FIELDS))):
            yield AccessRecords(block, lines)


@inlined
def _after_digits(data: Bytes, at: int, end: int) -> int:
    while _ZERO <= byte_at(data, at, end) <= _NINE:
        at += 1
    return at


@inlined
def _opening(data: Bytes, at: int, end: int, spans: Offsets, row: int) -> int:
    """Read up to the request. Where its text begins, or -1."""
    first = next_of(data, at, end, _SPACE)
    second = next_of(data, first + 1, end, _SPACE)
    # A user's name may have spaces and brackets, but its quotes are escaped, or it is just "".
    quote = closing_quote(data, second + 3, end)
    if quote == end or data[quote - 1] != _SPACE or data[quote - 2] != _CLOSE:
        return -1
    bracket = quote - 29
    if bracket <= second or data[bracket] != _OPEN:
        bracket = quote - 2
        while bracket > second and data[bracket] != _OPEN:
            bracket -= 1
    if bracket < second + 3:
        return -1
    if data[first + 1] != _DASH and data[second + 1] == _DASH and second + 4 < bracket:
        at, first, second = first + 1, second, second + 2  # The first word is a virtual host.
    put(data, at, first, spans, _IP, row)
    put(
        data,
        second + 1,
        second + 1 if data[second + 1] == _QUOTE else bracket - 1,
        spans,
        _USER,
        row,
    )
    put(data, bracket + 1, quote - 2, spans, _TIME, row)
    return quote + 1


@inlined
def _request(data: Bytes, start: int, end: int, spans: Offsets, row: int) -> None:
    at = start
    while _A <= byte_at(data, at, end) <= _Z or (at > start and byte_at(data, at, end) == _DASH):
        at += 1
    if at == start or byte_at(data, at, end) != _SPACE:
        start = at = end
    url = min(at + 1, end)
    if end - url > 9 and signed(load_bytes(data, end - 9, 6)) == _PROTOCOL:
        end -= 9
    elif end - url > 7 and signed(load_bytes(data, end - 7, 6)) == _PROTOCOL:
        end -= 7
    put(data, start, at, spans, _METHOD, row)
    put(data, url, end, spans, _URL, row)
    put(data, url, next_of(data, url, end, _QUESTION), spans, _PATH, row)


@inlined
def _line(data: Bytes, at: int, end: int, spans: Offsets, row: int) -> bool:
    start = _opening(data, at, end, spans, row)
    if start < 0:
        return False
    at = closing_quote(data, start, end)
    _request(data, start, at, spans, row)
    at += 1
    for field in range(_STATUS, _BYTES + 1):
        if byte_at(data, at, end) != _SPACE:
            return False
        start = at + 1
        at = start + 1 if byte_at(data, start, end) == _DASH else _after_digits(data, start, end)
        if at == start or byte_at(data, at, end) not in (_SPACE, -1):
            return False
        put(data, start, at, spans, field, row)
    for field in range(_REFERRER, _AGENT + 1):
        start = stop = at
        if byte_at(data, at + 1, end) == _QUOTE:
            start = at + 2
            stop = closing_quote(data, start, end)
            if stop == end:
                return False
            at = stop + 1
        put(data, start, stop, spans, field, row)
    return True


@borrowing
def _scan(data: Bytes, starts: Offsets, ends: Offsets, spans: Offsets, misfits: Mask) -> None:
    """Field `f` of a line goes to `spans[f, :, row]`. A line that does not fit has no values."""
    for row in range(len(starts)):
        misfits[row] = not _line(data, starts[row], ends[row], spans, row)
        for field in range(len(spans) if misfits[row] else 0):
            spans[field, 0, row] = spans[field, 1, row] = 0
