"""Each compiled scanner against a plain twin."""

import csv
import io
import json
import math
import random
import re
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.ingest.body import Body, Options
from service.ingest.charset import blocks_of
from service.ingest.columns import InputSchema
from service.ingest.formats.lines import plain_lines
from service.ingest.numbers import DECIMAL, parse_whole, reals_of, wholes_of
from service.ingest.records import Column, any_of
from service.ingest.string_columns import texts_of
from service.ingest.times import parse_time, times_of
from service.problems import ProblemError
from sketches.items import Items
from sketches.spelling import spell
from tests.support.bodies import SETTINGS, Decoded, as_csv, decode, decode_all

RAW = InputSchema("item", normalize="none")


def mutated(rng, text, alphabet):
    for _ in range(rng.randrange(3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *alphabet]) + text[at + rng.randrange(2) :]
    return text


@given(st.lists(st.sampled_from(["\n", "\r", "\r\n", " ", "\t", "a", "é", "b" * 61])).map("".join))
def test_lines(text):
    lines = re.split(r"\r\n|\r|\n", text)
    assert decode(text, RAW, format="lines").items == [line for line in lines if line.strip()]
    (block,) = blocks_of(iter([text.encode()]), 4096, "")
    assert (block.line_ends, block.is_ascii) == (len(lines) - 1, text.isascii())


@pytest.mark.parametrize(
    "schema", [RAW, InputSchema("count"), InputSchema("item", normalize="case")]
)
@pytest.mark.parametrize("content_type", ["text/plain", None])
def test_the_short_cut_for_plain_lines(content_type, schema):
    for text in [
        "A",
        "A b\r\n",
        " a",
        "a \n",
        "é",
        "a\nb",
        "[1]",
        "item,a",
        "a\x1a",
        "\n",
        "",
        "item\na\n",
    ]:
        seen, result = [], Decoded()
        body = Body([text.encode()], Options(content_type), [schema], SETTINGS, seen.append)
        for (batch,) in body:
            result.add(batch)
        assert result == decode(
            text, schema, content_type=content_type, content_encoding="identity"
        )
        assert (body.records, b"".join(seen)) == (len(result.numbers), text.encode())


@given(st.lists(st.text("ab~!", min_size=1, max_size=70) | st.text("a \n\r\x7f", max_size=70)))
def test_plain_lines_are_those_that_a_pattern_finds_plain(rows):
    text = "\n".join(rows)
    expected = text.removesuffix("\n").split("\n")
    is_plain = all(re.fullmatch("[!-~]([ -~]{0,64}[!-~])?", line) for line in expected)
    found = plain_lines(text.encode(), longest=66)
    assert (found and found.texts()) == (expected if is_plain else None)


def plain_json_item(line):
    """The item under `a` in a line of JSON: "" if it is missing, and None if it is invalid."""
    try:
        record = json.loads(line.replace("-NaN", "NaN"), strict=False)
        value = record.get("a") if isinstance(record, dict) else None
        if isinstance(value, dict | list) or value in (math.inf, -math.inf):
            return None
        return spell(value).encode().decode()
    except ValueError:
        return None


def test_json_against_the_standard_library():
    rng = random.Random(0)
    seeds = [
        r'{"a": "x\n\u00e9\u8a9e\ud83d\ude00\"\/", "b": [1, {"c": [true, null]}, []], "d": {}}',
        r'{"b":{"a":1},"\u0061":-12.5e+3,"aa":false}',
        '{"a": 1, "pad": "' + "p" * 70 + '", "a": 0}',
        ' [ {"a": 1} , "s" , 0.5 ] ',
        '{"a":null}',
        '{"b":[NaN,-Infinity],"a":NaN,"c":Infinity}',
        "{ }",
        "-10",
    ]
    lines = [mutated(rng, rng.choice(seeds), '{}[]",:\\u0e.-+ \t\x01tné') for _ in range(20_000)]
    lines = [line for line in lines if line.strip()]
    items = list(map(plain_json_item, lines))
    schema = InputSchema("item", "a", normalize="none")
    result = decode("\n".join(lines), schema, format="ndjson", reject=False)
    assert dict(zip(result.numbers, result.items, strict=True)) == {
        number: item for number, item in enumerate(items, 1) if item
    }
    assert result.skipped_by == {"missing": items.count(""), "invalid": items.count(None)}
    assert min(result.skipped_by.values()) > 2000

    for line in lines[:1500]:
        try:
            count = len(json.loads(f"[{line}]".replace("-NaN", "NaN"), strict=False))
        except ValueError:
            with pytest.raises(ProblemError, match="not valid JSON"):
                decode(f"[{line}]", InputSchema("count"), format="json")
        else:
            assert (
                len(decode(f"[{line}]", InputSchema("count"), format="json", reject=False).numbers)
                == count
            )


