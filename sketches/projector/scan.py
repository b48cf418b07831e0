"""Distances from queries to every stored code, and between codes, without unpacking them."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import inlined, kernel
from sketches.projector.buckets import Rows
from sketches.projector.codes import (
    ALIGNMENT,
    ENERGY,
    LEVELS,
    NORM,
    Codes,
    Levels,
    Quantizer,
    levels_in_bytes,
)
from sketches.projector.geometry import Doubles, Point
from sketches.projector.simd import products
from sketches.projector.table import Table

TOGETHER = 4
"""So many queries share one reading of a code."""
_RUN = 256


def scan(
    quantizer: Quantizer, tables: Sequence[Table], queries: Sequence[Point], versines: Doubles
) -> Doubles:
    """The estimated square of each distance: a row for each of up to `TOGETHER` queries.

    `versines` is empty where the queries are originals, and else is that of their `CodeLaw`.
    """
    top, per_word = int(LEVELS[quantizer.bits][-1]), 16 // quantizer.bits
    whole = np.zeros((1 if len(queries) == 1 else TOGETHER, quantizer.padded_bytes // 2 * per_word))
    constants = np.empty((len(queries), 3))
    for at, query in enumerate(queries):
        sizes, scale = np.abs(query.projection), 1.0
        if not len(versines) and sizes.any():  # As many digits as the scan's integers hold.
            scale = min(32_767 / sizes.max(), (2**31 / top - len(sizes)) / sizes.sum())
        whole[at, : len(sizes)] = rounded = np.rint(query.projection * scale)
        constants[at] = query.longest, rounded @ rounded or 1, top * rounded.sum()
    planes = np.ascontiguousarray(whole.reshape(len(whole), -1, per_word).swapaxes(1, 2), np.int16)
    squares, start = np.empty((len(queries), sum(len(table.ids) for table in tables))), 0
    for table in tables:
        end = start + len(table.ids)
        _scan(table.projections, table.measures, planes, constants, versines, squares, start, end)
        start = end
    return squares


def similarities(quantizer: Quantizer, codes: Codes, measures: Doubles, query: Point) -> Doubles:
    """The cosine between each code's levels and a query, which is not rounded as in a scan."""
    padded = np.zeros(quantizer.padded_bytes * 8 // quantizer.bits)
    padded[: quantizer.size] = query.projection
    sums = _unpacked_products(codes, levels_in_bytes(quantizer.bits), padded)
    energy = float(padded @ padded) or 1.0
    return np.asarray(sums / np.sqrt(measures[:, ENERGY] * energy))


def pair_similarities(
    quantizer: Quantizer, codes: Codes, measures: Doubles, first: Rows, second: Rows
) -> Doubles:
    """The cosine between the levels of each pair of rows. It is quickest with `first` in runs."""
    sums = _pair_products(codes, levels_in_bytes(quantizer.bits), quantizer.size, first, second)
    return np.asarray(sums / np.sqrt(measures[first, ENERGY] * measures[second, ENERGY]))


@inlined
def _product(codes: Codes, row: int, planes: Levels) -> int:
    """The number of planes tells the bits."""
    total: int
    if planes.shape[1] == 4:
        (total,) = products(4, 1, codes, row, planes)
    elif planes.shape[1] == 2:
        (total,) = products(8, 1, codes, row, planes)
    elif planes.shape[1] == 8:
        (total,) = products(2, 1, codes, row, planes)
    else:
        (total,) = products(1, 1, codes, row, planes)
    return total


@inlined
def _products(codes: Codes, row: int, planes: Levels) -> tuple[int, ...]:
    totals: tuple[int, ...]
    if planes.shape[1] == 4:
        totals = products(4, TOGETHER, codes, row, planes)
    elif planes.shape[1] == 2:
        totals = products(8, TOGETHER, codes, row, planes)
    elif planes.shape[1] == 8:
        totals = products(2, TOGETHER, codes, row, planes)
    else:
        totals = products(1, TOGETHER, codes, row, planes)
    return totals


@inlined
def _versine(similarity: float, versines: Doubles) -> float:
    """As `CodeLaw.versine`."""
    place = math.sqrt(min(max(1 - similarity, 0.0), 2.0) / 2) * (len(versines) - 1)
    node = min(int(place), len(versines) - 2)
    return float(versines[node] + (place - node) * (versines[node + 1] - versines[node]))


# A search makes one short call for each page. Winning the GIL back would take longer than they do.
@partial(kernel, nogil=False)
def _scan(
    codes: Codes,
    measures: Doubles,
    planes: Levels,
    constants: Doubles,
    versines: Doubles,
    squares: Doubles,
    start: int,
    end: int,
) -> None:
    """Works in runs of rows, so that the arithmetic on their sums is vectorised too."""
    sums, norms, scales = np.empty((TOGETHER, _RUN), np.int32), np.empty(_RUN), np.empty(_RUN)
    for first in range(0, end - start, _RUN):
        count = min(_RUN, end - start - first)
        if len(planes) == 1:
            for at in range(count):
                sums[0, at] = _product(codes, first + at, planes)
        else:
            for at in range(count):
                sums[0, at], sums[1, at], sums[2, at], sums[3, at] = _products(
                    codes, first + at, planes
                )
        run = measures[first:]
        for at in range(count):
            norms[at], scales[at] = run[at, NORM], run[at, ENERGY]
            if not len(versines):
                scales[at] *= run[at, ALIGNMENT] ** 2
        for query in range(len(constants)):
            norm, energy, offset = constants[query, 0], constants[query, 1], constants[query, 2]
            out = squares[query, start + first :]
            for at in range(count):
                out[at] = (2.0 * sums[query, at] - offset) / math.sqrt(scales[at] * energy)
            if len(versines):
                for at in range(count):
                    out[at] = 1 - _versine(out[at], versines)
            for at in range(count):
                versine = min(max(1 - out[at], 0.0), 2.0)
                out[at] = (norms[at] - norm) ** 2 + 2 * norm * norms[at] * versine


@kernel
def _unpacked_products(codes: Codes, levels: Levels, query: Doubles) -> Doubles:
    sums, per_byte = np.empty(len(codes)), levels.shape[1]
    for row in range(len(codes)):
        total = 0.0
        for at in range(codes.shape[1]):
            for part in range(per_byte):
                total += levels[codes[row, at], part] * query[at * per_byte + part]
        sums[row] = total
    return sums


@kernel
def _pair_products(
    codes: Codes, levels: Levels, size: int, first: Rows, second: Rows
) -> NDArray[np.int64]:
    per_byte, sums = levels.shape[1], np.empty(len(first), np.int64)
    planes = np.zeros((1, 2 * per_byte, codes.shape[1] // 2), np.int16)
    unpacked, offset = -1, 0
    for at in range(len(first)):
        if first[at] != unpacked:
            unpacked, offset = first[at], 0
            for plane in range(2 * per_byte):
                half, part = divmod(plane, per_byte)
                for word in range((size - plane + 2 * per_byte - 1) // (2 * per_byte)):
                    planes[0, plane, word] = level = levels[codes[unpacked, 2 * word + half], part]
                    offset += level * levels[0, 0]
        sums[at] = 2 * _product(codes, second[at], planes) + offset
    return sums
