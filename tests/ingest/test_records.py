"""Which format a body is taken for, and what each kind of sketch reads from its records."""

import json
import time
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from service.ingest.columns import InputSchema
from service.ingest.formats import npy
from service.ingest.times import parse_time
from tests.support.bodies import ITEMS, as_arrow, as_ndjson, as_npy, as_parquet, decode, refusal

USER = InputSchema("item", "user")
FORM = "application/x-www-form-urlencoded"
NOON = 1_772_625_600


@pytest.mark.parametrize(
    ("body", "content_type", "schema", "name", "items"),
    [
        ("a", FORM, ITEMS, "lines", ["a"]),
        ("Doe, Jo\nRoe, Al", None, ITEMS, "lines", ["Doe, Jo", "Roe, Al"]),
        ('["a"]', "text/plain", ITEMS, "lines", ['["a"]']),
        (' [\n"a"]', FORM, ITEMS, "json", ["a"]),
        ('{"items": ["a"]}', FORM, ITEMS, "json", ["a"]),
        ("Item;weight\na;2", "application/octet-stream", ITEMS, "csv", ["a"]),
        ("user,age\na,2", None, ITEMS, "csv", []),
        ('{"user": "a"}\n{"user": "b"}', "text/plain", USER, "ndjson", ["a", "b"]),
        ('{"user": "a"}{"user": "b"}', FORM, USER, "json", ["a", "b"]),
        ('{"user": "a"}\n{"user": "b"}', "application/json", USER, "json", ["a", "b"]),
        ('{"user": "a"}', "Application/CloudEvents+JSON", USER, "json", ["a"]),
        ("user\na", "text/plain", USER, "csv", ["a"]),
        ("a,b\nc,d", "text/tab-separated-values", InputSchema("item", "a,b"), "csv", ["c,d"]),
        (as_npy(np.array([1, 2], "u1")), None, ITEMS, "npy", ["1", "2"]),
        (as_arrow(pa.table({"n": [1]})) * 2, None, ITEMS, "arrow", ["1", "1"]),
    ],
    ids=range(15),
)
def test_the_format_is_told(body, content_type, schema, name, items):
    result = decode(body, schema, content_type=content_type)
    assert (result.format, result.items) == (name, items)


@pytest.mark.parametrize(
    "name", [None, "lines", "json", "ndjson", "csv", "arrow", "parquet", "npy"]
)
def test_an_empty_body_has_no_records(name):
    assert decode(b"", format=name).numbers == []


@pytest.mark.parametrize(
    ("body", "options", "code", "words"),
    [
        ("a", {"content_type": "multipart/form-data"}, "unsupported_media_type", "--data-binary"),
        ("a", {"content_type": "text/csv; charset=rot13"}, "unsupported_media_type", "charset"),
        ("a", {"format": "jsonl"}, "invalid_parameter", "did you mean"),
        ("a", {"format": "csv", "records": "r"}, "invalid_parameter", "for JSON"),
        ("['a']", {}, "unreadable_body", "line 1 is not valid JSON"),
        ('[\n"a",\n]', {"reject": False}, "unreadable_body", "line 3"),
        ('["a"] ["b"]', {}, "unreadable_body", "format=ndjson"),
        ('"a" "b"', {"format": "json"}, "unreadable_body", "not valid JSON"),
        ('{"items": ["a"], "weights": [1, 2]}', {}, "invalid_record", "one number for each"),
        ('{"items": ["a"], "weights": 1}', {}, "invalid_record", "one number for each"),
        ('{"metrics": []}', {"records": "metric"}, "unknown_field", "'metrics'"),
        (as_npy(np.array([{}], object)), {}, "unreadable_body", "integers or floats"),
    ],
    ids=range(12),
)
def test_a_body_is_refused_with_the_remedy(body, options, code, words):
    problem = refusal(body, **options)
    assert problem.code == code
    assert words in problem.detail


def test_unnamed_records_have_optional_weights_times_and_groups():
    full = {"item": "a", "weight": -2, "time": NOON, "group": " g "}
    result = decode(json.dumps([full, {"item": "b"}, "c", {"weight": 1}]))
    assert (result.items, result.weights, result.groups) == (
        ["a", "b", "c"],
        [-2, 1, 1],
        ["g", "", ""],
    )
    assert result.times == [NOON, *[pytest.approx(time.time(), abs=60)] * 2]
    assert result.skipped_by == {"missing": 1}


def test_once_a_field_is_named_nothing_else_is_picked_up():
    body = '[{"user": "a", "item": "b", "weight": 5, "time": "never", "group": "g"}]'
    result = decode(body, replace(ITEMS, field="user"))
    assert (result.items, result.weights, result.times, result.groups) == (["a"], [1], [None], [""])
    assert decode(body, replace(ITEMS, group_fields=("group",))).skipped_by == {"missing": 1}


def test_an_envelope_pairs_items_with_weights():
    items, weights = [f"item-{n}" for n in range(70_000)], list(range(70_000))
    result = decode(json.dumps({"weights": weights, "items": items}))
    assert (result.items, result.weights) == (items, weights)
    order = '{"items": [1, 2], "user": "a"}'
    assert (decode(order, InputSchema("count")).numbers, decode(order, USER).items) == ([1], ["a"])


