"""Protobuf messages as columns, read from the wire by their descriptors with no object for each.

Members have their names in protobuf's JSON, so that one path serves both encodings.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from google.protobuf.descriptor import FieldDescriptor

from service.ingest.columns import Integers
from service.ingest.formats.arrow_records import ArrowColumn
from service.ingest.records import Column, picked
from service.problems import ProblemError
from sketches.arrow import as_arrow
from sketches.compiler import borrowing, kernel, signed
from sketches.items import Bytes, Items, Offsets

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_WIRE_TYPES = {
    FieldDescriptor.TYPE_BOOL: _VARINT,
    FieldDescriptor.TYPE_ENUM: _VARINT,
    FieldDescriptor.TYPE_INT64: _VARINT,
    FieldDescriptor.TYPE_DOUBLE: _FIXED64,
    FieldDescriptor.TYPE_FIXED64: _FIXED64,
}


class Messages(Column):
    """Its text is the bytes of each message."""

    def __init__(self, text: Items, descriptor: Any) -> None:
        super().__init__(text)
        self._descriptor = descriptor

    def take(self, rows: Integers) -> Column:
        return Messages(picked(self.text, None, rows)[0], self._descriptor)

    def member(self, path: str) -> Column | None:
        name, _, rest = path.partition(".")
        field, text = self._descriptor.fields_by_camelcase_name[name], self.text
        key = field.number << 3 | _WIRE_TYPES.get(field.type, _DELIMITED)
        counts, starts, ends, is_whole = _occurrences(text.data, text.starts, text.ends, key)
        if not is_whole:
            raise ProblemError(
                "unreadable_body",
                f"a {self._descriptor.name} is not whole, valid protobuf; "
                "send it again, or correct its Content-Type",
            )
        if not len(starts):
            return None
        values = _column(field, text.data, starts, ends)
        if field.is_repeated:
            return _Repeated(counts, values)
        column = values.take(np.where(counts > 0, np.cumsum(counts) - 1, -1))
        return column.member(rest) if rest else column


class _Repeated(Column):
    def __init__(self, counts: Integers, values: Column) -> None:
        super().__init__(Column.absent(len(counts)).text)
        self._counts, self._values = counts, values

    def elements(self, most: int) -> tuple[Integers, Column]:
        return self._counts, self._values


def _column(field: Any, data: Bytes, starts: Offsets, ends: Offsets) -> Column:
    """A number is in `starts`."""
    if field.type == FieldDescriptor.TYPE_MESSAGE:
        return Messages(Items(data, starts, ends), field.message_type)
    if field.type == FieldDescriptor.TYPE_STRING:
        return Column(Items(data, starts, ends))
    if field.type == FieldDescriptor.TYPE_BYTES:
        return ArrowColumn(as_arrow(Items(data, starts, ends)).view(pa.large_binary()))
    if field.type == FieldDescriptor.TYPE_BOOL:
        return ArrowColumn(pa.array(starts != 0))
    is_real = field.type == FieldDescriptor.TYPE_DOUBLE
    return ArrowColumn(pa.array(starts.view(np.float64) if is_real else starts))


@borrowing
def varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The value at `at` and its end, which is past `end` if it has none."""
    value = shift = 0
    while at < end and shift < 64:
        byte = signed(data[np.uint64(at)])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return value, at
    return 0, end + 1


@borrowing
def _field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """A field's key; its number, or where its bytes begin; and its end, or a place past `end`."""
    key, at = varint(data, at, end)
    wire, value = key & 7, 0
    if wire in (_VARINT, _DELIMITED):
        value, at = varint(data, at, end)
        if wire == _DELIMITED:
            value, at = at, at + value if 0 <= value <= end else end + 1
    elif wire == _FIXED64:
        for place in range(8 if at + 8 <= end else 0):
            value |= signed(data[np.uint64(at + place)]) << 8 * place
        at += 8
    else:
        at = at + 4 if wire == _FIXED32 else end + 1
    return key, value, at if key >= 8 else end + 1


@kernel
def _occurrences(
    data: Bytes, starts: Offsets, ends: Offsets, key: int
) -> tuple[Integers, Offsets, Offsets, bool]:
    """How often each message has a field, the spans of them all, and whether all are whole."""
    counts, found = np.zeros(len(starts), np.int64), np.empty((2, 0), np.int64)
    total = 0
    for is_filling in (False, True):
        found, total = np.empty((2, total), np.int64), 0
        for row in range(len(starts)):
            at, first = starts[row], total
            while at < ends[row]:
                seen, value, at = _field(data, at, ends[row])
                if seen == key and is_filling:
                    found[0, total], found[1, total] = value, at
                total += seen == key
            if at > ends[row]:
                return counts, found[0], found[1], False
            counts[row] = total - first
    return counts, found[0], found[1], True
