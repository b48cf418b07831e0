import io
import re

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from sketches import MatrixSketch
from tests.support.flights import flights, flights_csv
from tests.support.service import answered, holds, refused

FLIGHT_COLUMNS = ["arr_delay", "dep_delay", "distance", "air_time"]


def npy(rows):
    np.save(buffer := io.BytesIO(), rows)
    return buffer.getvalue()


def line(slope, count=2000, seed=0):
    """Rows of (x, y)."""
    x, noise = np.random.default_rng(seed).normal(size=(2, count))
    return np.column_stack([x, slope * x + noise])


def slope_of(api, name, **params):
    return api.get(name, "regression", target="1", **params)["coefficients"][0]


@pytest.mark.parametrize("method", ["auto", "sketch"])
def test_the_flights_regression(api, method):
    name = api.create("matrix", columns=FLIGHT_COLUMNS, method=method)
    rows = flights()[FLIGHT_COLUMNS].dropna().to_numpy()
    receipt = api.feed(name, flights_csv(), "text/csv", null="NA")
    assert receipt["accepted"] == len(rows)
    assert receipt["skipped_by"] == {"missing": len(flights()) - len(rows)}

    design = np.column_stack([rows[:, 1:], np.ones(len(rows))])
    solution, [squares], *_ = np.linalg.lstsq(design, rows[:, 0])
    fit = api.get(name, "regression", target="arr_delay", confidence=1 - 1e-6)
    assert [each["column"] for each in fit["coefficients"]] == FLIGHT_COLUMNS[1:]
    answers = [*fit["coefficients"], fit["intercept"], fit["residual"]]
    for answer, truth in zip(answers, [*solution, squares**0.5], strict=True):
        if method == "auto":
            assert (answer["exact"], answer["estimate"]) == (True, pytest.approx(truth))
        else:
            assert holds(answer, truth)
            assert not answer["exact"]
    assert answers[0]["upper"] - answers[0]["lower"] < 0.5

    chosen = api.get(name, "regression", target="air_time", feature="distance", intercept=False)
    assert chosen["intercept"] is None
    assert chosen["coefficients"][0]["estimate"] == pytest.approx(0.137, abs=0.01)


def test_the_flights_agree_with_scikit_learn(api):
    name = api.create("matrix", columns=FLIGHT_COLUMNS)
    rows = flights()[FLIGHT_COLUMNS].dropna().to_numpy()
    api.feed(name, npy(rows), "application/x-npy")
    target, features = rows[:, 0], rows[:, 1:]
    for nonnegative in (False, True):
        peer = LinearRegression(positive=nonnegative).fit(features, target)
        rmse = np.sqrt(np.mean((peer.predict(features) - target) ** 2))
        truths = [*peer.coef_, peer.intercept_, peer.score(features, target), rmse]
        fit = api.get(name, "regression", target="arr_delay", nonnegative=nonnegative)
        answers = [*fit["coefficients"], fit["intercept"], fit["r_squared"], fit["rmse"]]
        assert fit["rows"] == len(rows)
        assert [answer["estimate"] for answer in answers] == pytest.approx(truths, rel=1e-9)
        assert all(map(holds, answers, truths))

    peer = PCA(svd_solver="full").fit(StandardScaler().fit_transform(rows))
    found = api.get(name, "components", scale=True)["components"]
    assert np.allclose([each["vector"] for each in found], peer.components_)
    assert all(map(holds, [each["singular_value"] for each in found], peer.singular_values_))
    assert all(map(holds, [each["explained"] for each in found], peer.explained_variance_ratio_))


def test_a_product_of_two_holds_two(api):
    name = api.create("matrix", columns=2)
    api.feed(name, [[1, 1], [1, 1], [0, 3]])
    [entry] = api.get(name, "product", left="0", right="1")["entries"]
    assert entry["exact"]
    assert 2 - 1e-12 < entry["lower"] <= 2 <= entry["upper"] < 2 + 1e-12


