import math

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from sketches import Projector, SketchError
from tests.support.answers import assert_sound


def filled(vectors, bits=4, **arguments):
    projector = Projector(input_dim=vectors.shape[1], bits=bits, **arguments)
    projector.update(range(len(vectors)), vectors)
    return projector


def names(found):
    return [name for name, _ in found]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(("bits", "least"), [(1, 0.5), (2, 0.72), (4, 0.9), (8, 0.99)])
def test_more_bits_find_more_of_the_nearest(bits, least):
    vectors = normal(1050, 20) @ normal(20, 64, seed=1)
    found = filled(vectors[:1000], bits).neighbors(vectors=vectors[1000:])
    truths = np.argsort(cdist(vectors[1000:], vectors[:1000]))[:, :10].astype(str)
    hits = sum(
        len({*names(listing)} & {*truth}) for listing, truth in zip(found, truths, strict=True)
    )
    assert hits >= least * 500


@pytest.mark.parametrize(
    "arguments", [{"bits": 4}, {"output_dim": 9}, {"output_dim": 9, "method": "cauchy"}]
)
@pytest.mark.parametrize("search", [{"k": 3}, {"radius": 6}])
def test_several_queries_get_the_answers_of_each(arguments, search):
    vectors, projector = normal(60, 24), Projector(input_dim=24, **arguments)
    projector.update(range(60), vectors)
    together = projector.neighbors(vectors=vectors[:9] / 2, **search)
    assert list(map(names, together)) == [
        names(projector.neighbors(v / 2, **search)) for v in vectors[:9]
    ]
    ids = [5, 3, 5, 0, 8, 1]
    assert projector.neighbors(ids=ids, **search) == [
        projector.neighbors(id=i, **search) for i in ids
    ]
    assert projector.neighbors(ids=[]) == projector.neighbors(vectors=[]) == []
    assert Projector(input_dim=24, **arguments).neighbors(vectors=vectors[:2], **search) == [[], []]


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
@pytest.mark.parametrize("size", [2, 5, 64])
def test_duplicates_and_zero_vectors_are_known_for_what_they_are(bits, size):
    vector = normal(size)
    projector = filled(np.array([vector, vector, 0 * vector, 0 * vector, -3 * vector]), bits)
    length = float(np.linalg.norm(vector))
    for a, b, truth in [(0, 1, 0), (2, 3, 0), (0, 2, length), (0, 4, 4 * length)]:
        answer = projector.distance(a, b)
        assert (answer.estimate, truth in answer) == (pytest.approx(truth), True)
    assert [(name, e.estimate) for name, e in projector.neighbors(vector, radius=0)] == [
        ("0", 0),
        ("1", 0),
    ]
    assert names(projector.neighbors(id=1, radius=0)) == ["0"]
    assert names(projector.neighbors(0 * vector)) == ["2", "3", "0", "1", "4"]
    assert [pair[:2] for pair in projector.pairs(0)] == [("0", "1"), ("2", "3")]
    assert (projector.cosine(0, 2).lower, projector.inner_product(0, 2).exact) == (-1, True)
    assert length in projector.norm(0)


@pytest.mark.parametrize("scale", [1e-60, 1e-44, 1e-36, 1e-20, 1e30])
def test_extreme_sizes_keep_their_intervals(scale):
    vectors = normal(20, 64) * scale
    projector = filled(vectors)
    found = [projector.neighbors(vectors[0] / 2, confidence=0.9999), projector.pairs(1e300)]
    assert_sound(found)
    assert math.hypot(*vectors[0]) in projector.norm(0)
    assert all(math.dist(vectors[0] / 2, vectors[int(name)]) in e for name, e in found[0])
    assert all(math.dist(vectors[int(a)], vectors[int(b)]) in e for a, b, e in found[1])


@pytest.mark.parametrize("arguments", [{"bits": 1}, {"bits": 8}, {"output_dim": 24}])
@pytest.mark.parametrize("offset", [0, 5])
def test_a_radius_finds_what_lies_on_it_and_not_what_lies_far_beyond(arguments, offset):
    directions = normal(200, 64)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centre, by_vector, by_id = np.full(64, 0.2 + offset), 0, 0
    vectors = centre + np.concatenate([directions, 50 * directions, np.zeros((1, 64))])
    for seed in range(10):
        projector = filled(vectors, seed=seed, **arguments)
        found = projector.neighbors(centre, radius=1), projector.neighbors(id=400, radius=1)
        assert all(not 200 <= int(name) < 400 for listing in found for name in names(listing))
        assert projector.neighbors(centre, radius=1, k=3) == found[0][:3]
        by_vector, by_id = by_vector + len(found[0]) - 1, by_id + len(found[1])
    assert min(by_vector, by_id) >= 0.96 * 2000


def test_neighbours_by_id_agree_with_distance_and_duplicates_tie_by_id():
    projector = filled(np.tile(normal(30, 64), (2, 1)), 2)
    found = projector.neighbors(id=0, k=9)
    assert [e.estimate for _, e in found] == pytest.approx(
        [projector.distance(0, n).estimate for n in names(found)]
    )
    assert found == sorted(found, key=lambda each: (each[1].estimate, each[0]))
    assert found[1][1] == found[2][1]


def test_replacing_removing_and_sparse_rows():
    vectors = normal(3, 64)
    projector = filled(vectors, 8)
    projector.update([0], csr_array(vectors[2:]))
    projector.remove(1)
    assert names(projector.neighbors(vectors[2], radius=0)) == ["0", "2"]
    assert projector.vector(0) == pytest.approx(projector.project(vectors[2]), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bits": 3}, "1, 2, 4 or 8"),
        ({"bits": True}, "1, 2, 4 or 8"),
        ({"update": "add"}, "cannot be summed"),
        ({"error": 0.1}, "drop error"),
        ({"method": "cauchy", "output_dim": 5}, "Euclidean distances only"),
        ({"method": "fast"}, "has nothing to do"),
        ({"output_dim": 11}, "from 1 to 10"),
        ({"input_dim": 20_000}, "give an output_dim"),
    ],
)
def test_what_bits_cannot_do_is_refused(arguments, message):
    with pytest.raises(SketchError, match=message):
        Projector(**{"input_dim": 10, "bits": 4, **arguments})
