"""The table of items. Stored hashes depend on it, so no row may ever change."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.ingest.columns import InputSchema
from sketches import SketchError
from sketches.columns import spelled
from sketches.spelling import spell
from tests.support.bodies import as_arrow, as_parquet, decode, refusal

KEY = "123e4567-e89b-12d3-a456-426614174000"
NOON = datetime(2026, 3, 4, 12, tzinfo=UTC)

# A value, as JSON where it has a form there, and its item.
TABLE = [
    ("42", '"42"', "42"),
    ("042", '"042"', "042"),
    ("42.0", '"42.0"', "42.0"),
    ("é😀", r'"\u00e9\ud83d\ude00"', "é😀"),
    (42, "42", "42"),
    (2**53 + 1, "9007199254740993", "9007199254740993"),
    (2**64 + 1, "18446744073709551617", "18446744073709551617"),
    (0, "-0", "0"),
    (42.0, "42.0", "42"),
    (1200.0, "1.2e3", "1200"),
    (1e22, "1E+22", "10000000000000000000000"),
    (1.5, "1.50", "1.5"),
    (-0.0, "-0.0", "0"),
    (0.1 + 0.2, "0.30000000000000004", "0.30000000000000004"),
    (0.0001, "1e-4", "0.0001"),
    (1e-7, "0.0000001", "1e-07"),
    (np.float32(0.1), None, "0.1"),
    (float("inf"), None, "inf"),
    (Decimal("1.50"), None, "1.5"),
    (Decimal("42.00"), None, "42"),
    (Decimal("0.12345678901234567890"), None, "0.1234567890123456789"),
    (True, "true", "true"),
    (False, "false", "false"),
    (NOON, None, "2026-03-04T12:00:00Z"),
    (NOON.replace(tzinfo=None), None, "2026-03-04T12:00:00Z"),
    (NOON.astimezone(timezone(timedelta(hours=5))), None, "2026-03-04T12:00:00Z"),
    (NOON + timedelta(milliseconds=250), None, "2026-03-04T12:00:00.25Z"),
    (np.datetime64("2026-03-04T12:00:00.000000001"), None, "2026-03-04T12:00:00.000000001Z"),
    (date(2026, 3, 4), None, "2026-03-04"),
    (time(9, 30), None, "09:30:00"),
    (UUID(KEY), None, KEY),
    ("é".encode(), None, "é"),
    (b"\x00\xab\xff", None, "00abff"),
    (None, "null", ""),
    (float("nan"), None, ""),
]


def texts(values):
    return [text for items in spelled(values) for text in items.texts()]


@pytest.mark.parametrize(("value", "written", "item"), TABLE, ids=repr)
def test_a_value_has_one_spelling_everywhere(value, written, item):
    assert texts([value]) == texts(iter([value])) == [item]
    bodies = [] if written is None else [f"[{written}]", f'{{"item": {written}}}\n']
    if value != 2**64 + 1:
        array = pa.array([value])
        assert texts(array) == [item]
        bodies += [as_arrow(pa.table({"a": array})), as_parquet(pa.table({"a": array}))]
    for body in bodies:
        assert decode(body).items == ([item] if item else [])


@pytest.mark.parametrize("name", ["lines", "csv"])
def test_text_is_never_read_as_a_number(name):
    items = ["42.0", "042", "1e3", "-0", "TRUE", "null", "NaN"]
    assert decode("\n".join(["item", *items]), format=name).items[-7:] == items


@pytest.mark.parametrize(
    ("normalize", "item"), [("unicode", "É"), ("case", "é"), ("none", "\u00a0E\u0301 ")]
)
def test_normalisation_trims_and_composes(normalize, item):
    schema = InputSchema("item", normalize=normalize)
    assert decode("\u00a0E\u0301 \n", schema, format="lines").items == [item]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('[{"item": {"a": 1}}]', "an object"),
        ("[[1]]", "an array"),
        (r'["\ud800"]', "surrogate"),
        ("[1e999]", "too large"),
        (as_arrow(pa.table({"a": [[1]]})), "an array"),
        (as_arrow(pa.table({"a": [timedelta(1)]})), "duration"),
    ],
    ids=range(6),
)
def test_what_has_no_spelling_is_invalid(body, cause):
    problem = refusal(body)
    assert problem.code == "invalid_record"
    assert cause in problem.detail


@pytest.mark.parametrize(
    "column",
    [
        (1, None, 3),
        np.array([1, np.nan, 3]),
        np.array([1, np.nan, 3], np.float16),
        np.array([1, 0, np.nan, 0, 3])[::2],
        np.array([1, np.nan, 3], ">f8"),
        np.array(["1", "", "3"]),
        np.array([1, None, "3"], object),
        np.ma.array([1, 2, 3], mask=[False, True, False]),
        pd.Series([1, None, 3]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series(["1", None, "3"]),
        pd.Series(["1", pd.NA, 3.0], dtype=object),
        pd.Series(["1", None, "3"], dtype="category"),
        pd.Index([1, None, 3]),
        pa.array(["0", "1", None, "3"]).slice(1),
        pa.array(["1", None, "3"], pa.string_view()),
        pa.array([1, None, 3]).dictionary_encode(),
        pa.chunked_array([["1"], [], [None, "3"]], pa.large_string()),
    ],
    ids=lambda column: type(column).__name__,
)
def test_every_kind_of_column_is_spelled_alike(column):
    assert texts(column) == ["1", "", "3"]


@given(st.lists(st.floats(width=32), max_size=8), st.sampled_from([np.float32, np.float64]))
def test_a_column_of_floats_is_spelled_as_each_would_be(values, dtype):
    column = np.array(values, dtype)
    assert texts(column) == list(map(spell, column))


@pytest.mark.parametrize("unit", ["D", "h", "s", "ms", "ns"])
def test_a_column_of_times_is_spelled_as_each_would_be(unit):
    column = np.array(["2026-03-04T12:00:10.120", "1960-01-01", "NaT"], "M8[ns]").astype(
        f"M8[{unit}]"
    )
    assert texts(column) == list(map(spell, column))


def test_an_arrow_column_of_text_is_not_copied():
    column = pa.array(["ab", "c"])
    (items,) = spelled(column)
    assert items.data.ctypes.data == column.buffers()[2].address


def test_long_columns_and_long_integers_keep_everything():
    assert texts(np.arange(70_000)) == texts(range(70_000)) == list(map(str, range(70_000)))
    assert texts([10**5000]) == ["1" + "0" * 5000]


@pytest.mark.parametrize(
    "values",
    [
        "abc",
        b"abc",
        7,
        {"a": 1},
        [[1]],
        [1j],
        ["\ud800"],
        np.zeros((2, 2)),
        np.array([1], "m8[s]"),
        pd.DataFrame({"a": [1]}),
        pa.table({"a": [1]}),
        pa.array([{"a": 1}]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_the_library_refuses_what_is_not_a_column_of_items(values):
    with pytest.raises(SketchError):
        texts(values)
