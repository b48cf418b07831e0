"""Which format a body is in: by the `format` parameter, by its type, or by its first bytes."""

import re
from collections.abc import Iterator
from email.message import Message
from functools import lru_cache
from itertools import chain

import numpy as np

from service.ingest.charset import Block, joined
from service.ingest.formats.csv_header import find_header, looks_like_table
from service.ingest.formats.json_scanner import MALFORMED, scan_value
from service.ingest.names import ColumnNames
from service.ingest.records import Wanted
from service.problems import ProblemError, suggestion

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
        if format not in _FORMATS.values():
            hint = suggestion(format, set(_FORMATS.values()))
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


def text_format(
    blocks: Iterator[Block], wanted: Wanted, records_expected: bool
) -> tuple[str, Iterator[Block]]:
    """The format of a text, and its blocks again.

    What opens with a bracket is JSON even if it is broken: counting its lines would hide that.
    """
    block = next(blocks)
    while not block.is_last and _first_line(block)[2] == len(block.text):
        if len(block.text) > wanted.settings.max_json_bytes:
            break
        block = joined([block, next(blocks)])
    start, end, following = _first_line(block)
    if wanted.records is not None or block.text.startswith((b"{", b"["), start):
        closers = np.empty(wanted.settings.max_json_depth, np.uint8)
        _, _, found, stop = scan_value(block.data, start, end, closers)
        is_one_of_many = found < MALFORMED and stop == end and following < len(block.text)
        name = "ndjson" if is_one_of_many else "json"
    else:
        name = "csv" if _is_table(block.text, wanted, records_expected) else "lines"
    return name, chain([block], blocks)


def _first_line(block: Block) -> tuple[int, int, int]:
    """The span of the first line that is not blank, and the start of the next."""
    match = _FIRST_LINE.match(block.text)
    return (*match.span(1), match.end()) if match else (0, 0, 0)


def _is_table(text: bytes, wanted: Wanted, records_expected: bool) -> bool:
    if not records_expected:
        return looks_like_table(text)
    header = find_header(text, wanted.needed, ord(","))
    return header is not None and (
        len(header.names) > 1 or any(map(ColumnNames(header.names).places, wanted.names))
    )
