"""Kernels that write and read many frames, and MessagePack, with no Python object for each cell.

zlib and msgspec do the same for one value at a time, and the tests hold these to them.
"""

import zlib

import numpy as np

from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.primitives import load_word
from sketches.spans import Bytes, Integers, copy_bytes, total_size

MAP, PAIRS, KEYS = range(3)
"""A map from text to binary; a list of keys and values in turn; a list of the keys alone. Lists
are for Lua, whose MessagePack has no binary type."""

_LABEL_BYTES, _HEADER_BYTES, _NUMBER_BYTES = 8, 12, 8
CELL_OVERHEAD = _HEADER_BYTES + _NUMBER_BYTES

# Row n is what a byte adds to a CRC-32 when n more bytes follow it.
_CRC = np.array(
    [
        [zlib.crc32(bytes([byte]) + bytes(n)) ^ zlib.crc32(bytes(n + 1)) for byte in range(256)]
        for n in range(16)
    ],
    np.uint32,
)


@borrowing
def _crc32(data: Bytes, at: int, end: int, crc: int) -> int:
    """As `zlib.crc32(data[at:end], crc)`, sixteen bytes at a time."""
    state, byte = np.uint64(crc ^ 0xFFFFFFFF), np.uint64(0xFF)
    while at + 16 <= end:
        first, second = load_word(data, at) ^ state, load_word(data, at + 8)
        state = np.uint64(0)
        for place in range(8):
            shift = np.uint64(8 * place)
            state ^= (
                _CRC[15 - place, first >> shift & byte] ^ _CRC[7 - place, second >> shift & byte]
            )
        at += 16
    for last in range(at, end):
        state = _CRC[0, (state ^ data[np.uint64(last)]) & byte] ^ state >> np.uint64(8)
    return signed(state) ^ 0xFFFFFFFF


@inlined
def _put_little(out: Bytes, at: int, value: int, size: int) -> None:
    for place in range(size):
        out[np.uint64(at + place)] = value >> 8 * place & 0xFF


@kernel
def seal(
    data: Bytes, starts: Integers, ends: Integers, numbers: Integers, label: Bytes
) -> tuple[Bytes, Integers]:
    """A frame around each payload, which its number precedes unless there are none."""
    head = _HEADER_BYTES + (_NUMBER_BYTES if len(numbers) else 0)
    out = np.empty(total_size(starts, ends) + head * len(starts), np.uint8)
    offsets, opening = np.zeros(len(starts) + 1, np.int64), _crc32(label, 0, _LABEL_BYTES, 0)
    for row in range(len(starts)):
        at, size = offsets[row], ends[row] - starts[row]
        offsets[row + 1] = end = at + head + size
        copy_bytes(out, at, label, 0, _LABEL_BYTES)
        if len(numbers):
            _put_little(out, at + _HEADER_BYTES, numbers[row], _NUMBER_BYTES)
        copy_bytes(out, at + head, data, starts[row], size)
        _put_little(out, at + _LABEL_BYTES, _crc32(out, at + _HEADER_BYTES, end, opening), 4)
    return out, offsets


@kernel
def unseal(
    data: Bytes, starts: Integers, ends: Integers, is_numbered: bool, label: Bytes
) -> tuple[Integers, Integers, int]:
    """Where each frame's payload starts, its number, and the first row that is not a sound frame
    with this label, or -1."""
    head = _HEADER_BYTES + (_NUMBER_BYTES if is_numbered else 0)
    numbers, opening = np.zeros(len(starts), np.int64), _crc32(label, 0, _LABEL_BYTES, 0)
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        if end - at <= head or load_word(data, at) != load_word(label, 0):
            return starts, numbers, row
        checksum = signed(load_word(data, at + 4) >> np.uint64(32))
        if checksum != _crc32(data, at + _HEADER_BYTES, end, opening):
            return starts, numbers, row
        if is_numbered:
            numbers[row] = load_word(data, at + _HEADER_BYTES)
    return starts + head, numbers, -1


