"""Rows that may not be what the sender meant. They are read as they stand, and pointed out."""

import re
from collections.abc import Collection, Iterator

from service.ingest.formats.csv_header import Header, cells_from, is_figure
from service.ingest.records import Records, Wanted, quoted
from service.ingest.string_columns import equal_to_any

TOTAL = "the last row looks like a total but is treated like any other; remove it if it is one"

_DUMPED_NULL = "\\N"
_TOTAL_LABEL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|gesamtergebnis|итого|合计|合計)\W*",
    re.IGNORECASE,
)


def remarks_on_start(header: Header, text: bytes, names: Collection[str]) -> Iterator[str]:
    if header.end == len(text):
        yield "the table is only a header; curl keeps line ends with --data-binary"
    elif len(header.names) > 1:
        rows = cells_from(text, header.end, header.delimiter)
        if _are_units(next(rows, ()), next(rows, ())):
            yield "the first row looks like units but is treated like any other; remove it if so"
    elif is_figure(name := header.names[0]) and name not in names:
        yield f"{quoted(name)} was taken for the header; if it is a value, add a header"


def null_remarks(run: Records, wanted: Wanted) -> Iterator[tuple[int, str]]:
    """PostgreSQL, MySQL and ClickHouse dump a null so."""
    for name in () if _DUMPED_NULL in wanted.nulls else (*wanted.names, *(run.header or ())[:1]):
        column = run.column(name)
        if column is not None and (rows := equal_to_any(column.text, (_DUMPED_NULL,))).any():
            remedy = f"if it means no value, say null={_DUMPED_NULL}"
            yield int(rows.argmax()), f"{_DUMPED_NULL} under {quoted(name)} is a value; {remedy}"
            return


def is_total(cells: tuple[str, ...]) -> bool:
    label = next((cell for cell in cells if cell and not is_figure(cell)), "")
    return _TOTAL_LABEL.fullmatch(label) is not None


def _are_units(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether the first row has words above the second's figures, and little else."""
    pairs = [(cell, below) for cell, below in zip(first, second, strict=False) if cell]
    return (
        not any(map(is_figure, first))
        and any(is_figure(below) for _, below in pairs)
        and (len(pairs) < len(second) or all(cell[0] in "([" for cell, _ in pairs))
        and all(is_figure(below) or cell[0] in "([" for cell, below in pairs)
    )
