import math
import zlib
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.sparse import replicas, successes, worst_error
from sketches import MismatchError, SketchError, SparseSketch
from sketches.sparse import gaussian
from sketches.sparse.entries import ONE, pack, packed, unpack
from sketches.sparse.primes import Primes, moduli
from sketches.sparse.sums import Sums, random_slots, random_words

DIMENSIONS = {"hashed": 2**63, "deterministic": 20_000, "dense": 500}

all_methods = pytest.mark.parametrize("method", DIMENSIONS)
wholes = st.integers(-(2**63), 2**63 - 1)
doubles = st.floats(-(2.0**63), 2.0**63)


def fed(vector, method="hashed", sparsity=5, **arguments):
    arguments = {"dimension": DIMENSIONS[method], **arguments}
    sketch = SparseSketch(sparsity=sparsity, method=method, **arguments)
    sketch.update([*vector], [*vector.values()])
    return sketch


def exact_entries(recovery):
    assert all(entry.exact for entry in recovery.entries.values())
    return {index: entry.estimate for index, entry in recovery.entries.items()}


def scattered(values, method, seed=0):
    indices = np.random.default_rng(seed).choice(DIMENSIONS[method] - 1, len(values), replace=False)
    return dict(zip(indices.tolist(), values, strict=True))


# Fixed point and kernels


@given(st.lists(wholes, min_size=17, max_size=20) | st.lists(doubles, min_size=17, max_size=20))
@settings(max_examples=50)
def test_packing_in_bulk_is_exact_arithmetic(values):
    amounts = [round(Fraction(value) * ONE) for value in values]
    weight = sum(math.ceil(Fraction(abs(amount), ONE)) for amount in amounts)
    assert packed(np.arange(len(values)), np.array(values)) == (pack(enumerate(amounts)), weight)


