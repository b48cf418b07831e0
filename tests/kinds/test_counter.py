import numpy as np
import pytest

from service.ingest.columns import Batch
from service.kinds.counter import CounterKind, CounterSpec
from sketches import CorruptError
from sketches.counter.morris import coins
from sketches.sketch import MAX_WEIGHT

KIND = CounterKind.of(CounterSpec(kind="counter"))


@pytest.fixture(autouse=True)
def _seeded():
    coins.seed(0)


def reduced(size, weight=None):
    reducer = KIND.reducer()
    weights = None if weight is None else np.full(size, weight)
    reducer.add(Batch(size, range(1, size + 1), weights=weights))
    return reducer


def cell(weight):
    return KIND.fold(KIND.blank, [reduced(1, weight).change()])


def test_records_without_weights_count_one_each():
    reducer = reduced(7)
    assert (reducer.weight(), len(reducer.change())) == (7, 16)
    assert KIND.fold(KIND.blank, [reducer.change()]).estimate(0.9).estimate == 7


def test_a_sum_past_the_limit_is_reported_exactly():
    reducer = reduced(500, MAX_WEIGHT)
    assert (reducer.weight(), len(reducer.change())) == (500 * MAX_WEIGHT, 16)


def test_a_full_cell_can_be_restored():
    weights = [KIND.weight(cell(MAX_WEIGHT)) for _ in range(20)]
    assert 0.97 * MAX_WEIGHT < min(weights) < max(weights) == MAX_WEIGHT


def test_equal_changes_have_independent_errors():
    estimates = [cell(10**6).estimate(0.95).estimate for _ in range(500)]
    assert np.std(estimates) == pytest.approx(0.005 * 10**6, rel=0.15)


@pytest.mark.parametrize("changes", [[b""], [b"\0" * 8, b"\0" * 24], [b"\xff" * 16]])
def test_damaged_changes_are_corrupt(changes):
    with pytest.raises(CorruptError):
        KIND.fold(KIND.blank, changes)
