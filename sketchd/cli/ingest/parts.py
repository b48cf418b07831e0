"""A part of a source that the service can read alone, and what cuts a source into such parts."""

from dataclasses import dataclass
from typing import Protocol

from msgspec import Struct

from sketchd.parameters import Encoding


@dataclass(frozen=True, slots=True)
class Part:
    body: bytes
    options: Encoding
    """Over the command's own."""
    extent: int
    """How far it moves its cutter, in that cutter's own unit."""
    checksum: int
    """Tells a resumed run whether this is still the same part."""
    line_shift: int = 0
    """From a line's number in the part to that in the source."""
    opening: bytes | None = None
    """Of a JSON document, where the part ends inside its array: all up to the bracket."""
    is_last: bool = False
    """Whether it is known that nothing follows."""


class Layout(Struct, frozen=True):
    """How the service reads a text, as it tells from the opening."""

    format: str
    delimiter: str | None
    has_quotes: bool
    header_lines: list[int]


class Cutter(Protocol):
    """The same source, sizes and answers always give the same parts."""

    def peek(self, size: int) -> Part | None:
        """The next part, of about `size` bytes or one record. None at the end."""

    def advance(self, part: Part, lacked_fields: bool) -> None:
        """Go past the part. `lacked_fields` says that a sketch found all its records missing."""