def test_kernels_add_as_integers_do():
    rng = np.random.default_rng(0)
    values = [
        int(v) << int(shift)
        for v, shift in zip(rng.integers(-(2**40), 2**40, 60), [0, 30, 64] * 20, strict=True)
    ]
    entries = unpack(pack(enumerate(values)))
    patterns, slots = random_words(entries[:, 0], 1, 1)[:, 0], random_slots(entries[:, 0], 2, 3, 4)
    gains = rng.integers(-127, 128, (60, 7), np.int8)

    buckets, multiples, expected = Sums.zeros(12 * 65), Sums.zeros(7), np.zeros((12, 65), object)
    buckets.add_to_buckets(entries, slots, patterns, 64)
    multiples.add_multiples(entries, gains)
    for value, pattern, own in zip(values, patterns.tolist(), slots.tolist(), strict=True):
        for slot in own:
            taken = [1, *(pattern >> bit & 1 for bit in range(64))]
            expected[slot // 2] += np.array(taken, object) * (-value if slot % 2 else value)
    assert buckets.integers().tolist() == expected.ravel().tolist()
    assert (
        multiples.integers().tolist() == (np.array(values, object) @ gains.astype(object)).tolist()
    )
    assert (buckets + buckets - buckets).integers().tolist() == expected.ravel().tolist()
    assert buckets.floats() == pytest.approx(expected.ravel() / ONE, rel=1e-15, abs=0)


def test_random_words_are_splitmix64():
    def mix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % ONE
        word = (word ^ word >> 27) * 0x94D049BB133111EB % ONE
        return word ^ word >> 31

    index, key = np.array([2**63 - 1], np.uint64), 12345
    words = [mix((mix(2**63 - 1 ^ key) + step * 0x9E3779B97F4A7C15) % ONE) for step in (1, 2, 3)]
    assert random_words(index, key, 3).tolist() == [words]
    slots = [200 * row + ((word >> 32) * 200 >> 32) for row, word in enumerate(words)]
    assert random_slots(index, key, 3, 100).tolist() == [slots]


def test_the_measurements_of_large_indices_are_pinned():
    sketch = fed({n * 0x9E3779B97F4A7C15 % 2**63: n / 4 - 900 for n in range(7000)})
    assert zlib.crc32(sketch.to_bytes()) == 364204498


# Exact recovery


@all_methods
@given(data=st.data())
@settings(max_examples=25)
def test_sparse_vectors_come_back_exactly(method, data):
    largest = 2**53 if method == "dense" else 2**60
    values = st.integers(1, largest) | st.floats(2**-12, 1e15)
    signed = values.flatmap(lambda value: st.sampled_from([value, -value]))
    vector = data.draw(st.dictionaries(st.integers(0, DIMENSIONS[method] - 1), signed, max_size=5))
    recovery = fed(vector, method).recover()
    assert exact_entries(recovery) == vector
    assert [abs(vector[index]) for index in recovery.entries] == sorted(map(abs, vector.values()))[
        ::-1
    ]
    assert (recovery.residual.exact, recovery.residual.upper) == (True, 0)


def test_indices_and_whole_values_keep_every_digit():
    vector = {2**63 - 1: 2**62 + 1, 2**63 - 2: -(2**61) - 1, 2**53 + 1: 1, 0: 0.5}
    assert exact_entries(fed(vector).recover()) == vector
    assert exact_entries(fed({7: -(2**63) + 1}).recover()) == {7: -(2**63) + 1}


@pytest.mark.parametrize("unit", [1, 0.01])
def test_two_replicas_name_their_differences(unit):
    *tables, truth = replicas(100_000, 50)
    ours, theirs = (SparseSketch(dimension=2**63, sparsity=50) for _ in tables)
    for sketch, (ids, cents) in zip((ours, theirs), tables, strict=True):
        sketch.update(ids, cents * unit)
    recovery = ours.recover(minus=theirs)
    assert {index: round(gap / unit) for index, gap in exact_entries(recovery).items()} == truth
    assert recovery.residual.upper == 0
    assert not ours.recover().residual.exact


def test_neighbouring_indices_with_equal_values_come_back():
    vector = dict.fromkeys(range(1000, 1050), 1)
    for seed in range(30):
        assert exact_entries(fed(vector, sparsity=50, seed=seed).recover()) == vector


def test_a_few_entries_too_many_are_an_exact_residual():
    vector = scattered([90, -80, 70, 60, 50, 4, -3], "hashed")
    recovery = fed(vector).recover()
    assert exact_entries(recovery) == dict(list(vector.items())[:5])
    assert (recovery.residual.exact, recovery.residual.estimate) == (True, 5)


def test_twenty_of_ten_thousand_need_300_dense_measurements():
    assert gaussian.Gaussian(10_000, 20, key=0).size == 300
    assert successes(10_000, 20, "dense", trials=25) == 25


def test_basis_pursuit_recovers_what_thresholding_cannot(monkeypatch):
    def recovered():
        vectors = [scattered([1, -1] * 8, "dense", seed) for seed in range(20)]
        sketches = [fed(vector, "dense", sparsity=9) for vector in vectors]
        return sum(sketch.recover().residual.exact for sketch in sketches)

    with_it = recovered()
    monkeypatch.setattr(gaussian, "basis_pursuit", lambda matrix, residual: matrix @ residual)
    assert with_it == 20 > recovered()


@all_methods
def test_the_smallest_dimensions_work(method):
    for dimension in 1, 2, 3:
        vector = {index: index + 5 for index in range(dimension)}
        sketch = fed(vector, method, sparsity=dimension, dimension=dimension)
        assert exact_entries(sketch.recover()) == vector


# Vectors that are not sparse


def test_the_hashed_error_is_within_twice_the_best():
    assert max(worst_error(2**63, "hashed", tail, trials=10) for tail in (20, 2000)) < 2


@pytest.mark.parametrize(("dimension", "sparsity"), [(2**24, 3), (10**6, 20), (5000, 2), (50, 9)])
def test_two_indices_share_few_buckets(dimension, sparsity):
    primes = moduli(dimension, sparsity).tolist()
    collisions, remainder = divmod(len(primes) - 1, 4 * sparsity)
    assert remainder == 0
    assert math.prod(primes[: collisions + 1]) >= dimension
    assert all(prime % factor for prime in primes for factor in range(2, math.isqrt(prime) + 1))


def test_deterministic_errors_stay_within_the_tail_for_input_made_to_collide():
    primes, victim = moduli(20_000, 2).tolist(), 17
    vector = {victim: 10_000, 3: -9000} | {victim + prime: 100 for prime in primes}
    entries = fed(vector, "deterministic", sparsity=2).recover().entries
    assert [*entries] == [victim, 3]
    assert 0 < entries[victim].estimate - 10_000 <= 100 * len(primes) / 2
    assert 10_000 in entries[victim]


def test_the_deterministic_scan_finds_the_largest_medians():
    scheme, rng = Primes(9000, 3, key=0), np.random.default_rng(0)
    sums = Sums.zeros(scheme.size)
    sums.whole[:] = rng.integers(-(10**9), 10**9, scheme.size)
    medians = np.median(sums.floats()[np.arange(9000)[:, None] % scheme.primes + scheme.starts], 1)
    found = scheme.solve(sums)
    assert all(value == medians[index] * ONE for index, value in found.items())
    assert [abs(value) / ONE for value in found.values()] == sorted(np.abs(medians))[:-7:-1]


@all_methods
@pytest.mark.parametrize("count", [8, 25, 100, 400])
def test_no_answer_is_confident_and_wrong(method, count):
    for seed in range(4):
        vector = scattered([1] * count, method, seed)
        recovery = fed(vector, method, seed=seed).recover(confidence=0.9999)
        assert all(vector.get(index, 0) in entry for index, entry in recovery.entries.items())
        found = {index: entry.estimate for index, entry in recovery.entries.items()}
        errors = [vector.get(index, 0) - found.get(index, 0) for index in {*vector, *found}]
        assert math.hypot(*errors) in recovery.residual
        assert recovery.residual.lower > 0


def test_a_difference_too_large_for_a_measurement_is_not_passed_off_as_exact():
    recovery = fed({5: 2**63 - 1}).recover(minus=fed({5: -10}))
    assert not recovery.entries[5].exact
    assert 2**63 + 9 in recovery.entries[5]


# Input


def test_every_form_of_entries_gives_one_sketch():
    expected = fed({3: 1, 2**62: 1}).to_bytes()
    for indices in (
        (3, 2**62),
        iter([np.int8(3), 2**62]),
        np.array([3, 2**62], np.uint64),
        [3.0, 2**62],
        pd.Series([3, 2**62]),
        pa.array([3, 2**62]),
    ):
        sketch = fed({})
        sketch.update(indices)
        assert sketch.to_bytes() == expected
    sketch = fed({3: 1.0})
    sketch.update(2**62, np.float32(1))
    assert sketch.to_bytes() == expected


@pytest.mark.parametrize(
    ("indices", "values", "message"),
    [
        ([1, -1], [1, 1], r"indices\[1\] is -1"),
        ([2**63], [1], "from 0 to 9223372036854775807"),
        ([2**70], [1], "from 0 to"),
        ([1.5], [1], "whole number"),
        ([math.nan], [1], "whole number"),
        (np.array([2.0**60]), [1], "whole number"),
        (["1"], [1], "run of numbers"),
        ([[1], [2, 3]], [1], "run of numbers"),
        ([1], [None], "run of numbers"),
        ([1, 2], [1], "2 indices and 1 values"),
        ([1, 2], [1, math.nan], r"values\[1\] is nan"),
        ([1], [math.inf], "finite"),
        ([1], [2**63], r"below 2\^63"),
        ([1, 2], [2**62, -(2**62)], r"more than 2\^63-1"),
    ],
)
def test_bad_entries_change_nothing(indices, values, message):
    sketch = fed({1: 1})
    with pytest.raises(SketchError, match=message):
        sketch.update(indices, values)
    assert sketch.to_bytes() == fed({1: 1}).to_bytes()


def test_what_could_overflow_is_refused():
    heavy = fed({1: 2**55}, "dense")
    with pytest.raises(SketchError, match=r"2\^56-1"):
        heavy.merge(heavy)
    assert exact_entries(heavy.recover()) == {1: 2**55}


def test_only_a_matching_sketch_is_subtracted():
    with pytest.raises(MismatchError, match="seed"):
        fed({}).recover(minus=fed({}, seed=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dimension": 2**63 + 1}, r"1 to 2\^63"),
        ({"dimension": 2**24 + 1, "method": "deterministic"}, "Recovery scans it"),
        ({"dimension": 10**6, "method": "dense"}, r"1 to 2\^17"),
        ({"dimension": 2**17, "sparsity": 100, "method": "dense"}, "lower sparsity"),
        ({"dimension": 4}, "sparsity must be a whole number from 1 to 4"),
        ({"method": "magic"}, "method must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SketchError, match=message):
        SparseSketch(**{"dimension": 100, "sparsity": 5, **arguments})


def test_k_lists_more_than_the_sparsity_where_more_is_found():
    vector = scattered(list(range(1, 51)), "hashed")
    sketch = fed(vector)
    assert exact_entries(sketch.recover(k=1000)) == vector
    assert sketch.recover(k=50).residual.upper == 0
    assert [*exact_entries(sketch.recover(k=2)).values()] == [50, 49]
    assert math.hypot(*range(1, 49)) in sketch.recover(k=2).residual
    with pytest.raises(SketchError, match="k must be"):
        sketch.recover(k=0)


@all_methods
def test_exact_entries_hold_values_that_fixed_point_rounds(method):
    sketch = fed({1: 1e-5, 2: -3e-12, 3: 0.1, 4: 2.5}, method)
    sketch.update([1] * 100, [1e-5] * 100)
    entries = sketch.recover().entries
    for index, truth in {1: float(101 * Fraction(1e-5)), 2: -3e-12, 3: 0.1, 4: 2.5}.items():
        assert entries[index].exact
        assert truth in entries[index]
        assert entries[index].upper - entries[index].lower < 1e-16
    assert 3e-12 in sketch.recover(k=3).residual
