import gzip
import io
import json
import math
from dataclasses import asdict
from urllib.parse import quote

import numpy as np
import pytest

from sketches import Projector
from tests.support.service import answered, holds, refused

SIZES = {"input_dim": 12, "output_dim": 6}
VECTORS = np.random.default_rng(0).normal(size=(40, 12))
NPY = "application/x-npy"


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def library(ids=range(40), vectors=VECTORS, **arguments):
    projector = Projector(**SIZES, **arguments)
    projector.update(ids, vectors)
    return projector


def filled(api, ids=range(40), vectors=VECTORS, **spec):
    name = api.create("projector", **SIZES, **spec)
    api.feed(name, [{"id": i, "vector": v.tolist()} for i, v in zip(ids, vectors, strict=True)])
    return name


def project(api, name, body, **headers):
    return api.http.post(f"/v1/sketches/{name}/project", content=body, headers=headers)


def nearest(api, name, parameters=None, **search):
    return answered(api.post(name, "neighbors", search, **parameters or {}))["neighbors"]


def close(expected):
    return pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["gaussian", "rademacher", "sparse", "fast"])
def test_the_service_answers_as_the_library_does(api, method):
    name, expected = filled(api, method=method, seed=3), library(method=method, seed=3)
    stored = api.get(name, "vectors/7")
    assert stored == {
        "id": "7",
        "vector": close(expected.vector(7).tolist()),
        "norm": pytest.approx(np.linalg.norm(VECTORS[7])),
    }
    assert api.get(name, "distance", a=1, b=2, confidence=0.8) == {
        query: close(asdict(getattr(expected, query)(1, 2, confidence=0.8)))
        for query in ("distance", "inner_product", "cosine")
    }
    for search in ({"id": 5}, {"vector": VECTORS[5].tolist(), "k": 3}, {"id": "5", "radius": 3}):
        found = [close({"id": id, **asdict(each)}) for id, each in expected.neighbors(**search)]
        assert nearest(api, name, **search) == found != []


def test_every_form_of_a_record_gives_the_same_vector(api):
    name, vector = api.create("projector", **SIZES), [0, 2.5, *[0] * 9, -1]
    records = [
        {"id": "dense", "vector": vector},
        {"id": "few", "indices": [11, 1], "values": [-1, 2.5]},
    ]
    api.feed(name, "\n".join(map(json.dumps, records)), "application/x-ndjson")
    header = ",".join(f"x{place}" for place in range(12))
    api.feed(name, f"sku,{header}\nrow,{','.join(map(str, vector))}\n", "text/csv", field="sku")
    api.feed(name, npy(np.array([vector], np.float32)), NPY, first_id=9)
    found = nearest(api, name, vector=vector, radius=0)
    assert sorted(each["id"] for each in found) == ["9", "dense", "few", "row"]
    assert all(holds(each, 0) for each in found)


@pytest.mark.parametrize("id", ["a/b//c/", "/root", "50% ?#&", "é東京", "two\nlines", "x/items"])
def test_an_id_is_any_text(api, id):
    name = filled(api, [id, "other"], VECTORS[:2])
    path = f"/v1/sketches/{name}/vectors/{quote(id)}"
    assert answered(api.http.get(path))["id"] == id
    assert answered(api.http.get(f"/v1/sketches/{name}/vectors/{quote(id, safe='')}"))["id"] == id
    assert [each["id"] for each in nearest(api, name, id=id)] == ["other"]
    assert api.http.delete(path).status_code == 204
    assert repr(id) in refused(api.http.get(path), 404, "not_found")
    refused(api.http.delete(path), 404, "not_found")
    assert api.get(name)["ingested"] == 2


