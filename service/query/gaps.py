"""Rows with gaps, as a caller sends them to a matrix, checked and made into one array."""

from collections.abc import Mapping, Sequence

import numpy as np

from service.problems import ProblemError
from sketches import MatrixSketch, SketchError
from sketches.arguments import Floats, numbers
from sketches.matrix.sketch import positions_of

Row = Sequence[float | None] | Mapping[str, float | None]

_MOST_COLUMNS = 2048
_MOST_NUMBERS = 250_000
_BYTES_A_NUMBER = 800
_SQUARES_HELD = 8


def working_bytes(count: int, width: int) -> int:
    """The memory that filling so many rows takes, with their answer. Too many are refused."""
    if width > _MOST_COLUMNS:
        raise ProblemError(
            "limit_exceeded", f"fill takes up to {_MOST_COLUMNS:,} columns, and there are {width:,}"
        )
    # At worst a row is all gaps, and its work is then the cube of its width.
    most = min(_MOST_NUMBERS // width, 4 * _MOST_COLUMNS**3 // width**3)
    if count > most:
        raise ProblemError(
            "limit_exceeded",
            f"fill takes up to {most:,} rows of {width:,} columns at once; got {count:,}",
        )
    return _BYTES_A_NUMBER * count * width + 8 * _SQUARES_HELD * width**2


def as_array(rows: Sequence[Row], sketch: MatrixSketch) -> Floats:
    """With NaN for each null, and for each column that an object leaves out."""
    width, known = len(sketch.columns), set(sketch.columns)
    table: list[Sequence[float | None]] = []
    for number, row in enumerate(rows):
        if isinstance(row, Mapping):
            if not known.issuperset(row):
                try:
                    positions_of(sketch, row)
                except SketchError as error:
                    raise ProblemError("invalid_parameter", f"rows[{number}]: {error}") from error
            table.append([row.get(column) for column in sketch.columns])
        elif len(row) == width:
            table.append(row)
        else:
            raise ProblemError(
                "invalid_parameter",
                f"rows[{number}] has {len(row):,} numbers, and the matrix has {width:,} columns; "
                "write null for a gap",
            )
    return numbers("rows", np.array(table, float), 2, gaps=True) if table else np.empty((0, width))
