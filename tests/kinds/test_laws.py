"""The contract of a kind and its aggregate, which lets any worker fold and answer alike."""

import contextlib
import random
import subprocess
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from service.kinds.kind import CompiledKind
from service.settings import Settings
from sketches import CorruptError
from sketches.framing import unseal
from sketches.spans import Spans
from tests.support.answers import assert_sound, outcome
from tests.support.case import thirds
from tests.support.laws import (
    CASES,
    assert_agree,
    assert_same_essence,
    lawful,  # noqa: F401
    over_cases,
    over_sizes,
)
from tests.support.mutation import mutated

SERVED = [case for case in CASES if case.kind_type]
COMPILED = [case for case in SERVED if issubclass(case.kind_type, CompiledKind)]


def log_of(case, size):
    """Changes of every form: single records, batches, and a whole state."""
    kind, records = case.served(), case.records(size, 1)
    singles = [case.change(records[at : at + 1]) for at in range(3)]
    small, middle, large = map(case.change, thirds(case.records(size)))
    whole = kind.as_change(kind.of(case.fed(records)))
    return [singles[0], small, large, singles[1], whole, middle, singles[2]]


def states_of(case, size):
    kind = case.served()
    return [kind.fold(kind.blank, [change]) for change in log_of(case, size)]


def assert_identical(case, one, other):
    kind = case.served()
    assert kind.encode(one) == kind.encode(other)
    assert outcome(case.answers, kind.sketch(one)) == outcome(case.answers, kind.sketch(other))


@over_sizes(SERVED)
def test_folding_equals_feeding(case, size):
    kind, records = case.served(), case.records(size)
    first, second, third = thirds(records)
    assert_agree(
        case,
        lambda: kind.folded([case.change(first, second), case.change(third)]),
        lambda: case.fed(records),
    )


@over_sizes(SERVED)
def test_a_fold_can_be_split_anywhere(case, size):
    kind, log = case.served(), log_of(case, size)
    whole = kind.encode(kind.fold(kind.blank, log))
    for at in range(len(log) + 1):
        assert kind.encode(kind.fold(kind.fold(kind.blank, log[:at]), log[at:])) == whole


@over_sizes(SERVED)
def test_compaction_moves_no_answer(case, size):
    kind, log = case.served(), log_of(case, size)
    whole = kind.fold(kind.blank, log)
    for at in range(len(log) + 1):
        other_worker = case.served()
        base = other_worker.decode(kind.encode(kind.fold(kind.blank, log[:at])))
        assert_identical(case, other_worker.fold(base, log[at:]), whole)


@over_sizes(SERVED)
def test_a_merge_goes_on_from_any_stored_part_of_it(case, size):
    """So a warm worker agrees with a cold one, with rollups and without."""
    kind, warm = case.served(), states_of(case, size)
    for state in warm:
        outcome(case.answers, kind.sketch(state))
    whole, cold = kind.merge(warm), [kind.decode(kind.encode(state)) for state in warm]
    for at in range(1, len(cold) + 1):
        stored = kind.decode(kind.encode(kind.merge(cold[:at])))
        assert_identical(case, case.served().merge([stored, *cold[at:]]), whole)


@over_sizes([case for case in SERVED if case.served().aggregate.is_order_free])
def test_an_order_free_total_takes_in_changes_as_its_cells_would(case, size):
    kind, log, rng = case.served(), log_of(case, size), random.Random(size)
    whole = kind.merge(states_of(case, size))
    for at in range(len(log) + 1):
        rng.shuffle(log)
        assert_identical(
            case, kind.merge([kind.fold(kind.blank, part) for part in (log[:at], log[at:])]), whole
        )


@over_sizes(SERVED)
def test_merging_cells_equals_feeding(case, size):
    kind, records = case.served(), case.records(size)

    def merged():
        cells = [kind.fold(kind.blank, [case.change(part)]) for part in thirds(records)]
        return kind.sketch(kind.merge([kind.blank, *cells, kind.blank]))

    assert_agree(case, merged, lambda: case.fed(records))


@over_sizes(SERVED)
def test_a_column_at_once_equals_a_loop_over_its_rows(case, size):
    kind, log, states = case.served(), log_of(case, size), states_of(case, size)
    aggregate, column = kind.aggregate, type(kind.blank).concatenate(states)

    edges = np.array([0, 0, 1, 1, 4, 4, 6, 7])
    folded = aggregate.fold(column, Spans.of(log), edges)
    each = [kind.fold(s, log[a:b]) for s, (a, b) in zip(states, pairwise(edges), strict=True)]
    assert aggregate.encode(folded).tolist() == list(map(kind.encode, each))
    assert aggregate.weights(folded).tolist() == list(map(kind.weight, each))

    edges = np.array([0, 1, 5, 7])
    merged = aggregate.merge(aggregate.decode(aggregate.encode(column)), edges)
    each = [kind.merge(states[a:b]) for a, b in pairwise(edges)]
    assert aggregate.encode(merged).tolist() == list(map(kind.encode, each))