def test_a_stray_byte_in_an_envelope_with_weights_spoils_its_item():
    body = b'{"items": ["a", "caf\xe9"], "weights": [2, 3]}'
    result = decode(body, reject=False)
    assert (result.items, result.weights, result.skipped_by) == (["a"], [2], {"invalid": 1})
    assert "not UTF-8" in refusal(body).detail


def test_an_error_in_an_envelope_with_weights_names_the_fields_seen():
    body = '{"items": [{"url": "a"}], "weights": [2]}'
    assert "url" in decode(body).errors[0][1]


def test_an_array_sent_as_ndjson_is_remarked_on():
    ((_, remark),) = decode("[1, 2]\n", InputSchema("count"), format="ndjson").errors
    assert "send it as JSON" in remark


def test_wrapped_records_are_found_by_their_path():
    wrapper = {"data": {"rows": [{"user": "a"}, {"user": "b"}]}, "user": "c"}
    assert decode(json.dumps(wrapper), USER, records="data.rows").items == ["a", "b"]
    assert decode(as_ndjson([wrapper] * 2), USER, records="data.rows").items == ["a", "b"] * 2


def test_a_path_may_pass_through_keys_with_dots():
    records = [
        {"a": {"b": {"é": 1}}},
        {"a.b": {"é": 2}},
        {"a": {"b.e\u0301": 3}, "a.b": {}},
        {"a": {"b": {"é": "loses"}}, "a.b.é": 4},
        {"a": [{"b": {"é": 5}}]},
    ]
    assert decode(json.dumps(records), InputSchema("item", "a.b.é")).items == ["1", "2", "3", "4"]


def test_a_counter_counts_the_records_that_have_its_field():
    body = '[{"a": {}}, {"a": " "}, {"a": 0}, {}, null]'
    assert decode(body, InputSchema("count")).numbers == [1, 2, 3, 4, 5]
    assert decode(body, InputSchema("count", "a")).numbers == [1, 3]


@pytest.mark.parametrize(
    "body",
    [
        '{"name": "a", "geo": {"city": "b"}}',
        "name,geo.city\na,b",
        as_parquet(pa.table({"name": ["a"], "geo": [{"city": "b"}]})),
    ],
    ids=["json", "csv", "parquet"],
)
def test_a_field_that_no_record_has_is_reported_with_those_seen(body):
    result = decode(body, USER, stream=True)
    assert result.skipped_by == {"missing": 1}
    assert result.errors == [
        (1, "no record has a value under 'user'; the fields seen are 'name', 'geo.city'")
    ]


def test_a_record_that_lacks_the_field_is_not_judged_by_its_others():
    schema = InputSchema("item", "user", time_field="at", timed=True)
    result = decode(json.dumps([{"at": "soon"}, {"user": "a", "at": NOON}, {"user": "b"}]), schema)
    assert (result.items, result.skipped_by, result.errors) == (["a"], {"missing": 2}, [])


def test_null_spellings_apply_to_every_field():
    schema = InputSchema("item", "user", "n", group_fields=("g",), weights="signed")
    result = decode("user,n,g\n NA ,1,x\na,-,x\nNAN,2,NA\n", schema, nulls=("NA", "-"))
    assert (result.items, result.groups, result.skipped_by) == (["NAN"], [""], {"missing": 2})


def test_skipping_keeps_the_first_ten_reasons():
    body = '{"item": "a"}\n\n' + "{oops\n" * 12 + '{"item": "b", "weight": 0.5}\n"c"'
    result = decode(body, reject=False)
    assert (result.numbers, result.skipped_by) == ([1, 15], {"invalid": 13})
    assert [number for number, _ in result.errors] == list(range(2, 12))
    assert result.errors[0][1].startswith("line 3: the line is not valid JSON at 'oops'")