def test_project_takes_and_gives_json_and_npy_and_stores_nothing(api):
    name, expected = api.create("projector", **SIZES, points=5), library(points=5)
    document = json.dumps({"vectors": VECTORS.tolist()}).encode()
    for body, headers in [
        (document, {}),
        (b"\xef\xbb\xbf" + document, {"Content-Type": "application/json"}),
        (gzip.compress(document), {"Content-Encoding": "gzip"}),
        (npy(VECTORS), {"Content-Type": NPY}),
        (npy(np.asfortranarray(VECTORS, np.float32)), {}),
    ]:
        answer = answered(project(api, name, body, **headers))
        assert np.array(answer["vectors"]) == close(expected.project(VECTORS))
        assert (answer["error"], answer["confidence"]) == (pytest.approx(expected.error), 0.95)
        binary = project(api, name, body, Accept=NPY, **headers)
        assert binary.headers["content-type"] == NPY
        assert np.load(io.BytesIO(binary.content)).tolist() == answer["vectors"]
    assert answered(api.post(name, "project", {"vectors": []}, confidence=0.5))["vectors"] == []
    assert api.get(name)["ingested"] == 0
    assert nearest(api, name, vector=[1] * 12) == []


@pytest.mark.parametrize(
    ("body", "status", "code", "words"),
    [
        (b"", 400, "unreadable_body", "send npy, or JSON"),
        (b'{"\xff": 1}', 400, "unreadable_body", "send npy, or JSON"),
        (b'{"vectors": [[NaN]]}', 400, "unreadable_body", "malformed"),
        (b'{"vector": []}', 422, "invalid_record", "unknown field `vector`"),
        (b'{"vectors": [[1, null]]}', 422, "invalid_record", "$.vectors[0][1]"),
        (b'{"vectors": ' + b"[" * 5000, 422, "invalid_record", "$.vectors[0][0]"),
        (json.dumps({"vectors": [[0] * 12, [1]]}), 422, "invalid_record", "vector 2 has 1 numbers"),
        (json.dumps({"vectors": [[1e300] * 12]}), 422, "invalid_parameter", "vector 1"),
        (npy(np.ones((2, 5))), 422, "invalid_record", "send 12"),
        (npy(np.array([[0] * 12, [math.nan] * 12])), 422, "invalid_record", "record 2"),
        (npy(VECTORS)[:-1], 400, "unreadable_body", "shape"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_project_refuses_a_bad_body(api, body, status, code, words):
    name = api.create("projector", **SIZES)
    assert words in refused(project(api, name, body), status, code)


@pytest.mark.parametrize(
    ("search", "status", "code", "words"),
    [
        ({}, 422, "invalid_parameter", "either a vector or an id"),
        ({"id": 0, "vector": [0] * 12}, 422, "invalid_parameter", "either a vector or an id"),
        ({"vector": [1, 2]}, 422, "invalid_parameter", "input_dim = 12"),
        ({"vector": []}, 422, "invalid_parameter", "one vector"),
        ({"vector": [1e200] * 12}, 422, "invalid_parameter", "scale it down"),
        ({"id": 0, "radius": -1}, 422, "invalid_parameter", "radius"),
        ({"id": 0, "raduis": 1}, 422, "invalid_parameter", "raduis"),
        ({"id": "\ud800"}, 422, "invalid_parameter", ""),
        ({"id": "nobody"}, 404, "not_found", "'nobody'"),
        ({"id": 0, "k": 10**30}, 413, "limit_exceeded", "SKETCHD_MAX_K"),
    ],
)
def test_a_bad_search_is_refused(api, search, status, code, words):
    name = filled(api, [0], VECTORS[:1])
    assert words in refused(api.post(name, "neighbors", json.dumps(search)), status, code)


def test_queries_belong_to_their_kind(api):
    projector, counter = api.create("projector", **SIZES), api.create("counter")
    assert "neighbors" in refused(api.ask(projector, "estimate"), 422, "unsupported_query")
    refused(api.ask(counter, "distance", a=1, b=2), 422, "unsupported_query")
    refused(api.post(counter, "project", {"vectors": []}), 422, "unsupported_query")


def test_a_spec_that_would_not_shrink_is_told_what_is_within_reach(api):
    spec = {"kind": "projector", "input_dim": 64, "error": 0.05, "points": 1000}
    detail = refused(api.http.put(f"/v1/sketches/{api.name()}", json=spec), 422, "invalid_spec")
    assert "not below input_dim 64; the most, 63, reaches error 0.5" in detail


def test_a_batch_with_one_bad_vector_changes_nothing(api):
    name = filled(api, ["a"], VECTORS[:1])
    before = api.export(name)
    records = [{"id": "a", "vector": [1] * 12}, {"id": "b", "vector": [1e30] * 12}]
    assert "record 2" in refused(api.send(name, records), 422, "invalid_record")
    assert api.export(name) == before


def test_sums_count_once_for_each_key(api):
    name = api.create("projector", **SIZES, update="add")
    records = [{"id": "a", "indices": [place], "values": [1]} for place in (0, 0, 3)]
    for key in ("first", "first", "second"):
        api.feed(name, records, key=key)
    total = library().project([4, 0, 0, 2, *[0] * 8])
    assert api.get(name, "vectors/a")["vector"] == close(total.tolist())


@pytest.mark.parametrize("update", ["replace", "add"])
def test_with_merge_export_and_import_agree(api, update):
    halves = (range(25), VECTORS[:25]), (range(15, 40), VECTORS[:25])
    first, second = (filled(api, *half, update=update) for half in halves)
    expected = library(*halves[0], update=update).merged(library(*halves[1]))
    merged, copied, imported = api.name(), api.name(), api.name()
    assert answered(api.post(merged, "merge", {"sources": [first, second]}))["ingested"] == 50
    for part in (first, second):
        api.post(copied, "import", api.export(part)).raise_for_status()
    api.post(imported, "import", expected.to_bytes()).raise_for_status()

    found = [close({"id": id, **asdict(each)}) for id, each in expected.neighbors(id=20, k=99)]
    assert len(found) == 39
    assert nearest(api, first, {"with": second}, id=20, k=99) == found
    for name in (merged, copied, imported):
        assert nearest(api, name, id=20, k=99) == found
    assert api.get(first, "vectors/20", with_=second) == api.get(merged, "vectors/20")
    assert api.get(first, "distance", a=0, b=39, with_=second) == api.get(
        merged, "distance", a=0, b=39
    )


def test_the_destination_decides_what_a_merge_does_to_a_shared_id(api):
    adding = filled(api, ["a"], VECTORS[:1], update="add")
    replacing = filled(api, ["a"], VECTORS[1:2], index={"radius": 1})
    total, incoming = library().project([VECTORS[0] + VECTORS[1], VECTORS[0]]).tolist()
    assert api.get(replacing, "vectors/a", with_=adding)["vector"] == close(incoming)
    answered(api.post(adding, "merge", {"sources": [replacing]}))
    assert api.get(adding, "vectors/a")["vector"] == close(total)
    other = api.create("projector", **SIZES, seed=1)
    assert "seed" in refused(api.post(adding, "merge", {"sources": [other]}), 409, "mismatch")


def test_the_examples_in_the_reference_work(api):
    paths, name = answered(api.http.get("/openapi.json"))["paths"], api.name()

    def example_body(route, method):
        operation = paths["/v1/sketches/{name}" + route][method]
        return operation["requestBody"]["content"]["application/json"]

    spec = example_body("", "put")["examples"]["projector"]["value"]
    answered(api.http.put(f"/v1/sketches/{name}", json=spec), 201)
    originals = example_body("/project", "post")["example"]
    assert len(answered(api.post(name, "project", originals))["vectors"]) == 2
    api.feed(name, npy(np.array(originals["vectors"])), NPY)
    for search in example_body("/neighbors", "post")["examples"].values():
        answer = answered(api.post(name, "neighbors", search["value"]))
        assert all(each["neighbors"] for each in answer.get("results", [answer]))
