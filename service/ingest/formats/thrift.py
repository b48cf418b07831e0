"""Thrift's compact protocol, in which Parquet writes its footer and its pages' headers.

A footer may describe a million column chunks, of which few are read. So a list of structures in
memory is only measured, by a kernel, and each is parsed when it is asked for.
"""

import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from service.ingest.formats.protobuf import varint
from sketches.compiler import kernel, signed
from sketches.items import Bytes, Offsets

Struct = dict[int, Any]
"""Fields by their numbers. Only integers, lists and structures keep their values."""

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT, _UUID = range(
    1, 14
)
_SIZES = np.array([0, 1, 1, 1, 0, 0, 0, 8, 0, 0, 0, 0, 0, 16, 0, 0])
_DEEPEST = 16


class Structs:
    """A list of structures, the next of which is at the file's position."""

    def __init__(self, file: io.BytesIO, count: int) -> None:
        self._file, text = file, file.getvalue()
        if count > len(text) - file.tell():
            raise _damaged()
        self._edges, _ = _edges(np.frombuffer(text, np.uint8), file.tell(), count)
        if self._edges[-1] < 0:
            raise _damaged()
        file.seek(self._edges[-1])

    def __iter__(self) -> Iterator[Struct]:
        return map(self.__getitem__, range(len(self._edges) - 1))

    def __getitem__(self, place: int) -> Struct:
        self._file.seek(self._edges[:-1][place])
        return read_struct(self._file)


def structs_in(text: bytes) -> int:
    """How many structures, texts and lists there are in the structure that the text begins."""
    edges, count = _edges(np.frombuffer(text, np.uint8), 0, 1)
    if edges[-1] < 0:
        raise _damaged()
    return count


def read_struct(file: IO[bytes], depth: int = 0) -> Struct:
    """Fields that are not known, such as those of extensions, may have any number."""
    fields: Struct = {}
    number = 0
    while tag := _byte(file):
        number = number + (tag >> 4) if tag >> 4 else _signed(file)
        if number in fields or not -(2**15) <= number < 2**15:
            raise _damaged()
        fields[number] = None if tag & 0x0F in (_TRUE, _FALSE) else _value(file, tag & 0x0F, depth)
    return fields


def count_in(fields: object, number: int) -> int:
    value = fields.get(number) if isinstance(fields, dict) else None
    if not isinstance(value, int) or value < 0:
        raise _damaged()
    return value


def _value(file: IO[bytes], kind: int, depth: int) -> Any:
    if kind in (_I16, _I32, _I64):
        return _signed(file)
    if kind == _STRUCT and depth < _DEEPEST:
        return read_struct(file, depth + 1)
    if kind in (_LIST, _SET) and depth < _DEEPEST:
        tag = _byte(file)
        size = _unsigned(file) if tag >> 4 == 15 else tag >> 4
        if tag & 0x0F == _STRUCT and isinstance(file, io.BytesIO):
            return Structs(file, size)
        return [_value(file, tag & 0x0F, depth + 1) for _ in range(size)]
    if kind == _MAP and depth < _DEEPEST:
        size = _unsigned(file)
        kinds = divmod(_byte(file), 16) if size else ()
        return [_value(file, each, depth + 1) for _ in range(size) for each in kinds]
    if kind != _BINARY and not _SIZES[kind]:
        raise _damaged()
    if size := _unsigned(file) if kind == _BINARY else int(_SIZES[kind]):
        file.seek(size - 1, 1)
        _byte(file)
    return None


def _signed(file: IO[bytes]) -> int:
    zigzag = _unsigned(file)
    return zigzag >> 1 ^ -(zigzag & 1)


def _unsigned(file: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = _byte(file)
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise _damaged()


def _byte(file: IO[bytes]) -> int:
    if not (byte := file.read(1)):
        raise EOFError("it ends too soon")
    return byte[0]


def _damaged() -> ValueError:
    return ValueError("its footer or a page's header is damaged")


@kernel
def _edges(data: Bytes, at: int, count: int) -> tuple[Offsets, int]:
    """Where each of `count` structures begins and the last ends, or -1; and the objects in them."""
    edges, objects = np.full(count + 1, -1, np.int64), 0
    # For each open container: the values left, or -1 in a structure; and their two types.
    stack = np.empty((_DEEPEST + 1, 3), np.int64)
    for place in range(count):
        edges[place], depth, stack[0, 0] = at, 0, -1
        while depth >= 0:
            if at > len(data) - (stack[depth, 0] != 0) or depth == _DEEPEST:
                return edges, objects
            if stack[depth, 0] < 0:
                tag, at = signed(data[at]), at + 1
                kind = tag & 0x0F if tag else -1
                at = varint(data, at, len(data))[1] if 0 < tag < 16 else at
                if kind in (_TRUE, _FALSE):
                    continue
            else:
                kind = stack[depth, 1 + stack[depth, 0] % 2] if stack[depth, 0] else -1
                stack[depth, 0] -= 1
            objects += kind >= _BINARY
            if kind < 0:
                depth -= 1
            elif _SIZES[kind]:
                at += _SIZES[kind]
            elif _I16 <= kind <= _BINARY:
                size, at = varint(data, at, len(data))
                at += (size if 0 <= size < len(data) else len(data)) * (kind == _BINARY)
            elif _LIST <= kind <= _STRUCT and at < len(data):
                size, kinds = -1, 0
                if kind == _MAP:
                    size, at = varint(data, at, len(data))
                    kinds = signed(data[min(at, len(data) - 1)])
                    size, at = 2 * size, at + (size != 0)
                elif kind != _STRUCT:
                    size, kinds, at = signed(data[at]) >> 4, (signed(data[at]) & 15) * 17, at + 1
                    if size == 15:
                        size, at = varint(data, at, len(data))
                if kind != _STRUCT and size < 0:
                    return edges, objects
                depth += 1
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = size, kinds >> 4, kinds & 15
            else:
                return edges, objects
    edges[count] = at
    return edges, objects
