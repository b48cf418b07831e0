"""Which format a body is in: by the `format` parameter, by its type, or by its first bytes."""

import re
from collections.abc import Iterator
from email.message import Message
from functools import lru_cache
from itertools import chain, dropwhile, islice

import numpy as np

from service.ingest.charset import Block, joined
from service.ingest.formats import access, logfmt, otlp, w3c
from service.ingest.formats.csv_header import find_header, looks_like_table
from service.ingest.formats.json_scanner import MALFORMED
from service.ingest.formats.json_sequences import first_value
from service.ingest.names import ColumnNames
from service.ingest.records import OBJECT, Wanted
from service.problems import ProblemError, suggestion
from sketches.items import Items

TAB_SEPARATED = "text/tab-separated-values"

_FORMATS = {
    "text/plain": "lines",
    "application/json": "json",
    "application/x-ndjson": "ndjson",
    "text/csv": "csv",
    TAB_SEPARATED: "csv",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.apache.parquet": "parquet",
    "application/x-npy": "npy",
}
_NAMES = {*_FORMATS.values(), "access", "w3c", "logfmt"}
_ALIASES = {
    "application/ndjson": "ndjson",
    "application/jsonl": "ndjson",
    "application/jsonlines": "ndjson",
    "application/x-jsonlines": "ndjson",
    "application/csv": "csv",
    "application/vnd.apache.arrow.file": "arrow",
    "application/x-parquet": "parquet",
}
_UNTYPED = ("", "application/x-www-form-urlencoded", "application/octet-stream")
_MAGIC = {
    b"\xff\xff\xff\xff": "arrow",
    b"ARROW1\0": "arrow",
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
}
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ\0": "compressed with xz; use gzip or zstd",
}
_MAGICS = (*_MAGIC, b"PAR1", b"ARROW1")
MAGIC_BYTES = 8

_STRUCTURE = re.compile(rb"[][{},;|]|\n.")
_LINE = re.compile(rb"[^\r\n\t ][^\r\n]*+")
_TAGGED_LINE = re.compile(
    rb"""\[(?!\s*+["'{[\]]|[-+.\d\s]*+,[-+.,\d\s]*+\])[^\]]*+\]\s*+[^\s,\]]"""
)
"""As in `[INFO] started` or `[2026-03-04 10:00:00] GET /`."""
_ITEM_RECORD = re.compile(rb'\n\{[^\n]*?"item"')
_SAMPLED_LINES, _SAMPLED_BYTES = 40, 2**14
_FIRST_LINE = re.compile(rb"\s*+([^\r\n]*+)\s*+")


@lru_cache(maxsize=256)
def media_type(content_type: str | None) -> tuple[str, str | None]:
    """The type without its parameters, and the charset."""
    header = Message()
    header["Content-Type"] = content_type or ""
    return (content_type or "").partition(";")[0].strip().lower(), header.get_content_charset()


def declared_format(format: str | None, media: str, records_expected: bool) -> str | None:
    """The format that the request names, or None where the body has to tell."""
    if format is not None:
        if format not in _NAMES and format not in otlp.FORMATS:
            hint = suggestion(format, _NAMES)
            raise ProblemError("invalid_parameter", f"format {format!r:.40} is not known; {hint}")
        return format
    if media in _UNTYPED or (media == "text/plain" and records_expected):
        return None
    if known := _FORMATS.get(media) or _ALIASES.get(media):
        return known
    if media.endswith("+json"):
        return "json"
    raise ProblemError(
        "unsupported_media_type",
        f"Content-Type {media!r:.80} is not taken; send the data itself as the body "
        f"(curl --data-binary), with format= or as one of {', '.join(_FORMATS)}",
    )


def is_surely_lines(content_type: str | None, text: bytes) -> bool:
    """Whether a body of printable ASCII is lines, where no records are expected."""
    media, charset = media_type(content_type)
    return charset in (None, "utf-8") and (
        media == "text/plain"
        or (media in _UNTYPED and len(text) < 256 and not _STRUCTURE.search(text))
    )


def is_binary(head: bytes) -> bool:
    return head.startswith(_MAGICS)


