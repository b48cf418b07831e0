"""The totals of a default `counter` over many cells."""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from benchmarks.accuracy.records import START, Records, miles
from benchmarks.serving import Service
from benchmarks.timing import heading, row
from sketches import MorrisCounter
from sketches.counter.morris import scale_of
from tests.support.service import answered, holds

MINUTES, EACH, INCREMENTS = 1440, 60, 40
_ROUNDING = 1e-9


def _minutes(weight: int) -> Records:
    return Records(pa.table({"weight": np.full(MINUTES, weight)})).over_a_day(60)


def _line(figure: str, found: str, target: str, is_met: bool) -> str:
    return row(figure, found, f"{target}, {'met' if is_met else 'missed'}")


def totals(service: Service) -> Iterator[str]:
    yield heading("a counter's total", "found", "target")
    for part in (_rising, _adding_up, _tightness, _with_a_copy):
        yield from part(service)


def _rising(service: Service) -> Iterator[str]:
    name, seen = _minutes(EACH).fed(service, "counter"), []
    for minute in np.random.default_rng(0).integers(0, MINUTES, INCREMENTS).tolist():
        answered(service.post(name, "increment", b"", time=START + 60 * minute))
        seen.append(service.get(name, "estimate")["estimate"])
    falls = sum(later < earlier for earlier, later in pairwise(seen))
    figure = f"falls in {len(seen) - 1} increments over {MINUTES:,} buckets"
    yield _line(figure, str(falls), "0", not falls)


def _adding_up(service: Service) -> Iterator[str]:
    name = miles().fed(service, "counter")
    total, groups = service.get(name, "estimate")["estimate"], service.get(name, "groups")["groups"]
    for query, parts in {"series": service.get(name, "series")["points"], "groups": groups}.items():
        gap = abs(sum(part["estimate"] for part in parts) / total - 1)
        figure = f"the flights' miles by day and carrier: its gap from the sum of its {query}"
        yield _line(figure, f"{gap:.1e}", "rounding", gap < _ROUNDING)
    carriers = [group["group"] for group in groups]
    above = sum(
        service.get(name, "estimate", group=others)["estimate"] > total
        for others in combinations(carriers, len(carriers) - 1)
    )
    figure = f"of {len(carriers)} sets of all carriers but one, those above the total"
    yield _line(figure, str(above), "0", not above)


def _tightness(service: Service) -> Iterator[str]:
    rate, _ = scale_of(MorrisCounter())
    for each in (EACH, 10**6):
        total = service.get(_minutes(each).fed(service, "counter"), "estimate")
        deviation = math.sqrt(MINUTES * math.expm1(rate) * each * (each - 1) / 2)
        ratio = (total["upper"] - total["lower"]) / (2 * NormalDist().inv_cdf(0.975) * deviation)
        figure = f"{MINUTES:,} buckets of {each:,}: its width over what their variances allow"
        yield _line(figure, f"{ratio:.2f}", "1.15", ratio <= 1.15)


def _with_a_copy(service: Service) -> Iterator[str]:
    name = _minutes(10**6).fed(service, "counter")
    answered(service.post(name, "import", service.export(name)))
    for step, minutes in (("1m", 1), ("5m", 5)):
        points = service.get(name, "series", step=step)["points"]
        held = np.mean([holds(point, 2 * 10**6 * minutes) for point in points])
        least = 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(points))
        figure = f"merged with its copy: intervals that hold, of {len(points):,} steps of {step}"
        yield _line(figure, f"{held:.1%}", "95% within chance", held >= least)