@inlined
def _put_head(
    out: Bytes, at: int, size: int, fixed: int, most_fixed: int, tag: int, least: int
) -> int:
    """A type and a size: in one byte up to `most_fixed`, else a tag and `least` to 4 bytes."""
    if size <= most_fixed:
        out[np.uint64(at)] = fixed | size
        return at + 1
    width = least
    while size >> 8 * width:
        width, tag = 2 * width, tag + 1
    out[np.uint64(at)] = tag
    for place in range(width):
        out[np.uint64(at + width - place)] = size >> 8 * place & 0xFF
    return at + 1 + width


@inlined
def _put_string(out: Bytes, at: int, data: Bytes, start: int, end: int, is_binary: bool) -> int:
    most_fixed, tag = (-1, 0xC4) if is_binary else (31, 0xD9)
    at = _put_head(out, at, end - start, 0xA0, most_fixed, tag, 1)
    copy_bytes(out, at, data, start, end - start)
    return at + end - start


@kernel
def write_pairs(
    keys: tuple[Bytes, Integers, Integers],
    values: tuple[Bytes, Integers, Integers],
    edges: Integers,
    form: int,
) -> tuple[Bytes, Integers]:
    """Each run of keys and values as one MessagePack value of this form."""
    room = total_size(keys[1], keys[2]) + (0 if form == KEYS else total_size(values[1], values[2]))
    out = np.empty(room + 10 * len(keys[1]) + 5 * len(edges), np.uint8)
    offsets = np.zeros(len(edges), np.int64)
    fixed, tag = (0x80, 0xDE) if form == MAP else (0x90, 0xDC)
    for run in range(len(edges) - 1):
        count = (edges[run + 1] - edges[run]) * (2 if form == PAIRS else 1)
        at = _put_head(out, offsets[run], count, fixed, 15, tag, 2)
        for row in range(edges[run], edges[run + 1]):
            at = _put_string(out, at, keys[0], keys[1][row], keys[2][row], False)
            if form != KEYS:
                at = _put_string(out, at, values[0], values[1][row], values[2][row], form == MAP)
        offsets[run + 1] = at
    return out[: offsets[-1]], offsets


@inlined
def _take_size(data: Bytes, at: int, end: int, width: int) -> tuple[int, int]:
    if at + 1 + width > end:
        return -1, end
    size = 0
    for place in range(width):
        size = size << 8 | signed(data[np.uint64(at + 1 + place)])
    return size, at + 1 + width


@inlined
def _take_count(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """How many strings the map or the list at `at` has, or -1, and where the first is."""
    tag = signed(data[at]) if at < end else 0
    count, after = -1, end
    if 0x80 <= tag < 0xA0:
        count, after = tag & 0x0F, at + 1
    elif 0xDC <= tag <= 0xDF:
        count, after = _take_size(data, at, end, 2 << (tag & 1))
    return count * (2 if tag < 0x90 or tag >= 0xDE else 1), after


@inlined
def _take_string(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The size of the text or the binary at `at`, or -1, and where its bytes are."""
    tag = signed(data[np.uint64(at)]) if at < end else 0
    if 0xA0 <= tag < 0xC0:
        return tag & 0x1F, at + 1
    if 0xC4 <= tag <= 0xC6 or 0xD9 <= tag <= 0xDB:
        return _take_size(data, at, end, 1 << tag - (0xC4 if tag < 0xD9 else 0xD9))
    return -1, end


@kernel
def read_pairs(data: Bytes, starts: Integers, ends: Integers) -> tuple[Integers, Integers, bool]:
    """What `write_pairs` wrote: the starts and ends of the keys and of the values as four rows,
    how many pairs each span has, and whether all were valid."""
    counts = np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        strings = _take_count(data, starts[row], ends[row])[0]
        if not 0 <= strings < ends[row] - starts[row] or strings % 2:
            return np.empty((4, 0), np.int64), counts, False
        counts[row] = strings // 2
    spans, pair = np.empty((4, counts.sum()), np.int64), 0
    for row in range(len(starts)):
        at, end = _take_count(data, starts[row], ends[row])[1], ends[row]
        for _ in range(counts[row]):
            for side in (0, 2):
                size, at = _take_string(data, at, end)
                if not 0 <= size <= end - at:
                    return spans, counts, False
                spans[side, pair], spans[side + 1, pair] = at, at + size
                at += size
            pair += 1
        if at != end:
            return spans, counts, False
    return spans, counts, True
