"""The rotation, the codes and the scan, each against a plain version."""

import os
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from scipy import stats

from sketches import CorruptError, Projector
from sketches.projector.angles import law_of
from sketches.projector.codes import LEVELS, Quantizer
from sketches.projector.draws import Purpose, normals, stream, words
from sketches.projector.scan import pair_similarities, scan, similarities
from sketches.projector.sketch import space_of, table_of
from sketches.sketch import decode_state, encode_state

SAWTEETH = np.arange(50 * 37).reshape(50, 37) ** 2 % 101 - 50.0


def filled(vectors, bits, **arguments):
    projector = Projector(input_dim=vectors.shape[1], bits=bits, **arguments)
    projector.update([f"{row:03}" for row in range(len(vectors))], vectors)
    return projector


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("size", [2, 3, 37])
def test_the_rotation_is_that_of_the_format_page(size):
    rounds, matrix = 4 * size.bit_length() + 8, np.eye(size)
    points = iter(normals(stream(5, Purpose.ANGLES), rounds * size, 1.0).astype(float))
    for drawn in words(stream(5, Purpose.PAIRS), rounds * size).reshape(rounds, size):
        order = np.argsort(drawn)
        for pair in zip(order[::2], order[1::2], strict=False):
            x, y = next(points), next(points)
            matrix[:, pair] = matrix[:, pair] @ [[x, y], [-y, x]] / np.hypot(x, y)
    rotated = Projector(input_dim=size, bits=4, seed=5).project(np.eye(size))
    assert rotated == pytest.approx(matrix, abs=1e-5)
    assert rotated @ rotated.T == pytest.approx(np.eye(size), abs=1e-5)


def test_a_rotation_spreads_a_single_coordinate_like_a_normal():
    rotated = Projector(input_dim=1001, bits=1).project(np.eye(50, 1001)) * 1001**0.5
    assert stats.kstest(rotated.ravel(), "norm").pvalue > 0.001
    assert stats.kurtosis(rotated.ravel()) == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize(("bits", "deviation"), [(1, 1), (2, 2), (4, 39), (8, None)])
def test_the_bytes_are_those_of_the_format_page(bits, deviation):
    projector = filled(SAWTEETH, bits)
    rotated = projector.project(SAWTEETH).astype(float)
    largest = abs(rotated).max(axis=1, keepdims=True)
    scaled = unit(rotated) * 37**0.5 * deviation if deviation else rotated * 255 / largest
    codes = abs(scaled[:, :, None] - LEVELS[bits]).argmin(axis=2)
    spread = (codes[:, :, None] >> np.arange(bits) & 1).reshape(50, -1)
    state = encode_state(projector)
    assert struct.unpack_from("<II", state) == (50, 199)
    assert state[408:-199] == np.packbits(spread, axis=1, bitorder="little").tobytes()
    norms, alignments = np.frombuffer(state, "<f4", 100, 8).reshape(50, 2).T
    assert norms == pytest.approx(np.linalg.norm(SAWTEETH, axis=1))
    assert alignments == pytest.approx(np.vecdot(unit(LEVELS[bits][codes]), unit(rotated)))


def test_codes_are_the_same_in_every_batch_and_release():
    states = [encode_state(filled(SAWTEETH, bits)) for bits in LEVELS]
    assert zlib.crc32(b"".join(states)) == 3885315933
    singly = Projector(input_dim=37, bits=8)
    for row, vector in enumerate(SAWTEETH):
        singly.update([f"{row:03}"], vector)
    assert encode_state(singly) == states[-1]


@pytest.mark.parametrize(
    ("at", "damage"),
    [(8, struct.pack("<f", -1)), (12, bytes(4)), (12, struct.pack("<f", 1.5)), (20, b"\x20")],
)
def test_numbers_that_no_vector_has_are_refused(at, damage):
    projector = filled(SAWTEETH[:1], 1)
    state = encode_state(projector)
    with pytest.raises(CorruptError):
        decode_state(projector, state[:at] + damage + state[at + len(damage) :])


@pytest.mark.parametrize("bits", LEVELS)
@pytest.mark.parametrize("size", [5, 64, 301])
def test_a_scan_of_packed_codes_agrees_with_unpacking_them(bits, size):
    rng, quantizer = np.random.default_rng(size), Quantizer(bits, size)
    projector = filled(rng.normal(size=(300, size)), bits)
    space, table = space_of(projector), table_of(projector)
    _, measures, codes = table.block()
    levels, (norms, alignments, _) = unit(quantizer.levels(codes)), measures.T

    def squares(query, versines):
        return (norms - query.longest) ** 2 + 2 * norms * query.longest * versines.clip(0, 2)

    originals = space.points(rng.normal(size=(3, size)))
    for queries in (originals, originals[:1]):
        scanned = scan(quantizer, [table, table], queries, np.empty(0))
        for query, found in zip(queries, scanned, strict=True):
            alike = levels @ unit(query.projection[None])[0]
            assert similarities(quantizer, codes, measures, query) == pytest.approx(alike)
            assert found == pytest.approx(
                np.tile(squares(query, 1 - alike / alignments), 2), abs=0.03
            )

    law, query = law_of(quantizer), space.stored(table, 7)
    [found] = scan(quantizer, [table], [query], law.versines)
    assert found == pytest.approx(squares(query, law.versine(levels @ levels[7])), abs=1e-5)
    first, second = rng.integers(0, 300, (2, 100))
    alike = np.vecdot(levels[first], levels[second])
    assert pair_similarities(quantizer, codes, measures, first, second) == pytest.approx(alike)


def test_the_longest_codes_do_not_overflow_a_scan():
    vectors = np.random.default_rng(0).normal(size=(3, 16_384))
    [(name, answer)] = filled(vectors, 8).neighbors(vectors[1] * 1e6, k=3)[:1]
    assert (name, answer.estimate) == ("001", pytest.approx(np.linalg.norm(vectors[1]) * 999_999))


WITHOUT_AVX2 = """
import numba, numpy as np
from sketches.projector.codes import LEVELS, Quantizer
from sketches.projector.simd import products

@numba.njit
def totals(codes, one, two, four, eight):
    return (products(1, 2, codes, 1, one), products(2, 2, codes, 1, two),
            products(4, 2, codes, 1, four), products(8, 2, codes, 1, eight))

rng = np.random.default_rng(0)
codes = rng.integers(0, 256, (2, 64), np.uint8)
planes = [rng.integers(-32767, 32768, (2, 16 // bits, 32), np.int16) for bits in LEVELS]
for bits, queries, found in zip(LEVELS, planes, totals(codes, *planes)):
    heights = (Quantizer(bits, 512 // bits).levels(codes)[1] - LEVELS[bits][0]) // 2
    assert list(found) == (queries.swapaxes(1, 2).reshape(2, -1) @ heights).tolist(), bits
assert "ymm" not in totals.inspect_asm(totals.signatures[0])
"""


def test_a_processor_without_avx2_gets_the_same_sums():
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-c", WITHOUT_AVX2]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
