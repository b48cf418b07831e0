"""Kernels over a column of distinct states or changes, in any of their three forms."""

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import borrowing, inlined, kernel, signed
from sketches.distinct import bitmap, gap_coding, minima
from sketches.distinct.bitmap import DEPTHS, MOST_EXACT, Words
from sketches.primitives import load_word
from sketches.spans import Bytes, Integers, copy_bytes, total_size, with_room

HASHES, CODED, PLAIN = range(3)
"""The first byte of each form."""
_SLOT_BITS = 11


@inlined
def _is_list(data: Bytes, start: int, end: int) -> bool:
    return bool((end - start) % 8 == 1 and data[start] == HASHES)


@inlined
def _ascends(data: Bytes, start: int, end: int) -> bool:
    ascends = True
    for at in range(start + 9, end, 8):
        ascends &= load_word(data, at - 8) < load_word(data, at)
    return ascends


@kernel
def are_states(data: Bytes, starts: Integers, ends: Integers, most: int) -> bool:
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        is_list = _is_list(data, start, end) and (end - start) // 8 <= most
        if start < end and data[start] != CODED and not (is_list and _ascends(data, start, end)):
            return False
    return True


@kernel
def are_changes(data: Bytes, starts: Integers, ends: Integers) -> bool:
    valid = True
    for row in range(len(starts)):
        valid &= starts[row] < ends[row] and data[starts[row]] != CODED
    return valid


@kernel
def listed(hashes: Words, edges: Integers) -> tuple[Bytes, Integers]:
    offsets = 8 * edges + np.arange(len(edges))
    out = np.empty(offsets[-1], np.uint8)
    for run in range(len(edges) - 1):
        out[offsets[run]] = HASHES
        copy_bytes(out, offsets[run] + 1, hashes, 8 * edges[run], 8 * (edges[run + 1] - edges[run]))
    return out, offsets


@borrowing
def _gather(data: Bytes, starts: Integers, ends: Integers, slots: Integers, found: Words) -> int:
    """Put the distinct hashes of some lists in `found`, from 1 on. Gives how many, or -1 if they
    are too many or a part is no list. `slots` is all zeros before and after."""
    count, mask = 0, len(slots) - 1
    for row in range(len(starts)):
        if starts[row] < ends[row] and not _is_list(data, starts[row], ends[row]):
            return -1
    for row in range(len(starts)):
        for at in range(starts[row] + 1, ends[row], 8):
            hashed = load_word(data, at)
            slot = signed(hashed) & mask
            while slots[np.uint64(slot)] and found[np.uint64(slots[np.uint64(slot)])] != hashed:
                slot = (slot + 1) & mask
            if not slots[np.uint64(slot)]:
                count += 1
                slots[np.uint64(slot)], found[np.uint64(count)] = count, hashed
                if count > MOST_EXACT:
                    slots[:] = 0
                    return -1
    for number in range(1, count + 1):
        slot = signed(found[number]) & mask
        while slots[np.uint64(slot)]:
            slots[np.uint64(slot)] = 0
            slot = (slot + 1) & mask
    return count


@borrowing
def _sort_few(hashes: Words, ordered: Words, places: Integers) -> None:
    """Hashes are uniform, so once they are placed by their top bits, few are out of order."""
    bits = 1
    while 1 << bits < 2 * len(hashes):
        bits += 1
    shift = np.uint64(64 - bits)
    places[: (1 << bits) + 1] = 0
    for at in range(len(hashes)):
        places[(hashes[at] >> shift) + np.uint64(1)] += 1
    for place in range(1 << bits):
        places[place + 1] += places[place]
    for at in range(len(hashes)):
        ordered[np.uint64(places[hashes[at] >> shift])] = hashes[at]
        places[hashes[at] >> shift] += 1
    for at in range(1, len(hashes)):
        hashed = ordered[at]
        while at and ordered[np.uint64(at - 1)] > hashed:
            ordered[np.uint64(at)] = ordered[np.uint64(at - 1)]
            at -= 1
        ordered[np.uint64(at)] = hashed


