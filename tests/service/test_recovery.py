import re

import pytest

from benchmarks.sparse import replicas
from sketches import SparseSketch
from tests.support.service import answered, holds, refused

SMALL = {"dimension": 1000, "sparsity": 5}


def records(vector):
    return [{"index": index, "value": value} for index, value in vector.items()]


def recovered(api, name, **params):
    answer = api.get(name, "recover", **params)
    assert (answer["residual"]["exact"], answer["residual"]["upper"]) == (True, 0)
    return {int(entry["index"]): entry["estimate"] for entry in answer["entries"]}


def test_two_replicas_name_the_rows_that_differ(api):
    *tables, truth = replicas(200_000, 50)
    source = {"field": "id", "weight_field": "amount"}
    ours, theirs = (api.create("sparse", dimension=2**63, sparsity=50, source=source) for _ in "ab")
    for name, (ids, cents) in zip((ours, theirs), tables, strict=True):
        lines = [f"{id_},{cent}" for id_, cent in zip(ids.tolist(), cents.tolist(), strict=True)]
        for part in lines[:150_000], lines[150_000:-9], lines[-9:]:
            api.feed(name, "\n".join(["id,amount", *part]), "text/csv")
    found = recovered(api, ours, minus=theirs)
    assert found == truth
    assert [*map(abs, found.values())] == sorted(map(abs, truth.values()), reverse=True)
    assert recovered(api, theirs, minus=ours) == {index: -gap for index, gap in truth.items()}

    alone = api.get(ours, "recover", confidence=0.9999)
    assert holds(alone["residual"], sum(cent**2 for cent in tables[0][1].tolist()) ** 0.5)
    assert not any(entry["exact"] for entry in alone["entries"])


@pytest.mark.parametrize("content_type", ["application/json", "text/csv"])
def test_every_digit_survives(api, content_type):
    name, vector = api.create("sparse", dimension=2**63, sparsity=5), {2**63 - 1: 2**62 + 1, 0: -3}
    csv = "index,value\n" + "".join(f"{index},{value}\n" for index, value in vector.items())
    api.feed(name, csv if "csv" in content_type else records(vector), content_type)
    api.feed(name, {"index": str(2**53 + 1), "value": 0.1})
    assert recovered(api, name) == vector | {2**53 + 1: 0.1}
    assert api.get(name, "recover")["entries"][0]["index"] == "9223372036854775807"


def test_whole_values_keep_their_digits_beside_fractions(api):
    name, vector = api.create("sparse", **SMALL), {1: 2**60 + 1, 2: 0.5}
    api.feed(name, records(vector))
    assert recovered(api, name) == vector


@pytest.mark.parametrize("method", ["hashed", "deterministic", "dense"])
def test_merge_export_and_import(api, method):
    fed, built, total, copy = (
        api.create("sparse", **SMALL, method=method),
        *(api.name() for _ in "abc"),
    )
    assert recovered(api, fed) == {}
    api.feed(fed, records(dict.fromkeys(range(1000), 2.5) | {7: 10}))
    sketch = SparseSketch(**SMALL, method=method)
    sketch.update(range(1, 1000), [-2.5] * 999)
    api.post(built, "import", sketch.to_bytes()).raise_for_status()
    assert answered(api.post(total, "merge", {"sources": [fed, built]}))["ingested"] == 1999
    api.post(copy, "import", api.export(total)).raise_for_status()
    assert recovered(api, fed, with_=built) == recovered(api, copy) == {7: 7.5, 0: 2.5}
    assert recovered(api, total, with_=copy) == {7: 15, 0: 5}
    assert recovered(api, fed, with_=built, minus=copy) == {}


def test_the_selection_applies_to_both_sides(api):
    ours, theirs = (api.create("sparse", **SMALL, window={"every": "1d"}) for _ in "ab")
    for name, day, group, vector in [
        (ours, 1, "eu", {1: 10, 2: 20}),
        (theirs, 1, "eu", {1: 10, 2: 25}),
        (ours, 1, "us", {3: 30}),
        (theirs, 2, "us", {3: 30, 4: 1}),
    ]:
        api.feed(name, records(vector), time=f"2024-03-0{day}", group=group)
    assert recovered(api, ours, minus=theirs) == {2: -5, 4: -1}
    assert recovered(api, ours, minus=theirs, group="eu") == {2: -5}
    assert recovered(api, ours, minus=theirs, to="2024-03-02") == {3: 30, 2: -5}
    answer = api.get(ours, "recover", minus=theirs)
    assert (answer["from"], answer["to"]) == ("2024-03-01T00:00:00Z", "2024-03-03T00:00:00Z")

    api.feed(theirs, records({2: -5, 4: -1}), time="2024-03-01")
    assert recovered(api, ours, minus=theirs) == {}


def test_bad_records_and_overflow_change_nothing(api):
    name = api.create("sparse", **SMALL)
    api.feed(name, records({1: 2**62}))
    for vector in {1000: 1}, {-1: 1}, {1.5: 1}, {1: "much"}, {1: 1e19}:
        refused(api.send(name, records({2: 2} | vector)), 422, "invalid_record")
    for count in 1, 2, 5000:
        refused(api.send(name, records({1: -(2**62)}) * count), 422, "overflow")
    assert recovered(api, name) == {1: 2**62}


def test_what_cannot_be_subtracted_is_named(api):
    name = api.create("sparse", **SMALL, window={"every": "1d"})
    refused(api.ask(name, "recover", minus=api.name()), 404, "not_found")
    other, timeless = api.create("sparse", **SMALL, seed=1), api.create("sparse", **SMALL)
    assert "seed" in refused(api.ask(name, "recover", minus=other), 409, "mismatch")
    response = api.ask(name, "recover", minus=timeless, from_="now-1d")
    assert "window.every" in refused(response, 409, "mismatch")


def test_sizes_past_a_limit_are_refused_with_what_fits(api):
    def put(**spec):
        return api.http.put(f"/v1/sketches/{api.name()}", json={"kind": "sparse", **spec})

    detail = refused(put(dimension=2**63, sparsity=5000), 413, "limit_exceeded")
    answered(
        put(dimension=2**63, sparsity=int(re.search(r"allows sparsity (\d+)", detail)[1])), 201
    )
    assert "scans" in refused(put(dimension=2**40, sparsity=5, method="dense"), 422, "invalid_spec")


def test_k_lists_more_or_fewer_than_the_sparsity(api):
    name, vector = api.create("sparse", **SMALL), {7 * n: n for n in range(1, 41)}
    api.feed(name, records(vector))
    assert len(api.get(name, "recover")["entries"]) == 5
    assert [entry["index"] for entry in api.get(name, "recover", k=1)["entries"]] == ["280"]
    assert recovered(api, name, k=100) == vector
    refused(api.ask(name, "recover", k=0), 422, "invalid_parameter")
    assert "SKETCHD_MAX_K" in api.ask(name, "recover", k=10**9).json()["detail"]
