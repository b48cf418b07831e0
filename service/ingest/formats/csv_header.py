"""Finds a table's delimiter and header in a file as a person or a spreadsheet saved it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

from service.ingest.names import folded

MOST_COLUMNS = 100_000

_DELIMITERS = b",;\t|"
_SAMPLED_ROWS = 24
_SAMPLED_BYTES = 2**14
_COMMENTS = re.compile(rb"\s*+(?:(#(?:[ #\t]|\w+:|(?=[\r\n]))[^\r\n]*+)[\r\n]++)++")
SEP_LINE = re.compile(rb'\s*"?sep=([\t!#-~])"?[ \t,;]*(?:\r\n|\r|\n|\Z)', re.IGNORECASE)
_FIGURE = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*")


@dataclass(frozen=True, slots=True)
class Header:
    names: tuple[str, ...]
    delimiter: int
    line: bytes
    end: int
    """Where the rows begin."""

    @property
    def start(self) -> int:
        return self.end - len(self.line)


@dataclass(frozen=True, slots=True)
class _Row:
    cells: tuple[str, ...]
    """Trimmed, and without the empty ones at the end."""
    start: int
    end: int
    follows_gap: bool


def first_row(text: bytes, delimiter: int, has_quotes: bool) -> Header | None:
    """The header of a table whose sender has named the delimiter."""
    declared = SEP_LINE.match(text)
    return _header_at(text, declared.end() if declared else 0, delimiter, has_quotes)


def find_header(
    text: bytes, names: Collection[str], preferred: int, has_quotes: bool = True
) -> Header | None:
    """The header of the table that `text` begins, or None if it has no row.

    Comments above it are passed over, though the last of them may be the header itself.
    """
    wanted, delimiters = set(map(folded, names)), bytes([preferred]) + _DELIMITERS
    if declared := SEP_LINE.match(text):
        return _best_header(text, declared.end(), declared[1], wanted, has_quotes)
    if not (comments := _COMMENTS.match(text)):
        return _best_header(text, 0, delimiters, wanted, has_quotes)
    below = _best_header(text, comments.end(), delimiters, wanted, has_quotes)
    last = _header_at(text, comments.start(1), below.delimiter if below else preferred, has_quotes)
    if below is None or last is None:
        return below or last

    def fit(header: Header) -> tuple[int, bool, bool]:
        names = header.names
        return (
            _matches(names, wanted),
            len(names) == len(below.names),
            not any(map(is_figure, names)),
        )

    return max(below, last, key=fit)


def _header_at(text: bytes, start: int, delimiter: int, has_quotes: bool) -> Header | None:
    row = next(_rows(text, start, delimiter, has_quotes), None)
    return None if row is None else Header(row.cells, delimiter, text[row.start : row.end], row.end)


def _best_header(
    text: bytes, start: int, delimiters: bytes, wanted: set[str], has_quotes: bool
) -> Header | None:
    """That delimiter wins under which the header has most of `wanted`, and then most rows fit."""
    best: tuple[tuple[int, int, int], int, _Row] | None = None
    for delimiter in dict.fromkeys(delimiters):
        if best is not None and text.find(delimiter, start, best[2].end + _SAMPLED_BYTES) < 0:
            continue
        if not (rows := _sample(text, start, delimiter, has_quotes)):
            continue
        place = _header_place(rows, wanted)
        row, width = rows[place], len(rows[place].cells)
        fitting = sum(len(other.cells) <= width for other in rows[place:]) if width > 1 else 0
        # Under a first row that lacks it, an unusual delimiter is likelier a part of the values.
        is_plausible = best is None or row.follows_gap or delimiter in text[start : rows[0].end]
        score = (_matches(row.cells, wanted), fitting * is_plausible, width * is_plausible)
        if best is None or score > best[0]:
            best = score, delimiter, row
    if best is None:
        return None
    _, delimiter, row = best
    return Header(row.cells, delimiter, text[row.start : row.end], row.end)


def looks_like_table(text: bytes) -> bool:
    """Whether text of no declared type is a table, though no field is named to look for."""
    header = find_header(text, ["item"], _DELIMITERS[0])
    if header is None or len(header.names) < 2:
        return False
    if "item" in map(folded, header.names):
        return True
    first = next(_rows(text, header.end, header.delimiter), None)
    return (
        first is not None
        and len(first.cells) <= len(header.names)
        and not any(map(is_figure, header.names))
        and any(map(is_figure, first.cells))
    )


def cells_from(text: bytes, start: int, delimiter: int) -> Iterator[tuple[str, ...]]:
    return (row.cells for row in _rows(text, start, delimiter))


def is_figure(cell: str) -> bool:
    """Whether a cell is a number or a date, as the name of a column seldom is."""
    return _FIGURE.fullmatch(cell) is not None


def _matches(cells: tuple[str, ...], wanted: set[str]) -> int:
    return len(wanted.intersection(map(folded, cells)))


def _header_place(rows: list[_Row], wanted: set[str]) -> int:
    """The first row that is as wide as most, unless the wanted names point to one near it."""
    usual_width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    usual = next(place for place, row in enumerate(rows) if len(row.cells) >= usual_width)
    cells = rows[usual].cells
    # Further down, a wanted name could be a value, so it counts only where a table may begin.
    later = [place for place, row in enumerate(rows) if place > usual and row.follows_gap][:1]
    if len(set(cells) - {""}) < len(cells) and usual + 1 < len(rows):
        later.append(usual + 1)  # Below a row of headings that each span some columns.
    later = [place for place in later if not any(map(is_figure, rows[place].cells))]
    likeliest = usual
    if any(map(is_figure, cells)) and not rows[usual].follows_gap:
        likeliest = usual - 1 if usual else next(iter(later), usual)
    places = [likeliest, usual, *range(usual), *later]
    return max(places, key=lambda place: _matches(rows[place].cells, wanted))


def _sample(text: bytes, start: int, delimiter: int, has_quotes: bool) -> list[_Row]:
    rows: list[_Row] = []
    for row in islice(_rows(text, start, delimiter, has_quotes), _SAMPLED_ROWS):
        rows.append(row)
        if len(rows) > 2 and row.end > _SAMPLED_BYTES:
            break
    return rows


@cache
def _cell_pattern(delimiter: int, has_quotes: bool) -> re.Pattern[bytes]:
    mark = re.escape(bytes([delimiter]))
    quoted = rb' *"((?:[^"]++|"")*+)" *' if has_quotes else rb"((?!))"
    return re.compile(rb"(?:%b|([^\r\n%b]*+))(%b|\r\n?|\n|\Z)" % (quoted, mark, mark))


def _rows(text: bytes, at: int, delimiter: int, has_quotes: bool = True) -> Iterator[_Row]:
    """The rows that have anything in them, as far as the widest header could reach."""
    cells: list[str] = []
    start, follows_gap = at, False
    for match in islice(_cell_pattern(delimiter, has_quotes).finditer(text, at), MOST_COLUMNS + 1):
        in_quotes, plain, ending = match.groups()
        cell = plain if in_quotes is None else in_quotes.replace(b'""', b'"')
        cells.append(cell.decode(errors="ignore").strip())
        if ending != bytes([delimiter]):
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(tuple(cells), start, match.start(3), follows_gap)
            cells, start, follows_gap = [], match.end(), not cells
