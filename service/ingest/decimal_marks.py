"""Numbers with a decimal comma or with grouped digits, rewritten as plain decimals.

Where no mark is named, only what can be read in one way is rewritten: `1,5`, `1.234,5` and
`1,234.5`, but not `1,500`. A number that the format itself types is never touched.
"""

import numpy as np
import pyarrow.compute as pc

from service.ingest.columns import DecimalMark
from service.ingest.records import NUMBER, Column, Mask, Parsed, any_of, faults_in, patched, quoted
from sketches.arrow import as_arrow, as_items
from sketches.items import Items

_SPACES = " '\u00a0\u202f\u2019"
_EXPONENT = r"(?:[eE][-+]?\d+)?$"
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
_SURELY = {
    ",": r"^[-+]?(?:\d+,(?:\d{1,2}|\d{4,})|(?:0|\d{4,}),\d{3}"
    rf"|[1-9]\d{{0,2}}(?:[.{_SPACES}]\d{{3}})+,\d+){_EXPONENT}",
    ".": rf"^[-+]?[1-9]\d{{0,2}}(?:[,{_SPACES}]\d{{3}})+\.\d+$",
}
_OTHER = {",": ".", ".": ","}
_NAME_IT = "name the decimal mark with decimal=, or decimal=."


def may_group_by_points(column: Column, text: Items) -> bool:
    """Whether a table with semicolons has `1.250` here, and has no plain `1.25` to explain it."""
    if not column.is_continental or not len(text.data):
        return False
    sizes = text.ends - text.starts

    def has_decimals(places: int) -> bool:
        return bool((text.data[text.ends[sizes > places] - places - 1] == ord(".")).any())

    return has_decimals(3) and not (has_decimals(1) or has_decimals(2) or has_decimals(4))


def with_points(parsed: Parsed[Items], column: Column, decimal: DecimalMark) -> Parsed[Items]:
    text = parsed.values
    is_text = text.ends > text.starts
    if (unread := any_of([parsed.missing, *(fault.rows for fault in parsed.faults)])) is not None:
        is_text &= ~unread
    if column.types is not None:
        is_text &= column.types != NUMBER
    if not is_text.any() or column.typed_numbers() is not None:
        return parsed
    written = as_arrow(Items(text.data, text.starts, np.where(is_text, text.ends, text.starts)))

    def matching(pattern: str) -> Mask:
        return pc.match_substring_regex(written, pattern).to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]

    def shown(row: int) -> str:
        return quoted(written[row].as_py())

    result = Parsed(text, parsed.missing, list(parsed.faults))
    marks = {
        mark: matching(_grammar(mark) if decimal else _SURELY[mark]) for mark in decimal or ".,"
    }
    for mark, rows in marks.items():
        if rows.any():
            plain = pc.replace_substring_regex(
                written.filter(rows), f"[{_OTHER[mark]}{_SPACES}]", ""
            )
            plain = pc.replace_substring(plain, ",", ".")
            result.values = patched(result.values, rows, as_items(plain))
    if decimal:
        result.faults += faults_in(
            is_text & ~marks[decimal],
            lambda row: f"{shown(row)} is not a number with {decimal!r} as its decimal mark",
        )
    elif marks[","].any():
        result.faults += faults_in(
            matching(_THOUSANDS),
            lambda row: f"{shown(row)} is ambiguous among numbers with decimal commas; {_NAME_IT}",
        )
    elif may_group_by_points(column, text) and (doubtful := matching(_THOUSANDS)).any():
        row = int(doubtful.argmax())
        remark = "was read with a decimal point; if the point marks thousands, say decimal=,"
        result.remarks = [(row, f"{shown(row)} {remark}")]
    return result


def _grammar(mark: str) -> str:
    """Digits are grouped in threes, or as in India in twos above the last three."""
    group = f"[{_OTHER[mark]}{_SPACES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
