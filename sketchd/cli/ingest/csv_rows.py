"""Where a text may be cut, so that no quoted value is cut with it.

All else about a table, such as its delimiter and its header, is for the service to say.
"""

import re

_LONGEST_DOUBT = 2 * 2**20
"""Twice as far as the service looks for the end of a quoted value between tabs."""
_MARKS = rb"(?:\xef\xbb\xbf)*+"
_ACROSS_LINES = re.compile(
    rb'"(?<![^\t\r\n \xbf]")'
    rb'(?=((?:[^"\r\n]++|"")*+[\r\n](?:[^"]++|"")*+(?=" *+[\t\r\n]|\Z)))'
)
_FIELDS_LINE = re.compile(rb"#(?<![^\r\n\xbf]#)(?i:fields):?[ \t][^\r\n]*")


def end_of_lines(text: bytes) -> int:
    # A CR at the very end may be half of a CRLF.
    return max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1


def end_of_rows(text: bytes, delimiter: bytes) -> int:
    """Where the last whole row ends, or 0. The text begins with a row."""
    end = end_of_lines(text)
    if b'"' not in text:
        return end
    if delimiter == b"\t":
        return _before_doubt(text, end)
    # A quote opens only at the start of a cell. One that is left open does not match.
    mark = re.escape(delimiter)
    cell = rb'(?:[ \t]*+"(?:[^"]++|"")*+"|(?![ \t]*+"))[^\r\n%b]*+' % mark
    row = rb"%b%b(?:%b%b)*+" % (_MARKS, cell, mark, cell)
    rows = re.compile(rb'(?:[^"\r\n]*+[\r\n]|%b[\r\n])*+' % row).match(text, 0, end)
    return rows.end() if rows else 0


def last_fields_line(text: bytes) -> bytes:
    """The line that names the columns of what follows in a W3C log, if the text has one."""
    return b"".join(line + b"\n" for line in _FIELDS_LINE.findall(text)[-1:])


def _before_doubt(text: bytes, end: int) -> int:
    """Between tabs a quote may be just a character, so no cut is made where it might not be."""
    for found in reversed(list(_ACROSS_LINES.finditer(text, 0, end))):
        start, stop = found.span(1)
        if start <= end <= stop <= start + _LONGEST_DOUBT:
            end = end_of_lines(text[:start])
    return end
