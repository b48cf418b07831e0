"""JSON values that follow one another, in an array or bare, a run at a time."""

import re
from collections.abc import Iterator

import numpy as np

from service.ingest.charset import BLOCK_BYTES, Block
from service.ingest.formats.json_records import JsonRecords, near, too_deep
from service.ingest.formats.json_scanner import MALFORMED, TOO_DEEP, scan_sequence, scan_value
from service.ingest.records import ARRAY, TEXT, Wanted, rows_a_run
from service.problems import ProblemError
from sketches.items import Items

_MOST_VALUES = 2**16
_SPACE = re.compile(rb"[ \t\r\n]*")


def first_value(block: Block, start: int, end: int, wanted: Wanted) -> tuple[int, int]:
    """The type of the value at `start`, and where the next token is, or else its fault."""
    closers = np.empty(wanted.settings.max_json_depth, np.uint8)
    return scan_value(block.data, start, end, closers)[2:]


def records_of(block: Block, runs: Iterator[Items], wanted: Wanted) -> Iterator[JsonRecords]:
    for values in runs:
        offset = int(values.starts[0])
        data = values.data[offset : values.ends[-1]]
        own_part = Items(data, values.starts - offset, values.ends - offset)
        yield JsonRecords(block, offset, own_part, wanted)


def elements(
    block: Block, start: int, end: int, wanted: Wanted, run_bytes: int = BLOCK_BYTES
) -> Iterator[Items]:
    first = after_space(block, start + 1)
    if block.text[first : first + 1] != b"]":
        yield from sequence(block, first, end, wanted, in_array=True, run_bytes=run_bytes)
    elif (after := after_space(block, first + 1)) < end:
        raise unreadable(block, after, MALFORMED, wanted)


def sequence(
    block: Block, at: int, end: int, wanted: Wanted, in_array: bool, run_bytes: int = BLOCK_BYTES
) -> Iterator[Items]:
    data = block.data
    closers = np.empty(wanted.settings.max_json_depth - in_array, np.uint8)
    state = TEXT
    while state == TEXT:
        spans = np.empty(
            (2, min(rows_a_run(len(wanted.names)), _MOST_VALUES, end - at + 1)), np.int64
        )
        count, at, state = scan_sequence(data, at, end, at + run_bytes, in_array, closers, spans)
        if state >= MALFORMED or (state == ARRAY and at != end):
            raise unreadable(block, at, state, wanted)
        yield Items(data, spans[0, :count], spans[1, :count])


def after_space(block: Block, at: int) -> int:
    match = _SPACE.match(block.text, at)
    return match.end() if match else at


def unreadable(block: Block, at: int, state: int, wanted: Wanted) -> ProblemError:
    place = f"line {block.line_at(at)}"
    if state == TOO_DEEP:
        error = too_deep(wanted.settings.max_json_depth)
        return ProblemError(error.code, f"{place}: {error.detail}")
    return ProblemError(
        "unreadable_body",
        f"{place} is not valid JSON {near(block.data[at:])}; correct it, or if the body is "
        "not one JSON document, name its format, as in format=ndjson or format=lines",
    )
