"""Texts, cut between records. One that is small enough goes as it is.

Of any other, the service is shown the opening, and says which format and header it has. Every part
is then sent with those named, so that it is read as the whole would be.
"""

import codecs
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from sketchd.cli.ingest import csv_rows, json_values
from sketchd.cli.ingest.parts import Layout, Part
from sketchd.cli.session import CommandError
from sketchd.parameters import Encoding

Asking = Callable[[bytes, Encoding], Layout]

_LONGEST_RECORD = 2**27
_OPENING_BYTES = 2**16
"""Enough for the service to find the format and the header."""
_FIRST_LINE = re.compile(rb"\s*+([^\r\n]*+)([\r\n]?)\s*+")
_ENVELOPE = re.compile(rb'\{\s*"(?:items|weights)"\s*:')
_ENCODINGS = {
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"[^\0]\0[^\0]\0": "utf-16-le",
    rb"\0[^\0]\0[^\0]": "utf-16-be",
}


def as_utf8(head: bytes, pieces: Iterator[bytes], charset: str | None) -> Iterator[bytes]:
    """So that no cut falls inside a character. As in the service, a mark outranks `charset`."""
    encoding = next((name for mark, name in _ENCODINGS.items() if re.match(mark, head)), charset)
    if encoding is None:
        yield from pieces
        return
    # A stray byte goes on as it is, for the service to judge.
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    try:
        for piece in pieces:
            if (text := decoder.decode(piece).encode(errors="surrogateescape")) or not piece:
                yield text
        yield decoder.decode(b"", final=True).encode(errors="surrogateescape")
    except UnicodeError as error:
        raise CommandError(f"it is not valid {encoding} ({error}); name its --charset") from None


