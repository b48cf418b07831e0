import numpy as np
import pytest

from sketches import SketchError
from sketches.signals import fit_sparse, periods, sparse_fft
from tests.support.traffic import hourly_flights


def lengths(found):
    return [round(period.length, 1) for period in found.periods]


def autoregressive(memory, count, length):
    """Rows in which each value is `memory` times the last, plus noise."""
    series = np.random.default_rng(0).normal(size=(count, length))
    for step in range(1, length):
        series[:, step] += memory * series[:, step - 1]
    return series


def tones(frequencies, coefficients):
    return lambda times: np.exp(2j * np.pi * np.outer(times, frequencies)) @ coefficients


def test_the_flights_have_cycles_of_24_12_and_6_hours():
    counts = hourly_flights()
    assert (len(counts), lengths(periods(counts))) == (8755, [24, 12, 6])
    assert lengths(periods(counts[:72], k=1)) == [pytest.approx(24, abs=0.5)]
    # The next cycle, of 8 hours, is nearly as strong as the third, and a sample may swap them.
    sampled = [lengths(periods(counts, sample=512, seed=seed)) for seed in range(10)]
    assert all(found in ([24, 12, 6], [24, 12, 8]) for found in sampled)
    assert sampled.count([24, 12, 6]) >= 9


@pytest.mark.parametrize("memory", [0, 0.9, 1])
@pytest.mark.parametrize("nights", [False, True])
def test_noise_seldom_has_a_period(memory, nights):
    series = autoregressive(memory, 200, 240)
    series[:, np.arange(240) % 24 < 7 * nights] = np.nan
    assert np.mean([bool(periods(each, k=1).periods) for each in series]) <= 0.05


def test_a_cycle_is_found_beneath_a_stronger_drift():
    [walk] = autoregressive(1, 1, 2000)
    assert lengths(periods(walk + np.sin(np.arange(2000) * 2 * np.pi / 12.3))) == [12.3]


@pytest.mark.parametrize("known", [slice(None), slice(37, None), slice(1, None, 3)])
def test_waves_off_the_grid_come_back_exactly_through_a_trend_and_gaps(known):
    times, values = np.arange(600) * 10.0, np.full(600, np.nan)
    waves = [(173.0, 2.0, 1.0), (91.7, 0.5, -2.0)]
    series = sum(size * np.cos(2 * np.pi * times / length + phase) for length, size, phase in waves)
    values[known] = (series + times / 100 + 1000)[known]
    found = periods(values, k=5, step=10)
    described = [(each.length, each.amplitude, each.phase) for each in found.periods]
    assert np.allclose(described, waves, atol=1e-5)
    assert found.explained == pytest.approx(1)


def test_what_alternates_has_a_period_of_two():
    [period] = periods([4, -2] * 50).periods
    assert (period.length, period.amplitude) == (2, pytest.approx(3))


@pytest.mark.parametrize("shape", [np.zeros_like, np.sqrt, lambda t: t > 250, lambda t: t == 7])
def test_what_does_not_repeat_has_no_period(shape):
    found = periods(shape(np.arange(500.0)))
    assert (found.periods, found.explained) == ([], 0)


def test_20_tones_among_a_billion_take_under_3000_samples():
    for seed in range(50):
        random, read = np.random.default_rng(seed), []
        frequencies = random.choice(2**30, 20, replace=False)
        coefficients = random.uniform(0.1, 10, 20) * np.exp(2j * np.pi * random.random(20))
        signal = tones(frequencies, coefficients)
        found = sparse_fft(lambda t, f=signal, read=read: read.append(len(t)) or f(t), 2**30, 20)
        truth = dict(zip(frequencies.tolist(), coefficients, strict=True))
        assert found.coefficients == pytest.approx(truth, abs=1e-4)
        assert found.samples == sum(read) < 3000
        assert found.error < 1e-5


def test_tones_that_share_the_first_bins_are_parted():
    frequencies = 11 * 13 * np.arange(-2, 3) + 5
    found = sparse_fft(tones(frequencies, np.ones(5)), 1000, 5)
    assert sorted(found.coefficients) == frequencies.tolist()


def test_tones_are_found_in_noise_and_noise_alone_is_not_explained():
    noise, signal = np.random.default_rng(0).normal, tones([5, 10**8, -(10**6)], [3, 2, 1])
    found = sparse_fft(lambda times: signal(times) + noise(0, 0.1, len(times)), 2**30, 3)
    assert list(found.coefficients) == [5, 10**8, -(10**6)]
    assert sparse_fft(lambda times: noise(size=len(times)), 2**30, 3).error > 0.9
    assert sparse_fft(np.zeros_like, 2**30, 3).coefficients == {}


@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
def test_10_of_1000_terms_are_found_from_100_samples(basis):
    for seed in range(10):
        random = np.random.default_rng(seed)
        terms, sizes = random.choice(1000, 10, replace=False), random.normal(size=10)
        points, function = random.random(120), tones(terms, sizes)
        if basis == "chebyshev":
            points, series = np.cos(np.pi * points), np.bincount(terms, sizes)
            function = np.polynomial.Chebyshev(series)
        fit = fit_sparse(points[:100], function(points[:100]), 1000, 10, basis=basis)
        assert fit.coefficients == pytest.approx(dict(zip(terms.tolist(), sizes, strict=True)))
        assert np.allclose(fit(points[100:]), function(points[100:]))


def test_a_real_wave_is_two_terms_and_a_fit_to_noise_says_that_it_is_one():
    points, noise = np.random.default_rng(0).random((2, 60))
    fit = fit_sparse(points, np.cos(2 * np.pi * 70 * points), 100, 4)
    assert fit.coefficients == pytest.approx({70: 0.5, -70: 0.5})
    assert (fit(0.0), fit.error) == pytest.approx((1, 0), abs=1e-9)
    assert fit_sparse(points, noise - 0.5, 100, 10).error > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: periods([1, 2, np.nan]), "needs 16 steps with a value, and there are 2"),
        (lambda: periods([np.nan] * 20, sample=16), "and there are 0"),
        (lambda: periods(range(99), k=0), "k must be a whole number from 1 to 20"),
        (lambda: periods(range(99), sample=3), "sample must be a whole number from 16"),
        (lambda: periods([0, np.inf]), r"values\[1\] is inf"),
        (lambda: sparse_fft(np.sin, 2**50, 1), "bandwidth must be"),
        (lambda: sparse_fft(lambda times: times[:3], 100, 1), "gave 3 values for"),
        (lambda: fit_sparse([0, 1], [1], 5, 1), "2 points for 1 values"),
        (lambda: fit_sparse([0, 1], [1, 2], 5, 1), "needs over 2 points"),
        (lambda: fit_sparse([0, 1, 2], [1] * 3, 5, 1, basis="chebyshev"), r"points\[2\] is 2"),
        (lambda: fit_sparse([0, 1, 2], [1] * 3, 5, 1, basis="haar"), "basis must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(SketchError, match=message):
        call()
