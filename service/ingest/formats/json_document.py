"""A JSON document: an array, a record, records one after another, or a wrapped array."""

import json
import re
from collections.abc import Iterator

import numpy as np

from service.ingest.charset import BLOCK_BYTES, Block, joined
from service.ingest.formats.json_records import JsonRecords, Members, fields_of, near, too_deep
from service.ingest.formats.json_scanner import MALFORMED, TOO_DEEP, scan_sequence
from service.ingest.records import ARRAY, OBJECT, TEXT, Column, Records, Wanted, listed, rows_a_run
from service.problems import ProblemError, over_limit
from sketches.items import Items

_MOST_VALUES = 2**16
_SPACE = re.compile(rb"[ \t\r\n]*")
_ENVELOPE = re.compile(rb'\{\s*"(?:items|weights)"\s*:')


class _WeightedRecords(Records):
    """The items of an envelope, beside their weights."""

    def __init__(self, items: JsonRecords, weights: JsonRecords) -> None:
        super().__init__(items.size, items.values)
        self._items, self._weights = items, weights

    def column(self, name: str) -> Column | None:
        return self._weights.values if name == "weight" else self._items.column(name)


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    block = _whole(blocks, wanted.settings.max_json_bytes)
    start, end = _after_space(block, 0), len(block.text)
    if start == end:
        return
    if wanted.records is not None:
        for values in _sequence(block, start, end, wanted, in_array=False):
            yield from unwrapped(block, values, wanted.records, wanted)
    elif block.text[start] == ord("["):
        yield from _records(block, _elements(block, start, end, wanted), wanted)
    elif wanted.envelope and (envelope := _envelope(block, start, wanted)):
        yield from envelope
    else:
        yield from _records(block, _top_level(block, start, wanted), wanted)


def unwrapped(block: Block, wrappers: Items, path: str, wanted: Wanted) -> Iterator[Records]:
    """The records in the array that each wrapper has under `path`."""
    members = Members(wrappers, (path,), wanted.settings.max_json_depth)
    found = members.at(path)
    for row in range(len(wrappers)):
        if members.types[row] >= MALFORMED:
            raise _unreadable(block, members.values.ends[row], members.types[row], wanted)
        if found is None or found[1][row] != ARRAY:
            seen = fields_of(wrappers.take(np.flatnonzero(members.types == OBJECT)[:1]))
            raise ProblemError(
                "unknown_field",
                f"line {block.line_at(wrappers.starts[row])}: there is no array at {path!r}; "
                + (f"set records= to one of {listed(seen)}" if seen else "leave records= out"),
            )
        array = _elements(block, int(found[0].starts[row]), int(found[0].ends[row]), wanted)
        yield from _records(block, array, wanted)


def _whole(blocks: Iterator[Block], limit: int) -> Block:
    held, size = [], 0
    for block in blocks:
        held.append(block)
        size += len(block.text)
        if size > limit:
            what = "send NDJSON, which is streamed: this JSON document has more bytes"
            raise over_limit(what, "max_json_bytes", limit)
    return joined(held)


def _top_level(block: Block, start: int, wanted: Wanted) -> Iterator[Items]:
    """One value or, as some shippers send them, objects with nothing between."""
    count = 0
    for values in _sequence(block, start, len(block.text), wanted, in_array=False):
        count += len(values)
        if count > 1 and (others := values.starts[values.data[values.starts] != ord("{")]).size:
            raise _unreadable(block, int(max(others[0], values.ends[0])), MALFORMED, wanted)
        yield values


def _envelope(block: Block, start: int, wanted: Wanted) -> Iterator[Records] | None:
    """The records of `{"items": [...], "weights": [...]}`, if the document is just that."""
    if not _ENVELOPE.match(block.text, start):
        return None
    document = Items(block.data, np.array([start]), np.array([len(block.text)]))
    members = Members(document, ("items", "weights"), wanted.settings.max_json_depth)
    arrays = {
        name: (int(found[0].starts[0]), int(found[0].ends[0]))
        for name in ("items", "weights")
        if (found := members.at(name)) and found[1][0] == ARRAY
    }
    if members.types[0] != OBJECT or "items" not in arrays:
        return None
    edges = [start, *sorted(edge for span in arrays.values() for edge in span), len(block.text)]
    rest = b"null".join(block.text[a:b] for a, b in zip(edges[::2], edges[1::2], strict=True))
    if len(rest) > 512 or (frame := json.loads(rest)).keys() - {"items", "weights"}:
        return None
    if frame.get("weights") is not None:
        raise _unequal()
    if "weights" not in arrays:
        return _records(block, _elements(block, *arrays["items"], wanted), wanted)
    return _weighted(block, arrays["items"], arrays["weights"], wanted)


def _weighted(
    block: Block, items: tuple[int, int], weights: tuple[int, int], wanted: Wanted
) -> Iterator[Records]:
    item_runs, weight_runs = (
        _records(block, _elements(block, *span, wanted, len(block.text)), wanted)
        for span in (items, weights)
    )
    for item_run in item_runs:
        weight_run = next(weight_runs, None)
        if weight_run is None or weight_run.size != item_run.size or weight_run.values is None:
            raise _unequal()
        yield _WeightedRecords(item_run, weight_run)
    if next(weight_runs, None):
        raise _unequal()


def _unequal() -> ProblemError:
    return ProblemError(
        "invalid_record", "'weights' must be an array with one number for each of 'items'"
    )


def _records(block: Block, runs: Iterator[Items], wanted: Wanted) -> Iterator[JsonRecords]:
    for values in runs:
        offset = int(values.starts[0])
        data = values.data[offset : values.ends[-1]]
        own_part = Items(data, values.starts - offset, values.ends - offset)
        yield JsonRecords(block, offset, own_part, wanted)


def _elements(
    block: Block, start: int, end: int, wanted: Wanted, run_bytes: int = BLOCK_BYTES
) -> Iterator[Items]:
    first = _after_space(block, start + 1)
    if block.text[first : first + 1] != b"]":
        yield from _sequence(block, first, end, wanted, in_array=True, run_bytes=run_bytes)
    elif (after := _after_space(block, first + 1)) < end:
        raise _unreadable(block, after, MALFORMED, wanted)


def _sequence(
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
            raise _unreadable(block, at, state, wanted)
        yield Items(data, spans[0, :count], spans[1, :count])


def _after_space(block: Block, at: int) -> int:
    match = _SPACE.match(block.text, at)
    return match.end() if match else at


def _unreadable(block: Block, at: int, state: int, wanted: Wanted) -> ProblemError:
    place = f"line {block.line_at(at)}"
    if state == TOO_DEEP:
        error = too_deep(wanted.settings.max_json_depth)
        return ProblemError(error.code, f"{place}: {error.detail}")
    return ProblemError(
        "unreadable_body",
        f"{place} is not valid JSON {near(block.data[at:])}; correct it, or if the body is "
        "not one JSON document, name its format, as in format=ndjson or format=lines",
    )
