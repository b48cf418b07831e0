"""Each matrix against its definition, written here in plain Python, and its pinned fingerprint."""

import hashlib
import math
from itertools import count, islice, pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import hadamard
from scipy.sparse import coo_matrix, csr_array

from sketches import Projector
from sketches.projector.cache import Cache
from sketches.projector.draws import Purpose, normals, stream

MASK = 2**64 - 1


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def words(seed, purpose):
    return (mix(mix(256 * seed + purpose) + n * 0x9E3779B97F4A7C15 & MASK) for n in count(1))


def signs(seed, size):
    bits = (word >> place & 1 for word in words(seed, 1) for place in range(64))
    return 1 - 2 * np.fromiter(bits, int, size)


def order(seed, purpose, size):
    return sorted(range(size), key=list(islice(words(seed, purpose), size)).__getitem__)


def gaussian(d, k, seed):
    def entries():
        for word in words(seed, 1):
            point = [(half + 0.5) / 2**31 - 1 for half in divmod(word, 2**32)]
            if (square := point[0] ** 2 + point[1] ** 2) < 1:
                yield from (x * math.sqrt(-2 * math.log(square) / square / k) for x in point)

    return np.fromiter(entries(), float, d * k).reshape(d, k)


def rademacher(d, k, seed):
    return signs(seed, d * k).reshape(d, k) / math.sqrt(k)


def sparse(d, k, seed):
    blocks = max(math.ceil(math.sqrt(k)), min(k // 2, 16))
    matrix, drawn = np.zeros((d, k)), words(seed, 1)
    for row in matrix:
        for start, end in pairwise(block * k // blocks for block in range(blocks + 1)):
            word = next(drawn)
            row[start + ((word >> 32) * (end - start) >> 32)] = (-1) ** word / math.sqrt(blocks)
    return matrix


def fast(d, k, seed):
    length = 2 ** math.ceil(math.log2(d))
    signed = np.eye(d, length) * signs(seed, d)[:, None]
    rows = sorted(order(seed, 3, length)[:k])
    return signed[:, order(seed, 2, length)] @ hadamard(length)[:, rows] / math.sqrt(k)


DEFINITIONS = {plain.__name__: plain for plain in (gaussian, rademacher, sparse, fast)}

FINGERPRINTS = {
    "gaussian": "ae6253c610610faf",
    "rademacher": "1a73ecb859140242",
    "sparse": "929edfc30abf4f57",
    "fast": "36b7f7f627e608d9",
}


@pytest.mark.parametrize("method", DEFINITIONS)
@pytest.mark.parametrize(("d", "k"), [(2, 1), (7, 3), (129, 37), (300, 290), (1000, 16)])
def test_a_projection_is_the_product_with_the_defined_matrix(method, d, k):
    seed = 2**32 - d
    projector = Projector(input_dim=d, output_dim=k, method=method, seed=seed)
    vectors = np.random.default_rng(d).normal(size=(70, d))
    vectors[vectors > 0.5] = 0
    expected = vectors @ DEFINITIONS[method](d, k, seed)
    forms = vectors, np.asfortranarray(vectors, ">f4"), csr_array(vectors), coo_matrix(vectors)
    for form in forms:
        np.testing.assert_allclose(projector.project(form), expected, atol=3e-5)
    np.testing.assert_allclose(projector.project(vectors[5].tolist()), expected[5], atol=3e-5)
    assert projector.project([]).shape == projector.project(csr_array((0, d))).shape == (0, k)


@pytest.mark.parametrize("method", DEFINITIONS)
def test_the_matrices_never_change(method):
    digest = hashlib.sha256()
    for d, k, seed in [(5, 2, 0), (64, 33, 1), (700, 300, 2**32 - 1)]:
        matrix = Projector(input_dim=d, output_dim=k, method=method, seed=seed).project(np.eye(d))
        digest.update((matrix + 0.0).astype("<f4").tobytes())
    assert digest.hexdigest()[:16] == FINGERPRINTS[method]


def test_the_normal_numbers_are_normal_and_independent():
    drawn = normals(stream(0, Purpose.ENTRIES), 200_001, 1.0)
    assert stats.kstest(drawn, "norm").pvalue > 0.01
    assert abs(np.corrcoef(drawn[1:] ** 2, drawn[:-1] ** 2)[0, 1]) < 0.01


def test_sparse_takes_two_billion_dimensions():
    width = 2**31 - 1
    vectors = csr_array(([3.0, 4.0], [0, width - 1], [0, 1, 2]), shape=(2, width))
    projector = Projector(input_dim=width, output_dim=256, method="sparse")
    projector.update(["first", "last"], vectors)
    assert 5 in projector.distance("first", "last")


def test_the_cache_drops_the_least_recently_used_but_keeps_the_newest():
    cache, built = Cache(100), []

    def build(name):
        built.append(name)
        return name.upper()

    for name, size in zip("abacabzza", [40] * 6 + [500, 500, 40], strict=True):
        assert cache.get(size, build, name) == name.upper()
    assert "".join(built) == "abcbza"
