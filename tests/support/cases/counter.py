from service.ingest.columns import Batch
from service.kinds.counter import CounterKind
from sketches import MorrisCounter
from sketches.counter.morris import coins
from tests.support.case import Case

CASES = [
    Case(
        name="counter",
        sketch_type=MorrisCounter,
        arguments={"error": 0.05},
        mismatches={"error": {"error": 0.04}},
        # A few events in the short stream, and many millions in the long one.
        stream=lambda rng, size: rng.integers(1, size**2, size),
        feed=MorrisCounter.update,
        answers=lambda counter: counter.estimate(),
        statistic=lambda counter: counter.estimate().estimate,
        fix_randomness=coins.seed,
        exceptions=dict.fromkeys(
            ["adding_a_state_equals_merging_it", "merging_cells_equals_feeding"],
            "the service adds up estimates, which errs less: see tests/kinds/test_counter.py",
        ),
        kind_type=CounterKind,
        batch=lambda weights: Batch(len(weights), range(1, len(weights) + 1), weights=weights),
    )
]