def test_components_that_are_not_told_apart_are_named(api):
    rows = np.random.default_rng(0).normal(size=(2000, 8)) * [100, 10, *[1] * 6]
    sketched, exact = (
        api.create("matrix", columns=8, rows=400, method=m) for m in ("sketch", "exact")
    )
    for name in (sketched, exact):
        api.feed(name, npy(rows), "application/x-npy")
    assert "warnings" not in api.get(exact, "components")
    assert "warnings" not in api.get(sketched, "components", k=2)
    # The third is blurred by the fourth, which was not asked for.
    [warning] = api.get(sketched, "components", k=3, confidence=0.9999)["warnings"]
    assert warning["code"] == "components_blurred"
    assert "component 3 from" in warning["detail"]


def test_the_components_of_the_digits(api):
    name, digits = api.create("matrix", columns=64), load_digits().data
    api.feed(name, npy(digits[:1000].astype(np.float32)), "application/x-npy")
    api.feed(name, digits[1000:].tolist())
    answer, peer = api.get(name, "components", k=6), PCA(6, svd_solver="full").fit(digits)
    assert answer["columns"] == [str(number) for number in range(64)]
    found = answer["components"]
    assert np.allclose(
        [each["singular_value"]["estimate"] for each in found], peer.singular_values_
    )
    assert np.allclose(
        [each["explained"]["lower"] for each in found], peer.explained_variance_ratio_
    )
    assert np.allclose([each["vector"] for each in found], peer.components_)
    raw = api.get(name, "components", center=False)["components"]
    assert len(raw) == 5
    assert raw[0]["singular_value"]["estimate"] == pytest.approx(np.linalg.norm(digits, 2))


def test_products_of_named_columns(api):
    name = api.create("matrix", columns=["a", "b"])
    assert [entry["estimate"] for entry in api.get(name, "product")["entries"]] == [0] * 4
    assert api.get(name, "components")["components"] == []
    api.feed(name, [{"b": 2, "a": 1, "note": "x"}, {"a": 3, "b": 4}])
    entries = api.get(name, "product", left="b")["entries"]
    assert [(e["left"], e["right"], e["estimate"]) for e in entries] == [
        ("b", "a", 14),
        ("b", "b", 20),
    ]


def test_wide_rows_are_sketched_and_serve_a_few_features(api):
    name = api.create("matrix", columns=300, rows=100)
    assert api.get(name)["spec"]["method"] == "sketch"
    rows = np.column_stack([line(2, 500), np.random.default_rng(1).normal(size=(500, 298))])
    api.feed(name, npy(rows), "application/x-npy")
    slope = slope_of(api, name, feature="0", confidence=1 - 1e-6)
    assert holds(slope, np.polyfit(*rows[:, :2].T, 1)[0])
    detail = refused(api.ask(name, "regression", target="1"), 422, "invalid_parameter")
    assert re.search(r"299 features needs rows \d+", detail)
    assert "MAX_K" in refused(api.ask(name, "product"), 413, "limit_exceeded")


@pytest.mark.parametrize("method", ["exact", "sketch"])
def test_windows_and_groups_select_rows(api, method):
    name = api.create("matrix", columns=2, method=method, window={"every": "1d"})
    parts = {("01", "a"): line(1), ("01", "b"): line(5, seed=1), ("02", "a"): line(-3, seed=2)}
    for (day, group), rows in parts.items():
        api.feed(name, rows.tolist(), time=f"2024-03-{day}T12:00:00Z", group=group)
    first, second, third = parts.values()
    for params, rows in [
        ({}, [first, second, third]),
        ({"group": "a"}, [first, third]),
        ({"to": "2024-03-02"}, [first, second]),
        ({"from_": "2024-03-02", "group": ["a", "b"]}, [third]),
    ]:
        slope = slope_of(api, name, confidence=1 - 1e-6, **params)
        truth = np.polyfit(*np.vstack(rows).T, 1)[0]
        assert slope["lower"] - 1e-9 <= truth <= slope["upper"] + 1e-9
    answer = api.get(name, "product", from_="2024-03-02T05:00:00Z")
    assert (answer["from"], answer["to"]) == ("2024-03-02T00:00:00Z", "2024-03-03T00:00:00Z")
    assert "there are 0" in refused(
        api.ask(name, "regression", target="1", group="c"), 422, "invalid_parameter"
    )


