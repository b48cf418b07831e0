import numpy as np
import pytest

from service.ingest.columns import Batch
from service.kinds.counter import CounterKind, CounterSpec
from sketches import CorruptError
from sketches.counter.morris import coins
from sketches.sketch import MAX_WEIGHT
from tests.support.served import Served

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
    return KIND.sketch_of([reduced(1, weight).change()])


def test_records_without_weights_count_one_each():
    reducer = reduced(7)
    assert (reducer.weight(), len(reducer.change())) == (7, 16)
    assert KIND.sketch_of([reducer.change()]).estimate(0.9).estimate == 7


def test_a_sum_past_the_limit_is_reported_exactly():
    reducer = reduced(500, MAX_WEIGHT)
    assert (reducer.weight(), len(reducer.change())) == (500 * MAX_WEIGHT, 16)


def test_a_full_cell_can_be_restored():
    served = Served(KIND)
    weights = [
        served.weight(served.fold(served.blank, [reduced(1, MAX_WEIGHT).change()]))
        for _ in range(20)
    ]
    assert 0.97 * MAX_WEIGHT < min(weights) < max(weights) == MAX_WEIGHT


def test_equal_changes_have_independent_errors():
    estimates = [cell(10**6).estimate(0.95).estimate for _ in range(500)]
    assert np.std(estimates) == pytest.approx(0.005 * 10**6, rel=0.15)


@pytest.mark.parametrize("changes", [[b""], [b"\0" * 8, b"\0" * 24], [b"\xff" * 16]])
def test_damaged_changes_are_corrupt(changes):
    with pytest.raises(CorruptError):
        KIND.sketch_of(changes)


def test_a_total_errs_less_than_a_merged_register_and_covers_a_merge_with_its_copy():
    served, misses, copy_misses = Served(KIND), 0, 0
    for _ in range(400):
        cells = [served.fold(served.blank, [reduced(1, 10**5).change()]) for _ in range(4)]
        total = served.sketch(served.merge(cells)).estimate()
        assert (total.upper - total.lower) / 2 == pytest.approx(0.005 * total.estimate, rel=0.05)
        doubled = served.merge([served.fold(cell, [served.as_change(cell)]) for cell in cells])
        misses += 4 * 10**5 not in total
        copy_misses += 8 * 10**5 not in served.sketch(doubled).estimate()
    assert max(misses, copy_misses) <= 32
