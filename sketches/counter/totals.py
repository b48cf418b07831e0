"""The sum of many Morris counters, kept as the sum of their estimates and of their cumulants.

Merging registers flips fresh coins, and so adds the full error of a counter to cells that may be
all but exact. A total flips none. It never falls as events arrive, it is the sum of its parts, and
its error shrinks as the square root of their number.

A total is a row of doubles, and a register for the events that have come since:

    | register and salt: u32 | estimate | floor | mean | variance | third | step | shared |

`estimate` adds up what each counter says alone, and `floor` their registers, which no count is
below. The next three are the cumulants of the count. `step` is the longest wait for a register's
next rise. `shared` adds up the standard deviations of counters that may have flipped the same coins
as one another, and whose errors therefore do not cancel.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv, gammaincinv

from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.counter.register import advance, cumulants
from sketches.spans import Bytes, Integers, copy_bytes

Floats = NDArray[np.float64]

ESTIMATE, FLOOR, MEAN, VARIANCE, THIRD, STEP, SHARED = range(7)
FIELDS = 7
WORD_BYTES, MOVE_BYTES, TOTAL_BYTES = 4, 16, 4 + 8 * FIELDS

Scale = tuple[float, int, int, int]
"""A counter's rate, its greatest register, the bits in that, and the greatest register that is
read as the very count."""


def bounds(totals: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Whole bounds on each row's count, from the gamma law that has its three cumulants."""
    estimate, floor, mean, variance, third, step, shared = totals.T
    variance = np.maximum(np.square(np.sqrt(variance) + shared), 1e-30)
    # Events that are passed over now and then are Poisson, and more of them are never less skew.
    scale = np.maximum(third / variance, 1) / 2
    shape, tail = variance / scale**2, (1 - confidence) / 2
    lower = np.rint(mean + scale * (gammaincinv(shape, tail) - shape))
    upper = np.rint(mean + scale * (gammainccinv(shape, tail) - shape) + step)
    return np.maximum(np.minimum(lower, np.floor(estimate)), floor), np.maximum(upper, estimate)


@borrowing
def _add_register(total: Floats, register: int, scale: Scale) -> None:
    rate, _, _, plain = scale
    mean, variance, third = cumulants(0, register, rate)
    total[ESTIMATE] += register if register <= plain else mean
    total[FLOOR] += register
    total[MEAN] += mean
    total[VARIANCE] += max(variance, 0.0)
    total[THIRD] += max(third, 0.0)
    total[STEP] = max(total[STEP], math.expm1(rate * register))


@inlined
def _add_total(total: Floats, other: Floats, is_independent: bool) -> None:
    for field in (ESTIMATE, FLOOR, MEAN, SHARED):
        total[field] += other[field]
    if is_independent:
        total[VARIANCE] += other[VARIANCE]
        total[THIRD] += other[THIRD]
        total[STEP] = max(total[STEP], other[STEP])
    else:
        total[VARIANCE] = (math.sqrt(total[VARIANCE]) + math.sqrt(other[VARIANCE])) ** 2
        total[THIRD] = (total[THIRD] ** (1 / 3) + other[THIRD] ** (1 / 3)) ** 3
        total[STEP] += other[STEP]


@borrowing
def _read(data: Bytes, start: int, end: int, total: Floats, scale: Scale) -> int:
    """Put a state's doubles in `total`, and give its word, or -1 if it is not valid."""
    total[:] = 0.0
    if end - start not in (0, WORD_BYTES, TOTAL_BYTES):
        return -1
    word = 0
    for place in range(min(end - start, WORD_BYTES)):
        word |= signed(data[start + place]) << 8 * place
    if end - start == TOTAL_BYTES:
        copy_bytes(total, 0, data, start + WORD_BYTES, 8 * FIELDS)
        for field in range(FIELDS):
            if not 0 <= total[field] < 1e100:
                return -1
        if total[FLOOR] > total[ESTIMATE] * (1 + 1e-9):
            return -1
    return word if word & (1 << scale[2]) - 1 <= scale[1] else -1


