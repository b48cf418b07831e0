"""Finds the rows of a CSV text, and the cells of the wanted columns, without copying them.

Many writers of tab-separated text never quote, so a quote there may be just a character. Under
DOUBTFUL quoting, it opens a value only where that closes properly within `LONGEST_DOUBT` bytes,
and the lines that it would take in do not each fit the header as they stand.
"""

import numpy as np

from service.ingest.charset import CR, LF
from sketches.compiler import borrowing, inlined
from sketches.items import Bytes, Offsets
from sketches.primitives import bytes_within, trailing_zeros

STRAY_QUOTE = -1
"""The width of a row in which something follows a closing quote."""

LITERAL, STRICT, DOUBTFUL = range(3)
LONGEST_DOUBT = 2**20

_QUOTE, _SPACE, _TAB = b'" \t'
_ONE = np.uint64(1)


@inlined
def _byte(data: Bytes, at: int) -> int:
    """The byte at `at`. The text ends as a line does."""
    return np.int64(data[np.uint64(at)]) if at < len(data) else LF  # type: ignore[return-value]


@inlined
def _after_padding(data: Bytes, at: int, delimiter: int) -> int:
    while _byte(data, at) == _SPACE or (_byte(data, at) == _TAB and delimiter != _TAB):
        at += 1
    return at


@inlined
def _cell_end(data: Bytes, at: int, delimiter: int) -> int:
    while at + 64 <= len(data):
        line_ends = bytes_within(data, at, LF, LF) | bytes_within(data, at, CR, CR)
        stops = line_ends | bytes_within(data, at, delimiter, delimiter)
        if stops:
            return at + trailing_zeros(stops)  # type: ignore[no-any-return]
        at += 64
    while _byte(data, at) not in (delimiter, LF, CR):
        at += 1
    return at


@inlined
def _closing_quote(data: Bytes, at: int) -> tuple[int, bool]:
    """Where the quoted text from `at` ends, and whether it has doubled quotes."""
    doubled = False
    while at < len(data):
        if at + 64 <= len(data):
            at += min(trailing_zeros(bytes_within(data, at, _QUOTE, _QUOTE)), 63)
        if data[np.uint64(at)] == _QUOTE:
            if _byte(data, at + 1) != _QUOTE:
                break
            at, doubled = at + 1, True
        at += 1
    return at, doubled


@borrowing
def _lines_fit(data: Bytes, at: int, until: int, before: int, columns: int) -> bool:
    """Whether each line, from a cell with `before` ahead of it, has a cell for each column."""
    width, filled, is_first = before, before, True
    while True:
        end = _cell_end(data, at, _TAB)
        width += 1
        filled, at = width if end > at else filled, end + 1
        if _byte(data, end) != _TAB:
            if filled and not filled <= columns <= width:
                return False
            if end > until:
                return width == columns or not is_first  # Spare tabs may be the value's own.
            width, filled, is_first = 0, 0, False


@borrowing
def _opens_value(data: Bytes, quote: int, before: int, columns: int, is_last: bool) -> int:
    """Under DOUBTFUL quoting: 1 or 0, or -1 where only more of the text can tell."""
    end, _ = _closing_quote(data, quote + 1)
    if end - quote > LONGEST_DOUBT:
        return 0
    if end == len(data):
        return 0 if is_last else -1
    if _byte(data, _after_padding(data, end + 1, _TAB)) not in (_TAB, LF, CR):
        return 0
    return int(
        _cell_end(data, quote, _TAB) > end or not _lines_fit(data, quote, end, before, columns)
    )


@inlined
def _is_repeat(data: Bytes, start: int, end: int, header: Bytes) -> bool:
    at = start
    if end - start == len(header):
        while at < end and data[np.uint64(at)] == header[np.uint64(at - start)]:
            at += 1
    return at == end