@pytest.mark.parametrize(
    ("weight", "words"),
    [("-1", "negative"), ("1.5", "whole"), ("true", "not a number"), (2**63, "overflow")],
)
def test_a_weight_is_a_whole_number_that_fits(weight, words):
    body = f'[{{"item": "a", "weight": 2.000}}, {{"item": "a", "weight": {weight}}}]'
    detail = refusal(body, InputSchema("item", weights="unsigned")).detail
    assert detail.startswith("record 2, line 1, field 'weight'")
    assert words in detail
    assert decode(body, InputSchema("item", weights="ignored")).weights == [1, 1]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("2026-03-04", NOON - 43_200),
        ("2026-03-04 12:00", NOON),
        ("2026/03/04 12:00:00 UTC", NOON),
        ("20260304T120000Z", NOON),
        ("2026-03-04t13:00:00,25+01", NOON + 0.25),
        ("2026-03-04 06:30:00 -0530", NOON),
        ("1969-12-31T23:59:59.5Z", -0.5),
        ("2016-12-31T23:59:60Z", 1_483_228_799),
        ("100000000", 10**8),
        ("99999999999", 10**11 - 1),
        ("100000000000", 10**8),
        (f"{NOON}500", NOON + 0.5),
        (f"{NOON}500000", NOON + 0.5),
        (f"{NOON}500000000", NOON + 0.5),
        ("1.7726256e9", NOON),
    ],
)
def test_times(text, seconds):
    assert parse_time(text) == seconds
    assert decode(json.dumps({"item": 1, "time": text})).times == [seconds // 1]


@pytest.mark.parametrize(
    "text",
    ["20130301", "0", "-1e9", "1e20", "nan", "2026-02-29", "2026-03-04T12:00:00 01:00", "4.3.26"],
)
def test_what_is_not_a_time_is_refused_with_the_remedy(text):
    with pytest.raises(ValueError, match="write"):
        parse_time(text)


VECTORS = InputSchema("vector", width=3)


@pytest.mark.parametrize(
    "body",
    [
        '[{"id": 7, "vector": [0, 2, 0]}, {"id": "8", "vector": [1, 0, 0.5]}]',
        '[{"id": 7, "indices": [1], "values": [2]}, {"id": 8, "vector": [1, 0, 0.5]}]',
        '{"id":7,"indices":[1,1],"values":[1,1]}\n{"id":8,"indices":[2,0],"values":[0.5,1]}',
        "x,ID,y,z\n0,7,2,0\n1,8,0,.5",
        as_parquet(pa.table({"id": [7, 8], "vector": [[0, 2, 0], [1, 0, 0.5]]})),
        as_arrow(pa.table({"id": [7, 8], "indices": [[1], [0, 2]], "values": [[2], [1, 0.5]]})),
        as_npy(np.array([[0, 2, 0], [1, 0, 0.5]], np.float32)),
    ],
    ids=range(7),
)
def test_vectors(body):
    result = decode(body, VECTORS, first_id=7)
    assert (result.items, result.vectors) == (["7", "8"], [[0, 2, 0], [1, 0, 0.5]])


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"vector": [1, 2]}, "has 2 numbers; send 3"),
        ({"vector": [1, 2, 3, 4]}, "has 4 numbers; send 3"),
        ({"vector": [1, None, 3]}, "is null"),
        ({"vector": [1, "x", 3]}, "element 1: 'x' is not a number"),
        ({"vector": [1, 2, 1e101]}, "element 2: 1e+101 is beyond"),
        ({"vector": "1,2,3"}, "not an array"),
        ({"indices": [3], "values": [1]}, "not from 0 to 2"),
        ({"indices": [0, 1], "values": [1]}, "one length"),
        ({"indices": [0]}, "one length"),
    ],
)
def test_a_bad_vector_spoils_only_itself(record, words):
    good = {"id": "a", "vector": [1, 2, 3]}
    result = decode(as_ndjson([good, {"id": "b", **record}, good]), VECTORS, reject=False)
    assert (result.vectors, result.skipped_by) == ([[1, 2, 3]] * 2, {"invalid": 1})
    assert words in result.errors[0][1]


@pytest.mark.parametrize("order", "CF")
def test_npy_rows_are_numbered_across_runs(order, monkeypatch):
    monkeypatch.setattr(npy, "MOST_ROWS", 4)
    matrix = np.arange(30).reshape(10, 3)
    result = decode(as_npy(np.asarray(matrix, order=order)), VECTORS, first_id=5)
    assert (result.items, result.vectors) == (list(map(str, range(5, 15))), matrix.tolist())


def test_a_row_with_a_gap_is_missing_and_picks_up_no_other_field():
    schema = InputSchema("row", width=2, columns=("time", "weight"), timed=True)
    records = [{"time": 1, "weight": 2, "group": "g"}, [3, 4], {"time": 1}, [1, None]]
    result = decode(json.dumps(records), schema)
    assert (result.vectors, result.skipped_by) == ([[1, 2], [3, 4]], {"missing": 2})
    assert (result.times, result.groups) == ([None] * 2, [""] * 2)


@pytest.mark.parametrize(
    "body", ["a,b\n1,NaN\n3,4", as_npy(np.array([[1, np.nan], [3, 4]]))], ids=["csv", "npy"]
)
def test_nan_in_a_row_is_invalid_unless_it_is_named_as_null(body):
    schema = InputSchema("row", width=2, columns=("a", "b"))
    for nulls, reason in [((), "invalid"), (("NA",), "invalid"), (("NaN",), "missing")]:
        result = decode(body, schema, nulls=nulls, reject=False)
        assert (result.vectors, result.skipped_by) == ([[3, 4]], {reason: 1})


def test_entries_keep_every_digit():
    schema = InputSchema("entry", width=2**63, largest=2.0**63)
    big = 2**63 - 1
    assert decode(f"index,value\n{big},-{big}\n1,\n0,1e3", schema).entries == [
        (big, -big),
        (0, 1000),
    ]
    assert decode('{"index": "4", "value": 0.5}', schema).entries == [(4, 0.5)]
    assert decode(f"index,value\n0,{big}\n1,0.5", schema).entries == [(0, big), (1, 0.5)]
    assert "not from 0" in refusal('{"index": -1, "value": 1}', schema).detail
