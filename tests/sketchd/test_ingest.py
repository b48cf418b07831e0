"""A file that is sent in many parts counts as it does in one request."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import pty
import re
import signal
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from sketchd.cli.ingest import delivery
from tests.support.redis import wait_until

ITEMS = ["plain", "two\nlines", 'say "hi"', "a,b;c", "é€", "]},[{\\", "cr\r\nlf", "", "ĊਊĀ"] * 12
RECORDS = [{"id": number, "user": item} for number, item in enumerate(ITEMS)]


def table(delimiter=",", end="\n", above="", between=""):
    quoted = ['"{}"'.format(item.replace('"', '""')) for item in ITEMS]
    rows = [f"{number}{delimiter}{item}{end}" for number, item in enumerate(quoted)]
    return f"{above}id{delimiter}user{end}" + "".join(
        row + between * (number % 4 == 1) for number, row in enumerate(rows)
    )


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def arrow(new):
    def write(file):
        columns = pa.table({"user": pa.array(ITEMS).dictionary_encode(), "id": range(len(ITEMS))})
        with new(file, columns.schema) as writer:
            writer.write_table(columns, 40)

    return written(write)


NDJSON = "".join(json.dumps(record) + "\n" for record in RECORDS)
PARQUET = written(lambda file: pq.write_table(pa.Table.from_pylist(RECORDS), file, 50))
FILES = {
    "plain.csv": table(),
    "unnamed": table(),
    "unended.csv": table().rstrip(),
    "returns.csv": table(end="\r"),
    "tabs.tsv": table("\t", "\r\n"),
    "titled.csv": table(";", above="Users, as exported\n\n", between=";\n\n"),
    "headed.csv": table("|", above="Title|\n").replace("id|", '"id,\nor; number"|'),
    "sparse.csv": table(above="Title,\n") + "1,\n" * 200,
    "declared.csv": table("|", above="sep=|\n"),
    "joined.csv": table(between="id,user\n"),
    "inches.csv": table(between='7,5" disk\n'),
    "ragged.csv": table(between="1,2,3\n"),
    "column.csv": "user\n" + 'user\n""\n"a\nb"\nc;d\n' * 40,
    "sheets.csv": ('\ufeff"id,\n","user"\n' + table().partition("\n")[2]) * 2,
    "noted.csv": table(above="# made, by\n# hand\n"),
    "stray.tsv": "id\tuser\n" + '1\t"red shoes\n2\that\n3\ttv 55"\n4\t"a\nb"\n' * 30,
    "byte.ndjson": codecs.BOM_UTF8 + NDJSON.encode().replace(b"plain", b"caf\xe9", 2),
    "banner.log": "starting\n" + NDJSON,
    "iis.log": "#Fields: user id\n" + "a 1\n" * 150 + "#Fields: id user\n" + "1 b\n" * 150,
    "nginx.log": '::1 - ada [04/Mar/2026:13:55:36 +0000] "GET /,\\" HTTP/1.1" 200 5\n' * 30,
    "app.log": 'user="a,b" n=1\nuser=c n=2\n' * 30,
    "marked.csv": table().encode("utf-8-sig"),
    "wide.csv": table(end="\r\n").encode("utf-16"),
    "unmarked.csv": table().encode("utf-16-be"),
    "wider.csv": table().encode("utf-32"),
    "events.ndjson": NDJSON + "broken\n" + NDJSON,
    "events.log": NDJSON,
    "array.json": json.dumps(RECORDS, ensure_ascii=False),
    "pretty.json": json.dumps(RECORDS, indent=2) + "\n",
    "objects.json": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "packed.json": "".join(map(json.dumps, RECORDS)),
    "long.json": json.dumps([{"user": "x" * 900, "deep": [[{"a": "]"}]]}, *RECORDS]),
    "table.parquet": PARQUET,
    "stream.arrow": arrow(pa.ipc.new_stream) * 2,
    "file.arrow": arrow(pa.ipc.new_file),
}
COMPRESSORS = {
    "gz": lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:]),
    "zst": lambda data: zstandard.compress(data[:99]) + zstandard.compress(data[99:]),
    "bz2": bz2.compress,
    "xz": lzma.compress,
}


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(delivery, "PART_BYTES", 401)


@pytest.fixture
def agrees(api, relay, sketchd):
    """Checks that a file, sent in parts, counts as `whole` does in one request."""

    def check(file, content, whole=None, flags=(), content_type=None, **parameters):
        Path(file).write_bytes(content := content.encode() if isinstance(content, str) else content)
        ours, theirs = api.create("frequency"), api.create("frequency")
        parameters |= {"on_error": "skip"}
        expected = api.feed(theirs, whole or content, content_type, **parameters)
        options = [f"--{name.replace('_', '-')}={value}" for name, value in parameters.items()]
        report = sketchd.json("ingest", ours, file, "--url", relay.url, *options, *flags)
        assert sum(request.has_records for request in relay.seen) > 1
        assert expected["accepted"]
        # A part in which every record is missing is pointed out, as a whole body would be.
        report["errors"] = [e for e in report["errors"] if "no record has" not in e["reason"]]
        for figure in ("accepted", "skipped_by", "errors"):
            assert report[figure] == expected[figure]
        assert api.ask(ours, "top", k=100).text == api.ask(theirs, "top", k=100).text.replace(
            theirs, ours
        )

    return check


@pytest.mark.parametrize("file", FILES)
def test_formats(agrees, file):
    agrees(file, FILES[file], field="user")


def test_an_array_is_read_as_one_whatever_its_file_is_called(agrees):
    agrees("array.ndjson", FILES["pretty.json"], field="user")


def test_lines_with_stray_quotes(agrees):
    agrees("access.log", '"open\nGET /,"x\r\n\n' * 70)


def test_a_wrapped_array(agrees):
    wrapper = {"rows": [1], "data": {"note": '"rows": [', "rows": RECORDS, "more": [{}]}, "n": 1}
    agrees("wrapped.json", json.dumps(wrapper), field="user", records="data.rows")


def test_a_charset(agrees):
    text = table().replace("ĊਊĀ", "ü").encode("cp1252")
    declared = "text/csv; charset=cp1252"
    agrees("old.csv", text, None, ["--charset", "cp1252"], declared, field="user")


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_compression_and_a_file_that_is_cut_short(api, agrees, sketchd, suffix):
    packed = COMPRESSORS[suffix](whole := table().encode())
    agrees(f"table.csv.{suffix}", packed, whole, field="user")
    Path("short").write_bytes(packed[:-12])
    assert "cut short" in sketchd("ingest", api.create("counter"), "short", status=1)


def test_a_compressed_file_named_in_capitals_keeps_its_format(agrees):
    whole = ("user\n" + "ada\ngrace\n" * 200).encode()
    agrees("USERS.CSV.GZ", gzip.compress(whole), whole, content_type="text/csv")


def test_a_table_in_a_zip_archive(agrees):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.parquet", PARQUET)

    agrees("table.zip", written(write), PARQUET, field="user")


def test_the_rows_of_an_npy_keep_their_ids(api, sketchd):
    np.save("rows.npy", np.asfortranarray(np.arange(100.0)[:, None] * [1, 0]))
    name = api.create("projector", input_dim=2, output_dim=1)
    assert sketchd.json("ingest", name, "rows.npy", "--first-id", 1000)["accepted"] == 100
    assert api.get(name, "vectors/1099")["norm"] == 99


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS)[:-1],
        json.dumps(RECORDS)[:-1] + ",]",
        json.dumps(RECORDS) + "junk",
        table() + '1,"open\n',
        PARQUET[:-9],
    ],
    ids=["unclosed", "comma", "junk", "quote", "parquet"],
)
def test_a_damaged_file_fails(api, sketchd, content):
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert "sketchd: file: " in sketchd(
        "ingest", api.create("distinct"), "file", "--field", "user", status=1
    )


def test_several_files_feed_a_stream(api, sketchd):
    name = api.create("distinct", source={"stream": (stream := api.name()), "field": "user"})
    Path("a.csv").write_text(table())
    Path("empty").touch()
    Path("b.ndjson").write_text(NDJSON + "broken\n")
    output = sketchd("ingest", stream, "--stream", "a.csv", "empty", "b.ndjson")
    assert f"read 217 records\n{name}: accepted 192, skipped 25 (24 missing, 1 invalid)" in output
    assert "record 109: b.ndjson: line 109" in output


def test_lines_are_sent_as_they_come(api, shared_service):
    name = api.create("frequency")
    command = [sys.executable, "-m", "sketchd", "ingest", name, "-", "--field", "user"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*command, "--url", shared_service.url], bufsize=0, **pipes) as process:
        process.stdin.write(b"id,user\n1,ada\n2,gr")
        wait_until(lambda: api.get(name)["ingested"] == 1)
        process.stdin.write(b'ace\n3,"two\n')
        wait_until(lambda: api.get(name)["ingested"] == 2)
        process.stdin.write(b'lines"\n4,unfinished')
        wait_until(lambda: api.get(name)["ingested"] == 3)
        process.send_signal(signal.SIGTERM)
        output = process.stdout.read().decode()
        assert process.wait(30) == 130
    assert "accepted 3," in output
    assert "leave out the first 3 records" in output
    assert {each["item"] for each in api.get(name, "top")["items"]} == {
        "ada",
        "grace",
        "two\nlines",
    }


def test_a_terminal_gets_a_progress_bar(api, shared_service, tmp_path):
    (tmp_path / "[red]\x1b[5m").write_text("a\n")
    command = [sys.executable, "-m", "sketchd", "ingest", api.create("counter"), "[red]\x1b[5m"]
    environment = os.environ | {"SKETCHD_URL": shared_service.url, "TERM": "xterm"}
    screen, device = pty.openpty()
    shown = b""
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=device, stderr=device):
        os.close(device)
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
    os.close(screen)
    assert rb"[red]\x1b[5m: 1 record" in shown
    assert b"2/2 bytes" in shown
    assert b"accepted 1, skipped 0" in shown


def test_a_guessed_format_is_shown(api, sketchd):
    name = api.create("distinct")
    for file in ("ids", "ids.csv"):
        Path(file).write_text("user_id\n1\n2\n3\n")
    assert re.search(
        "ids: read as lines.*--format csv.*\naccepted 4", sketchd("ingest", name, "ids")
    )
    assert sketchd("ingest", name, "ids", "--format", "csv") == "accepted 3, skipped 0\n"
    assert sketchd("ingest", name, "ids.csv") == "accepted 3, skipped 0\n"


def test_slips_are_pointed_out(api, sketchd):
    source = {"stream": (stream := api.name()), "field": "user", "group_field": "contry"}
    name = api.create("distinct", source=source, window={"every": "1h", "keep": "1d"})
    Path("a.ndjson").write_text('{"user": 1, "country": "de"}\n')
    assert "add --stream" in sketchd("ingest", stream, "a.ndjson", status=3)
    assert "sketchd create" in sketchd("ingest", api.name(), "a.ndjson", status=3)
    assert "no record has the group field 'contry'" in sketchd("ingest", name, "a.ndjson")
    assert "window.keep" in sketchd("ingest", name, "a.ndjson", "--time", "2020-01-01", status=1)


def test_a_run_in_which_no_record_could_be_used_fails(api, sketchd):
    source = {"stream": (stream := api.name()), "field": "usr"}
    api.create("distinct", source=source)
    Path("a.ndjson").write_text(NDJSON)
    output = sketchd("ingest", stream, "--stream", "a.ndjson", status=1)
    assert output.count("every record so far was skipped: no record has a value under 'usr'") == 1
    sketchd("create", api.name(), "counter", f"source.stream={stream}", "source.where.id.lt=0")
    assert "108 filtered" in sketchd("ingest", stream, "--stream", "a.ndjson")


def test_a_pipe_that_opens_with_a_banner_is_warned_of_and_then_read(api, shared_service):
    name = api.create("distinct", source={"field": "user"})
    command = [sys.executable, "-m", "sketchd", "ingest", name, "-", "--url", shared_service.url]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--json"], bufsize=0, **pipes) as process:
        process.stdin.write(b"server starting\n")
        assert b"every record so far was skipped" in process.stderr.readline()
        report, _ = process.communicate(b'{"user": "ada"}\n{"user": "bob"}\n', 30)
    assert (process.returncode, json.loads(report)["accepted"]) == (0, 2)
