"""Random numbers that are the same on every platform and in every release.

A stored projection means nothing without its matrix, and numpy does not promise that its
distributions keep their streams. So every matrix comes from SplitMix64 words, through the
operations that IEEE 754 rounds in one way only: +, -, *, / and the square root.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel
from sketches.primitives import GOLDEN, mix

_LOG_OF_TWO = 0.6931471805599453


class Purpose(IntEnum):
    """What a stream is for. One seed gives an independent stream for each."""

    ENTRIES = 1
    PLACES = 2
    ROWS = 3
    DIRECTIONS = 4
    OFFSETS = 5
    PAIRS = 6
    ANGLES = 7
    TRIALS = 8


def stream(seed: int, purpose: Purpose) -> np.uint64:
    """The origin of a stream, whose word n (from 1) is `mix(origin + n * GOLDEN)`."""
    return np.uint64(mix(np.uint64(seed * 256 + purpose)))


def permutation(origin: np.uint64, count: int) -> NDArray[np.uint32]:
    """The order that sorts `count` words, no two of which are equal."""
    return np.argsort(words(origin, count)).astype(np.uint32)


def signs(origin: np.uint64, count: int, size: float) -> NDArray[np.float32]:
    """`size` for each clear bit of the stream and `-size` for each set one, lowest bit first."""
    packed = words(origin, -(-count // 64)).astype("<u8").view(np.uint8)
    bits = np.unpackbits(packed, count=count, bitorder="little")
    return np.where(bits.view(np.bool_), np.float32(-size), np.float32(size))


@kernel
def words(origin: np.uint64, count: int) -> NDArray[np.uint64]:
    drawn = np.empty(count, np.uint64)
    for at in range(count):
        origin += GOLDEN
        drawn[at] = mix(origin)
    return drawn


@inlined
def _logarithm(number: float) -> float:
    """The natural logarithm by the series of atanh, since the C library's varies by platform."""
    fraction, exponent = math.frexp(number)
    ratio = (fraction - 1) / (fraction + 1)
    series = 0.0
    for odd in range(21, 0, -2):
        series = series * (ratio * ratio) + 1 / odd
    return 2 * ratio * series + exponent * _LOG_OF_TWO


@kernel
def normals(origin: np.uint64, count: int, deviation: float) -> NDArray[np.float32]:
    """Normal numbers by Marsaglia's polar method. A word's halves are one point to try."""
    drawn = np.empty(count + 1, np.float32)
    at = 0
    while at < count:
        origin += GOLDEN
        word = mix(origin)
        first = (float(word >> np.uint64(32)) + 0.5) / 2.0**31 - 1
        second = (float(word & np.uint64(0xFFFFFFFF)) + 0.5) / 2.0**31 - 1
        square = first * first + second * second
        if square < 1:
            factor = math.sqrt(-2 * _logarithm(square) / square) * deviation
            drawn[at], drawn[at + 1] = first * factor, second * factor
            at += 2
    return drawn[:count]
