"""A sketch as the store sees it: keys, a few limits, and a codec for states it knows nothing of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from service.problems import ProblemError
from service.store.keys import SketchKeys

State = Any
Cells = dict[str, State]
"""States by group."""


class Codec(Protocol):
    label: bytes
    blank: State

    def fold(self, state: State, changes: Sequence[bytes]) -> State: ...
    def merge(self, states: Sequence[State]) -> State: ...
    def encode(self, state: State) -> bytes: ...
    def decode(self, payload: bytes) -> State: ...
    def footprint(self, state: State) -> int: ...


@dataclass(frozen=True, slots=True, eq=False)
class Stored:
    name: str
    keys: SketchKeys
    codec: Codec
    lifetime: int
    """Seconds from a bucket's id, which is its start, to its expiry. 0 keeps it for good."""
    max_groups: int


class GoneError(Exception):
    """The sketch's keys are no more: it was deleted, and may have been made anew."""

    def __init__(self, sketch: Stored) -> None:
        super().__init__(sketch.name)
        self.sketch = sketch


def damaged(sketch: Stored, cause: object) -> ProblemError:
    return ProblemError(
        "damaged_state",
        f"the stored state of {sketch.name!r} is damaged: {cause}. "
        "Delete the sketch, and import it from a backup if there is one",
    )


def too_new(name: str, cause: object) -> ProblemError:
    """A 503, since in a rolling upgrade the next attempt may reach a worker that can read it."""
    return ProblemError(
        "format_too_new",
        f"{name!r} was written by a newer release, and its data is sound: {cause}",
    )
