"""Kernels over a column of encoded frequency states or changes.

Every eviction costs the evicted items their exact counts, and a range of many cells would evict at
each of them. So a merged state is *wide*: it tracks `WIDENING` times as many items as a cell does.
It begins with two bytes that no table can, a floor of 0 and a debt of 1, and stays wide for good.
"""

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.frequency.cells import spill
from sketches.frequency.coding import (
    put_table,
    read_cells,
    read_entries,
    read_header,
    table_room,
    write_cells,
)
from sketches.frequency.tracking import (
    COUNT,
    DEBT,
    ENTRY_COLUMNS,
    FLOOR,
    HASH,
    HEADER_COLUMNS,
    SIZE,
    SLACK,
    WEIGHT,
    Entries,
    absorb,
    cut_of,
    evict,
    tally,
    trim,
)
from sketches.spans import Bytes, Integers, copy_bytes, slots_for, total_size, with_room

WIDENING = 8
WIDE_MARK = b"\0\1"

FOLDING, MERGING, COMBINING = range(3)
"""A fold is wide from its first wide part on. The others are wide, but a change is not marked."""

Sizes = tuple[int, int, int, int, int, int, int]
"""`top`, `kept`, `capacity`, `text_capacity`, `depth`, `width`, and the seed of the hash."""

# A batch's change lists all its items unless they are more than this many times the capacity.
_WHOLE, _MOST = 4, 64
_STANDING_OUT = 8


@inlined
def after_mark(data: Bytes, start: int, end: int) -> int:
    return start + 2 * int(end - start > 2 and data[start] == 0 and data[start + 1] == 1)


