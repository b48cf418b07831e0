"""A column of byte strings, in the form that kernels read: one buffer, and a span for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel
from sketches.primitives import GOLDEN, load_bytes, mix, murmur

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

_FEW = 8
_NOTHING = np.empty(0, np.int64)


@dataclass(slots=True, eq=False)
class Spans:
    """String `n` is `data[starts[n]:ends[n]]`.

    `data` is read-only and the offsets are writable and contiguous, so that each kernel is
    compiled for one set of types.
    """

    data: Bytes
    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> Self:
        offsets = np.zeros(len(strings) + 1, np.int64)
        np.cumsum(np.fromiter(map(len, strings), np.int64, len(strings)), out=offsets[1:])
        return cls(np.frombuffer(b"".join(strings), np.uint8), offsets[:-1], offsets[1:])

    @classmethod
    def between(cls, data: Bytes, offsets: Integers) -> Self:
        """What a kernel wrote, one string after another."""
        data.flags.writeable = False
        return cls(data, offsets[:-1], offsets[1:])

    @classmethod
    def concatenate(cls, columns: Sequence[Self]) -> Self:
        if len(columns) == 1:
            return columns[0]
        # Columns that were cut from one buffer bring it once.
        buffers = {id(column.data): column.data for column in columns}
        places = dict(zip(buffers, np.cumsum([0, *map(len, buffers.values())]), strict=False))
        shifts = np.repeat([places[id(c.data)] for c in columns], [len(c) for c in columns])
        data = np.concatenate([*buffers.values()]) if len(buffers) > 1 else columns[0].data
        data.flags.writeable = False
        starts = np.concatenate([column.starts for column in columns])
        return cls(data, starts + shifts, np.concatenate([c.ends for c in columns]) + shifts)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def arrays(self) -> tuple[Bytes, Integers, Integers]:
        """The first three arguments of a kernel."""
        return self.data, self.starts, self.ends

    @property
    def nbytes(self) -> int:
        """Of the strings and their offsets. Only `packed` ones hold on to no more."""
        return int((self.ends - self.starts).sum()) + 8 * len(self)

    def take(self, rows: Integers | slice) -> Self:
        return type(self)(self.data, self.starts[rows], self.ends[rows])

    def leading(self, others: Self, edges: Integers) -> tuple[Self, Integers]:
        """Each of these strings followed by its run of the others, and the edges of those runs."""
        owners = np.concatenate(
            [np.arange(len(self)), np.repeat(np.arange(len(self)), np.diff(edges))]
        )
        order, edges = sorted_by(owners, len(self))
        return self.concatenate([self, others]).take(order), edges

    def packed(self) -> Self:
        """The same strings, in a buffer that holds nothing else."""
        return self.between(*_packed(*self.arrays))

    def item(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.ends[row]].tobytes()

    def tolist(self) -> list[bytes]:
        if len(self) <= _FEW:
            return [
                self.data[a:b].tobytes()
                for a, b in zip(self.starts.tolist(), self.ends.tolist(), strict=True)
            ]
        data, offsets = _packed(*self.arrays)
        edges = offsets.tolist()
        return list(map(data.tobytes().__getitem__, map(slice, edges, edges[1:])))

    def factorized(self, within: Integers | None = None) -> tuple[Integers, Integers]:
        """A number for each row, from 0 in order of arrival, and the first row of each number.

        Rows share a number if their strings are equal, and their values in `within` too.
        """
        return _factorize(*self.arrays, _NOTHING if within is None else within)


@kernel
def sorted_by(numbers: Integers, count: int) -> tuple[Integers, Integers]:
    """The rows in the stable order of their numbers, and where the run of each number begins."""
    edges = np.zeros(count + 2, np.int64)
    for row in range(len(numbers)):
        edges[np.uint64(numbers[row] + 2)] += 1
    for number in range(count):
        edges[number + 2] += edges[number + 1]
    order = np.empty(len(numbers), np.int64)
    for row in range(len(numbers)):
        place = np.uint64(numbers[row] + 1)
        order[np.uint64(edges[place])] = row
        edges[place] += 1
    return order, edges[:-1]


@intrinsic  # type: ignore[untyped-decorator]
def copy_bytes(_: Any, target: Any, to: Any, source: Any, start: Any, size: Any) -> Any:
    """`memcpy` between arrays of any type. The places and the size are in bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(at: int) -> Any:
            array = context.make_array(signature.args[at])(context, builder, arguments[at])
            return builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [arguments[at + 1]])

        cgutils.raw_memcpy(builder, address(0), address(2), arguments[4], 1)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.int64), generate


@kernel
def with_room(buffer: Bytes, used: int, more: int) -> Bytes:
    """The buffer, or a larger copy, with room for `more` bytes after those that are `used`."""
    if used + more <= len(buffer):
        return buffer
    larger = np.empty(2 * (used + more), np.uint8)
    copy_bytes(larger, 0, buffer, 0, used)
    return larger


@inlined
def total_size(starts: Integers, ends: Integers) -> int:
    size = 0
    for row in range(len(starts)):
        size += ends[row] - starts[row]
    return size


@kernel
def slots_for(count: int) -> NDArray[np.int32]:
    """An empty table for open addressing, which `count` keys fill to a half at most."""
    size = 4
    while size < 2 * count:
        size *= 2
    return np.full(size, -1, np.int32)


@kernel
def _packed(data: Bytes, starts: Integers, ends: Integers) -> tuple[Bytes, Integers]:
    out, offsets = np.empty(total_size(starts, ends), np.uint8), np.zeros(len(starts) + 1, np.int64)
    for row in range(len(starts)):
        copy_bytes(out, offsets[row], data, starts[row], ends[row] - starts[row])
        offsets[row + 1] = offsets[row] + ends[row] - starts[row]
    return out, offsets


@inlined
def _are_equal(data: Bytes, this: int, other: int, size: int) -> bool:
    difference = 0
    for at in range(size):
        difference |= data[np.uint64(this + at)] ^ data[np.uint64(other + at)]
    return not difference


@inlined
def _key(data: Bytes, start: int, end: int) -> np.uint64:
    """A string of up to seven bytes is its own key, with its size. A longer one is hashed."""
    if end - start < 8:
        return load_bytes(data, start, end - start) | np.uint64(end - start) << np.uint64(56)
    return murmur(data, start, end, GOLDEN) | np.uint64(1 << 63)


@kernel
def _factorize(
    data: Bytes, starts: Integers, ends: Integers, within: Integers
) -> tuple[Integers, Integers]:
    numbers, firsts = np.empty(len(starts), np.int64), np.empty(len(starts), np.int64)
    keys, slots, count = np.empty(len(starts), np.uint64), slots_for(len(starts)), 0
    mask = np.uint64(len(slots) - 1)
    for row in range(len(starts)):
        start, size = starts[row], ends[row] - starts[row]
        key, place = _key(data, start, start + size), within[row] if len(within) else 0
        slot = mix(key + np.uint64(place) * GOLDEN) & mask
        while slots[slot] >= 0:
            first = np.uint64(firsts[np.uint32(slots[slot])])
            if keys[np.uint32(slots[slot])] == key and (not len(within) or within[first] == place):
                is_alike = ends[first] - starts[first] == size
                if size < 8 or (is_alike and _are_equal(data, starts[first], start, size)):
                    break
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] < 0:
            slots[slot], firsts[count], keys[count] = count, row, key
            count += 1
        numbers[row] = slots[slot]
    return numbers, firsts[:count]
