"""Projected vectors under their ids: the unit that is written, merged and stored.

    | count: u32 | size of ids: u32 | measures: count x 3 f64 | projections: count x k f32 | ids |

The ids are UTF-8, joined by the byte 0xFF. Numbers are little-endian.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.errors import CorruptError
from sketches.projector.transforms import Floats

MEASURES = 3
"""The columns of `measures`, which are those of a `Point`: shortest, longest and rounding."""
GREATEST_MEASURE = 1e100

_HEADER = struct.Struct("<II")


class Block(NamedTuple):
    """The arrays are contiguous and writable, so that each kernel is compiled once."""

    ids: list[str]
    measures: NDArray[np.float64]
    projections: Floats

    def take(self, rows: list[int] | NDArray[np.int64]) -> "Block":
        return Block([self.ids[row] for row in rows], self.measures[rows], self.projections[rows])

    def encode(self) -> bytes:
        ids = b"\xff".join(map(str.encode, self.ids))
        numbers = (
            self.measures.astype("<f8", copy=False),
            self.projections.astype("<f4", copy=False),
        )
        return b"".join([_HEADER.pack(len(self.ids), len(ids)), *(n.data for n in numbers), ids])

    @classmethod
    def decode(cls, data: bytes, output_dim: int) -> "Block":
        if len(data) < _HEADER.size:
            raise CorruptError("the vectors' header is cut short")
        count, id_bytes = _HEADER.unpack_from(data)
        middle = _HEADER.size + 8 * MEASURES * count
        end = middle + 4 * output_dim * count
        if len(data) != end + id_bytes:
            raise CorruptError(f"{len(data):,} bytes are not the size of {count:,} vectors")
        try:
            ids = list(map(bytes.decode, data[end:].split(b"\xff"))) if id_bytes else []
        except UnicodeDecodeError as error:
            raise CorruptError("a vector's id is not UTF-8") from error
        if len(ids) != count or len(set(ids)) != count or not all(ids):
            raise CorruptError("the vectors do not have one id each, of their own")
        measures = np.frombuffer(data, "<f8", MEASURES * count, _HEADER.size).astype(np.float64)
        projections = np.frombuffer(data, "<f4", output_dim * count, middle).astype(np.float32)
        block = cls(ids, measures.reshape(count, MEASURES), projections.reshape(count, output_dim))
        if not _is_sound(block.measures, block.projections):
            raise CorruptError("a vector or its norm is out of range")
        return block


@kernel
def _is_sound(measures: NDArray[np.float64], projections: Floats) -> bool:
    sound = True
    for row in range(len(measures)):
        sound &= 0 <= measures[row, 0] <= measures[row, 1] <= GREATEST_MEASURE
        sound &= 0 <= measures[row, 2] <= GREATEST_MEASURE
        for place in range(projections.shape[1]):
            sound &= abs(projections[row, place]) < np.inf
    return sound
