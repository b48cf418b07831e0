import re

import numpy as np
import pytest

from benchmarks.streams import items_of, zipf
from service.ingest.columns import Batch
from service.kinds.frequency import FrequencyKind, FrequencySpec
from service.problems import ProblemError
from service.settings import Settings
from sketches import CorruptError, SketchError
from sketches.sketch import MAX_WEIGHT, footprint_of
from tests.support.served import Served


def kind_of(**fields):
    return FrequencyKind.of(FrequencySpec(kind="frequency", **fields))


def batch_of(keys, weights=None):
    weights = None if weights is None else np.array(weights)
    return Batch(len(keys), range(len(keys)), items_of(np.array(keys)), weights)


def change_of(kind, keys, weights=None):
    reducer = kind.reducer()
    reducer.add(batch_of(keys, weights))
    return reducer.change()


def test_sizes_are_resolved():
    assert (kind_of().spec.top, kind_of().spec.width, kind_of().spec.depth) == (100, 4096, 5)
    spec = kind_of(error=0.01).spec
    assert (spec.error, spec.width, spec.depth) == (0.01, 34_099, 5)
    assert FrequencyKind.of(spec).spec == spec


def test_few_items_cost_no_table():
    kind = kind_of(width=100_000)
    assert len(change_of(kind, [1])) == 19
    state = kind.sketch_of([change_of(kind, [key]) for key in range(10)])
    assert len(kind.encode(state)) == 154
    assert footprint_of(state) < 1000


def test_a_change_grows_with_its_items_and_not_with_the_width():
    kind = kind_of(width=100_000)
    assert len(change_of(kind, range(13_000))) < 13_000 * 15
    assert len(change_of(kind_of(), range(100_000))) < 60_000


def test_a_long_log_folds_alike_however_it_is_split():
    kind = kind_of(top=1)
    keys = zipf(np.random.default_rng(0), 0.7, 50_000, 20_000)
    log = [change_of(kind, [key]) for key in keys]
    served = Served(kind)
    state = served.blank
    for at in range(0, len(log), 333):
        state = served.decode(served.encode(served.fold(state, log[at : at + 333])))
    assert served.encode(state) == served.encode(served.fold(served.blank, log))
    assert served.weight(state) == len(keys)
    assert np.count_nonzero(keys == 0) in served.sketch(state).estimate("user-00000000", 0.999)


def test_a_request_that_overflows_reports_its_exact_weight():
    reducer = kind_of().reducer()
    reducer.add(batch_of([1], [5]))
    reducer.add(batch_of([1, 1, 2], [MAX_WEIGHT, MAX_WEIGHT, -MAX_WEIGHT]))
    reducer.change()
    assert reducer.weight() == 3 * MAX_WEIGHT + 5


def test_states_too_heavy_together_do_not_merge():
    served = Served(kind_of())
    state = served.fold(served.blank, [change_of(served.kind, [1], [2**62])])
    with pytest.raises(SketchError, match="would pass"):
        served.merge([state] * 4)


@pytest.mark.parametrize("change", [b"", b"\0", b"\0\0\1\1\1a", b"\0\0\0\0\0"])
def test_a_damaged_change_is_refused(change):
    with pytest.raises(CorruptError):
        kind_of().sketch_of([change])


def test_the_cell_limit_names_sizes_that_pass_it():
    with pytest.raises(ProblemError, match="SKETCHD_MAX_CELL_BYTES") as refusal:
        kind_of(error=0.002).check_limits(Settings())
    width, error = re.search(r"width ([\d,]+), or error (.+)$", refusal.value.detail).groups()
    kind_of(width=int(width.replace(",", ""))).check_limits(Settings())
    kind_of(error=float(error)).check_limits(Settings())
    with pytest.raises(ProblemError):
        kind_of(error=float(error) * 0.98).check_limits(Settings())


def test_the_cell_limit_allows_for_the_longest_items():
    kind_of(top=Settings().max_k).check_limits(Settings())
    kind_of().check_limits(Settings(max_cell_bytes=10**6, max_item_bytes=200))
    with pytest.raises(ProblemError, match="lower top, or SKETCHD_MAX_ITEM_BYTES"):
        kind_of().check_limits(Settings(max_cell_bytes=10**6))
