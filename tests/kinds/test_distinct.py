import numpy as np
import pytest

from service.ingest.columns import Batch
from service.kinds.distinct import DistinctKind, DistinctSpec
from service.problems import ProblemError
from service.settings import Settings
from sketches import CorruptError
from sketches.items import Items


def kind_of(**fields):
    return DistinctKind.of(DistinctSpec(kind="distinct", **fields))


def change_of(kind, numbers):
    texts, reducer = list(map(str, numbers)), kind.reducer()
    reducer.add(Batch(len(texts), range(1, len(texts) + 1), items=Items.of(texts)))
    return reducer.change()


def test_a_bare_spec_resolves_to_the_defaults():
    spec = kind_of().spec
    assert (spec.method, spec.error, spec.size) == ("bitmap", 0.01, 16_384)
    assert DistinctKind.spec_of(kind_of().blank) == spec


def test_a_size_resolves_to_the_error_that_it_allows():
    spec = kind_of(size=1024).spec
    assert spec.error == 0.0406
    assert DistinctKind.of(spec).spec == spec


@pytest.mark.parametrize(
    ("numbers", "most"), [([7], 9), ([7, 8] * 5000, 17), (range(600), 2500), (range(10**5), 18_000)]
)
def test_a_change_is_small(numbers, most):
    assert len(change_of(kind_of(), numbers)) <= most


def test_single_items_fold_past_the_exact_range_as_one_batch_does():
    kind = kind_of()
    singly = kind.sketch_of([change_of(kind, [number % 700]) for number in range(2000)])
    assert kind.encode(singly) == kind.encode(kind.sketch_of([change_of(kind, range(700))]))


@pytest.mark.parametrize(
    "change",
    [
        b"",
        b"\0" + bytes(7),
        b"\2\0",
        b"\2\1" + bytes(64),
        b"\2\2" + b"\xff" * 64,
        b"\2\x41" + b"\xff" * 64 * 65,
        b"\2\0" + np.uint32(64 * 512).tobytes(),
    ],
    ids=["empty", "part of a hash", "no planes", "no bits", "short", "too deep", "past the table"],
)
def test_a_damaged_change_is_refused(change):
    kind = kind_of(size=512)
    with pytest.raises(CorruptError):
        kind.sketch_of([change])


def test_a_cell_over_the_limit_is_told_what_is_within_reach():
    with pytest.raises(ProblemError, match=r"SKETCHD_MAX_CELL_BYTES\), which allows 0.00139"):
        kind_of(method="minimum", error=0.001).check_limits(Settings())
    kind_of(method="minimum", error=0.00139).check_limits(Settings())
