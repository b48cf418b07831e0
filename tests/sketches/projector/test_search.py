import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sketches import Projector, SketchError
from sketches.projector.buckets import JOINED, _hash_functions, collision_probability
from sketches.projector.sketch import space_of, table_of


def filled(vectors, output_dim=16, **arguments):
    projector = Projector(input_dim=vectors.shape[1], output_dim=output_dim, **arguments)
    projector.update(range(len(vectors)), vectors)
    return projector


def names(found):
    return [name for name, _ in found]


def on_a_sphere(count, width, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, width))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_a_scan_lists_the_nearest_projections_in_order():
    vectors = np.random.default_rng(0).normal(size=(500, 40))
    projector = filled(vectors)
    projections = projector.project(vectors)
    distances = cdist(projections[:1], projections)[0]
    found = projector.neighbors(vectors[0], k=21)
    assert names(found) == list(map(str, np.argsort(distances)[:21]))
    assert [e.estimate for _, e in found] == pytest.approx(np.sort(distances)[:21], abs=1e-4)
    assert names(projector.neighbors(id=0)) == names(found)[1:11]
    assert len(projector.neighbors(id=0, k=10**6)) == 499


def test_ties_go_by_id_whatever_the_order_of_writing():
    for ids in ("dbcae", "eacbd"):
        projector = Projector(input_dim=4, output_dim=2)
        projector.update(list(ids), np.zeros((5, 4)))
        assert names(projector.neighbors([1, 0, 0, 0], k=2)) == ["a", "b"]
        assert names(projector.neighbors(id="e", k=2)) == ["a", "b"]


def test_the_plain_interval_of_a_nearest_neighbour_would_not_hold():
    vectors = np.eye(300)
    plain = picked = 0
    for seed in range(40):
        projector = filled(vectors, 64, seed=seed)
        [(name, answer)] = projector.neighbors(id=0, k=1)
        picked += math.sqrt(2) in answer
        plain += math.sqrt(2) in projector.distance(0, name)
    assert picked >= 36
    assert plain <= 20


@pytest.mark.parametrize("method", ["gaussian", "rademacher", "sparse", "fast"])
@pytest.mark.parametrize(("recall", "output_dim"), [(0.9, 32), (0.5, 32), (0.99, 8)])
def test_recall_holds_for_originals_that_lie_at_the_radius(method, recall, output_dim):
    centre = np.full(100, 3.0)
    vectors = centre + 2 * on_a_sphere(100, 100)
    index, found = {"radius": 2, "recall": recall}, 0
    for seed in range(40):
        projector = filled(vectors, output_dim, method=method, index=index, seed=seed)
        found += len(projector.neighbors(centre, radius=2))
    share, error = found / 4000, math.sqrt(recall * (1 - recall) / 4000)
    assert recall - 3 * error <= share <= recall + 0.1


def test_a_radius_beyond_the_index_is_scanned():
    vectors = on_a_sphere(300, 100)
    indexed, plain = filled(vectors, index={"radius": 0.01}), filled(vectors)
    found = indexed.neighbors(np.zeros(100), radius=1)
    assert found == plain.neighbors(np.zeros(100), radius=1)
    assert 285 <= len(found) <= 300
    assert all(answer.lower <= 1 for _, answer in found)
    assert indexed.neighbors(np.zeros(100), radius=0.2) == []
    assert indexed.neighbors(np.zeros(100), radius=1, k=3) == found[:3]


def test_radius_zero_finds_a_duplicate_that_was_projected_in_another_batch():
    vectors = 1000 + np.random.default_rng(0).normal(size=(50, 700))
    for index in (None, {"radius": 1e-9}, {"radius": 1e4}):
        assert names(filled(vectors, index=index).neighbors(vectors[7], radius=0)) == ["7"]


@pytest.mark.parametrize("update", ["replace", "add"])
def test_an_index_that_was_kept_up_finds_the_rows_that_share_a_bucket(update):
    rng = np.random.default_rng(1)
    projector = filled(rng.normal(size=(200, 6)), 4, update=update, index={"radius": 1})
    plan = space_of(projector).plan
    directions, offsets = _hash_functions(plan)

    def buckets(projections):
        return np.floor(projections @ directions + offsets).reshape(-1, plan.tables, JOINED)

    found = kept_up = 0
    for step in range(150):
        projector = projector.copy() if step % 2 else projector
        table = table_of(projector)
        before = table.buckets(plan)
        projector.update(rng.integers(0, 260, 3), rng.normal(size=(3, 6)))
        projector.remove(table.ids[-1 if step % 5 == 0 else rng.integers(len(table.ids))])
        kept_up += table.buckets(plan) is before
        query = rng.normal(size=(1, 4))
        shared = (buckets(table.block().projections) == buckets(query)).all(axis=2).any(axis=1)
        rows = table.buckets(plan).candidates(plan.keys(query)[0], len(projector))
        assert sorted(rows) == np.flatnonzero(shared).tolist()
        found += len(rows)
    assert 100 < kept_up < 150
    assert 500 < found < 150 * len(projector) / 2


def test_writing_to_a_copy_leaves_the_index_of_the_original_alone():
    vectors = 10 * np.eye(20)
    projector = filled(vectors, index={"radius": 1})
    before = projector.neighbors(vectors[3], radius=1)
    twin = projector.copy()
    twin.update([3], vectors[4:5])
    assert projector.neighbors(vectors[3], radius=1) == before != []
    assert twin.neighbors(vectors[3], radius=1) == []


def test_the_collision_probability_is_that_of_a_simulation():
    rng = np.random.default_rng(0)
    distances = np.array([0.1, 0.25, 1, 3])
    places = rng.normal(size=(100_000, 1)) * distances + rng.random((100_000, 1))
    observed = (np.floor(places) == 0).mean(axis=0)
    assert collision_probability(distances) == pytest.approx(observed, abs=0.005)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({}, "either a vector or an id"),
        ({"id": 0, "vector": [0, 0, 0]}, "either a vector or an id"),
        ({"id": "nobody"}, "no vector has the id 'nobody'"),
        ({"id": 0, "k": 0}, "k must be"),
        ({"id": 0, "radius": -1}, "radius must be"),
        ({"id": 0, "radius": math.nan}, "radius must be"),
        ({"vector": np.eye(3)}, "one vector"),
        ({"vector": [0, 0, math.inf]}, "infinity"),
    ],
)
def test_a_bad_search_is_refused(query, message):
    with pytest.raises(SketchError, match=message):
        filled(np.eye(3), 2).neighbors(**query)
