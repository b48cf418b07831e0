"""`bits`, `cauchy`, several queries at once and `pairs`, over HTTP."""

import io
from dataclasses import asdict

import numpy as np
import pytest

from sketches import Projector
from tests.support.service import answered, holds, refused

VECTORS = np.random.default_rng(0).normal(size=(80, 24))
VECTORS[1] = VECTORS[0] + 0.01
VARIANTS = [{"bits": 4}, {"bits": 1}, {"output_dim": 15, "method": "cauchy"}, {"output_dim": 15}]


def filled(api, vectors=VECTORS, first_id=0, **spec):
    name = api.create("projector", input_dim=24, **spec)
    np.save(file := io.BytesIO(), vectors)
    api.feed(name, file.getvalue(), first_id=first_id)
    return name


def nearest(api, name, **search):
    return answered(api.post(name, "neighbors", search))


def close(estimate, **fields):
    return pytest.approx(asdict(estimate) | fields, abs=1e-3)


@pytest.mark.parametrize("spec", VARIANTS, ids=str)
def test_the_service_answers_as_the_library_does(api, spec):
    name, library = filled(api, **spec), Projector(input_dim=24, **spec)
    library.update(range(80), VECTORS)
    for search in ({"vectors": (VECTORS[:5] / 2).tolist(), "k": 3}, {"ids": [0, "7"], "radius": 6}):
        assert nearest(api, name, **search)["results"] == [
            {"neighbors": [close(each, id=id) for id, each in listing]}
            for listing in library.neighbors(**search)
        ]
    assert nearest(api, name, ids=[]) == {"results": []}
    found = api.get(name, "pairs", radius=6, limit=3)
    assert found["pairs"] == [close(each, a=a, b=b) for a, b, each in library.pairs(6, limit=3)]
    assert (found["pairs"][0]["b"], found["recall"], "warnings" in found) == ("1", 0.9875, False)
    assert api.get(name, "distance", a=2, b=3)["distance"] == close(library.distance(2, 3))
    assert api.get(name, "vectors/7")["vector"] == pytest.approx(library.vector(7), rel=1e-3)


def test_codes_are_replaced_deleted_merged_and_exported(api):
    name, other = filled(api, VECTORS[:40], bits=4), filled(api, VECTORS[40:], 40, bits=4)
    assert api.get(name)["spec"].items() >= {"bits": 4, "output_dim": 24}.items()
    api.feed(name, {"id": 5, "vector": VECTORS[60].tolist()})
    assert api.http.delete(f"/v1/sketches/{name}/vectors/1").status_code == 204
    assert api.get(name, "pairs", radius=1)["pairs"] == []
    across = api.get(name, "pairs", radius=1, with_=other)
    assert [(pair["a"], pair["b"], pair["estimate"]) for pair in across["pairs"]] == [
        ("5", "60", 0)
    ]
    answered(api.post(name, "merge", {"sources": [other]}))
    assert api.get(name, "pairs", radius=1) == across
    answered(api.post(copy := api.name(), "import", api.export(name)))
    assert nearest(api, copy, id=60) == nearest(api, name, id=60)
    assert "bits" in refused(
        api.ask(name, "pairs", radius=1, with_=filled(api, bits=2)), 409, "mismatch"
    )


def test_a_library_sketch_with_bits_is_imported(api):
    library = Projector(input_dim=24, bits=2, seed=3)
    library.update(range(80), VECTORS)
    answered(api.post(name := api.name(), "import", library.to_bytes()))
    assert api.get(name, "distance", a=2, b=3)["cosine"] == close(library.cosine(2, 3))


def test_cauchy_answers_with_l1_and_no_angles(api):
    name = filled(api, output_dim=23, method="cauchy")
    answer = api.get(name, "distance", a=2, b=3, confidence=0.999)
    assert list(answer) == ["distance"]
    assert holds(answer["distance"], abs(VECTORS[2] - VECTORS[3]).sum())
    assert api.get(name, "vectors/2")["norm"] == pytest.approx(abs(VECTORS[2]).sum())
    assert "bits" not in api.get(name)["spec"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"bits": 3}, "1, 2, 4 or 8"),
        ({"bits": 4, "update": "add"}, "cannot be summed"),
        ({"bits": 4, "output_dim": 8, "error": 0.5}, "drop error"),
    ],
)
def test_a_spec_that_bits_cannot_keep_is_refused(api, spec, words):
    body = {"kind": "projector", "input_dim": 24, **spec}
    assert words in refused(
        api.http.put(f"/v1/sketches/{api.name()}", json=body), 422, "invalid_spec"
    )


def test_bad_searches_are_refused(api):
    name = filled(api, bits=4)
    for search, status, code, words in [
        ({"ids": [0], "id": 0}, 422, "invalid_parameter", "either"),
        ({"ids": [0, "nobody"]}, 404, "not_found", "nobody"),
        ({"vectors": [[0] * 24, [0]]}, 422, "invalid_parameter", "one length"),
        ({"vectors": [[0] * 24, [1e300] * 24]}, 422, "invalid_parameter", "vector 2"),
        ({"ids": [0] * 1001}, 422, "invalid_parameter", "1000"),
        ({"ids": [0] * 200, "k": 79}, 413, "limit_exceeded", "fewer queries"),
    ]:
        assert words in refused(api.post(name, "neighbors", search), status, code)
    assert "radius" in refused(api.ask(name, "pairs"), 422, "invalid_parameter")
    assert "limit" in refused(api.ask(name, "pairs", radius=1, limit=10**6), 413, "limit_exceeded")
