"""The kernels and the interval, against the register's law worked out one event at a time."""

import math
from itertools import islice

import numpy as np
import pytest

from sketches.counter.register import REGISTER_FLAG, advance, read

DRAWS = 10_000


def laws(rate, size):
    """The distribution of the register after 0, 1, 2, ... events."""
    rises, law = np.exp(-rate * np.arange(size)), np.eye(1, size)[0]
    while True:
        yield law
        risen = law * rises
        law = law - risen
        law[1:] += risen[:-1]
        law[law < 1e-40] = 0


def law_after(events, rate):
    size = min(events + 1, int((math.log1p(rate * events) + 15 * math.sqrt(rate)) / rate) + 10)
    return next(islice(laws(rate, size), events, None))


def replayed(left, right, rate):
    """The distribution of a merge, by replaying each step of `right` into `left`."""
    registers = np.arange(left + right + 1)
    law = (registers == left).astype(float)
    for step in range(right):
        risen = law * np.exp(-rate * np.maximum(registers - step, 0))
        law = law - risen + np.roll(risen, 1)
    return law


def drawn(register, amounts, rate, draws=DRAWS):
    moves = np.random.PCG64(0).random_raw((draws, len(amounts), 2))
    moves[:, :, 0] = amounts
    rows = np.frombuffer(moves.tobytes(), np.uint64).reshape(draws, -1)
    return np.array([advance(register, row, rate, 2**28) for row in rows])


def assert_follows(registers, law):
    found = np.bincount(registers, minlength=len(law)) / len(registers)
    assert np.abs(np.cumsum(found - law)).max() < 2.2 / math.sqrt(len(registers))


@pytest.mark.parametrize(
    ("rate", "amounts"),
    [
        (0.02, [1]),
        (0.02, [5000]),
        (5e-5, [300]),
        (5e-5, [7000]),
        (2e-3, [40_000]),
        (2e-3, [1] * 200),
        (2e-3, [9000, 0, 1, 3000]),
    ],
)
def test_adding_is_counting_one_by_one(rate, amounts):
    assert_follows(drawn(0, amounts, rate), law_after(sum(amounts), rate))


@pytest.mark.parametrize("rate", [0.02, 1e-3, 1.3e-7])
@pytest.mark.parametrize(("left", "right"), [(1, 1), (40, 3), (3, 40), (900, 900), (2000, 300)])
def test_merging_is_replaying(left, right, rate):
    law = replayed(max(left, right), min(left, right), rate)
    assert_follows(drawn(left, [REGISTER_FLAG | right], rate), law)


def test_replaying_is_counting_both_streams():
    left, right, merged = law_after(9, 0.3), law_after(6, 0.3), np.zeros(16)
    for x, y in np.ndindex(len(left), len(right)):
        merged[: x + y + 1] += left[x] * right[y] * replayed(max(x, y), min(x, y), 0.3)
    assert merged == pytest.approx(law_after(15, 0.3))


@pytest.mark.parametrize("rate", [0.02, 3e-3, 5e-5, 1.3e-7])
def test_huge_counts_have_the_stated_mean_and_variance(rate):
    growth, draws = math.expm1(rate), 2000
    errors = np.expm1(rate * drawn(0, [10**18], rate, draws)) / growth / 10**18 - 1
    assert abs(errors.mean()) < 4 * math.sqrt(growth / 2 / draws)
    assert errors.var() == pytest.approx(growth / 2, rel=0.13)


@pytest.mark.parametrize(
    ("rate", "size", "events"), [(5e-3, 900, 6000), (1.2e-3, 2200, 6000), (5.2e-5, 5000, 5000)]
)
def test_every_count_is_covered(rate, size, events):
    """Exactly, with no sampling, and so far into the tails."""
    confidences = np.array([0.5, 0.9, 0.95, 0.99, 0.9999, 0.999999])
    bounds = np.array([[read(x, rate, level)[1:] for x in range(size)] for level in confidences])
    for count, law in enumerate(islice(laws(rate, size), events)):
        likely = np.flatnonzero(law)
        missed = (count < bounds[:, likely, 0]) | (count > bounds[:, likely, 1])
        assert (missed @ law[likely] <= 1 - confidences).all(), count
