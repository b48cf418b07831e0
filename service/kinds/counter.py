"""The `counter` kind. A change is one move of a Morris counter, or a state to add."""

from functools import cached_property
from typing import Literal

from pydantic import ConfigDict, Field

from service.ingest.columns import Batch, InputSchema, Integers
from service.kinds.counting import CountingKind, Figure, weights_of
from service.kinds.spec import CellSpec
from service.settings import Settings
from sketches import MorrisCounter
from sketches.aggregate import Numbers
from sketches.counter.aggregate import CounterAggregate
from sketches.counter.morris import adding, exact_sum
from sketches.sketch import MAX_WEIGHT, arguments_of
from sketches.spans import Spans


class CounterSpec(CellSpec):
    """Counts records, or adds up their weights."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"kind": "counter", "error": 0.01}]})

    kind: Literal["counter"]
    error: float = Field(0.01, gt=0, lt=1, description="The relative error of the count.")


class CounterReducer:
    __slots__ = ("_events",)

    def __init__(self) -> None:
        self._events = 0

    def add(self, batch: Batch) -> None:
        self._events += batch.size if batch.weights is None else exact_sum(batch.weights)

    def footprint(self) -> int:
        return 80

    def change(self) -> bytes:
        # A request with more than this is refused for its `weight`, and its change never stored.
        return adding(min(self._events, MAX_WEIGHT))

    def weight(self) -> int:
        return self._events


class CounterKind(CountingKind[CounterSpec, MorrisCounter]):
    spec_type = CounterSpec

    @classmethod
    def of(cls, spec: CounterSpec) -> "CounterKind":
        blank = MorrisCounter(error=spec.error, confidence=spec.confidence, seed=spec.seed)
        return cls(spec, blank, InputSchema("count", weights="unsigned"))

    @classmethod
    def spec_of(cls, sketch: MorrisCounter) -> CounterSpec:
        return CounterSpec(kind="counter", **arguments_of(sketch))

    @classmethod
    def warm_up(cls) -> None:
        counter = MorrisCounter()
        counter.increment(1000)
        counter.estimate()

    @property
    def algorithm(self) -> str:
        return "Morris"

    def check_limits(self, settings: Settings) -> None:
        """A cell is a few bytes whatever the spec."""

    @cached_property
    def aggregate(self) -> CounterAggregate:
        return CounterAggregate(self.blank)

    def reduce(self, batch: Batch, edges: Integers) -> tuple[Spans, Numbers]:
        events = weights_of(batch, edges)
        return self.aggregate.moves(events), events

    def combine(self, changes: Spans, edges: Integers, weights: Numbers) -> Spans:
        return self.aggregate.moves(weights)

    def reducer(self) -> CounterReducer:
        return CounterReducer()

    def figure(self, name: str, item: str | None) -> Figure:
        self.refuse_item(name, item)
        return Figure(self.aggregate.estimates)
