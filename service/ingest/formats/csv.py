"""CSV: a table with a header, parted by commas, semicolons, tabs or bars."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from service.ingest.charset import Block, joined, refuse_code_page, refuse_strays
from service.ingest.formats.csv_header import (
    MOST_COLUMNS,
    Header,
    cells_from,
    find_header,
    first_row,
)
from service.ingest.formats.csv_remarks import TOTAL, is_total, null_remarks, remarks_on_start
from service.ingest.formats.csv_scanner import (
    DOUBTFUL,
    LITERAL,
    STRAY_QUOTE,
    STRICT,
    scan_rows,
    undouble,
)
from service.ingest.names import ColumnNames
from service.ingest.records import Column, Records, Wanted, faults_in, rows_a_run
from service.problems import ProblemError, over_limit
from sketches.items import Items


class _Table:
    """A header, and the slot in which the scanner puts each column that is wanted."""

    def __init__(self, header: Header, wanted: Wanted) -> None:
        self.header = header
        self.quoting = DOUBTFUL if header.delimiter == ord("\t") else STRICT
        self.quoting = self.quoting if wanted.has_quotes else LITERAL
        self.names = ColumnNames(header.names)
        width = len(header.names)
        places = {place for name in wanted.names if (place := self.names.place(name)) is not None}
        if wanted.arrays or width == 1:
            places = set(range(width))
        self.columns = len(places)
        self.slots = np.full(width, -1, np.int64)
        self.slots[sorted(places)] = range(len(places))
        # In a table of one column, a row that equals the header may well be a value.
        self.repeated = np.frombuffer(header.line if width > 1 else b"", np.uint8)


class CsvRecords(Records):
    """The rows of `block` from `start`, as many as make a run. The next row is at `end`."""

    def __init__(self, table: _Table, block: Block, start: int) -> None:
        room = min(rows_a_run(table.columns), block.line_ends + 1)
        self._table, self._block, self._data = table, block, block.data
        self._rows = np.empty((2, room), np.int64)
        self._spans = np.empty((table.columns, 2, room), np.int64)
        self._escaped = np.empty((table.columns, room), np.uint8)
        size, self.end = scan_rows(
            self._data,
            start,
            table.header.delimiter,
            table.quoting,
            block.is_last,
            table.repeated,
            table.slots,
            self._rows,
            self._spans,
            self._escaped,
        )
        super().__init__(size)
        self.header = table.header.names
        self.lowest_byte = 1 if block.is_flawed else None
        self.is_full = size == room
        ragged = self._rows[1, :size] != 0
        self.faults = faults_in(ragged, self._explain)
        if self.faults:
            self._spans[:, :, :size][:, :, ragged] = 0
            self._escaped[:, :size][:, ragged] = 0

    def column(self, name: str) -> Column | None:
        place = self._table.names.place(name)
        if place is None or (slot := self._table.slots[place]) < 0:
            return None
        data, (starts, ends) = self._data, self._spans[slot, :, : self.size]
        if self._escaped[slot, : self.size].any():
            rows = np.flatnonzero(self._escaped[slot, : self.size])
            data, ends, new_ends = data.copy(), ends.copy(), ends[rows]
            undouble(data, starts[rows], new_ends)
            data.flags.writeable = False
            ends[rows] = new_ends
        column = Column(Items(data, starts, ends), is_ascii=self._block.is_ascii)
        column.is_continental = self._table.header.delimiter == ord(";")
        return column

    def line(self, row: int) -> int:
        return self._block.line_at(self._rows[0, row])

    def last_cells(self) -> tuple[str, ...]:
        start = int(self._rows[0, self.size - 1])
        return next(cells_from(self._block.text, start, self._table.header.delimiter), ())

    def _explain(self, row: int) -> str:
        width, header = self._rows[1, row], self._table.header
        if width == STRAY_QUOTE:
            return 'text follows a closing quote; write a quote inside a quoted value as ""'
        remedy = "give the row a cell for each column, or remove it"
        if width > len(header.names):
            remedy = f"put quotes around any value that has {chr(header.delimiter)!r} in it"
        return f"the row's width is {width} and the header's is {len(header.names)}; {remedy}"


def header_of(first: Block, wanted: Wanted) -> Header | None:
    if wanted.is_delimiter_named:
        return first_row(first.text, wanted.delimiter, wanted.has_quotes)
    return find_header(first.text, wanted.needed, wanted.delimiter, wanted.has_quotes)


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    first = next(blocks)
    header = header_of(first, wanted)
    if header is None:
        if first.is_last and not first.text.translate(None, b' \t\r\n,;"'):
            return
        raise ProblemError(
            "unreadable_body",
            f"the table has no header of up to {MOST_COLUMNS:,} columns near its start; "
            "begin it with a row of names",
        )
    if first.is_flawed:
        refuse_strays(first, header.end)
        refuse_code_page(first)
    runs = _runs(_Table(header, wanted), chain([first], blocks), wanted.settings.max_json_bytes)
    run = next(runs)
    remarks = remarks_on_start(header, first.text, wanted.names)
    run.remarks = [(0, remark) for remark in remarks]
    if b"\\" in first.text:
        run.remarks += null_remarks(run, wanted)
    for following in runs:
        if following.size:
            yield run
            run = following
    if run.size and len(header.names) > 1 and is_total(run.last_cells()):
        run.remarks = [*run.remarks, (run.size - 1, TOTAL)]
    yield run


def _runs(table: _Table, blocks: Iterator[Block], longest_row: int) -> Iterator[CsvRecords]:
    block, at = next(blocks), table.header.end
    while True:
        run = CsvRecords(table, block, at)
        yield run
        at = run.end
        if at == len(block.text):
            if block.is_last:
                return
            block, at = next(blocks), 0
        elif not run.is_full:
            open_quote = f"line {block.line_at(at)}: a quote is opened and not closed"
            if block.is_last:
                raise ProblemError(
                    "unreadable_body", f'{open_quote}; write a quote inside a quoted value as ""'
                )
            if len(block.text) - at > longest_row:
                raise over_limit(f"{open_quote} for more bytes", "max_json_bytes", longest_row)
            block, at = joined([block.after(at), next(blocks)]), 0