@pytest.mark.parametrize("method", ["exact", "sketch"])
def test_merge_export_and_import(api, method):
    fed, built, total, copy = (
        api.create("matrix", columns=2, method=method),
        *(api.name() for _ in "abc"),
    )
    api.feed(fed, line(1).tolist())
    sketch = MatrixSketch(columns=2, method=method)
    sketch.update(line(3, seed=1))
    api.post(built, "import", sketch.to_bytes()).raise_for_status()
    assert slope_of(api, built)["estimate"] == sketch.regression(1).coefficients["0"].estimate

    assert answered(api.post(total, "merge", {"sources": [fed, built]}))["ingested"] == 4000
    api.post(copy, "import", api.export(total)).raise_for_status()
    assert slope_of(api, copy) == slope_of(api, total)
    truth = np.polyfit(*np.vstack([line(1), line(3, seed=1)]).T, 1)[0]
    for name, others in (total, []), (fed, [built]), (total, [copy]):
        slope = slope_of(api, name, with_=others, confidence=1 - 1e-6)
        assert slope["lower"] - 1e-9 <= truth <= slope["upper"] + 1e-9

    # Added as they are, two copies would double the singular value.
    [once], [twice] = (
        api.get(total, "components", k=1, with_=w)["components"] for w in ([], [copy])
    )
    ratio = twice["singular_value"]["estimate"] / once["singular_value"]["estimate"]
    assert 1.1 < ratio < 1.8


def test_rows_that_are_not_finite_or_not_whole(api):
    name = api.create("matrix", columns=["a", "b"])
    for cell in "NaN", "inf", "1e101":
        response = api.send(name, f"a,b\n1,2\n3,{cell}\n", "text/csv")
        assert "'b'" in refused(response, 422, "invalid_record")
    refused(api.send(name, npy([[1, np.nan]]), "application/x-npy"), 422, "invalid_record")
    assert api.get(name)["ingested"] == 0
    receipt = api.feed(name, "a,b\n1,2\n3,\n", "text/csv")
    assert (receipt["accepted"], receipt["skipped_by"]) == (1, {"missing": 1})


def test_bad_queries_are_explained(api):
    name = api.create("matrix", columns=["y", "miles", "km", "stops"])
    api.feed(name, [[n % 5, n, n * 1.609344, n % 3] for n in range(50)])
    for query, params, words in [
        ("regression", {"target": "y"}, "'miles', 'km' are collinear"),
        ("regression", {"target": "mile"}, "did you mean 'miles'"),
        ("regression", {}, "target"),
        ("components", {"k": 5}, "number of columns, 4"),
        ("product", {"left": "z"}, "no column 'z'"),
    ]:
        assert words in refused(api.ask(name, query, **params), 422, "invalid_parameter")
    assert "regression" in refused(api.ask(name, "recover"), 422, "unsupported_query")
    other = api.create("matrix", columns=4)
    assert "columns" in refused(api.ask(name, "product", with_=other), 409, "mismatch")


@pytest.mark.parametrize("size", [{"rows": 2000, "method": "sketch"}, {"method": "exact"}])
def test_a_cell_over_the_limit_is_refused_with_what_fits(api, size):
    spec = {"kind": "matrix", "columns": 3000, **size}
    detail = refused(api.http.put(f"/v1/sketches/{api.name()}", json=spec), 413, "limit_exceeded")
    api.create("matrix", columns=3000, rows=int(re.search(r"sketch with rows (\d+)", detail)[1]))