class TextCutter:
    def __init__(
        self, pieces: Iterator[bytes], options: Encoding, ask: Asking, is_live: bool
    ) -> None:
        self._pieces, self._options, self._is_live = pieces, options.copy(), is_live
        self._ask = ask
        self._text = bytearray()
        self._has_ended = self._has_begun = False
        self._lines = 0
        self._layout: Layout | None = None
        self._header = b""
        """What goes ahead of each part: a CSV's header, or the line that names a log's columns."""
        self._rows_start = 0
        """Where the rows begin, while the header is still in the text."""
        self._opening: bytes | None = None

    def peek(self, size: int) -> Part | None:
        is_waiting = bool(self._text)
        while True:
            if not is_waiting or not self._is_live:
                self._fill(size)
            is_last = self._has_ended and len(self._text) <= size
            if is_last and not self._text.strip() and self._opening is None:
                return None
            if part := self._cut(bytes(self._text[:size]), is_last):
                return part
            if size > _LONGEST_RECORD or is_last:
                raise CommandError(
                    f"the record that begins near line {self._lines + 1:,} has no end, or is too "
                    "long; look for an open quote or bracket, or name the --format"
                )
            size, is_waiting = size * (2 if len(self._text) > size else 1), False

    def advance(self, part: Part, lacked_fields: bool) -> None:
        sent = bytes(self._text[: part.extent])
        self._opening = part.opening
        del self._text[: part.extent]
        self._has_begun, self._rows_start = True, 0
        self._lines += _count_lines(sent)
        format = part.options.get("format")
        if format == "w3c":
            self._header = csv_rows.last_fields_line(sent) or self._header
        if format == "lines" and lacked_fields:
            self._layout = None  # These may have been a banner, above the real records.
        else:
            self._options["format"] = format

    def _fill(self, size: int) -> None:
        """Read past `size` bytes, or until a live source says to send."""
        while len(self._text) <= size and not self._has_ended:
            piece = next(self._pieces, None)
            self._has_ended = piece is None
            self._text += piece or b""
            if not piece and self._is_live:
                return

    def _cut(self, text: bytes, is_last: bool) -> Part | None:
        """None if more of the text is needed."""
        if is_last and self._opening is None:
            return replace(self._part(len(text)), is_last=True)
        format = self._options.get("format")
        if format in (None, "csv"):
            if (layout := self._layout or self._learn_layout()) is None:
                return None
            format = layout.format
            if format == "json" and (format := self._json_format(text)) is None:
                return None
        if format == "json":
            return self._cut_json(text)
        # The first part is a short one, so that a slip shows soon.
        is_first = not self._has_begun and self._layout and format != "ndjson"
        end = self._end_of(text[:_OPENING_BYTES]) if is_first else 0
        end = end or self._end_of(text)
        return self._part(end, {"format": format}) if end else None

    def _end_of(self, text: bytes) -> int:
        """Of the last whole record, or 0."""
        layout, rows = self._layout, text[self._rows_start :]
        if layout and layout.delimiter and layout.has_quotes:
            end = csv_rows.end_of_rows(rows, layout.delimiter.encode())
        else:
            end = csv_rows.end_of_lines(rows)
        return end and self._rows_start + end

    def _learn_layout(self) -> Layout | None:
        """None until a live source has sent enough to tell."""
        if not self._is_live:
            self._fill(_OPENING_BYTES)
        text = bytes(self._text)
        size = _OPENING_BYTES
        while True:
            opening = text[: csv_rows.end_of_lines(text[:size]) or size]
            if self._is_telling(opening, layout := self._ask(opening, self._options)):
                self._layout = layout
                return layout
            if size >= len(text):
                return None
            size *= 4

    def _is_telling(self, opening: bytes, layout: Layout) -> bool:
        """Whether the opening has a whole record. If it is a table's, its header is noted."""
        if layout.format != "csv":
            is_whole = opening.endswith((b"\n", b"\r")) or layout.format == "json"
            return is_whole and bool(opening.strip())
        lines, numbers = opening.splitlines(keepends=True), layout.header_lines
        if not numbers or not b"".join(lines[numbers[-1] :]).strip():
            return False
        self._header = b"".join(lines[n - 1] for n in numbers).rstrip(b"\r\n") + b"\r\n"
        self._rows_start = sum(map(len, lines[: numbers[-1]]))
        self._options |= {"format": "csv", "delimiter": layout.delimiter}
        return True

    def _json_format(self, text: bytes) -> str | None:
        """What the service takes for a document may be the first line of NDJSON, not yet whole."""
        first = _FIRST_LINE.match(text)
        assert first is not None
        line, has_more = first[1], first.end() < len(text)
        if first[2] and json_values.is_one_value(line):
            is_record = line.startswith(b"{") and not _ENVELOPE.match(line)
            return "ndjson" if has_more or is_record else None
        if first[2] or line.startswith(b"[") or self._options.get("records"):
            return "json"
        end = json_values.end_of_objects(text)
        return "json" if end and text[end:].strip() else None

    def _cut_json(self, text: bytes) -> Part | None:
        start = 0
        if self._opening is None:
            if end := json_values.end_of_objects(text):
                return self._part(end, {"format": "json"})
            found = json_values.start_of_array(text, self._options.get("records"))
            if found is None or self._has_begun:
                return None
            start = found
        end = start + json_values.end_of_elements(text[start:])
        if end == start:
            return None
        body, opening = b"[%b]" % text[start : end - 1], self._opening or text[:start]
        is_closed = text[end - 1 : end] == b"]"
        return Part(
            body,
            {"format": "json", "records": None},
            self._end_of_document(opening, end) if is_closed else end,
            zlib.crc32(body),
            line_shift=self._lines + _count_lines(text[:start]),
            opening=None if is_closed else opening,
        )

    def _end_of_document(self, opening: bytes, end: int) -> int:
        is_bare = self._options.get("records") is None
        while not self._has_ended and len(self._text) <= _LONGEST_RECORD:
            if is_bare and self._text[end:].strip():
                break
            self._fill(len(self._text))
        if not json_values.is_one_value(opening + b"]" + self._text[end:]):
            raise CommandError("it is not one JSON document; mend it, or name its --format")
        return len(self._text)

    def _part(self, end: int, options: Encoding | None = None) -> Part:
        above, rows = bytes(self._text[: self._rows_start]), self._text[self._rows_start : end]
        body = self._header + rows
        shift = self._lines + _count_lines(above) - _count_lines(self._header)
        checksum = zlib.crc32(above + rows if above else body)
        return Part(body, self._options | (options or {}), end, checksum, shift)


def _count_lines(text: bytes) -> int:
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)
