"""The routes that find structure: periods, patterns, columns, fill and extent."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits
from tensorly import decomposition

from sketches.geometry import gaussian_width
from tests.support.flights import flights
from tests.support.service import Api, answered, holds, refused
from tests.support.traffic import WEEK, departures, hourly_flights, weekly_flights

DIGITS = load_digits().data
HOUR, START = 3600, 1_700_000_000 // 86_400 * 86_400
TIMED = {"time_field": "time", "weight_field": "count"}


def feed_table(api, name, columns, **params):
    body, params = pd.DataFrame(columns).to_csv(index=False), TIMED | params
    if "item" in columns:
        params["field"] = "item"
    assert api.feed(name, body, "text/csv", **params)["skipped"] == 0


def hours(answer):
    return [round(period["seconds"] / HOUR, 1) for period in answer["periods"]]


def test_the_flights_have_cycles_of_24_12_and_6_hours(api):
    name, counts = api.create("counter", window={"every": "1h"}), hourly_flights()
    busy = np.flatnonzero(counts)  # The other hours have no bucket, and count as zero.
    feed_table(api, name, {"time": departures().min() + HOUR * busy, "count": counts[busy]})
    for sample in ({}, {"sample": 512}):
        found = api.get(name, "periods", **sample)
        assert hours(found) == [24, 12, 6]
        assert 0.75 < found["explained"] < 0.9


@pytest.mark.parametrize("asked", [{}, {"step": "2h"}, {"sample": 60}, {"from_": START + 5 * HOUR}])
def test_a_period_of_one_item_and_group_says_when_it_peaks(api, asked):
    name, times = api.create("frequency", window={"every": "1h"}), START + HOUR * np.arange(240)
    counts = np.rint(1000 + 500 * np.cos((times - START - 7 * HOUR) / 86_400 * math.tau))
    feed_table(api, name, {"time": times, "count": counts, "item": "a"}, group="de")
    feed_table(api, name, {"time": times, "count": 9, "item": "a"}, group="fr")
    found = api.get(name, "periods", item="a", group="de", k=1, **asked)
    [period], width = found["periods"], 2 if "step" in asked else 1
    peak = pd.Timestamp(found["from"]).timestamp() - period["phase"] / math.tau * period["seconds"]
    assert (peak - START) % 86_400 / HOUR == pytest.approx(7 - (width - 1) / 2, abs=0.01)
    assert (hours(found), period["amplitude"]) == ([24], pytest.approx(500 * width, rel=0.01))
    assert api.get(name, "periods", item="a", group="fr")["periods"] == []


def test_periods_refuses_too_few_steps_and_too_many(api):
    name = api.create("counter", window={"every": "1m"})
    assert "there are 0" in refused(api.ask(name, "periods"), 422, "invalid_parameter")
    feed_table(api, name, {"time": [START, START + 60 * 30_000], "count": 1})
    assert "give a sample" in refused(api.ask(name, "periods"), 413, "limit_exceeded")
    assert api.get(name, "periods", sample=16)["periods"] == []
    long = api.ask(name, "periods", sample=16, from_="2001-01-01")
    assert "a longer step" in refused(long, 413, "limit_exceeded")
    assert "window" in refused(api.ask(api.create("counter"), "periods"), 422, "invalid_parameter")
    refused(api.ask(api.create("matrix", columns=2), "periods"), 422, "unsupported_query")


@pytest.fixture(scope="module")
def routes(shared_service):
    api = Api(shared_service.http)
    name = api.create("frequency", top=200, window={"every": "7d"})
    tensor, labels = weekly_flights()
    places = np.nonzero(tensor)
    columns = [np.take(each, place) for each, place in zip(labels, places, strict=True)]
    table = dict(zip(["time", "carrier", "item"], columns, strict=True), count=tensor[places])
    feed_table(api, name, table, group_field="carrier")
    return name


def factors_of(answer):
    """In the order of `weekly_flights`, whose labels are sorted."""
    return [
        np.transpose(
            [
                [each["loading"] for each in sorted(pattern[mode], key=lambda each: each[label])]
                for pattern in answer["patterns"]
            ]
        )
        for mode, label in [("times", "time"), ("groups", "group"), ("items", "item")]
    ]


@pytest.mark.parametrize("method", ["cp", "tucker"])
def test_patterns_rebuild_the_flights_as_well_as_tensorly(api, routes, method):
    tensor, labels = weekly_flights()
    found = api.get(routes, "patterns", rank=3, items=200, method=method)
    if method == "cp":
        weights = [pattern["weight"] for pattern in found["patterns"]]
        ours = np.einsum("r,tr,gr,ir->tgi", weights, *factors_of(found), optimize=True)
        theirs = decomposition.non_negative_parafac_hals(tensor, 3, n_iter_max=15)
        assert "core" not in found
    else:
        ours = np.einsum("abc,ta,gb,ic->tgi", found["core"], *factors_of(found), optimize=True)
        theirs = decomposition.tucker(tensor, 3 * [3])
    for rebuilt in (ours, theirs.to_tensor()):
        residual = np.linalg.norm(tensor - rebuilt) / np.linalg.norm(tensor)
        assert found["residual"] == pytest.approx(residual, abs=0.001)
    assert (found["share"], found["exact"]) == (1, True)
    assert pd.Timestamp(found["patterns"][0]["times"][1]["time"]).timestamp() == labels[0][0] + WEEK


def test_share_says_how_much_of_the_selection_the_items_cover(api, routes):
    found = api.get(routes, "patterns", items=5, group=["AA", "UA"], step="28d", rank=1)
    counts = flights().dest[flights().carrier.isin(["AA", "UA"])].value_counts()
    assert found["share"] == pytest.approx(counts[:5].sum() / counts.sum())
    [pattern] = found["patterns"]
    assert {each["item"] for each in pattern["items"]} == set(counts.index[:5])
    assert {each["group"] for each in pattern["groups"]} == {"AA", "UA"}


@pytest.mark.parametrize("method", ["cp", "tucker"])
def test_patterns_of_nothing_of_one_group_and_of_negative_counts(api, method):
    name = api.create("frequency", window={"every": "1h"})
    assert api.get(name, "patterns", method=method)["patterns"] == []
    times = [START, START, START + HOUR, START + HOUR]
    feed_table(api, name, {"time": times, "item": list("abab"), "count": [5, -1, 2, 7]})
    found = api.get(name, "patterns", method=method, rank=9)
    assert (len(found["patterns"]), found["residual"]) == (2, pytest.approx(0, abs=1e-6))


def test_patterns_of_cells_that_overflow_say_that_they_are_estimates(api):
    name, rare = api.create("frequency", top=2, window={"every": "1h"}), list(map(str, range(9000)))
    for hour in range(2):
        api.feed(name, ["a"] * 6000 + ["b"] * 3000 + rare, time=START + HOUR * hour)
    api.feed(name, ["late"] * 10_000, time=START + HOUR)
    api.feed(name, ["late"] * 10_000 + rare, time=START + 2 * HOUR)
    found = api.get(name, "patterns", rank=2)
    assert {each["item"] for each in found["patterns"][0]["items"]} == {"a", "late"}
    assert (found["exact"], found["share"]) == (False, pytest.approx(32 / 65, abs=0.01))


def test_patterns_refuses_what_is_too_large(api, routes):
    assert "top, 200" in refused(api.ask(routes, "patterns", items=201), 422, "invalid_parameter")
    long = api.ask(routes, "patterns", from_="1971-01-01")
    assert "SKETCHD_MAX_POINTS" in refused(long, 413, "limit_exceeded")
    refused(api.ask(api.create("frequency"), "patterns"), 422, "invalid_parameter")


@pytest.mark.parametrize("spec", [{}, {"method": "sketch", "rows": 1000}])
@pytest.mark.parametrize("center", [True, False])
def test_10_columns_of_the_digits_come_close_to_the_svd(api, spec, center):
    name = api.create("matrix", columns=64, **spec)
    api.feed(name, DIGITS.tolist())
    found = api.get(name, "columns", k=10, center=center, confidence=1 - 1e-6)
    rows = DIGITS - center * DIGITS.mean(axis=0)
    rows /= np.linalg.norm(rows)
    chosen = rows[:, list(map(int, found["columns"]))]
    residual = np.linalg.norm(rows - chosen @ np.linalg.lstsq(chosen, rows)[0])
    best = np.linalg.norm(np.linalg.svd(rows, compute_uv=False)[10:])
    assert residual <= 1.3 * best
    stated = found["residual"], found["best_possible"]
    assert stated == pytest.approx((residual, best), rel=0.1 if spec else 1e-9)
    assert (
        holds(found["residual_interval"], residual) if spec else found["residual_interval"]["exact"]
    )


def test_columns_stops_when_nothing_is_left(api):
    name = api.create("matrix", columns=["a", "twice", "flat"])
    assert api.get(name, "columns")["columns"] == []
    api.feed(name, [[n, 2 * n, 7] for n in range(9)])
    found = api.get(name, "columns")
    assert (found["columns"], found["residual"]) == (["twice"], pytest.approx(0, abs=1e-9))
    assert "from 1 to 3" in refused(api.ask(name, "columns", k=4), 422, "invalid_parameter")


def test_30_percent_of_the_digits_are_filled_in(api):
    name, random = api.create("matrix", columns=64), np.random.default_rng(0)
    fed, asked = np.split(random.permutation(DIGITS), [1400])
    api.feed(name, fed.tolist())
    hidden = random.random(asked.shape) < 0.3
    rows = answered(api.post(name, "fill", {"rows": np.where(hidden, None, asked).tolist()}))[
        "rows"
    ]
    cells = np.array(rows, object)
    assert np.array_equal(cells[~hidden], asked[~hidden])
    errors = [cell["estimate"] for cell in cells[hidden]] - asked[hidden]
    assert np.sqrt(np.mean(errors**2)) <= 2.7
    assert 0.95 <= np.mean(list(map(holds, cells[hidden], asked[hidden]))) < 0.98


def test_an_object_is_filled_by_name_even_where_columns_are_collinear(api):
    name = api.create("matrix", columns=["x", "twice", "y", "flat"])
    api.feed(name, [[n, 2 * n, 3 * n + 1, 7] for n in range(1000)])
    [row] = answered(api.post(name, "fill", {"rows": [{"twice": 800, "x": 400, "y": None}]}))[
        "rows"
    ]
    assert (row["x"], row["flat"]["estimate"]) == (400, pytest.approx(7))
    assert holds(row["y"], 1201)
    assert row["y"]["upper"] - row["y"]["lower"] < 100
    assert answered(api.post(name, "fill", {"rows": []}))["rows"] == []


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, None], [1]], "rows[1] has 1 numbers, and the matrix has 2 columns"),
        ([{"aera": 1}], "rows[0]: there is no column 'aera'; did you mean 'area'?"),
        ([[1, "2"]], "rows.0.list.1"),
        ([[1e200, None]], "rows[0, 0] is 1e+200"),
        ([[1, None]], "needs 4 rows to learn from, and there are 2"),
    ],
)
def test_fill_names_what_is_wrong(api, rows, message):
    name = api.create("matrix", columns=["area", "price"])
    api.feed(name, [[1, 2], [2, 5]])
    assert message in refused(api.post(name, "fill", {"rows": rows}), 422, "invalid_parameter")


def test_fill_refuses_too_many_rows(api):
    answer = api.post(api.create("matrix", columns=100), "fill", {"rows": [{}] * 2501})
    assert "up to 2,500 rows" in refused(answer, 413, "limit_exceeded")


@pytest.mark.parametrize("method", ["gaussian", "sparse"])
def test_the_extent_of_the_digits_across_two_sketches(api, method):
    this, other = (
        api.create("projector", input_dim=64, output_dim=48, method=method) for _ in range(2)
    )
    assert api.get(this, "extent")["diameter"]["upper"] == 0
    records = [{"id": str(id), "vector": row} for id, row in enumerate(DIGITS[:200].tolist())]
    api.feed(this, records[:1])
    api.feed(other, records[1:])
    found = api.get(this, "extent", with_=other)
    assert holds(found["width"], gaussian_width(DIGITS[:200], draws=4096).estimate)
    assert holds(found["diameter"], pdist(DIGITS[:200]).max())
    assert found["diameter"]["upper"] < 2.2 * found["diameter"]["lower"]
    assert (found["additive_error"] is None) == (method == "sparse")


@pytest.mark.parametrize(("spec", "cause"), [({"bits": 4}, "bits"), ({"method": "cauchy"}, "L1")])
def test_extent_refuses_what_is_not_a_euclidean_projection(api, spec, cause):
    name = api.create("projector", input_dim=64, output_dim=32, **spec)
    assert cause in refused(api.ask(name, "extent"), 422, "unsupported_query")


def test_the_service_starts_without_the_batch_algorithms():
    script = "import sys, service.api.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    batch = {
        f"sketches.{name}" for name in ("tensors", "lowrank", "signals", "geometry", "sampling")
    }
    assert "sketches" in loaded
    assert not batch.intersection(loaded)
