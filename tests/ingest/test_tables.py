"""Quotes between tabs, decimal marks, and valid Parquet of an unusual kind."""

from dataclasses import replace

import pyarrow as pa
import pytest

from service.ingest.columns import InputSchema
from tests.support.bodies import as_arrow, as_parquet, decode, refusal

QUERY = InputSchema("item", "query")
ROW = InputSchema("row", width=1, columns=("a",))


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize(
    ("cells", "items"),
    [
        (['"red shoes', *["hat"] * 30, 'tv 55"', "cap"], None),
        (['"red shoes" cheap', '"', "hat", '"open'], None),
        (['"a\tb"', '"two\nlines"', '"say ""hi"""'], ["a\tb", "two\nlines", 'say "hi"']),
    ],
)
def test_a_quote_between_tabs_may_be_just_a_character(cells, items):
    body = "user\tquery\n" + "".join(f"u\t{cell}\n" for cell in cells)
    assert decode(body, QUERY, chunk=9).items == (items or cells)


def test_cells_can_be_read_literally():
    body = 'n,query\n1,"a\n2,"b"\n'
    assert decode(body, replace(QUERY, quote="none")).items == ['"a', '"b"']


def test_a_named_delimiter_makes_the_first_row_the_header():
    assert decode("a,b:query\n1,2:3\n", QUERY, delimiter=":").items == ["3"]
    assert refusal("Title\nn;query\n1;2\n", QUERY, delimiter=";").code == "unknown_field"


def test_a_dumped_null_is_remarked_on():
    body = "n\tquery\n1\ta\n2\t\\N\n"
    ((record, remark),) = decode(body, QUERY).errors
    assert (record, "null=\\N" in remark) == (2, True)
    assert decode(body, QUERY, nulls=("\\N",)).errors == []


@pytest.mark.parametrize(
    ("text", "told", "comma", "point"),
    [
        ("1,5", 1.5, 1.5, None),
        ("-0,125", -0.125, -0.125, None),
        ("1,500", None, 1.5, 1500),
        ("1.234,5", 1234.5, 1234.5, None),
        ("1,234.5", 1234.5, None, 1234.5),
        ("1\u202f234", None, 1234, 1234),
        ("12,34,567", None, None, 1_234_567),
        ("1.5", 1.5, None, 1.5),
        ("1,5e3", 1500, 1500, None),
        ("1,2,3", None, None, None),
    ],
)
def test_decimal_marks(text, told, comma, point):
    for decimal, number in [(None, told), (",", comma), (".", point)]:
        result = decode(f"a;b\n{text};x", replace(ROW, decimal=decimal), reject=False)
        assert result.vectors == ([] if number is None else [[number]])


def test_a_point_that_may_mark_thousands():
    body = "a;b\n1.250;x\n980;x\n"
    result = decode(body, ROW)
    assert (result.vectors, "decimal=," in result.errors[0][1]) == ([[1.25], [980]], True)
    assert decode(body, replace(ROW, decimal=",")).vectors == [[1250], [980]]
    assert "ambiguous" in refusal(body + "0,5;x", ROW).detail
    weighted = InputSchema("count", weight_field="a", weights="signed", decimal=",")
    assert decode(body, weighted).weights == [1250, 980]
    assert decode('[{"a": 1.25}, {"a": "1,5"}]', replace(ROW, decimal=",")).vectors == [
        [1.25],
        [1.5],
    ]


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(2), pa.large_binary(), pa.binary_view()])
def test_binary_ids(kind):
    table = pa.table({"query": pa.array([b"xx", b"\xab\x00", None, "é".encode()], kind).slice(1)})
    assert decode(as_arrow(table), QUERY).items == ["ab00", "é"]


def with_footer(body, change):
    length = int.from_bytes(body[-8:-4], "little")
    footer = change(body[-8 - length : -8])
    return body[: -8 - length] + footer + len(footer).to_bytes(4, "little") + b"PAR1"


@pytest.mark.parametrize(
    "change",
    [
        lambda footer: footer[:-1] + b"\x08\xff\xff\x01\x03abc\0",
        lambda footer: footer[:-1] + b"\x0b\xd8\x04\x01\x85\x01k\x02\0",
        lambda footer: b"L\x0c\xd8\x04\0".join(footer.rsplit(b"L\x1c\0", 1)),
    ],
    ids=["extension", "map", "logical type"],
)
def test_a_parquet_footer_may_hold_what_is_not_known(change):
    body = as_parquet(pa.table({"query": ["a", "b"], "other": ["x", "y"]}), store_schema=False)
    assert with_footer(body, change) != body
    assert decode(with_footer(body, change), QUERY).items == ["a", "b"]


def test_a_large_footer_is_held_to_what_it_takes():
    table = pa.table({"query": ["a"] * 20} | {f"c{n}": ["x" * 200] * 20 for n in range(50)})
    body = as_parquet(table, row_group_size=1)
    length = int.from_bytes(body[-8:-4], "little")
    assert len(decode(body, QUERY, limits={"max_table_part_bytes": 6 * length}).items) == 20
    assert refusal(body, QUERY, limits={"max_table_part_bytes": length}).status == 413


@pytest.mark.parametrize(
    "schema", [InputSchema("item", "s.id"), ROW, InputSchema("vector", "a", width=1)]
)
def test_large_columns_that_are_not_read_cost_nothing(schema):
    large = "x" * 2**20
    table = pa.table({"a": [1], "vector": [[1]], "blob": [large], "s": [{"blob": large, "id": 1}]})
    assert decode(as_parquet(table), schema, limits={"max_table_part_bytes": 2**19}).numbers == [1]