@borrowing
def _overlay(table: Words, data: Bytes, start: int, end: int, rows: int) -> bool:
    """Set the bits of a plain bitmap, and tell whether it is a valid one."""
    if (end - start) % 4 != 2 or end - start == 2 or data[start + 1] > DEPTHS:
        return False
    words, seen = data[start + 1] * (rows // 64), np.uint64(0)
    if start + 2 + 8 * words > end:
        return False
    for word in range(words):
        bits = load_word(data, start + 2 + 8 * word)
        table[word] |= bits
        seen |= bits
    for at in range(start + 2 + 8 * words, end, 4):
        seen = position = _load_half(data, at)
        if position >= np.uint64(DEPTHS * rows):
            return False
        bitmap.set_bit(table, position)
        seen |= np.uint64(1)
    return bool(seen)


@inlined
def _load_half(data: Bytes, at: int) -> np.uint64:
    half = np.uint64(0)
    for place in range(4):
        half |= np.uint64(data[np.uint64(at + place)]) << np.uint64(8 * place)
    return half


@kernel
def _fill(table: Words, data: Bytes, starts: Integers, ends: Integers, rows: int) -> bool:
    """Make the table that of these parts alone, and tell whether they are all valid."""
    table[:] = 0
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if _is_list(data, start, end):
            for at in range(start + 1, end, 8):
                bitmap.add_hash(table, load_word(data, at), rows)
        elif start < end and data[start] == CODED:
            # A coded bitmap is a stored state, which `decode` brings here by itself.
            if len(starts) > 1 or end - start < 9 or (end - start) % 4 != 1:
                return False
            stream = np.empty((end - start) // 4, np.uint32)
            copy_bytes(stream, 0, data, start + 1, end - start - 1)
            return gap_coding.decode_into(stream, table, rows)
        elif start < end and (data[start] != PLAIN or not _overlay(table, data, start, end, rows)):
            return False
    return True


@kernel
def unite(
    data: Bytes, starts: Integers, ends: Integers, edges: Integers, rows: int, form: int
) -> tuple[Bytes, Integers, bool]:
    """The union of each run, with any bitmap in this form; and whether all parts were valid."""
    out = np.empty(min(total_size(starts, ends), 2**14 * len(edges)) + len(edges), np.uint8)
    offsets, table = np.zeros(len(edges), np.int64), np.empty(0, np.uint64)
    slots, places = np.zeros(1 << _SLOT_BITS, np.int64), np.empty(2 * MOST_EXACT + 1, np.int64)
    found, ordered = np.empty(MOST_EXACT + 2, np.uint64), np.empty(MOST_EXACT, np.uint64)
    at = 0
    for run in range(len(edges) - 1):
        first, last = edges[run], edges[run + 1]
        start, size = starts[first], ends[first] - starts[first]
        is_short = _is_list(data, start, start + size) and size <= 8 * MOST_EXACT + 1
        is_final = last - first == 1 and (is_short or (size > 0 and data[start] == form == PLAIN))
        count = 0 if is_final else _gather(data, starts[first:last], ends[first:last], slots, found)
        if is_final:
            out = with_room(out, at, size)
            copy_bytes(out, at, data, start, size)
            at += size
        elif count >= 0:
            _sort_few(found[1 : count + 1], ordered, places)
            out = with_room(out, at, 1 + 8 * count)
            out[at] = HASHES
            copy_bytes(out, at + 1, ordered, 0, 8 * count)
            at += 1 + 8 * count
        else:
            if not len(table):
                table = np.empty(DEPTHS * rows // 64, np.uint64)
            if not _fill(table, data, starts[first:last], ends[first:last], rows):
                return out, offsets, False
            out, at = _write_bitmap(out, at, table, rows, form)
        offsets[run + 1] = at
    return out[:at], offsets, True


@kernel
def _write_bitmap(out: Bytes, at: int, table: Words, rows: int, form: int) -> tuple[Bytes, int]:
    if form == CODED:
        stream = gap_coding.encoded(table, rows)
        out = with_room(out, at, 1 + stream.nbytes)
        out[at] = CODED
        copy_bytes(out, at + 1, stream, 0, stream.nbytes)
        return out, at + 1 + stream.nbytes
    planes, positions = bitmap.pack(table, rows)
    out = with_room(out, at, 2 + planes.nbytes + positions.nbytes)
    out[at], out[at + 1] = PLAIN, 64 * len(planes) // rows
    copy_bytes(out, at + 2, planes, 0, planes.nbytes)
    copy_bytes(out, at + 2 + planes.nbytes, positions, 0, positions.nbytes)
    return out, at + 2 + planes.nbytes + positions.nbytes


@kernel
def unite_minima(
    data: Bytes, starts: Integers, ends: Integers, edges: Integers, size: int
) -> tuple[Bytes, Integers, bool]:
    """The `size` smallest hashes of each run; and whether all parts were lists."""
    total = total_size(starts, ends)
    out = np.empty(min(total, 8 * size * len(edges)) + len(edges), np.uint8)
    offsets, kept = np.zeros(len(edges), np.int64), np.empty(min(total // 8, 2 * size), np.uint64)
    for run in range(len(edges) - 1):
        count, bar = 0, ~np.uint64(0)
        for row in range(edges[run], edges[run + 1]):
            if starts[row] < ends[row] and not _is_list(data, starts[row], ends[row]):
                return out, offsets, False
            for at in range(starts[row] + 1, ends[row], 8):
                if count == 2 * size:
                    count = _keep_smallest(kept[:count], size)
                    bar = kept[size - 1] if count == size else bar
                kept[count] = load_word(data, at)
                count += kept[count] <= bar
        count = _keep_smallest(kept[:count], size)
        out[offsets[run]] = HASHES
        copy_bytes(out, offsets[run] + 1, kept, 0, 8 * count)
        offsets[run + 1] = offsets[run] + 1 + 8 * count
    return out[: offsets[-1]], offsets, True


@kernel
def _keep_smallest(hashes: Words, size: int) -> int:
    """Move up to `size` of the smallest distinct hashes to the front, in order, and count them."""
    if not minima.is_ascending(hashes):
        hashes.sort()
    count = min(len(hashes), 1)
    for at in range(1, len(hashes)):
        if count < size and hashes[at] != hashes[count - 1]:
            hashes[count] = hashes[at]
            count += 1
    return count


@kernel
def estimate(
    data: Bytes, starts: Integers, ends: Integers, rows: int, z: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Estimates, lower ends and upper ends, and which states are lists, whose length is given."""
    figures, is_list = np.empty((3, len(starts))), np.empty(len(starts), np.bool_)
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        is_list[row] = data[start] == HASHES
        count = lower = upper = float((end - start) // 8)
        if not is_list[row]:
            planes = np.empty(data[start + 1] * (rows // 64), np.uint64)
            positions = np.empty((end - start - 2 - planes.nbytes) // 4, np.uint32)
            copy_bytes(planes, 0, data, start + 2, planes.nbytes)
            copy_bytes(positions, 0, data, start + 2 + planes.nbytes, positions.nbytes)
            counts = bitmap.count_bits(planes, positions, rows)
            count, lower, upper = bitmap.count_with_bounds(counts, rows, z)
            lower, upper = max(lower, MOST_EXACT + 1.0), max(upper, MOST_EXACT + 1.0)
        figures[0, row], figures[1, row], figures[2, row] = (
            min(max(count, lower), upper),
            lower,
            upper,
        )
    return figures, is_list
