"""Answers over many cells agree with one another, and what was left out is not hidden."""

from collections import Counter

import numpy as np
import pytest

from sketches import MorrisCounter
from tests.support.service import answered, holds, refused

START = 1_700_006_400
MINUTES = {"window": {"every": "1m"}}


def table(*columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join(["item,time,group", *rows])


@pytest.fixture(scope="module")
def clicks():
    """More different items than a merge tracks, and too few in a cell for it to evict any."""
    rng = np.random.default_rng(0)
    items = (40_000 * rng.random(30_000) ** 2).astype(int)
    return (
        items,
        START + np.sort(rng.integers(0, 3 * 3600, len(items))),
        rng.integers(0, 4, len(items)),
    )


def test_a_named_item_is_exact_where_all_its_cells_are(api, clicks):
    name, truth = api.create("frequency", top=5, **MINUTES), Counter(clicks[0].tolist())
    api.feed(name, table(*clicks), "text/csv")
    assert api.get(name, "top")["threshold"] > 0
    items = [0, 30, 900, 20_000, 10**6]
    found = answered(api.post(name, "estimates", {"items": items}))["items"]
    assert [(each["estimate"], each["exact"]) for each in found] == [
        (truth[i], True) for i in items
    ]
    for query, rows, params in ("series", "points", {"step": "2h"}), ("groups", "groups", {}):
        parts = api.get(name, query, item=30, **params)[rows]
        assert sum(part["estimate"] for part in parts) == truth[30]
        assert all(part["exact"] for part in parts)
    chosen = np.count_nonzero((clicks[0] == 30) & (clicks[2] < 2))
    assert api.get(name, "estimate", item=30, group=[0, 1])["upper"] == chosen


def test_a_counters_total_is_the_sum_of_its_parts_and_never_falls(api, clicks):
    name = api.create("counter", **MINUTES)
    api.feed(name, table(*clicks), "text/csv")
    total = api.get(name, "estimate", confidence=0.9999)
    assert holds(total, 30_000)
    assert total["upper"] - total["lower"] < 80
    for parts in api.get(name, "series")["points"], api.get(name, "groups")["groups"]:
        assert sum(part["estimate"] for part in parts) == pytest.approx(
            total["estimate"], rel=1e-12
        )
    totals = []
    for minute in range(20):
        answered(api.post(name, "increment", b"", time=START + 420 * minute, group=1))
        totals.append(api.get(name, "estimate")["estimate"])
    assert totals == sorted(totals)


def test_one_counter_imported_into_many_cells_keeps_its_error(api):
    counter, name = MorrisCounter(), api.create("counter", **MINUTES)
    counter.increment(10**6)
    for minute in range(16):
        answered(api.post(name, "import", counter.to_bytes(), time=START + 60 * minute))
    total, each = api.get(name, "estimate"), counter.estimate()
    assert total["upper"] - total["lower"] == pytest.approx(
        16 * (each.upper - each.lower), rel=0.02
    )


def test_skips_stay_with_the_sketch_and_its_answers_warn(api):
    name = api.create("counter", source={"weight_field": "price"})
    api.feed(name, [{"price": 3}] * 300 + [{"price": "free"}, {}], on_error="skip")
    assert "warnings" not in api.get(name, "estimate")
    api.feed(name, [{"price": 1.5}] * 10, on_error="skip")
    info = api.get(name)
    assert info["skipped"] == {"missing": 1, "invalid": 11, "expired": 0, "filtered": 0}
    assert "1.5" in info["last_error"]["reason"]
    for query in "estimate", "groups":
        (warning,) = api.get(name, query)["warnings"]
        assert (warning["code"], warning["detail"][:13]) == ("records_skipped", "11 of the 311")


def test_one_stray_old_record_does_not_spoil_the_default_series(api):
    name = api.create("distinct", **MINUTES)
    api.feed(name, [{"item": "a", "time": "1971-01-01"}, {"item": "b", "time": START}])
    answer = api.get(name, "series")
    assert (len(answer["points"]), answer["points"][-1]["estimate"]) == (20_000, 1)
    assert [warning["code"] for warning in answer["warnings"]] == ["range_cut"]
    refused(api.ask(name, "series", from_="1971-01-01"), 413, "limit_exceeded")
