"""Lines: one item a line, ended by LF, CRLF or CR."""

from collections.abc import Iterator

import numpy as np

from service.ingest.charset import CR, LF, Block, not_text
from service.ingest.records import Column, Records, Wanted, faults_in, rows_a_run
from sketches.compiler import inlined, kernel
from sketches.items import Bytes, Items, Offsets
from sketches.primitives import bytes_within, trailing_zeros

_ONE = np.uint64(1)


class LineRecords(Records):
    def __init__(self, block: Block, lines: Items) -> None:
        super().__init__(len(lines), Column(lines, is_ascii=block.is_ascii))
        self._block, self._lines = block, lines
        if block.is_flawed:
            self.lowest_byte = 1
            nuls = np.flatnonzero(lines.data == 0)
            has_nul = np.searchsorted(nuls, lines.ends) > np.searchsorted(nuls, lines.starts)
            self.faults = faults_in(has_nul, lambda _: not_text(0, "the line"))

    def line(self, row: int) -> int:
        return self._block.line_at(self._lines.starts[row])


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    for block in blocks:
        for lines in lines_of(block, rows_a_run(0)):
            yield LineRecords(block, lines)


def lines_of(block: Block, most: int) -> Iterator[Items]:
    """The lines that are not blank, up to `most` at a time."""
    data = block.data
    starts, ends = _split(data, block.line_ends + 1)
    for first in range(0, len(starts), most):
        yield Items(data, starts[first : first + most], ends[first : first + most])


def plain_lines(text: bytes, longest: int) -> Items | None:
    """The lines of a text that needs no work at all, or else None.

    That is printable ASCII in lines of 1 to `longest` bytes, ended by LF, with no space at an edge.
    """
    data = np.frombuffer(text, np.uint8, len(text) - text.endswith(b"\n"))
    starts, ends = _split_plain(data, longest)
    return Items(data, starts, ends) if len(starts) else None


@inlined
def _within(data: Bytes, offset: int, low: int, high: int) -> np.uint64:
    """A bit for each of up to 64 bytes from `offset` that is from `low` to `high`."""
    if offset + 64 <= len(data):
        found: np.uint64 = bytes_within(data, offset, low, high)
        return found
    found = np.uint64(0)
    for place in range(len(data) - offset):
        found |= np.uint64(low <= data[np.uint64(offset + place)] <= high) << np.uint64(place)
    return found


@inlined
def _end_of(data: Bytes, offset: int) -> np.uint64:
    """A bit for the end of `data`, if that is among the 64 places from `offset`."""
    left = len(data) - offset
    return _ONE << np.uint64(left) if left < 64 else np.uint64(0)


@inlined
def _count_plain(data: Bytes) -> int:
    """The number of lines, or 0 if any is empty, padded or not printable ASCII."""
    count, flaws, after_end, after_space = 0, np.uint64(0), _ONE, np.uint64(0)
    for offset in range(0, len(data) + 1, 64):
        last = _end_of(data, offset)
        ends, spaces = _within(data, offset, LF, LF) | last, _within(data, offset, 0x20, 0x20)
        flaws |= ~(ends | _within(data, offset, 0x20, 0x7E)) & (last - _ONE)
        flaws |= (ends << _ONE | after_end) & (ends | spaces)
        flaws |= (spaces << _ONE | after_space) & ends
        if flaws:
            return 0
        after_end, after_space = ends >> np.uint64(63), spaces >> np.uint64(63)
        while ends:
            ends &= ends - _ONE
            count += 1
    return count


@kernel
def _split_plain(data: Bytes, longest: int) -> tuple[Offsets, Offsets]:
    count = _count_plain(data)
    starts, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    row = start = widest = 0
    for offset in range(0, len(data) + 1 if count else 0, 64):
        found = _within(data, offset, LF, LF) | _end_of(data, offset)
        while found:
            end = offset + trailing_zeros(found)
            found &= found - _ONE
            starts[np.uint64(row)], ends[np.uint64(row)] = start, end
            row, start, widest = row + 1, end + 1, max(widest, end - start)
    row *= widest <= longest
    return starts[:row], ends[:row]


@kernel
def _split(data: Bytes, most: int) -> tuple[Offsets, Offsets]:
    starts, ends = np.empty(most, np.int64), np.empty(most, np.int64)
    count = start = 0
    for offset in range(0, len(data) + 1, 64):
        found = (
            _within(data, offset, LF, LF) | _within(data, offset, CR, CR) | _end_of(data, offset)
        )
        while found:
            end = offset + trailing_zeros(found)
            found &= found - _ONE
            first = start
            while first < end and data[np.uint64(first)] in (0x20, 0x09):
                first += 1
            starts[np.uint64(count)], ends[np.uint64(count)] = start, end
            count += first < end
            start = end + 1
    return starts[:count], ends[:count]
