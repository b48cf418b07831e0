"""Times sketchd and a peer in turn, so that both meet the same machine."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """Two rates from one run. `target` is the least ratio that sketchd aims for."""

    work: str
    peer: str
    ours: float
    theirs: float
    unit: str = "items/s"
    target: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    def __str__(self) -> str:
        verdict = ""
        if self.target is not None:
            verdict = f"{self.target:.2g}, {'met' if self.ratio >= self.target else 'missed'}"
        rates = [f"{short(rate)} {self.unit}" for rate in (self.ours, self.theirs)]
        return row(self.work, rates[0], self.peer, rates[1], f"{self.ratio:.2f}", verdict)


def short(number: float) -> str:
    for size, suffix in ((1e9, " G"), (1e6, " M"), (1e3, " k")):
        if number >= size:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.3g}"


def row(*cells: object) -> str:
    """One line of a Markdown table."""
    return "| " + " | ".join(map(str, cells)) + " |"


def heading(*cells: str) -> str:
    return row(*cells) + "\n" + row(*["---"] * len(cells))


COMPARISON_HEADING = heading("work", "sketchd", "peer", "its rate", "ratio", "target")


def median_seconds(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """The median time of each call, run in turn after one round of warming up."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, taken in zip(calls, seconds, strict=True):
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in seconds]
