import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from sketches import MismatchError, SketchError
from sketches.geometry import L1Diameter, Landmarks, bourgain, gaussian_width
from tests.support.traffic import route_lengths

SQUARE = [[1, 1], [1, -1], [-1, 1], [-1, -1]]


@pytest.mark.parametrize(
    ("points", "truth"),
    [([[0, 0], [3, 4]], 5 / math.sqrt(2 * math.pi)), (SQUARE, 2 * math.sqrt(2 / math.pi))],
)
@pytest.mark.parametrize("draws", [32, 256])
def test_the_width_covers_at_its_rate(points, truth, draws):
    found = [gaussian_width(points, draws=draws, seed=seed) for seed in range(300)]
    assert 0.95 <= np.mean([truth in each for each in found]) < 0.99


def test_the_width_does_not_depend_on_where_the_set_lies():
    assert gaussian_width(np.add(SQUARE, 1e15)) == gaussian_width(SQUARE)
    assert gaussian_width([[1, 2, 3]]).upper == 0


@pytest.mark.parametrize("width", [1, 2, 7, 12])
def test_the_l1_diameter_equals_brute_force_however_the_points_are_split(width):
    points = np.random.default_rng(width).integers(-1000, 1000, (700, width))
    parts = [L1Diameter(input_dim=width) for _ in range(4)]
    for part, rows in zip(parts, [points[0], points[1:600], [], points[600:]], strict=True):
        part.update(rows)
    whole = parts[0].merged(*parts[1:])
    assert (whole.estimate().estimate, whole.records) == (pdist(points, "cityblock").max(), 700)
    assert parts[0].estimate().estimate == parts[2].estimate().estimate == 0
    with pytest.raises(MismatchError, match="input_dim"):
        whole.merge(L1Diameter(input_dim=3))


def test_no_pair_of_airports_breaks_its_bounds():
    lengths = route_lengths()[::12, ::12]
    index = Landmarks(range(len(lengths)), lambda a, b: lengths[a, b], count=8)
    assert all(length in index.bounds(*pair) for pair, length in np.ndenumerate(lengths))
    assert index.calls == 8 * len(lengths)


@pytest.mark.parametrize("k", [1, 5])
def test_the_nearest_airports_take_under_5_percent_of_a_scan(k):
    lengths = route_lengths()
    queries = np.arange(0, len(lengths), 15)
    stored = np.delete(np.arange(len(lengths)), queries)
    index = Landmarks(stored, lambda a, b: lengths[a, b])
    built = index.calls
    for query in queries:
        found = index.nearest(query, k)
        assert [apart for _, apart in found] == sorted(lengths[stored, query])[:k]
        assert all(lengths[airport, query] == apart for airport, apart in found)
    assert index.calls - built < 0.05 * len(stored) * len(queries)


def test_few_or_equal_items_need_no_more_landmarks():
    index = Landmarks([1, 1, 4], lambda a, b: abs(a - b))
    assert (index.calls, index.nearest(3, k=9)) == (6, [(4, 1), (1, 2), (1, 2)])


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_bourgain_states_the_distortion_that_it_has(norm):
    lengths = route_lengths()[::8, ::8]
    found = bourgain(lengths, norm=norm)
    stretches = pdist(found.points, "minkowski", p=norm) / squareform(lengths, checks=False)
    assert (stretches.min(), stretches.max()) == pytest.approx((1, found.distortion))
    assert found.distortion < math.log2(len(lengths))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gaussian_width([]), "must be a table"),
        (lambda: gaussian_width(SQUARE, draws=3), "draws must be a whole number from 32"),
        (lambda: L1Diameter(input_dim=17), "from 1 to 16"),
        (lambda: L1Diameter(input_dim=3).update(SQUARE), "input_dim = 3"),
        (lambda: Landmarks([], math.dist), "no items"),
        (lambda: Landmarks("ab", lambda a, b: math.nan), "is nan"),
        (lambda: Landmarks(range(9), lambda a, b: (a - b) ** 2).nearest(4.5), "not a metric"),
        (lambda: Landmarks(SQUARE, math.dist).bounds(0, 4), "b must be .* from 0 to 3"),
        (lambda: bourgain(SQUARE), "square table"),
        (lambda: bourgain([[0, 1], [2, 0]]), r"distances\[0, 1\], 1, differs from the way back"),
        (lambda: bourgain([[0]], norm=3), "norm must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(SketchError, match=message):
        call()
