"""An algorithm applied to many cells at once, as a database applies an aggregate function.

An aggregate holds parameters only. States lie in a column, and each method takes a whole column.
`edges` cuts a column into runs: run n is the rows from `edges[n]` to just before `edges[n + 1]`.

`Looping` is the aggregate of any sketch, by a loop over its states. An algorithm whose cells come
by the thousand has one of its own, with kernels, and a law holds that one to the loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketches.compiler import kernel
from sketches.estimate import Estimate, exactly
from sketches.spans import Integers, Spans

Numbers = NDArray[Any]
"""Whole numbers: int64, or Python's own where those could overflow."""


class Column(Protocol):
    """States, which nobody changes in place."""

    @classmethod
    def concatenate(cls, columns: Sequence[Self]) -> Self: ...
    def __len__(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    def take(self, rows: Integers | slice) -> Self: ...
    def packed(self) -> Self: ...


C = TypeVar("C", bound=Column)


class Estimates(NamedTuple):
    """A column of estimates. An exact one that is whole is listed as an integer."""

    estimate: NDArray[Any]
    lower: NDArray[Any]
    upper: NDArray[Any]
    exact: NDArray[np.bool_]

    def take(self, rows: Integers) -> "Estimates":
        return Estimates(*(column[rows] for column in self))

    def tolist(self, confidence: float) -> list[Estimate]:
        return [
            exactly(int(value), confidence)
            if exact and lower == upper and not value % 1 and abs(value) < 2**64
            else Estimate(value, lower, upper, confidence, exact)
            for value, lower, upper, exact in zip(*(c.tolist() for c in self), strict=True)
        ]


class Aggregate(ABC, Generic[C]):
    """Workers must agree on every answer, whenever they read and whoever compacts.

    So every method is deterministic, a fold or a merge can be cut in two anywhere and continued
    from its first half, and a state that was encoded and decoded goes on as one that was not.
    Bytes that are not valid raise `CorruptError`, and never lead a kernel out of its buffers.
    """

    is_order_free = False
    """Whether the same changes give the same bytes, however they are put in cells and merged."""

    @abstractmethod
    def decode(self, payloads: Spans) -> C:
        """States from their stored form. No bytes at all are the state of no records."""

    @abstractmethod
    def encode(self, states: C) -> Spans: ...

    @abstractmethod
    def fold(self, states: C, changes: Spans, edges: Integers) -> C:
        """Each state with its run of changes applied in order."""

    @abstractmethod
    def merge(self, states: C, edges: Integers) -> C:
        """One state for each run, which is not empty, merged from its first to its last."""

    @abstractmethod
    def as_changes(self, states: C) -> Spans:
        """The changes that add these states to other cells, for merge and import."""

    @abstractmethod
    def weights(self, states: C) -> Numbers:
        """What adding each state counts towards `MAX_WEIGHT`."""

    @abstractmethod
    def sketch(self, states: C, row: int) -> Any:
        """One state as an object that answers queries."""

    def merge_sketches(self, states: C, edges: Integers) -> C:
        """As `merge`, for states of several sketches, of which one may be a copy of another."""
        return self.merge(states, edges)

    def adopt(self, payloads: Spans) -> C:
        """As `decode`, for bytes from outside, which are checked in full."""
        return self.decode(payloads)

    def adopt_sketch(self, payloads: Spans) -> C:
        """As `adopt`, for a library sketch, which may be imported into many cells."""
        return self.adopt(payloads)


class Algorithm(Protocol):
    """What `Looping` does to one state at a time."""

    @property
    def blank(self) -> Any: ...
    def fold(self, state: Any, changes: Sequence[bytes]) -> Any: ...
    def merge(self, states: Sequence[Any]) -> Any: ...
    def encode(self, state: Any) -> bytes: ...
    def decode(self, payload: bytes) -> Any: ...
    def as_change(self, state: Any) -> bytes: ...
    def weight(self, state: Any) -> int: ...
    def footprint(self, state: Any) -> int: ...


@dataclass(slots=True, eq=False)
class Objects:
    """A column of Python objects, and about how many bytes each takes."""

    values: NDArray[np.object_]
    sizes: Integers

    @classmethod
    def concatenate(cls, columns: Sequence[Self]) -> Self:
        values = np.concatenate([column.values for column in columns])
        return cls(values, np.concatenate([column.sizes for column in columns]))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nbytes(self) -> int:
        return int(self.sizes.sum())

    def take(self, rows: Integers | slice) -> Self:
        return type(self)(self.values[rows], self.sizes[rows])

    def packed(self) -> Self:
        return type(self)(self.values.copy(), self.sizes.copy())


class Looping(Aggregate[Objects]):
    _OBJECT_BYTES = 400

    def __init__(self, algorithm: Algorithm) -> None:
        self._algorithm = algorithm

    def decode(self, payloads: Spans) -> Objects:
        decode, blank = self._algorithm.decode, self._algorithm.blank
        return self._column([decode(each) if each else blank for each in payloads.tolist()])

    def encode(self, states: Objects) -> Spans:
        return Spans.of(list(map(self._algorithm.encode, states.values)))

    def fold(self, states: Objects, changes: Spans, edges: Integers) -> Objects:
        folded, log = states.packed(), changes.tolist()
        for row in np.flatnonzero(np.diff(edges)).tolist():
            state = self._algorithm.fold(states.values[row], log[edges[row] : edges[row + 1]])
            folded.values[row], folded.sizes[row] = state, self._size(state)
        return folded

    def merge(self, states: Objects, edges: Integers) -> Objects:
        merged = states.take(edges[:-1])
        for row, (start, end) in enumerate(pairwise(edges.tolist())):
            if end - start > 1:
                state = self._algorithm.merge(list(states.values[start:end]))
                merged.values[row], merged.sizes[row] = state, self._size(state)
        return merged

    def as_changes(self, states: Objects) -> Spans:
        return Spans.of(list(map(self._algorithm.as_change, states.values)))

    def weights(self, states: Objects) -> Numbers:
        return np.array(list(map(self._algorithm.weight, states.values)), object)

    def sketch(self, states: Objects, row: int) -> Any:
        return states.values[row]

    def _column(self, states: list[Any]) -> Objects:
        sizes = np.fromiter(map(self._size, states), np.int64, len(states))
        return Objects(np.fromiter(states, object, len(states)), sizes)

    def _size(self, state: Any) -> int:
        return self._OBJECT_BYTES + self._algorithm.footprint(state)


def exact_sums(values: Numbers, edges: Integers) -> Numbers:
    """The sum of the magnitudes in each run, which is not empty."""
    if values.dtype != object:
        sums, fit = _sums(values, edges)
        if fit:
            return sums
    return np.add.reduceat(np.abs(values.astype(object)), edges[:-1])


def one_each(count: int) -> Integers:
    """The edges that make each row a run of its own."""
    return np.arange(count + 1)


@kernel
def _sums(values: Integers, edges: Integers) -> tuple[Integers, bool]:
    """And whether even the sum of them all fits an int64."""
    sums, total, seen = np.empty(len(edges) - 1, np.int64), np.uint64(0), np.uint64(0)
    for run in range(len(sums)):
        before = total
        for row in range(edges[run], edges[run + 1]):
            word = np.uint64(values[row])
            size = ~word + np.uint64(1) if values[row] < 0 else word
            total += size
            seen |= total | size
        sums[run] = total - before
    return sums, not seen >> np.uint64(63)
