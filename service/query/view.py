"""What a query has read: the selected cells, as one state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from service.kinds.kind import K_co, Kind
from service.process.offload import offload
from service.store.timeline import Span
from sketches.sketch import Sketch

T = TypeVar("T")
S = TypeVar("S", bound=Sketch)


@dataclass(frozen=True)
class View(Generic[K_co]):
    kind: K_co
    states: Any
    """A column of one state."""
    confidence: float
    span: Span

    @property
    def state(self: "View[Kind[Any, S]]") -> S:
        state: S = self._sketch
        return state

    @cached_property
    def _sketch(self) -> Any:
        return self.kind.aggregate.sketch(self.states, 0)

    async def compute(self, answer: Callable[..., T], *args: Any) -> T:
        """`answer(*args)`, in a thread if the state is large."""
        return await offload(answer, *args, size=self.states.nbytes)
