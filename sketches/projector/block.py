"""Projected vectors under their ids: the unit that is written, merged and stored.

    | count: u32 | size of ids: u32 | measures: count x 3 f64 | projections: count x k f32 | ids |

The ids are UTF-8, joined by the byte 0xFF. Numbers are little-endian.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.errors import CorruptError
from sketches.projector.transforms import Floats

MEASURES = 3
"""The columns of `measures`, which are those of a `Point`: shortest, longest and rounding."""
GREATEST_MEASURE = 1e100

_HEADER = struct.Struct("<II")
_NUMBERS_IN_A_RUN = 2**18


class Block(NamedTuple):
    """The arrays are contiguous and writable, so that each kernel is compiled once."""

    ids: list[str]
    measures: NDArray[np.float64]
    projections: NDArray[Any]
    """Floats, or with `bits` the codes, which have measures of their own: see `codes`."""

    def take(self, rows: list[int] | NDArray[np.int64]) -> "Block":
        return Block([self.ids[row] for row in rows], self.measures[rows], self.projections[rows])

    def runs(self, width: int) -> Iterator["Block"]:
        """Views of few enough vectors that `width` numbers for each take little memory."""
        step = max(_NUMBERS_IN_A_RUN // width, 1)
        for at in range(0, len(self.ids), step):
            run = slice(at, at + step)
            yield Block(self.ids[run], self.measures[run], self.projections[run])

    def encode(self) -> bytes:
        measures = self.measures.astype("<f8", copy=False)
        return frame(self.ids, measures, self.projections.astype("<f4", copy=False))

    @classmethod
    def decode(cls, data: bytes, output_dim: int) -> "Block":
        ids, numbers = unframe(data, 8 * MEASURES + 4 * output_dim)
        count, middle = len(ids), 8 * MEASURES * len(ids)
        measures = numbers[:middle].view("<f8").astype(np.float64)
        projections = numbers[middle:].view("<f4").astype(np.float32)
        block = cls(ids, measures.reshape(count, MEASURES), projections.reshape(count, output_dim))
        if not _is_sound(block.measures, block.projections):
            raise CorruptError("a vector or its norm is out of range")
        return block


def frame(ids: list[str], *arrays: NDArray[Any]) -> bytes:
    joined = b"\xff".join(map(str.encode, ids))
    return b"".join([_HEADER.pack(len(ids), len(joined)), *(each.data for each in arrays), joined])


def unframe(data: bytes, vector_bytes: int) -> tuple[list[str], NDArray[np.uint8]]:
    """The ids, and a view of the bytes between the header and them."""
    if len(data) < _HEADER.size:
        raise CorruptError("the vectors' header is cut short")
    count, id_bytes = _HEADER.unpack_from(data)
    end = _HEADER.size + vector_bytes * count
    if len(data) != end + id_bytes:
        raise CorruptError(f"{len(data):,} bytes are not the size of {count:,} vectors")
    try:
        ids = list(map(bytes.decode, data[end:].split(b"\xff"))) if id_bytes else []
    except UnicodeDecodeError as error:
        raise CorruptError("a vector's id is not UTF-8") from error
    if len(ids) != count or len(set(ids)) != count or not all(ids):
        raise CorruptError("the vectors do not have one id each, of their own")
    return ids, np.frombuffer(data, np.uint8)[_HEADER.size : end]


@kernel
def _is_sound(measures: NDArray[np.float64], projections: Floats) -> bool:
    sound = True
    for row in range(len(measures)):
        sound &= 0 <= measures[row, 0] <= measures[row, 1] <= GREATEST_MEASURE
        sound &= 0 <= measures[row, 2] <= GREATEST_MEASURE
        for place in range(projections.shape[1]):
            sound &= abs(projections[row, place]) < np.inf
    return sound
