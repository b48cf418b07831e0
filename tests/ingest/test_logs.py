"""Logs as they are written, stray bytes and all."""

import json

import pytest

from service.ingest.columns import InputSchema
from service.ingest.formats.access import FIELDS
from tests.support.bodies import ITEMS, decode, decode_all, refusal

USER = InputSchema("item", "user")
WHEN = "[04/Mar/2026:13:55:36 -0700]"
AGENT = "Mozilla/5.0 (X11; Linux) " * 3 + r"\"quoted\" \\"


def fields(body, names, **options):
    """What each record has under the names."""
    results = decode_all(body, [InputSchema("item", name) for name in names], **options)
    return [{name: result.items for name, result in zip(names, results, strict=True)}, results[0]]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            f'192.0.2.1 - ada {WHEN} "GET /a?b=1 HTTP/1.1" 200 512 "http://r/" "{AGENT}" "more"',
            f"192.0.2.1|ada|GET|/a?b=1|/a|200|512|http://r/|{AGENT}",
        ),
        (f'::1 - - {WHEN} "POST /a b HTTP/2" 304 -', "::1||POST|/a b|/a b|304|||"),
        (f'example.com:443 ::1 - a [b] {WHEN} "GET /" 200 0 "-" "-"', "::1|a [b]|GET|/|/|200|0||"),
        (f'::1 - jo doe {WHEN} "\\x16\\x03" 400 0 "" "x"', "::1|jo doe||||400|0||x"),
        (f'::1 - "" {WHEN} "-" 408 -', "::1|||||408|||"),
    ],
    ids=range(5),
)
def test_an_access_log(line, expected):
    found, first = fields(f"{line}\r\n", FIELDS)
    assert (first.format, found.pop("time")) == ("access", [WHEN[1:-1]])
    assert "|".join("".join(items) for items in found.values()) == expected


def test_a_line_that_is_not_of_the_access_log_spoils_only_itself():
    line = f'::1 - - {WHEN} "GET / HTTP/1.1" 200 1 "-" "curl"'
    body = "\n".join([line[20:], line, line[:-3], line, line])
    result = decode(body, InputSchema("item", "ip", time_field="time", timed=True), reject=False)
    assert (result.numbers, result.skipped_by) == ([2, 4, 5], {"invalid": 2})
    assert result.times == [1_772_657_736] * 3
    assert "'referrer'" in refusal(line, InputSchema("item", "referer")).detail


def test_logfmt():
    body = (
        'at=info user=ada msg="said \\"user=bob\\"\\n\\u00e9" url=/a?b=c\n'
        '2026-03-04 app[1]: "user=eve" msg="C:\\dir" user= url=/\n'
        'no pairs here\nuser=cut msg="open\n'
    )
    found, first = fields(body, ["user", "msg", "url"], reject=False)
    assert (first.format, first.skipped_by) == ("logfmt", {"missing": 1, "invalid": 2})
    assert list(found.values()) == [["ada"], ['said "user=bob"\né', "C:\\dir"], ["/a?b=c", "/"]]


RECORDS = '{"user":"a"}\n{"user":"b"}\n'


@pytest.mark.parametrize(
    "opening",
    [
        "server starting",
        "> app@1.0 start\n> node, now\n\nready",
        'r":"z"}',
        '{"user":"z',
        '{"a":1},"user":"z"}',
        "[INFO] up",
        '[1,2],"b":3}',
    ],
)
def test_ndjson_after_a_banner_or_a_cut_line(opening):
    result = decode(f"{opening}\n{RECORDS}", USER, reject=False)
    assert (result.format, result.items) == ("ndjson", ["a", "b"])
    assert result.skipped_by.keys() == {"invalid"}


@pytest.mark.parametrize(
    "line", ["[INFO] up", "[2026-03-04 10:00:00,123][a] b", "[12] x", "[ 0.5] usb"]
)
def test_lines_that_merely_open_with_a_bracket(line):
    assert decode(f"{line}\n{line}").items == [line] * 2


@pytest.mark.parametrize(
    "opening",
    [
        "# user,n",
        "#user,n",
        "# made by x, y and z\n#\n# user,n",
        "# a, b\n" * 30 + "user,n",
        "#Date: today\nuser,n",
    ],
    ids=range(5),
)
def test_comments_above_a_table_and_a_header_that_is_one(opening):
    body = f"{opening}\na,1\n#b,2\n"
    assert decode(body, USER).items == ["a", "#b"]
    assert decode(body, InputSchema("count"), format="csv").numbers == [1, 2]