@kernel
def _is_worth_cutting(entries: Entries, sizes: Sizes) -> bool:
    """A cut costs the items that it takes their exact counts.

    That is harmless where the leaders stand far above it, and where no item stands above it at all.
    In between, those that will lead the whole stream are still among the batch's many.
    """
    top, kept, capacity = sizes[0], sizes[1], sizes[2]
    if not _WHOLE * capacity < len(entries) <= _MOST * capacity:
        return len(entries) > _MOST * capacity
    counts, largest = np.empty(len(entries), np.int64), 0
    for row in range(len(entries)):
        counts[row] = abs(entries[row, COUNT])
        largest = max(largest, counts[row])
    cut = cut_of(counts, kept)[0]
    return bool(largest == cut or cut_of(counts, top)[0] // _STANDING_OUT >= cut)


@kernel
def _write(
    out: Bytes, at: int, data: Bytes, entries: Entries, header: Integers, cells: Integers
) -> tuple[Bytes, int]:
    out = with_room(out, at, table_room(entries))
    at = put_table(out, at, data, entries, header[FLOOR], header[DEBT], header[WEIGHT])
    if header[FLOOR]:
        coded = write_cells(cells.reshape(-1))
        out = with_room(out, at, len(coded))
        copy_bytes(out, at, coded, 0, len(coded))
        at += len(coded)
    return out, at


@kernel
def reduce(
    data: Bytes,
    starts: Integers,
    ends: Integers,
    hashes: NDArray[np.uint64],
    weights: Integers,
    edges: Integers,
    totals: Integers,
    sizes: Sizes,
) -> tuple[Bytes, Integers]:
    """The change of each run of items, whose absolute weights add up to `totals`."""
    kept, depth, width = sizes[1], sizes[4], sizes[5]
    out = np.empty(min(24 * len(starts), 2**18) + 64 * len(edges), np.uint8)
    offsets, header = np.zeros(len(edges), np.int64), np.zeros(HEADER_COLUMNS, np.int64)
    cells = np.empty((0, 0), np.int64)
    for run in range(len(edges) - 1):
        rows = slice(edges[run], edges[run + 1])
        entries = tally(hashes[rows], starts[rows], ends[rows], weights[rows])
        header[FLOOR], header[DEBT], header[WEIGHT] = 0, 0, totals[run]
        if len(entries) > kept and _is_worth_cutting(entries, sizes):
            evicted = np.empty((2, len(entries) - kept), np.int64)
            evict(entries, header, kept, evicted, signed(0))
            entries, cells = entries[:kept], np.zeros((depth, width), np.int64)
            spill(cells, evicted[HASH], evicted[COUNT])
        out, offsets[run + 1] = _write(out, offsets[run], data, entries, header, cells)
    return out[: offsets[-1]], offsets


@borrowing
def _room(data: Bytes, starts: Integers, ends: Integers, most: int, header: Integers) -> int:
    """The rows that merging these tables needs, or -1 if a header is not valid."""
    total = largest = 0
    for row in range(len(starts)):
        if starts[row] < ends[row]:
            if read_header(data[: ends[row]], after_mark(data, starts[row], ends[row]), header) < 0:
                return -1
            total, largest = total + header[SIZE], max(largest, header[SIZE])
    return min(total, most + largest)


@inlined
def _untracked(entries: Entries, header: Integers) -> int:
    weight: int = header[WEIGHT]
    for row in range(header[SIZE]):
        weight -= abs(entries[row, COUNT])
    return weight


@kernel
def merge(
    data: Bytes, starts: Integers, ends: Integers, edges: Integers, sizes: Sizes, mode: int
) -> tuple[Bytes, Integers, bool]:
    """One state for each run, and whether all parts were valid and their weights fit."""
    _, kept, capacity, text_capacity, depth, width, seed = sizes
    out = np.empty(min(total_size(starts, ends), 2**19 * len(edges)) + 64 * len(edges), np.uint8)
    offsets, cells = np.zeros(len(edges), np.int64), np.zeros((0, 0), np.int64)
    total, header = np.empty(HEADER_COLUMNS, np.int64), np.empty(HEADER_COLUMNS, np.int64)
    entries, at = np.empty((0, ENTRY_COLUMNS), np.int64), signed(0)
    for run in range(len(edges) - 1):
        first, last = edges[run], edges[run + 1]
        size = ends[first] - starts[first]
        if last - first == 1 and size:
            out = with_room(out, at, size)
            copy_bytes(out, at, data, starts[first], size)
            at = offsets[run + 1] = at + size
            continue
        room = _room(data, starts[first:last], ends[first:last], WIDENING * capacity, header)
        if room < 0:
            return out, offsets, False
        if room > len(entries):
            entries = np.empty((room, ENTRY_COLUMNS), np.int64)
        slots, text, scale = slots_for(room), signed(0), 1 if mode == FOLDING else WIDENING
        total[:] = 0
        for row in range(first, last):
            if starts[row] == ends[row]:
                continue
            part, start = data[: ends[row]], after_mark(data, starts[row], ends[row])
            scale = WIDENING if start > starts[row] else scale
            news = entries[total[SIZE] :]
            start = read_entries(part, read_header(part, start, header), header, seed, news)
            for column in (FLOOR, DEBT, WEIGHT):
                total[column] += header[column]
            if start >= 0 and header[FLOOR]:
                cells = cells if len(cells) else np.zeros((depth, width), np.int64)
                start = read_cells(part, start, cells, _untracked(news, header))
            if start != ends[row] or total[WEIGHT] < 0:
                return out, offsets, False
            total[SIZE], more = absorb(entries, slots, total[SIZE], total[SIZE], header[SIZE])
            text += more
            if total[SIZE] > scale * capacity or text > text_capacity:
                evicted = np.empty((2, total[SIZE]), np.int64)
                limits = scale * kept, scale * capacity, text_capacity
                text, gone = trim(entries, slots, total, text, limits, evicted, signed(0))
                cells = cells if len(cells) else np.zeros((depth, width), np.int64)
                spill(cells, evicted[HASH][:gone], evicted[COUNT][:gone])
        if scale > 1 and mode != COMBINING and last - first > 1:
            out = with_room(out, at, 2)
            out[at], out[at + 1] = 0, 1
            at += 2
        out, at = _write(out, at, data, entries[: total[SIZE]], total, cells)
        offsets[run + 1] = at
        if total[FLOOR]:
            cells[:] = 0
    return out[:at], offsets, True


@kernel
def read_headers(data: Bytes, starts: Integers, ends: Integers) -> tuple[Integers, bool]:
    headers, is_valid = np.zeros((len(starts), HEADER_COLUMNS), np.int64), True
    for row in range(len(starts)):
        start = after_mark(data, starts[row], ends[row])
        is_valid &= read_header(data[: ends[row]], start, headers[row]) >= 0
    return headers, is_valid


@kernel
def look_up(
    data: Bytes, starts: Integers, ends: Integers, edges: Integers, hashes: Integers, seed: int
) -> tuple[Integers, Integers, bool]:
    """For each run of states and each of some different items: its tracked counts added up, and
    the most that its rests can add up to. And whether all states were valid."""
    counts = np.zeros((len(edges) - 1, len(hashes)), np.int64)
    rests, header = np.zeros_like(counts), np.empty(HEADER_COLUMNS, np.int64)
    entries, slots = np.empty((0, ENTRY_COLUMNS), np.int64), slots_for(4 * len(hashes))
    for item in range(len(hashes)):
        slots[_slot(slots, hashes, hashes[item])] = item
    for run in range(len(edges) - 1):
        floor = 0
        for row in range(edges[run], edges[run + 1]):
            part = data[: ends[row]]
            at = read_header(part, after_mark(data, starts[row], ends[row]), header)
            if at >= 0 and header[SIZE] > len(entries):
                entries = np.empty((header[SIZE], ENTRY_COLUMNS), np.int64)
            if at < 0 or read_entries(part, at, header, seed, entries) < 0:
                return counts, rests, False
            floor += header[FLOOR]
            for entry in range(header[SIZE]):
                item = slots[_slot(slots, hashes, entries[entry, HASH])]
                if item >= 0:
                    counts[run, item] += entries[entry, COUNT]
                    rests[run, item] -= entries[entry, SLACK]
        for item in range(len(hashes)):
            rests[run, item] += floor
    return counts, rests, True


@inlined
def _slot(slots: NDArray[np.int32], hashes: Integers, hashed: int) -> int:
    slot = hashed & len(slots) - 1
    while slots[slot] >= 0 and hashes[slots[slot]] != hashed:
        slot = slot + 1 & len(slots) - 1
    return slot