cells = st.lists(st.sampled_from([*'",\n\r aé', "x" * 40]), max_size=4).map("".join)


@settings(max_examples=150)
@given(st.lists(st.tuples(cells, cells, cells), max_size=8))
def test_csv_against_the_standard_library(rows):
    body = as_csv([("p", "q", "r"), *rows, ("z" * 70,) * 3])
    _, *rows = csv.reader(io.StringIO(body.decode(), newline=""))
    schemas = [InputSchema("item", name, normalize="none") for name in "pqr"]
    kept = [row for row in rows if "".join(row).strip(" ")]
    for column, result in enumerate(decode_all(body, schemas, format="csv")):
        assert result.items == [row[column] for row in kept if row[column]]


def test_only_what_may_change_is_normalised():
    letters = [chr(code) for code in range(1, 0x400)] + ["\u1100\u1161", "\u2003", "\u212b"]
    texts = [text for letter in letters for text in (f"e{letter}", f"{letter}e", f"e{letter}e")]
    items = Items.of(texts)
    assert texts_of(Column(items), ()).values.texts() == items.normalized("unicode").texts()


def converted(convert, texts, *arguments):
    parsed = convert(Column(Items.of(texts)), (), *arguments)
    invalid = any_of(fault.rows for fault in parsed.faults)
    return [None if bad else value for value, bad in zip(parsed.values, invalid, strict=True)]


def or_none(rule, text):
    try:
        return rule(text)
    except ValueError:
        return None


def samples(seeds, alphabet):
    rng = random.Random(0)
    texts = (mutated(rng, rng.choice(seeds), alphabet).strip() for _ in range(8000))
    return [text for text in texts if text]


def test_times():
    seeds = [
        "2024-02-29T23:59:59Z",
        "1900-02-28 00:00:00.123+05:30",
        "2000-12-31T10:20:30-00:45",
        "0001-01-01",
        "29/Feb/2024:23:59:59 -0730",
        "31/Dec/1999:00:00:00 +0000",
        "9999-12-31T23:59:59",
        "100000000",
        "1772625600123.5",
        "17726256001234567890",
    ]
    texts = samples(seeds, "0123456789" * 2 + "-+:. TZ")
    # Only a parameter is refused as NTP seconds: a record's time is then simply far ahead.
    texts = [text for text in texts if not re.fullmatch(r"(3[6-9]|40)\d{8}(\.\d*)?", text)]
    expected = [or_none(lambda text: math.floor(parse_time(text)), text) for text in texts]
    first = datetime(2, 1, 1, tzinfo=UTC).timestamp()
    expected = [None if time is None or time < first else time for time in expected]
    assert converted(times_of, texts) == expected


def test_numbers():
    texts = samples(["7", "-12.0", "1.2e3", "922337203685477580", ".5E-2"], "0189.-+e ")
    texts = [text for text in texts if not re.search(r"\d \d{3}", text)]
    assert converted(wholes_of, texts) == [or_none(parse_whole, text) for text in texts]
    reals = [float(text) if DECIMAL.fullmatch(text) else math.inf for text in texts]
    assert converted(reals_of, texts, 1e100) == [x if abs(x) <= 1e100 else None for x in reals]
