"""What the service needs to know of a kind of sketch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np

from service.ingest.columns import Batch, InputSchema, Integers
from service.kinds.partitioning import ByTimeAndGroup, Partitioning
from service.kinds.spec import CellSpec, Spec
from service.settings import Settings
from sketches.aggregate import Aggregate, Looping, Numbers
from sketches.framing import label_of
from sketches.sketch import Sketch, decode_state, encode_state, footprint_of
from sketches.spans import Spans

SpecT = TypeVar("SpecT", bound=Spec)
State = TypeVar("State", bound=Sketch)


class Reducer(Protocol):
    """Reduces the records that one request has for one cell to one change."""

    def add(self, batch: Batch) -> None:
        """Take more records. Keep no view of the batch's buffers, which may be large."""

    def footprint(self) -> int:
        """About how many bytes this holds."""

    def change(self) -> bytes:
        """The smaller of the reduced records and a sketch of them, with any randomness needed."""

    def weight(self) -> int:
        """The exact sum of absolute weights, or 0 for a kind in which nothing can overflow."""


class Kind(ABC, Generic[SpecT, State]):
    """A kind under one spec. `State` is its sketch in the library."""

    spec_type: ClassVar[type[Spec]]
    _declared: ClassVar[tuple[str, ...]] = ()

    def __init__(self, spec: SpecT, blank: State, schema: InputSchema) -> None:
        self.spec = spec
        """The spec with every size resolved. Resolving it again changes nothing."""
        self.blank = blank
        self.schema = schema
        """How records are read, before `source` and the request's parameters name fields."""
        self.label = label_of(blank.parameters)

    @cached_property
    def partitioning(self) -> Partitioning:
        assert isinstance(self.spec, CellSpec)
        return ByTimeAndGroup(self.spec)

    @property
    @abstractmethod
    def aggregate(self) -> Aggregate[Any]:
        """What the store does to states, many at a time."""

    @classmethod
    def declare(cls, name: str) -> "QueryType[Self]":
        """Say that this kind, and any that extends it, answers the route that ends in `name`."""
        cls._declared = (*vars(cls).get("_declared", ()), name)
        return QueryType(name, cls)

    @classmethod
    def queries(cls) -> list[str]:
        return [name for base in reversed(cls.__mro__) for name in vars(base).get("_declared", ())]

    @classmethod
    @abstractmethod
    def of(cls, spec: SpecT) -> "Kind[SpecT, State]":
        """Resolve a spec, allocating nothing large. Raises `SketchError` for a bad one."""

    @classmethod
    @abstractmethod
    def spec_of(cls, sketch: State) -> SpecT:
        """The spec of a sketch that was built with the library."""

    @classmethod
    @abstractmethod
    def warm_up(cls) -> None:
        """Run every kernel once, so that no request waits for the compiler."""

    @property
    @abstractmethod
    def algorithm(self) -> str:
        """The algorithm's name, for people."""

    @abstractmethod
    def check_limits(self, settings: Settings) -> None:
        """Refuse to create a sketch that would pass a limit, saying what is within reach."""

    @abstractmethod
    def reducer(self) -> Reducer: ...

    def prepare(self, batch: Batch) -> Batch:
        """Work that is cheaper for a whole batch than for each cell's share of it."""
        return batch

    def sketch_of(self, changes: Sequence[bytes]) -> State:
        """What a cell with this log answers with."""
        aggregate = self.aggregate
        states = aggregate.fold(
            aggregate.decode(Spans.of([b""])), Spans.of(changes), np.array([0, len(changes)])
        )
        sketch: State = aggregate.sketch(states, 0)
        return sketch

    def encode(self, state: State) -> bytes:
        return encode_state(state)


class LoopingKind(Kind[SpecT, State]):
    """A kind that works on one state at a time, which nobody changes in place.

    Its methods on states keep the laws of `Aggregate`.
    """

    @cached_property
    def aggregate(self) -> Looping:
        return Looping(self)

    @abstractmethod
    def fold(self, state: State, changes: Sequence[bytes]) -> State:
        """A new state with the changes applied in order.

        They are acknowledged already, so this cannot fail while the sketch's weight is within
        `MAX_WEIGHT`, which the store sees to. Only a damaged change raises `CorruptError`.
        """

    @abstractmethod
    def as_change(self, state: State) -> bytes:
        """The change that adds a whole state to a cell, for merge and import."""

    def weight(self, state: State) -> int:
        """What adding `state` counts towards `MAX_WEIGHT`."""
        return 0

    def merge(self, states: Sequence[State]) -> State:
        """One state of two or more, merged from the first to the last."""
        return states[0].merged(*states[1:])

    def decode(self, payload: bytes) -> State:
        return decode_state(self.blank, payload)

    def footprint(self, state: State) -> int:
        return footprint_of(state)


class CompiledKind(Kind[SpecT, State]):
    """A kind whose cells come by the thousand, so that no Python may run for each of them.

    It has an `aggregate` of its own, and reduces a request's cells all at once.
    """

    @abstractmethod
    def reduce(self, batch: Batch, edges: Integers) -> tuple[Spans, Numbers]:
        """For each run of records, the change and the weight that a `Reducer` would give."""

    @abstractmethod
    def combine(self, changes: Spans, edges: Integers, weights: Numbers) -> Spans:
        """One change for each run of those that `reduce` made, whose weights add up to these."""


AnyKind = Kind[Any, Any]
K_co = TypeVar("K_co", bound=AnyKind, covariant=True)


@dataclass(frozen=True, slots=True)
class QueryType(Generic[K_co]):
    """A route asks for a sketch by this, and gets one whose kind has the type that answers it."""

    name: str
    kind: type[K_co]
