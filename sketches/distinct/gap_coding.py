"""Codes a bitmap's table within a fraction of a percent of its entropy, in integers only.

The bits of one plane are all equally likely, so the gaps between its rarer bits are geometric. A
plane is stored as its count of set bits and then those gaps: the low bits of each as they are, and
the rest under a geometric law that the count implies. Both go into one rANS stream (Duda 2013,
"Asymmetric numeral systems") with a 63-bit state and 32-bit words. The work is proportional to the
number of gaps, not to the size of the table.
"""

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel, signed
from sketches.distinct import bitmap
from sketches.distinct.bitmap import DEPTHS, Counts, Words, empty_table
from sketches.errors import CorruptError
from sketches.primitives import trailing_zeros

Stream = NDArray[np.uint32]

_FLOOR = 1 << 31  # The state stays in [2^31, 2^63).
_PRECISION = 12
_SLOTS = 1 << _PRECISION
_MOST_LOW_BITS = 19
_MOST_SYMBOLS = 256
_DEPTH_BITS = 7


def encode_table(table: Words, rows: int) -> bytes:
    return encoded(table, rows).tobytes()


def decode_table(data: bytes, rows: int) -> Words:
    table = empty_table(rows)
    whole = len(data) >= 8 and len(data) % 4 == 0
    if not whole or not decode_into(np.frombuffer(data, "<u4").copy(), table, rows):
        raise CorruptError(f"the state is not a coded bitmap of {rows:,} rows")
    return table


@kernel
def _model(rare: int, rows: int, edges: Counts) -> tuple[int, int]:
    """The law of a gap: how many low bits it has, and the symbol that stands for a long gap.

    Symbol s owns the slots from `edges[s]` to `edges[s + 1]`.
    """
    low_bits, onward = 0, ((rows - rare) << 30) // rows
    while onward > 7 << 27 and low_bits < _MOST_LOW_BITS:
        low_bits, onward = low_bits + 1, onward * onward >> 30
    symbol, left = 0, _SLOTS
    while left >= 64:
        edges[symbol] = _SLOTS - left
        symbol, left = symbol + 1, min((left * onward + (1 << 29)) >> 30, left - 1)
    edges[symbol], edges[symbol + 1] = _SLOTS - left, _SLOTS
    return low_bits, symbol


@inlined
def _put(
    stream: Stream, at: int, state: int, edge: int, slots: int, bits: int, value: int
) -> tuple[int, int]:
    """Push a symbol that owns `slots` from `edge`, and `bits` plain bits that hold `value`."""
    if state >> (63 - _PRECISION - bits) >= slots:
        at -= 1
        stream[at] = state & 0xFFFFFFFF
        state >>= 32
    state = state << bits | value
    quotient = signed(np.uint64(state) // np.uint64(slots))
    return at, (quotient << _PRECISION) + state - quotient * slots + edge


@inlined
def _put_plain(stream: Stream, at: int, state: int, bits: int, value: int) -> tuple[int, int]:
    if state >> (63 - bits):
        at -= 1
        stream[at] = state & 0xFFFFFFFF
        state >>= 32
    return at, state << bits | value


@inlined
def _take(stream: Stream, at: int, state: int, bits: int) -> tuple[int, int, int]:
    """Pop `bits` plain bits and refill the state. Past the stream's end it reads zeros."""
    value, state = state & ((1 << bits) - 1), state >> bits
    if state < _FLOOR:
        state = state << 32 | (stream[at] if at < len(stream) else 0)
        at += 1
    return at, state, value


@kernel
def _find_gaps(plane: Words, flip: np.uint64, gaps: Stream) -> None:
    found, previous = 0, -1
    for at in range(len(plane)):
        word = plane[at] ^ flip
        while word:
            row = 64 * at + trailing_zeros(word)
            gaps[found] = row - previous - 1
            found, previous = found + 1, row
            word &= word - np.uint64(1)


@inlined
def _bit_length(rows: int) -> int:
    bits = 0
    while rows >> bits:
        bits += 1
    return bits


@kernel
def encoded(table: Words, rows: int) -> Stream:
    """rANS is a stack, so this writes backwards what `decode_into` reads forwards."""
    counts, count_bits = bitmap.count_bits(table, np.empty(0, np.uint32), rows), _bit_length(rows)
    depths, room, width = 0, 4, rows // 64
    for depth in range(DEPTHS):
        if counts[depth]:
            depths = depth + 1
        # A word for each gap, and for each long-gap symbol, of which there are fewer than gaps.
        room += 2 * min(counts[depth], rows - counts[depth]) + 2
    stream, gaps = np.empty(room, np.uint32), np.empty(rows // 2, np.uint32)
    edges = np.empty(_MOST_SYMBOLS, np.int64)
    at, state = len(stream), signed(_FLOOR)
    for depth in range(depths - 1, -1, -1):
        rare = min(counts[depth], rows - counts[depth])
        if rare:
            flip = np.uint64(0) if rare == counts[depth] else ~np.uint64(0)
            _find_gaps(table[depth * width : (depth + 1) * width], flip, gaps)
            low_bits, long = _model(rare, rows, edges)
            for number in range(rare - 1, -1, -1):
                gap = signed(gaps[number])
                symbol, longs = gap >> low_bits, 0
                while symbol >= long:
                    symbol, longs = symbol - long, longs + 1
                edge, low = edges[symbol], gap & ((1 << low_bits) - 1)
                at, state = _put(stream, at, state, edge, edges[symbol + 1] - edge, low_bits, low)
                for _ in range(longs):
                    at, state = _put(stream, at, state, edges[long], _SLOTS - edges[long], 0, 0)
        at, state = _put_plain(stream, at, state, count_bits, counts[depth])
    at, state = _put_plain(stream, at, state, _DEPTH_BITS, depths)
    stream[at - 2], stream[at - 1] = state & 0xFFFFFFFF, state >> 32
    return stream[at - 2 :]


@kernel
def decode_into(stream: Stream, table: Words, rows: int) -> bool:
    """Fill an empty table, and tell whether the stream was exactly one valid table."""
    edges, symbols = np.empty(_MOST_SYMBOLS, np.int64), np.empty(_SLOTS, np.uint8)
    state = signed(stream[0]) | signed(stream[1]) << 32
    if state < _FLOOR:
        return False
    at, state, depths = _take(stream, signed(2), state, _DEPTH_BITS)
    if not 0 < depths <= DEPTHS:
        return False
    count, width, count_bits = 0, rows // 64, _bit_length(rows)
    for depth in range(depths):
        at, state, count = _take(stream, at, state, count_bits)
        if count > rows:
            return False
        plane, rare, row = table[depth * width : (depth + 1) * width], min(count, rows - count), 0
        if rare:
            low_bits, long = _model(rare, rows, edges)
            for symbol in range(long + 1):
                owned = symbols[edges[symbol] : edges[symbol + 1]]
                for slot in range(len(owned)):
                    owned[slot] = symbol
            left = rare
            while left:
                slot = state & (_SLOTS - 1)
                symbol = signed(symbols[slot])
                edge = edges[symbol]
                state = (edges[symbol + 1] - edge) * (state >> _PRECISION) + slot - edge
                at, state, low = _take(stream, at, state, 0 if symbol == long else low_bits)
                row += symbol << low_bits | low
                if row >= rows or at > len(stream):
                    return False
                if symbol != long:
                    plane[row >> 6] |= np.uint64(1) << np.uint64(row & 63)
                    row, left = row + 1, left - 1
        if rare != count:
            for word in range(width):
                plane[word] = ~plane[word]
    return count > 0 and state == _FLOOR and at == len(stream)