@inlined
def _plain_row(
    data: Bytes, at: int, delimiter: int, slots: Offsets, spans: Offsets, escaped: Bytes, row: int
) -> int:
    """Where the row ends, if it has no quotes and a cell for each column. Otherwise -1."""
    start, column = at, 0
    while at + 64 <= len(data):
        line_ends = bytes_within(data, at, LF, LF) | bytes_within(data, at, CR, CR)
        in_row = line_ends ^ (line_ends - _ONE)
        if bytes_within(data, at, _QUOTE, _QUOTE) & in_row:
            break
        stops = (line_ends | bytes_within(data, at, delimiter, delimiter)) & in_row
        while stops and column < len(slots):
            end, slot = at + trailing_zeros(stops), slots[np.uint64(column)]
            if slot >= 0:
                spans[slot, 0, row], spans[slot, 1, row], escaped[slot, row] = start, end, False
            start, column, stops = end + 1, column + 1, stops & (stops - _ONE)
        if stops or line_ends:
            return start - 1 if column == len(slots) and not stops else -1
        at += 64
    return -1


@inlined
def _any_row(
    data: Bytes,
    at: int,
    delimiter: int,
    quoting: int,
    is_last: bool,
    slots: Offsets,
    spans: Offsets,
    escaped: Bytes,
    row: int,
) -> tuple[int, int, int]:
    """Where the row ends, or -1 inside a quote; its width; and that less empty last cells."""
    width = filled = 0
    has_quotes = has_stray_quote = False
    while True:
        start, doubled = at, False
        first = _after_padding(data, at, delimiter)
        opens = int(_byte(data, first) == _QUOTE and quoting != LITERAL)
        if opens and quoting == DOUBTFUL:
            opens = _opens_value(data, first, width, len(slots), is_last)
            if opens < 0:
                return -1, 0, 0
        if opens:
            start = first = first + 1
            end, doubled = _closing_quote(data, start)
            if end == len(data):
                return -1, 0, 0
            after = _after_padding(data, end + 1, delimiter)
            at = _cell_end(data, after, delimiter)
            has_quotes, has_stray_quote = True, has_stray_quote or at != after
        else:
            at = end = _cell_end(data, at, delimiter)
        slot = slots[np.uint64(width)] if width < len(slots) else -1
        if slot >= 0:
            spans[slot, 0, row], spans[slot, 1, row], escaped[slot, row] = start, end, doubled
        width += 1
        filled = width if end > first else filled
        if _byte(data, at) != delimiter:
            break
        at += 1
    if has_stray_quote:
        return at, STRAY_QUOTE, width
    # A lone "" is how a table of one column says that a value is missing.
    return at, width, 1 if has_quotes and width == 1 else filled


@borrowing
def scan_rows(
    data: Bytes,
    at: int,
    delimiter: int,
    quoting: int,
    is_last: bool,
    header: Bytes,
    slots: Offsets,
    rows: Offsets,
    spans: Offsets,
    escaped: Bytes,
) -> tuple[int, int]:
    """Read rows from `at` until `rows` is full, the text ends or a quote is left open.

    Gives how many there are and where the next begins. Empty rows and repeats of `header` are
    passed over. `rows[:, n]` gets a row's start, and its width or 0 if that fits the header.
    Column `c` goes to `spans[slots[c], :, n]`, unless its slot is -1, and `escaped[slots[c], n]`
    says whether it has doubled quotes.
    """
    count = 0
    while at < len(data) and count < rows.shape[1]:
        first = data[np.uint64(at)]
        if first in (LF, CR):
            at += 1
            continue
        end, width, filled = -1, len(slots), len(slots)
        if first > _SPACE and first != delimiter:
            end = _plain_row(data, at, delimiter, slots, spans, escaped, count)
        if end < 0:
            end, width, filled = _any_row(
                data, at, delimiter, quoting, is_last, slots, spans, escaped, count
            )
            if end < 0:
                return count, at
        if filled and not _is_repeat(data, at, end, header):
            rows[0, count], rows[1, count] = at, 0 if filled <= len(slots) <= width else width
            count += 1
        at = end + 1
    return count, min(at, len(data))


@borrowing
def undouble(data: Bytes, starts: Offsets, ends: Offsets) -> None:
    """Make each doubled quote in these spans a single one, in place, and move their ends."""
    for row in range(len(starts)):
        at = to = starts[row]
        while at < ends[row]:
            data[to] = data[at]
            at, to = at + 1 + (data[at] == _QUOTE), to + 1
        ends[row] = to
