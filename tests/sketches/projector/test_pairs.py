import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from sketches import Projector, SketchError
from sketches.projector import pairs

VARIANTS = [{"output_dim": 48}, {"output_dim": 63, "method": "cauchy"}, {"bits": 2}, {"bits": 8}]


def filled(vectors, **arguments):
    projector = Projector(input_dim=vectors.shape[1], **arguments)
    projector.update([f"{row:04}" for row in range(len(vectors))], vectors)
    return projector


def twins(count, order):
    """Row 2n + 1 is at a distance of 1 from row 2n, and all others are far apart."""
    vectors, steps = np.random.default_rng(0).normal(size=(2, count, 64))
    steps /= np.linalg.norm(steps, order, axis=1, keepdims=True)
    return np.stack([vectors, vectors + steps], axis=1).reshape(-1, 64)


@pytest.fixture
def compared(monkeypatch):
    """The pairs of rows that are handed out to be compared."""
    seen, candidates = [], pairs._candidates

    def watched(keys, window):
        for first, second in candidates(keys, window):
            seen.extend(zip(first.tolist(), second.tolist(), strict=True))
            yield first, second

    monkeypatch.setattr(pairs, "_candidates", watched)
    monkeypatch.setattr(pairs, "FEW", 100)
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 500)
    return seen


def test_a_few_vectors_are_all_compared():
    vectors = np.random.default_rng(0).normal(size=(60, 20))
    projector = filled(vectors, output_dim=10)
    found = projector.pairs(100, limit=25)
    assert [e.estimate for *_, e in found] == pytest.approx(
        np.sort(pdist(projector.project(vectors)))[:25]
    )
    assert all(a < b and math.dist(vectors[int(a)], vectors[int(b)]) in e for a, b, e in found)
    assert len(projector.pairs(100, limit=10**6)) == 60 * 59 // 2
    assert projector.pairs(0.1) == filled(vectors[:1], output_dim=10).pairs(100) == []


@pytest.mark.parametrize("arguments", VARIANTS, ids=str)
@pytest.mark.parametrize("recall", [0.7, 0.99])
def test_hashing_finds_pairs_at_the_radius_and_compares_few(arguments, recall, compared):
    vectors = twins(400, 1 if "method" in arguments else 2)
    projector = filled(vectors, index={"radius": 1, "recall": recall}, **arguments)
    found = projector.pairs(1, limit=1000)
    assert all(int(a) % 2 == 0 and int(b) == int(a) + 1 and 1 in e for a, b, e in found)
    assert len(found) >= 400 * recall - 3 * math.sqrt(400 * recall * (1 - recall))
    assert len(set(compared)) == len(compared) < 800 * 799 / 2 / 10


def test_one_very_long_vector_does_not_crowd_the_buckets_of_codes(compared):
    vectors = twins(200, 2)
    vectors[0] *= 1e9
    assert len(filled(vectors, bits=4).pairs(1, limit=1000)) >= 180
    assert len(compared) < 5000


def test_the_order_of_writing_does_not_matter(compared):
    vectors, backwards = twins(200, 2), Projector(input_dim=64, bits=2)
    backwards.update([f"{row:04}" for row in range(400)][::-1], vectors[::-1])
    assert backwards.pairs(1) == filled(vectors, bits=2).pairs(1) != []


def test_the_work_is_bounded_and_a_cut_is_announced(compared, monkeypatch):
    monkeypatch.setattr(pairs, "_NUMBERS", 0)
    projector = filled(np.ones((1000, 64)), bits=4)
    with pytest.warns(RuntimeWarning, match="pairs may be missing"):
        found = projector.pairs(0, limit=10**6)
    assert len(compared) <= 100 * 1000
    assert len({name for pair in found for name in pair[:2]}) == 1000


@pytest.mark.parametrize(
    ("query", "word"), [((-1, 1), "radius"), ((math.nan, 1), "radius"), ((1, 0), "limit")]
)
def test_a_bad_query_is_refused(query, word):
    with pytest.raises(SketchError, match=word):
        filled(np.eye(3), bits=1).pairs(query[0], limit=query[1])