BODIES = {
    "ndjson": (b"", b'{"user":"%b","msg":"%b"}\n', b""),
    "json": (b"[", b'{"user":"%b","msg":"%b"},', b"{}]"),
    "csv": (b"user,msg\n", b'%b,"%b"\n', b""),
    "logfmt": (b"", b'user=%b msg="%b"\n', b""),
    "w3c": (b"#Fields: user msg\n", b"%b %b\n", b""),
    "access": (b"", b'::1 - %b [4/Mar/2026:10:00:00] "GET /%b" 200 1\n', b""),
}


@pytest.mark.parametrize("name", BODIES)
@pytest.mark.parametrize("flaw", [b"\xe9", b"\xff", b"\xed\xa0\x80", b"\0", b"\x1d"])
def test_a_stray_byte_costs_at_most_the_record_that_it_is_read_in(name, flaw):
    start, row, end = BODIES[name]
    rows = [("é".encode(), b"x"), (b"b", b"caf" + flaw), (b"c" + flaw + b"c", b"x"), (b"d", b"x")]
    body = start + b"".join(row % each for each in rows) + end
    result = decode(body, USER, format=name, reject=False)
    if flaw == b"\x1d" or (flaw == b"\0" and "json" in name):
        assert result.items == ["é", "b", f"c{flaw.decode()}c", "d"]
    else:
        assert (result.items, result.skipped_by["invalid"]) == (["é", "b", "d"], 1)
        assert ("NUL" if flaw == b"\0" else "charset=") in result.errors[0][1]
        assert refusal(body, USER, format=name).status == 400


def test_a_stray_byte_in_lines_or_in_a_declared_charset():
    assert decode(b"ab\nb\xe9\nc\0\nd", reject=False).items == ["ab", "d"]
    declared = "text/plain; charset=windows-1252"
    assert decode(b"\xe9\n\x81\n", content_type=declared, reject=False).items == ["é"]


def test_a_table_in_a_code_page_is_named_as_such_even_under_skip():
    body = ("user,city\n" + "zoë,Köln\nbob,Bonn\n" * 3).encode("cp1252")
    assert "charset=windows-1252" in refusal(body, USER, reject=False).detail
    assert decode(b'{"user":"\xe9"}\n' * 9, USER, reject=False).skipped_by == {"invalid": 9}


def test_a_broken_line_among_lines_that_are_called_json():
    body = RECORDS + '{"user":"\\xE9"}\n' + RECORDS
    result = decode(body, USER, content_type="application/json", reject=False)
    assert (result.items, result.skipped_by) == ([*"abab"], {"invalid": 1})
    wrappers = '{"r":[{"user":"a"}]}\n{"r":[\n'
    assert decode(wrappers, USER, format="ndjson", records="r", reject=False).items == ["a"]


def test_numbers_that_json_lacks():
    body = json.dumps([{"item": "a", "x": [float("nan"), -float("inf")]}, {"item": float("nan")}])
    assert (decode(body).items, decode(body).skipped_by) == (["a"], {"missing": 1})
    assert "not a number" in refusal('{"item": "a", "weight": NaN}').detail


@pytest.mark.parametrize("body", ['["a", "b"]', '[\n"a"\n]\n'])
def test_an_array_sent_as_plain_text_is_remarked_on(body):
    ((_, remark),) = decode(body, ITEMS, content_type="text/plain").errors
    assert "application/json" in remark
    assert decode(body, ITEMS, format="lines").errors == []


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize("mark", [" ", "\t"])
def test_a_w3c_log_follows_its_fields_lines(mark):
    rows = [["2026-03-04", "10:00:00", "a", '"x y"'], ["2026-03-04", "10:00:01", "b", "-"]]
    text = "".join(mark.join(row) + "\r\n" for row in rows)
    body = f"#Version: 1.0\n#Fields: date time c-ip cs(User-Agent)\n{text * 3}"
    body += f"#Date: 2026-03-05\n#Fields: c-ip x\nc{mark}1\nshort\n"
    found, first = fields(body, ["c-ip", "cs(user-agent)", "time"], reject=False, chunk=7)
    assert (first.format, first.skipped_by) == ("w3c", {"invalid": 1})
    assert list(found.values()) == [[*"abababc"], ["x y"] * 3, ["10:00:00", "10:00:01"] * 3]
    timed = InputSchema("count", time_field="time", timed=True)
    assert decode(body, timed, reject=False).times == [1_772_618_400, 1_772_618_401] * 3
