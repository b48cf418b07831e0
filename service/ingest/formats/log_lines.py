"""What the formats of logs share: a record a line, whose fields are spans of that line."""

import numpy as np

from service.ingest.charset import Block
from service.ingest.records import Records
from sketches.compiler import inlined, signed
from sketches.items import Bytes, Items, Offsets
from sketches.primitives import bytes_within, trailing_zeros

_QUOTE, _BACKSLASH, _DASH = b'"\\-'


class LogRecords(Records):
    def __init__(self, block: Block, lines: Items) -> None:
        super().__init__(len(lines))
        self.block, self.lines = block, lines
        self.lowest_byte = 1 if block.is_flawed else None

    def line(self, row: int) -> int:
        return self.block.line_at(self.lines.starts[row])


@inlined
def byte_at(data: Bytes, at: int, end: int) -> int:
    """The byte, or -1 from the end on."""
    return signed(data[np.uint64(at)]) if at < end else -1


@inlined
def next_of(data: Bytes, at: int, end: int, byte: int) -> int:
    """Where the byte next is, or else `end`."""
    while at < end and at + 64 <= len(data):
        found = bytes_within(data, at, byte, byte)
        if found:
            return min(at + signed(trailing_zeros(found)), end)
        at += 64
    while at < end and data[np.uint64(at)] != byte:
        at += 1
    return min(at, end)


@inlined
def closing_quote(data: Bytes, start: int, end: int) -> int:
    """The next quote that no backslash escapes, or else `end`."""
    at = next_of(data, start, end, _QUOTE)
    while at < end:
        before = at
        while before > start and data[np.uint64(before - 1)] == _BACKSLASH:
            before -= 1
        if not (at - before) & 1:
            break
        at = next_of(data, at + 1, end, _QUOTE)
    return at


@inlined
def put(data: Bytes, start: int, end: int, spans: Offsets, field: int, row: int) -> None:
    """Note a field's span. A lone dash is no value."""
    is_dash = end == start + 1 and data[np.uint64(start)] == _DASH
    spans[field, 0, row], spans[field, 1, row] = start, end - is_dash
