"""A body of text as blocks of whole lines in UTF-8. Nothing is ever decoded lossily.

A stray byte stays where it is, in a block that is marked as flawed. It spoils only a value that
holds it, and only when that value is read.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from service.ingest.compression import peeked
from service.ingest.records import GARBLED, Column, patched
from service.problems import ProblemError, over_limit
from sketches.compiler import kernel
from sketches.items import Bytes, Items
from sketches.primitives import bytes_within
from sketches.utf8 import first_flaws

BLOCK_BYTES = 2**20
"""About how much text is parsed at a time."""

LF, CR = 0x0A, 0x0D

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}
_LEADING_MARKS = re.compile(rb"\xef\xbb\xbf(?<![^\r\n]...)(?:\xef\xbb\xbf)*+")
_LINE_WITH_STRAY = re.compile("[\udc80-\udcff][^\r\n]*+")
_END_OF_FILE = b"\x1a"
_ONE = np.uint64(1)


@dataclass(slots=True)
class Block:
    text: bytes
    first_line: int
    line_ends: int
    is_ascii: bool
    is_last: bool
    is_flawed: bool = False
    """Whether it has a NUL, or bytes that are not UTF-8."""

    @property
    def data(self) -> Bytes:
        return np.frombuffer(self.text, np.uint8)

    def line_at(self, offset: int) -> int:
        return self.first_line + _inspect(self.data[:offset])[0]

    def after(self, offset: int) -> "Block":
        line = self.line_at(offset)
        line_ends = self.first_line + self.line_ends - line
        return Block(
            self.text[offset:], line, line_ends, self.is_ascii, self.is_last, self.is_flawed
        )


def joined(blocks: Sequence[Block]) -> Block:
    return Block(
        b"".join([block.text for block in blocks]),
        blocks[0].first_line,
        sum(block.line_ends for block in blocks),
        all(block.is_ascii for block in blocks),
        blocks[-1].is_last,
        any(block.is_flawed for block in blocks),
    )


def as_utf8(pieces: Iterator[bytes], charset: str | None, skips: bool) -> Iterator[bytes]:
    """The text in UTF-8, not yet checked. A byte-order mark outranks the declared `charset`."""
    head, pieces = peeked(pieces, 4)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(head) or _declared(charset)
    if encoding != "utf-8":
        pieces = _recoded(pieces, encoding, "surrogateescape" if skips else "strict")
    return pieces


def _unmarked_utf16(head: bytes) -> str | None:
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def _declared(charset: str | None) -> str:
    if not charset:
        return "utf-8"
    try:
        name = codecs.lookup(charset).name
        "a".encode(name)  # Refuses the codecs that are not for text.
    except (LookupError, ValueError):
        name = "undefined"
    if name in _NOT_CHARSETS:
        raise ProblemError(
            "unsupported_media_type",
            f"charset {charset!r:.40} is not known; use one such as utf-8, utf-16 or windows-1252",
        )
    without_mark = {"ascii": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
    return without_mark.get(name, name)


def _recoded(pieces: Iterator[bytes], encoding: str, errors: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    line = 1
    try:
        for piece in pieces:
            text = decoder.decode(piece).encode(errors=errors)
            line += text.count(b"\n")
            yield text
        yield decoder.decode(b"", final=True).encode(errors=errors)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise ProblemError(
            "unreadable_body",
            f"line {line} is not valid {encoding}; save the file as UTF-8, "
            "or correct the charset in Content-Type",
        ) from None


def blocks_of(pieces: Iterator[bytes], longest_line: int, setting: str) -> Iterator[Block]:
    """Checked blocks that end where a line does. There is always a last one, which may be empty."""
    line = 1
    held: list[bytes | memoryview] = []
    size = 0
    for piece in pieces:
        start = 0
        # A short body that comes in one piece is one block, and is not copied.
        while size + len(piece) - start > (BLOCK_BYTES if held else 2 * BLOCK_BYTES):
            cut = _line_start(piece, start, start + max(BLOCK_BYTES - size, 0))
            if not cut:
                break
            text = b"".join([*held, memoryview(piece)[start:cut]])
            held, size, start = [], 0, cut
            block = _checked(text, line, is_last=False)
            line += block.line_ends
            yield block
        held.append(piece[start:])
        size += len(piece) - start
        if size > longest_line + 2 * BLOCK_BYTES:
            raise over_limit("a line has more bytes", setting, longest_line)
    text = b"".join(held)
    held.clear()
    yield _checked(text.removesuffix(_END_OF_FILE), line, is_last=True)


def _line_start(piece: bytes, start: int, near: int) -> int:
    """Where a line begins after `start`, as close to `near` as is easily found, or 0."""
    # A CR at the very end of a piece may be the first half of a CRLF.
    after = piece.find(LF, near) + 1 or piece.find(CR, near, -1) + 1
    return after or piece.rfind(LF, start) + 1 or piece.rfind(CR, start, -1) + 1


def _checked(text: bytes, first_line: int, is_last: bool) -> Block:
    line_ends, is_plain = _inspect(np.frombuffer(text, np.uint8))
    block = Block(text, first_line, line_ends, is_plain, is_last)
    if not is_plain:
        block.is_flawed = 0 in text
        try:
            has_marks = "\ufeff" in text.decode()
        except UnicodeDecodeError:
            block.is_flawed, has_marks = True, codecs.BOM_UTF8 in text
        if has_marks:  # Files that were joined each bring their own mark.
            block.text = _LEADING_MARKS.sub(b"", text)
            block.is_ascii = block.text.isascii()
    return block


def without_nuls(blocks: Iterator[Block]) -> Iterator[Block]:
    for block in blocks:
        if block.is_flawed and (offset := block.text.find(0)) >= 0:
            raise not_text(0, f"line {block.line_at(offset)}")
        yield block


def refuse_code_page(block: Block) -> None:
    """Where stray bytes are the rule, a file is in another encoding, and none of it is safe."""
    if block.is_flawed:
        text = block.text.decode(errors="surrogateescape")
        strays = len(block.text) - len(text.encode(errors="ignore"))
        letters = len(text) - len(text.encode("ascii", errors="ignore")) - strays
        lines = _LINE_WITH_STRAY.subn("", text)[1]
        if strays > letters and lines >= max(3, block.line_ends / 4):
            refuse_strays(block, len(block.text))


def refuse_strays(block: Block, end: int) -> None:
    try:
        block.text[:end].decode()
    except UnicodeDecodeError as error:
        raise not_text(block.text[error.start], f"line {block.line_at(error.start)}") from None


def screen(column: Column, lowest: int) -> None:
    """Mark as GARBLED the values that are not UTF-8, or that have a byte below `lowest`."""
    text = column.text
    flaws = first_flaws(text.data, text.starts, text.ends, lowest)
    if len(rows := np.flatnonzero(flaws >= 0)):
        column.text = patched(text, rows, Items.of(list(map(str, range(256)))).take(flaws[rows]))
        column.types = (
            np.zeros(len(text), np.uint8) if column.types is None else column.types.copy()
        )
        column.types[rows] = GARBLED


def not_text(byte: int, what: str) -> ProblemError:
    if not byte:
        return ProblemError(
            "unreadable_body",
            f"{what} has a NUL byte, so it is not plain text; "
            "remove the byte, or name the body's format or charset in Content-Type",
        )
    return ProblemError(
        "unreadable_body",
        f"{what} is not UTF-8 (byte 0x{byte:02X}); save the file as UTF-8, or name its encoding, "
        "as in Content-Type: text/csv; charset=windows-1252",
    )


@kernel
def _inspect(data: Bytes) -> tuple[int, bool]:
    """How many line ends there are, and whether all is ASCII without a NUL."""
    count, whole = 0, len(data) // 64 * 64
    unusual = after_return = np.uint64(0)
    for offset in range(0, whole, 64):
        unusual |= ~bytes_within(data, offset, 1, 0x7F)
        returns = bytes_within(data, offset, CR, CR)
        ends = returns | bytes_within(data, offset, LF, LF) & ~(returns << _ONE | after_return)
        after_return = returns >> np.uint64(63)
        while ends:
            ends &= ends - _ONE
            count += 1
    for at in range(whole, len(data)):
        unusual |= np.uint64(not 1 <= data[at] <= 0x7F)
        count += data[at] == CR or (data[at] == LF and (at == 0 or data[at - 1] != CR))
    return count, not unusual
