import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits

from sketches import Projector
from sketches.geometry import extent, gaussian_width
from sketches.projector.sketch import space_of, table_of

SETS = {
    "digits": load_digits().data[:60],
    "line": np.outer(np.arange(20), np.ones(64)) + 1000,
    "corners": np.eye(64),
}


def measured(points, **spec):
    projector = Projector(input_dim=points.shape[1], **spec)
    projector.update(range(len(points)), points)
    block = table_of(projector).block()
    halves = [block.take(np.arange(first, len(points), 2)) for first in range(2)]
    return extent.extent_of(halves, space_of(projector).distortion, 0.95), block.projections


@pytest.mark.parametrize("name", SETS)
def test_the_width_and_the_diameter_cover_and_gordons_bound_holds(name):
    points, hits, slack = SETS[name], [], []
    width, distances = gaussian_width(points, draws=50_000).estimate, pdist(points)
    for seed in range(300):
        found, projections = measured(points, output_dim=48, seed=seed)
        hits.append([width in found.width, distances.max() in found.diameter])
        slack.append(found.additive_error / np.abs(pdist(projections) - distances).max())
    widths, diameters = np.mean(hits, axis=0)
    assert 0.95 <= widths < 0.99
    assert diameters >= 0.95
    assert 1 < min(slack) < 5


@pytest.mark.parametrize("spec", [{"method": "rademacher"}, {"method": "fast"}, {"output_dim": 4}])
def test_other_projections_are_covered_on_sparse_vectors(spec):
    width = gaussian_width(SETS["corners"], draws=50_000).estimate
    for seed in range(10):
        found, _ = measured(SETS["corners"], **{"output_dim": 48, **spec}, seed=seed)
        assert width in found.width
        assert 2**0.5 in found.diameter


@pytest.mark.parametrize("products", [2**33, 1])
def test_the_longest_distance_is_found_or_bounded(monkeypatch, products):
    monkeypatch.setattr(extent, "_MOST_PRODUCTS", products)
    points = np.random.default_rng(0).normal(size=(500, 100))
    longest, possible = extent._longest_distance(np.split(points, [1, 300]), 500)
    assert longest * (1 - 1e-12) <= pdist(points).max() <= possible * (1 + 1e-12)
    assert (longest == possible) == (products > 1)