@borrowing
def _write(out: Bytes, at: int, word: int, total: Floats) -> int:
    for place in range(WORD_BYTES):
        out[at + place] = word >> 8 * place & 0xFF
    if not total[FLOOR]:
        return at + WORD_BYTES
    copy_bytes(out, at + WORD_BYTES, total, 0, 8 * FIELDS)
    return at + TOTAL_BYTES


@kernel
def read_all(
    data: Bytes, starts: Integers, ends: Integers, scale: Scale
) -> tuple[Floats, Integers]:
    """Each state as a total; and its register if it is no more than that, else 0, or -1 if the
    state is not valid."""
    totals, registers = np.empty((len(starts), FIELDS)), np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        registers[row] = word = _read(data, starts[row], ends[row], totals[row], scale)
        if word > 0:
            register = word & (1 << scale[2]) - 1
            registers[row] = 0 if totals[row, FLOOR] else register
            _add_register(totals[row], register, scale)
    return totals, registers


@kernel
def add_up(
    data: Bytes,
    starts: Integers,
    ends: Integers,
    edges: Integers,
    scale: Scale,
    is_independent: bool,
) -> tuple[Bytes, Integers, bool]:
    """The total of each run, and whether all states were valid. A lone state stays as it is."""
    out, offsets = np.empty(TOTAL_BYTES * len(edges), np.uint8), np.zeros(len(edges), np.int64)
    total, part = np.empty(FIELDS), np.empty(FIELDS)
    for run in range(len(edges) - 1):
        total[:] = 0.0
        word = 0
        for row in range(edges[run], edges[run + 1]):
            word = _read(data, starts[row], ends[row], part, scale)
            if word < 0:
                return out, offsets, False
            if edges[run + 1] - edges[run] > 1:
                if word:
                    _add_register(part, word & (1 << scale[2]) - 1, scale)
                _add_total(total, part, is_independent or not total[FLOOR])
                word = 0
            else:
                _add_total(total, part, True)
        offsets[run + 1] = _write(out, offsets[run], word, total)
    return out[: offsets[-1]], offsets, True


@kernel
def fold(
    data: Bytes, starts: Integers, ends: Integers, edges: Integers, scale: Scale
) -> tuple[Bytes, Integers, bool]:
    """Each run is a state and its changes. A change is a move, or a state to add."""
    out, offsets = np.empty(TOTAL_BYTES * len(edges), np.uint8), np.zeros(len(edges), np.int64)
    total, part, move = np.empty(FIELDS), np.empty(FIELDS), np.empty(2, np.uint64)
    rate, limit, bits, _ = scale
    mask = (1 << bits) - 1
    for run in range(len(edges) - 1):
        word = _read(data, starts[edges[run]], ends[edges[run]], total, scale)
        for row in range(edges[run] + 1, edges[run + 1]):
            if word < 0 or starts[row] == ends[row]:
                return out, offsets, False
            is_move = ends[row] - starts[row] == MOVE_BYTES
            other = 0 if is_move else _read(data, starts[row], ends[row], part, scale)
            if is_move:
                copy_bytes(move, 0, data, starts[row], MOVE_BYTES)
                register = advance(word & mask, move, rate, limit)
                if register > limit:
                    word = -1
                elif register:
                    word = signed(move[1] >> np.uint64(32)) & ~mask | register
            elif other < 0:
                word = -1
            elif not word & mask and not total[FLOOR]:
                word = other
                _add_total(total, part, True)
            elif other & mask or part[FLOOR]:
                # The other may be a copy of this cell, so their errors are taken to add up.
                _add_register(total, word & mask, scale)
                _add_register(part, other & mask, scale)
                _add_total(total, part, False)
                word = 0
        if word < 0:
            return out, offsets, False
        offsets[run + 1] = _write(out, offsets[run], word, total)
    return out[: offsets[-1]], offsets, True
