"""Logs that name their columns in a `#Fields` line, as those of IIS, CloudFront and Zeek do.

Tabs part the values of a line that has any, and spaces those of any other.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from service.ingest.charset import Block, screen
from service.ingest.formats.lines import lines_of
from service.ingest.formats.log_lines import LogRecords, byte_at, next_of, put
from service.ingest.names import ColumnNames
from service.ingest.records import Column, Records, Wanted, faults_in, rows_a_run
from sketches.compiler import borrowing
from sketches.items import Bytes, Items, Offsets

FIELDS_LINE = re.compile(rb"#(?<![^\r\n]#)(?i:fields):?[ \t]([^\r\n]*)")

_SPACE, _TAB, _QUOTE, _HASH = b' \t"#'


class _TimeOfDay(Column):
    """The column `time`, which as a record's time has the `date` beside it."""

    def __init__(self, text: Items, whole: Column) -> None:
        super().__init__(text, is_ascii=whole.is_ascii)
        self._whole = whole

    def dated(self) -> Column:
        return self._whole


class W3cRecords(LogRecords):
    def __init__(self, block: Block, lines: Items, fields: Sequence[str], wanted: Wanted) -> None:
        super().__init__(block, lines)
        self._fields, self._names = fields, ColumnNames(fields)
        found = map(self._names.place, (*wanted.names, "date"))
        places = sorted({place for place in found if place is not None})
        self._slots = np.full(len(fields), -1, np.int64)
        self._slots[places] = range(len(places))
        self._spans = np.zeros((len(places), 2, len(lines)), np.int64)
        self._widths = np.empty(len(lines), np.int64)
        _scan(lines.data, lines.starts, lines.ends, self._slots, self._spans, self._widths)
        self.faults = faults_in(self._widths != len(fields), self._explain)

    def column(self, name: str) -> Column | None:
        if (place := self._names.place(name)) is None:
            return None
        text = Items(self.lines.data, *self._spans[self._slots[place]])
        if place != self._names.place("time") or place - 1 != self._names.place("date"):
            return Column(text, is_ascii=self.block.is_ascii)
        starts = np.where(
            text.ends > text.starts, self._spans[self._slots[place - 1], 0], text.ends
        )
        whole = Column(Items(text.data, starts, text.ends), is_ascii=self.block.is_ascii)
        if self.lowest_byte is not None:
            screen(whole, self.lowest_byte)
        return _TimeOfDay(text, whole)

    def fields_seen(self) -> Sequence[str]:
        return self._fields

    def _explain(self, row: int) -> str:
        if not self._fields:
            return "no #Fields line comes before this one; send one at the start of each body"
        return f"the line has {self._widths[row]:,} values and #Fields names {len(self._fields):,}"


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    fields: list[str] = []
    for block in blocks:
        for lines in lines_of(block, rows_a_run(len(wanted.names))):
            start, end = int(lines.starts[0]), int(lines.ends[-1])
            rows, first = lines.take(lines.data[lines.starts] != _HASH), 0
            for directive in FIELDS_LINE.finditer(block.text, start, end):
                if (named := _names_in(directive[1])) != fields:
                    last = int(np.searchsorted(rows.starts, directive.start()))
                    if last > first:
                        yield W3cRecords(block, rows.take(np.arange(first, last)), fields, wanted)
                    fields, first = named, last
            if first < len(rows):
                yield W3cRecords(block, rows.take(np.arange(first, len(rows))), fields, wanted)


def _names_in(directive: bytes) -> list[str]:
    text = directive.decode(errors="replace").strip()
    return text.split("\t" if "\t" in text else None)


@borrowing
def _scan(
    data: Bytes, starts: Offsets, ends: Offsets, slots: Offsets, spans: Offsets, widths: Offsets
) -> None:
    """Column `c` of a line goes to `spans[slots[c], :, row]`, unless its slot is -1."""
    for row in range(len(starts)):
        at, end, width = starts[row], ends[row], 0
        delimiter = _TAB if next_of(data, at, end, _TAB) < end else _SPACE
        while at <= end:
            while delimiter == _SPACE and byte_at(data, at, end) == _SPACE:
                at += 1
            if at == end and (delimiter == _SPACE or width == len(slots)):
                break
            stop, quotes = next_of(data, at, end, delimiter), 0
            if byte_at(data, at, end) == _QUOTE:
                limit = stop if delimiter == _TAB else end
                close = next_of(data, at + 1, limit, _QUOTE)
                while byte_at(data, close + 1, limit) == _QUOTE:
                    close = next_of(data, close + 2, limit, _QUOTE)
                if close < limit and byte_at(data, close + 1, end) in (delimiter, -1):
                    stop, quotes = close + 1, 1
            if width < len(slots) and slots[width] >= 0:
                put(data, at + quotes, stop - quotes, spans, slots[width], row)
            at, width = stop + 1, width + 1
        widths[row] = width
        for slot in range(len(spans) if width != len(slots) else 0):
            spans[slot, 0, row] = spans[slot, 1, row] = 0