@over_sizes(COMPILED)
def test_reducing_many_cells_equals_a_reducer_for_each(case, size):
    kind, records = case.served(), case.records(size)
    parts, batch = thirds(records), case.batch(records)
    edges = np.cumsum([0, *map(len, parts)])

    def reduced(row):
        return kind.folded([kind.kind.reduce(batch, edges)[0].item(row)])

    def combined():
        changes, weights = kind.kind.reduce(batch, edges)
        return kind.folded(
            kind.kind.combine(changes, np.array([0, 3]), weights.sum(keepdims=True)).tolist()
        )

    assert kind.kind.reduce(batch, edges)[1].tolist() == [case.reducer(p).weight() for p in parts]
    for row, part in enumerate(parts):
        assert_agree(case, partial(reduced, row), partial(case.fed, part))
    assert_agree(case, combined, lambda: case.fed(records))


@over_sizes(SERVED)
def test_states_are_never_changed_in_place(case, size):
    kind = case.served()
    states = [kind.blank, *states_of(case, size)]
    before, log = list(map(kind.encode, states)), log_of(case, size)
    for at, state in enumerate(states):
        kind.fold(kind.fold(state, [kind.as_change(state)]), log)
        kind.fold(kind.merge(states[at:] + states[:at]), log)
    assert list(map(kind.encode, states)) == before


@over_sizes(SERVED)
def test_a_state_as_a_change_adds_it(case, size):
    kind = case.served()
    sketch = case.fed(thirds(case.records(size))[2])
    state = kind.of(sketch)
    assert_same_essence(case, kind.folded([kind.as_change(state)]), sketch)
    assert_same_essence(case, kind.sketch(kind.fold(state, [kind.as_change(kind.blank)])), sketch)


@over_sizes(SERVED)
def test_adding_a_state_equals_merging_it(case, size):
    kind = case.served()
    small, _, large = thirds(case.records(size))
    assert_agree(
        case,
        lambda: kind.sketch(
            kind.fold(kind.of(case.fed(small)), [kind.as_change(kind.of(case.fed(large)))])
        ),
        lambda: case.fed(small).merged(case.fed(large)),
    )


@over_sizes(SERVED)
def test_weights_and_footprints_are_plain_integers(case, size):
    kind, parts = case.served(), thirds(case.records(size))
    reducer = case.reducer(*parts)
    assert reducer.weight() == sum(case.reducer(part).weight() for part in parts)
    state = kind.fold(kind.blank, [reducer.change()])
    for number in reducer.weight(), reducer.footprint(), kind.weight(state), state.nbytes:
        assert type(number) is int
        assert number >= 0
    assert kind.weight(kind.blank) == 0


def assert_works(case, state):
    outcome(lambda sketch: assert_sound(case.answers(sketch)), case.served().sketch(state))


@over_sizes(SERVED)
def test_damaged_changes_are_refused_or_fold(case, size):
    kind, rng, log = case.served(), random.Random(size), log_of(case, size)
    state = kind.fold(kind.blank, log[:2])
    for change in log * 15:
        with contextlib.suppress(CorruptError):
            assert_works(case, kind.fold(state, [mutated(change, rng)]))


@over_sizes(COMPILED)
def test_damaged_states_are_refused_or_work(case, size):
    kind, rng, states = case.served(), random.Random(size), states_of(case, size)
    for payload in [*map(kind.encode, states), kind.encode(kind.merge(states))] * 15:
        with contextlib.suppress(CorruptError):
            adopted = kind.aggregate.adopt(Spans.of([mutated(payload, rng)]))
            assert_works(case, kind.fold(kind.blank, [kind.as_change(adopted)]))


@over_cases(SERVED)
def test_a_spec_resolves_to_itself(case):
    kind = case.kind()
    kind.check_limits(Settings())
    for stored in kind.spec.model_dump_json(), kind.spec.model_dump_json(exclude_none=True):
        again = case.kind_type.of(case.kind_type.spec_type.model_validate_json(stored))
        assert (again.spec, again.label) == (kind.spec, kind.label)


@over_cases(SERVED)
def test_a_library_sketch_has_a_spec_that_fits_it(case):
    assert case.kind().blank.parameters == case.empty().parameters
    sketch = case.empty(seed=7, confidence=0.9)
    kind = case.kind_type.of(case.kind_type.spec_of(sketch))
    assert kind.label == unseal(sketch.to_bytes()).label
    assert (kind.spec.kind, kind.spec.seed, kind.spec.confidence) == (sketch.kind, 7, 0.9)


def test_warming_up_leaves_nothing_to_compile():
    """In a process of its own, since this one has run the kernels already."""
    command = [sys.executable, "-m", "tests.support.warmth"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, ""), run.stdout + run.stderr
