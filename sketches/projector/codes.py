"""Rotated vectors as codes of a few bits a coordinate, and the bytes of a block of them.

After a random rotation each coordinate is close to normal, whatever the data, so the levels that
it is rounded to need no training. Only a code's direction matters, so levels are whole numbers.

    | count: u32 | size of ids: u32 | norm, alignment: count x 2 f32 | codes | ids |

In memory a code is padded with zeros to a whole number of `CHUNK`s, for the scan.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.errors import CorruptError
from sketches.projector.block import MEASURES, Block, frame, unframe
from sketches.projector.transforms import Floats

Codes = NDArray[np.uint8]
Levels = NDArray[np.int16]

CHUNK = 32
NORM, ALIGNMENT, ENERGY = range(MEASURES)
"""The columns of `measures`: the original's norm, the cosine between the vector and its levels,
and the sum of the squares of its levels."""

_LLOYD_MAX = np.array([5, 15, 25, 37, 49, 63, 81, 107])
LEVELS = {
    1: np.arange(-1, 2, 2),
    2: np.arange(-3, 4, 2),
    4: np.concatenate([-_LLOYD_MAX[::-1], _LLOYD_MAX]),
    8: np.arange(-255, 256, 2),
}
_DEVIATIONS = {1: 1.0, 2: 2.0, 4: 39.0, 8: 0.0}
"""The level that stands for one standard deviation. 0 fits the levels to the largest coordinate."""
_LEAST_ALIGNMENT = 1e-3


class Quantizer(NamedTuple):
    bits: int
    size: int
    """The coordinates of a vector."""

    @property
    def code_bytes(self) -> int:
        return -(-self.size * self.bits // 8)

    @property
    def padded_bytes(self) -> int:
        return -(-self.code_bytes // CHUNK) * CHUNK

    def quantize(self, rotated: Floats) -> tuple[Codes, NDArray[np.float64]]:
        """Each row's code, and its measures but for the norm."""
        codes = np.zeros((len(rotated), self.padded_bytes), np.uint8)
        measures = np.zeros((len(rotated), MEASURES))
        tables = _nearest_codes(self.bits), LEVELS[self.bits]
        _round(rotated, self.bits, _DEVIATIONS[self.bits], *tables, codes, measures)
        return codes, measures

    def levels(self, codes: Codes) -> Levels:
        unpacked = levels_in_bytes(self.bits).take(codes, axis=0)
        return unpacked.reshape(len(codes), self.padded_bytes * 8 // self.bits)[:, : self.size]

    def encode(self, block: Block) -> bytes:
        measures = np.ascontiguousarray(block.measures[:, :ENERGY], "<f4")
        return frame(block.ids, measures, block.projections[:, : self.code_bytes].copy())

    def decode(self, data: bytes) -> Block:
        ids, numbers = unframe(data, 8 + self.code_bytes)
        count, spare = len(ids), -self.size * self.bits % 8
        measures, codes = (
            np.empty((count, MEASURES)),
            np.zeros((count, self.padded_bytes), np.uint8),
        )
        stored = numbers[: 8 * count].view("<f4").reshape(count, 2)
        packed = numbers[8 * count :].reshape(count, self.code_bytes)
        least, most = np.array([[0, _LEAST_ALIGNMENT], [1e33, 1]], np.float32)
        if not ((least <= stored) & (stored <= most)).all():
            raise CorruptError("a vector's norm or alignment is out of range")
        if spare and (packed[:, -1] >> (8 - spare)).any():
            raise CorruptError("a vector's code is longer than output_dim")
        measures[:, :ENERGY], codes[:, : self.code_bytes] = stored, packed
        squares = np.square(levels_in_bytes(self.bits), dtype=np.int32).sum(axis=1, dtype=np.int32)
        padding = spare // self.bits * int(LEVELS[self.bits][0]) ** 2
        measures[:, ENERGY] = squares[packed].sum(axis=1) - padding
        return Block(ids, measures, codes)


@cache
def levels_in_bytes(bits: int) -> Levels:
    """A row for each value of a byte: the levels that it holds, lowest bits first."""
    codes = np.arange(256)[:, None] >> np.arange(0, 8, bits) & (2**bits - 1)
    return np.asarray(LEVELS[bits][codes], np.int16)


@cache
def _nearest_codes(bits: int) -> Codes:
    """For each unit from -256 up. Levels are odd, so that no unit straddles a border."""
    middles = np.arange(-256, 256) + 0.5
    return np.asarray(np.abs(middles[:, None] - LEVELS[bits]).argmin(axis=1), np.uint8)


@kernel
def _round(
    rotated: Floats,
    bits: int,
    deviation: float,
    nearest: Codes,
    levels: NDArray[np.int64],
    codes: Codes,
    measures: NDArray[np.float64],
) -> None:
    size = rotated.shape[1]
    for row in range(len(rotated)):
        square = largest = 0.0
        for place in range(size):
            value = np.float64(rotated[row, place])
            square, largest = square + value * value, max(largest, abs(value))
        scale = 0.0
        if square:
            scale = deviation * math.sqrt(size / square) if deviation else 255 / largest
        product, energy = 0.0, 0
        for place in range(size):
            value = np.float64(rotated[row, place])
            code = nearest[np.uint64(np.floor(min(max(value * scale, -256), 255)) + 256)]
            codes[row, np.uint64(place * bits >> 3)] |= code << (place * bits & 7)
            product, energy = product + value * levels[code], energy + levels[code] ** 2
        alignment = product / math.sqrt(square * energy) if square else 1.0
        measures[row, ALIGNMENT], measures[row, ENERGY] = np.float32(alignment), energy
