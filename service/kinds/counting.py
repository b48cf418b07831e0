"""The kinds that have one figure for a selection, and so for each step and each group."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from service.kinds.kind import Kind, QueryType, SpecT, State
from service.problems import ProblemError
from sketches import Estimate

Figure = Callable[[Any, float], Estimate]
"""The estimate that a state gives at a confidence."""


class CountingKind(Kind[SpecT, State]):
    @abstractmethod
    def figure(self, name: str, item: str | None) -> Figure:
        """What the sketch of this name estimates, given the query's `item`."""

    def refuse_item(self, name: str, item: str | None) -> None:
        if item is not None:
            raise ProblemError(
                "invalid_parameter", f"item is for a frequency, and {name!r} is a {self.spec.kind}"
            )


AnyCounting = CountingKind[Any, Any]

ESTIMATE: QueryType[AnyCounting] = CountingKind.declare("estimate")
SERIES: QueryType[AnyCounting] = CountingKind.declare("series")
GROUPS: QueryType[AnyCounting] = CountingKind.declare("groups")