def binary_format(head: bytes) -> str | None:
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise ProblemError("unsupported_media_type", f"the body is {what}")
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def text_format(blocks: Iterator[Block], wanted: Wanted) -> tuple[str, Iterator[Block]]:
    """The format of a text, and its blocks again."""
    block = next(blocks)
    while not block.is_last and _first_line(block)[2] == len(block.text):
        if len(block.text) > wanted.settings.max_json_bytes:
            break
        block = joined([block, next(blocks)])
    name = _json_format(block, wanted) or _other_format(block, wanted)
    return name, chain([block], blocks)


def is_one_array(block: Block, wanted: Wanted) -> bool:
    """Whether the text is a JSON array, as far as this block can tell."""
    start, end = _first_line(block)[0], len(block.text)
    if not block.text.startswith(b"[", start):
        return False
    found, stop = first_value(block, start, end, wanted)
    return stop == end and (found < MALFORMED or not block.is_last)


def _first_line(block: Block) -> tuple[int, int, int]:
    """The span of the first line that is not blank, and the start of the next."""
    match = _FIRST_LINE.match(block.text)
    return (*match.span(1), match.end()) if match else (0, 0, 0)


def _json_format(block: Block, wanted: Wanted) -> str | None:
    """What opens as JSON does is JSON even if it is broken: counting its lines would hide that."""
    text, (start, end, following) = block.text, _first_line(block)
    if wanted.records is None and not text.startswith((b"{", b"["), start):
        return None
    found, stop = first_value(block, start, end, wanted)
    if found < MALFORMED and stop == end:
        return "ndjson" if following < len(text) else "json"
    if wanted.records is None and _TAGGED_LINE.match(text, start, end):
        return None
    if following < len(text) and _are_objects(block, _sample(block)[1:], wanted):
        found, stop = first_value(block, start, len(text), wanted)
        if stop < len(text) and (found >= MALFORMED or text[stop] != ord("{")):
            return "ndjson"
    return "json"


def _other_format(block: Block, wanted: Wanted) -> str:
    text = block.text
    if not wanted.has_fields:
        if _ITEM_RECORD.search(text, 0, _SAMPLED_BYTES) and _follow_banner(block, wanted):
            return "ndjson"
        return "csv" if looks_like_table(text) else "lines"
    if w3c.FIELDS_LINE.search(text, 0, _SAMPLED_BYTES):
        return "w3c"
    if text.find(b'] "', 0, _SAMPLED_BYTES) >= 0 and _is_access_log(block):
        return "access"
    header = find_header(text, wanted.needed, ord(","), wanted.has_quotes)
    names = header.names if header else ()
    if any(map(ColumnNames(names).places, wanted.names)):
        return "csv"
    if _follow_banner(block, wanted):
        return "ndjson"
    keys = [logfmt.keys_in(text[start:end]) for start, end in _sample(block)]
    if 2 * sum(len(each) > 1 or not set(each).isdisjoint(wanted.names) for each in keys) >= max(
        len(keys), 1
    ):
        return "logfmt"
    return "csv" if len(names) > 1 else "lines"


def _sample(block: Block) -> list[tuple[int, int]]:
    return [line.span() for line in islice(_LINE.finditer(block.text), _SAMPLED_LINES)]


def _is_access_log(block: Block) -> bool:
    starts, ends = np.array(_sample(block)).T.copy()
    faults = access.AccessRecords(block, Items(block.data, starts, ends)).faults
    return not faults or 2 * int(faults[0].rows.sum()) <= len(starts)


def _follow_banner(block: Block, wanted: Wanted) -> bool:
    """Whether lines of JSON come after a few that are not, or after the end of one that was cut."""
    lines = dropwhile(lambda line: not _are_objects(block, [line], wanted), _sample(block))
    return _are_objects(block, list(lines), wanted)


def _are_objects(block: Block, lines: list[tuple[int, int]], wanted: Wanted) -> bool:
    """Whether most of the lines are each one JSON object."""
    count = sum(
        block.text[start] == ord("{") and first_value(block, start, end, wanted) == (OBJECT, end)
        for start, end in lines
    )
    return 2 * count > len(lines)
