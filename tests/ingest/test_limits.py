"""Each limit on decoding names its setting, and holds before the memory is spent."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import zstandard

from service.ingest.columns import InputSchema
from tests.support.bodies import as_arrow, as_ndjson, as_npy, as_parquet, decode, refusal

MIB = 2**20


def names_limit(problem, setting):
    return problem.status == 413 and f"SKETCHD_{setting}" in problem.detail


@pytest.mark.parametrize(
    "encode",
    [
        "\n".join,
        json.dumps,
        lambda items: as_ndjson({"item": "a", "group": item} for item in items),
        lambda items: as_parquet(pa.table({"item": items})),
    ],
    ids=["lines", "json", "group", "parquet"],
)
def test_an_item_or_a_group_has_a_greatest_size(encode):
    body = encode([" " + "é" * 2048, "é" * 2048 + "x", "b" * 100_000, "c"])
    problem = refusal(body)
    assert names_limit(problem, "MAX_ITEM_BYTES")
    assert problem.detail.startswith("record 2")
    assert decode(body, reject=False).numbers == [1, 4]


@pytest.mark.parametrize(("name", "wrap"), [("json", "[{}]"), ("json", "{}"), ("ndjson", "{}")])
def test_json_has_a_greatest_depth(name, wrap):
    def nested(depth):
        inner = depth - 1 - wrap.count("[")
        return wrap.format('{"item": 1, "x": ' + "[" * inner + "]" * inner + "}")

    assert decode(nested(64), format=name).items == ["1"]
    assert names_limit(refusal(nested(65), format=name), "MAX_JSON_DEPTH")
    assert names_limit(refusal(nested(100_000), format=name), "MAX_JSON_DEPTH")
    assert decode(nested(70), format=name, limits={"max_json_depth": 70}).items == ["1"]


def test_only_a_json_document_is_held_to_its_limit():
    limits, items = {"max_json_bytes": 100}, list(range(100))
    assert names_limit(refusal(json.dumps(items), limits=limits), "MAX_JSON_BYTES")
    assert len(decode(as_ndjson(items), format="ndjson", limits=limits).items) == 100


@pytest.mark.parametrize(
    "body", [as_parquet(pa.table({"a": [[0.0] * 9000]})), as_npy(np.zeros((1, 9000)))]
)
def test_a_row_of_a_table_must_fit_in_a_part(body):
    problem = refusal(body, InputSchema("count", "a"), limits={"max_table_part_bytes": 50_000})
    assert names_limit(problem, "MAX_TABLE_PART_BYTES")


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd", "lz4", "brotli"])
@pytest.mark.parametrize(
    "options",
    [
        {"dictionary_pagesize_limit": 200, "write_batch_size": 50, "write_page_checksum": True},
        {
            "use_dictionary": False,
            "column_encoding": "DELTA_BYTE_ARRAY",
            "data_page_version": "2.0",
        },
    ],
    ids=["dictionary", "delta"],
)
def test_honest_parquet_pages_pass_the_checks(compression, options):
    items = [f"item-{n}" for n in range(500)]
    body = as_parquet(pa.table({"a": items}), compression=compression, **options)
    assert decode(body).items == items
    assert len(decode(body, InputSchema("count")).numbers) == 500


# Decodes each file with 256 MiB to spare, and prints the outcome.
UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from service.ingest.body import Body, Options, warm_up
from service.ingest.columns import InputSchema
from service.problems import ProblemError
from service.settings import Settings

warm_up()
settings = Settings.model_construct(
    max_body_bytes=300 * 2**20, max_json_bytes=16 * 2**20, max_table_part_bytes=32 * 2**20
)
used = int(Path("/proc/self/status").read_text().split("VmData:")[1].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 256 * 2**20,) * 2)
for path in map(Path, sys.argv[1:]):
    options = Options(format=path.suffix[1:], reject=False, stream=True)
    readings = [InputSchema("item", "a"), InputSchema("vector", width=100_000)]
    try:
        body = Body([path.read_bytes()], options, readings[: 1 + ("{}" in path.name)], settings)
        for _ in body:
            pass
        print(body.records)
    except ProblemError as problem:
        print(problem.detail.partition("SKETCHD_")[2].rstrip(")") or problem.detail)
"""


def repeated(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [text])


def bombs():
    """Small bodies that stand for a gigabyte or more, and what becomes of each."""

    def swollen(opening, filler, megabytes=1024, compress=zstandard.compress):
        return compress(opening) + compress(filler * (MIB // len(filler))) * megabytes

    line = b"x" * 4000 + b"\n"
    yield "gzip.lines", swollen(b"", line, compress=gzip.compress), "MAX_BODY_BYTES"
    yield "zstd.csv", swollen(b"a\n", line), "MAX_BODY_BYTES"
    yield "endless.ndjson", swollen(b'"', b"x"), "MAX_JSON_BYTES"
    yield "unclosed.csv", swollen(b'a\n"', line), "MAX_JSON_BYTES"
    yield "long.json", swollen(b"[", b"0,\n"), "MAX_JSON_BYTES"
    yield "deep.json", swollen(b"", b"[", 15), "MAX_JSON_DEPTH"
    yield "tiny{}.json", swollen(b"", b"{}", 15), str(15 * MIB // 2)
    copies = pa.table({"a": repeated("x" * MIB, 100_000)})
    yield "dictionary.arrow", as_arrow(copies), "MAX_BODY_BYTES"
    yield "dictionary.parquet", as_parquet(copies, store_schema=False), "MAX_BODY_BYTES"
    nothing = pa.Array.from_buffers(pa.null(), 2**31 - 1, [None])
    yield "rows.arrow", as_arrow(pa.table({"a": nothing})), "MAX_BODY_BYTES"
    size = (40 * MIB).to_bytes(8, "little")
    zeros = as_arrow(pa.table({"a": np.zeros(40 * MIB, np.int8)}), compression="zstd")
    yield "buffer.arrow", zeros, "MAX_TABLE_PART_BYTES"
    yield "claim.arrow", (2**40).to_bytes(8, "little").join(zeros.split(size)), "MAX_BODY_BYTES"
    page = as_parquet(pa.table({"a": ["x" * 40 * MIB]}), compression="zstd")
    yield "page.parquet", page, "MAX_TABLE_PART_BYTES"


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from what /proc reports")
def test_bombs_under_a_memory_cap(tmp_path):
    expected = {}
    for name, body, outcome in bombs():
        (tmp_path / name).write_bytes(body)
        expected[name] = outcome
    command = [sys.executable, "-c", UNDER_A_CAP, *(tmp_path / name for name in expected)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert dict(zip(expected, result.stdout.splitlines(), strict=False)) == expected, result.stderr
