"""logfmt: `key=value` pairs, parted by spaces. A word that is no pair is passed over.

A value in quotes has the escapes of JSON. One that has others is read as it stands.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from service.ingest.charset import Block
from service.ingest.formats.json_records import JsonColumn
from service.ingest.formats.json_scanner import ESCAPED, scan_value
from service.ingest.formats.lines import lines_of
from service.ingest.formats.log_lines import LogRecords, byte_at, closing_quote, next_of
from service.ingest.records import TEXT, Column, Records, Wanted, faults_in, rows_a_run
from sketches.compiler import borrowing, inlined
from sketches.items import Bytes, Items, Offsets

_PAIR = re.compile(rb'(?<![^ \t])([^\0- ="]++)=(?:"(?:[^"\\]++|\\.)*+"|[^ \t]*+)')
_SAMPLED_LINES, _SAMPLED_BYTES = 20, 2**12
_SPACE, _TAB, _QUOTE, _EQUALS, _BACKSLASH = b' \t"=\\'
_READ, _NO_PAIR, _OPEN_QUOTE = range(3)
_FAULTS = {
    _NO_PAIR: "the line has no key=value pair",
    _OPEN_QUOTE: 'a quote is opened and not closed; write a quote inside a value as \\"',
}


class LogfmtRecords(LogRecords):
    def __init__(self, block: Block, lines: Items, names: Sequence[str]) -> None:
        super().__init__(block, lines)
        self._names = names
        keys = [name.encode(errors="surrogatepass") for name in names]
        self._spans = np.zeros((len(keys), 2, len(lines)), np.int64)
        self._types = np.zeros((len(keys), len(lines)), np.uint8)
        outcomes = np.empty(len(lines), np.uint8)
        _scan(
            lines.data,
            lines.starts,
            lines.ends,
            np.frombuffer(b"".join(keys), np.uint8),
            np.array([0, *accumulate(map(len, keys))], np.int64),
            self._spans,
            self._types,
            outcomes,
        )
        self.faults = faults_in(outcomes != _READ, lambda row: _FAULTS[outcomes[row]])

    def column(self, name: str) -> Column | None:
        if name not in self._names or not self._spans[key := self._names.index(name), 1].any():
            return None
        text = Items(self.lines.data, *self._spans[key])
        return JsonColumn(text, self._types[key], self.block.is_ascii, depth=1)

    def fields_seen(self) -> Sequence[str]:
        spans = zip(self.lines.starts[:_SAMPLED_LINES], self.lines.ends, strict=False)
        return list({key: None for a, b in spans for key in keys_in(self.block.text[a:b])})


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    for block in blocks:
        for lines in lines_of(block, rows_a_run(len(wanted.names))):
            yield LogfmtRecords(block, lines, wanted.names)


def keys_in(line: bytes) -> list[str]:
    return [key.decode(errors="replace") for key in _PAIR.findall(line[:_SAMPLED_BYTES])]


@inlined
def _after_word(data: Bytes, at: int, end: int, stop: int) -> int:
    while at < end and data[np.uint64(at)] not in (_SPACE, _TAB, stop):
        at += 1
    return at


@inlined
def _is_key(data: Bytes, start: int, end: int, keys: Bytes, first: int, last: int) -> bool:
    is_same = end - start == last - first
    for place in range(end - start if is_same else 0):
        is_same &= data[np.uint64(start + place)] == keys[np.uint64(first + place)]
    return is_same


@borrowing
def _scan(
    data: Bytes,
    starts: Offsets,
    ends: Offsets,
    keys: Bytes,
    edges: Offsets,
    spans: Offsets,
    types: Bytes,
    outcomes: Bytes,
) -> None:
    """The value of the key `keys[edges[k]:edges[k + 1]]` goes to `spans[k, :, row]`."""
    for row in range(len(starts)):
        at, end, outcome = starts[row], ends[row], _NO_PAIR
        while at < end and outcome != _OPEN_QUOTE:
            name, at = at, _after_word(data, at, end, _EQUALS)
            if byte_at(data, name, end) == _QUOTE:  # Words in quotes, with no key.
                at = closing_quote(data, name + 1, end)
            elif at > name and byte_at(data, at, end) == _EQUALS:
                equals, is_quoted = at, byte_at(data, at + 1, end) == _QUOTE
                start = equals + 1 + is_quoted
                at = (
                    closing_quote(data, start, end)
                    if is_quoted
                    else _after_word(data, start, end, _TAB)
                )
                outcome = _OPEN_QUOTE if is_quoted and at == end else _READ
                for key in range(len(spans)):
                    if _is_key(data, name, equals, keys, edges[key], edges[key + 1]):
                        found = TEXT
                        if is_quoted and next_of(data, start, at, _BACKSLASH) < at:
                            found = scan_value(data, start - 1, end, outcomes[:0])[2]
                        spans[key, 0, row], spans[key, 1, row] = start, at
                        types[key, row] = ESCAPED if found == ESCAPED else TEXT
            at += 1
        outcomes[row] = outcome
