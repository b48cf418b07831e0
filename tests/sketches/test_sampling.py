import math

import numpy as np
import pytest
from scipy.stats import binom

from sketches import SketchError
from sketches.sampling import balance, integrate, median_of_means
from tests.support.flights import flights
from tests.support.traffic import flight_attributes


def bell(rows):
    return np.exp(-(rows**2).sum(axis=1))


def test_a_few_wild_values_do_not_move_the_median_of_means():
    delays = flights().dep_delay.dropna().to_numpy()
    spoiled = np.append(delays, [1e9] * 5)
    found = median_of_means(spoiled)
    assert found.estimate == pytest.approx(delays.mean(), rel=0.02)
    assert spoiled.mean() in found
    assert median_of_means(np.sort(delays)).estimate == pytest.approx(delays.mean(), rel=0.02)


def test_the_median_of_means_covers_a_skewed_mean():
    draws = np.random.default_rng(0).lognormal(0, 1.5, (200, 1000))
    found, truth = [median_of_means(row) for row in draws], math.exp(1.5**2 / 2)
    assert np.mean([truth in each for each in found]) >= 0.95
    assert np.median([each.upper - each.lower for each in found]) < 2 * truth


@pytest.mark.parametrize(("edge", "error"), [(1, 0.01), (2, 0.05)])
def test_a_gaussian_of_5_dimensions_is_integrated_from_3100_points(edge, error):
    truth, read = (math.sqrt(math.pi) * math.erf(edge)) ** 5, []

    def counted(rows):
        read.append(len(rows))
        return bell(rows)

    corners = [-edge] * 5, [edge] * 5
    found = [integrate(counted, *corners, points=3100, seed=seed) for seed in range(40)]
    assert sum(read) <= 40 * 3100
    spread = math.sqrt(np.mean([(each.estimate / truth - 1) ** 2 for each in found]))
    assert spread < error
    assert sum(truth in each for each in found) >= binom.ppf(0.02, 40, 0.95)
    assert np.mean([each.upper - each.estimate for each in found]) < 3.5 * spread * truth


def test_one_dimension_needs_no_lists_and_may_be_infinite_at_an_end():
    assert -1 in integrate(np.log, 0, 1, points=2**19, confidence=0.999)


@pytest.mark.parametrize("seed", range(3))
def test_400_flights_are_split_with_an_imbalance_of_1(seed):
    table = flight_attributes(seed)
    halves = balance(table, seed=seed)
    differences = table[halves.first].sum(axis=0) - table[~halves.first].sum(axis=0)
    assert (table.shape, halves.first.sum()) == ((400, 37), 200)
    assert halves.imbalance == np.abs(differences).max() == 1


def test_the_walk_alone_is_far_better_than_random_halves():
    table, random = flight_attributes(0), np.random.default_rng(0)
    chance = [np.abs(random.permutation([1, -1] * 200) @ table).max() for _ in range(50)]
    walked = balance(table, swaps=0)
    assert walked.first.sum() == 200
    assert walked.imbalance < np.median(chance) / 3


def test_numbers_of_any_unit_are_balanced_and_an_odd_item_goes_first():
    table = np.random.default_rng(0).random((101, 3)) * [1e-9, 1e9, 0]
    halves = balance(table, swaps=100)
    assert (halves.first.sum(), halves.imbalance < 0.05) == (51, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: median_of_means([1]), "the number of values must be .* from 2"),
        (lambda: median_of_means([1, None]), r"values\[1\] is nan"),
        (lambda: median_of_means([1, 2], confidence=95), "confidence must lie"),
        (lambda: integrate(bell, [0, 0], [1]), "lower has 2 numbers, and upper has 1"),
        (lambda: integrate(bell, [0, 2], [1, 1]), r"upper\[1\], 1, must be above"),
        (lambda: integrate(bell, 0, np.inf), r"upper\[0\] is inf"),
        (lambda: integrate(np.sum, 0, 1), "one value for each of 256 rows"),
        (lambda: balance([[1, 0]]), "the number of rows must be .* from 2"),
        (lambda: balance([["yes"], ["no"]]), "must be an array of numbers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(SketchError, match=message):
        call()
