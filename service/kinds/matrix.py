"""The `matrix` kind: regression, principal components and column products over rows."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field

from service.ingest.columns import Batch, InputSchema
from service.kinds.kind import LoopingKind
from service.kinds.source import FieldName
from service.kinds.spec import CellSpec
from service.problems import ProblemError
from service.settings import Settings
from sketches.estimate import Estimate
from sketches.matrix.products import inner_products
from sketches.matrix.sizing import MAX_COLUMNS, MAX_ROWS, MIN_ROWS, state_bytes
from sketches.matrix.sketch import (
    HELD,
    MatrixSketch,
    add_rows,
    count_of,
    decode_rows,
    positions_of,
    summary_of,
)
from sketches.matrix.summary import LARGEST
from sketches.sketch import arguments_of, encode_state, footprint_of

_WORTHWHILE_SAVING = 3
"""A sketch is worth its error where `exact` would take this many times its bytes."""


class MatrixSpec(CellSpec):
    """Rows of numbers, for least squares, principal components and products of columns."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"kind": "matrix", "columns": ["price", "area", "rooms"]}]}
    )

    kind: Literal["matrix"]
    columns: (
        Annotated[list[FieldName], Field(min_length=1, max_length=MAX_COLUMNS)]
        | Annotated[int, Field(ge=1, le=MAX_COLUMNS)]
    ) = Field(description="The columns' names, or how many there are.")
    rows: int | None = Field(
        None, ge=MIN_ROWS, le=MAX_ROWS, description="Rows that `sketch` keeps: what `error` needs."
    )
    error: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="A fit's residual is within 1 + `error` of the best: 0.02 if `rows` is unset.",
    )
    method: Literal["auto", "sketch", "exact"] = Field(
        "auto", description="`auto` becomes `exact` where that is no larger than `sketch`."
    )


class MatrixReducer:
    __slots__ = ("_sketch",)

    def __init__(self, blank: MatrixSketch) -> None:
        self._sketch = blank.copy()

    def add(self, batch: Batch) -> None:
        rows = np.ascontiguousarray(batch.vectors, np.float64)
        add_rows(self._sketch, rows, in_bulk=True, fresh=True)

    def footprint(self) -> int:
        return footprint_of(self._sketch)

    def change(self) -> bytes:
        return encode_state(self._sketch)

    def weight(self) -> int:
        return count_of(self._sketch)


class MatrixKind(LoopingKind[MatrixSpec, MatrixSketch]):
    spec_type = MatrixSpec

    @classmethod
    def of(cls, spec: MatrixSpec) -> "MatrixKind":
        blank = MatrixSketch(
            **spec.model_dump(include={"columns", "rows", "error", "method", "confidence", "seed"})
        )
        sizes = {"rows": blank.rows, "error": blank.error, "method": blank.method}
        schema = InputSchema(
            "row", width=len(blank.columns), columns=blank.columns, largest=LARGEST
        )
        return cls(spec.model_copy(update=sizes), blank, schema)

    @classmethod
    def spec_of(cls, sketch: MatrixSketch) -> MatrixSpec:
        return MatrixSpec(kind="matrix", **arguments_of(sketch))

    @classmethod
    def warm_up(cls) -> None:
        for method in ("exact", "sketch"):
            sketch = MatrixSketch(columns=1, rows=MIN_ROWS, method=method)
            sketch.update(np.ones((MIN_ROWS + 1, 1)))
            sketch.merge(sketch)

    @property
    def algorithm(self) -> str:
        exact = self.blank.method == "exact"
        return "triangular factor" if exact else "sparse subspace embedding"

    def check_limits(self, settings: Settings) -> None:
        width, rows, method = len(self.blank.columns), self.blank.rows, self.blank.method
        size, limit = state_bytes(width, rows, method), settings.max_cell_bytes
        if size <= limit:
            return
        allowed = (limit - state_bytes(width, 0, "sketch")) // (8 * (width + 1))
        remedy = f"method sketch with rows {allowed:,}" if allowed >= MIN_ROWS else "fewer columns"
        if method == "exact":
            remedy += f", or method exact with {max(math.isqrt(limit // 4) - 3, 0):,} columns"
        shape = f"rows {rows:,}" if method == "sketch" else "method exact"
        raise ProblemError(
            "limit_exceeded",
            f"{width:,} columns with {shape} need {size:,} bytes a cell; the limit is {limit:,} "
            f"(SKETCHD_MAX_CELL_BYTES), which allows {remedy}",
        )

    def case_for_exact(self, settings: Settings) -> str | None:
        """Why `exact` is the better method, if this is a sketch that saves few bytes."""
        width, rows = len(self.blank.columns), self.blank.rows
        exact, sketched = state_bytes(width, rows, "exact"), state_bytes(width, rows, "sketch")
        if self.blank.method == "exact" or exact >= _WORTHWHILE_SAVING * sketched:
            return None
        fits = exact <= settings.max_cell_bytes
        return (
            f"method auto chose sketch, at {sketched:,} bytes a cell, which blurs all but the "
            f"strongest components; method exact has no error and takes {exact:,}"
            + ("" if fits else ", if SKETCHD_MAX_CELL_BYTES is raised to that")
        )

    def reducer(self) -> MatrixReducer:
        return MatrixReducer(self.blank)

    def fold(self, state: MatrixSketch, changes: Sequence[bytes]) -> MatrixSketch:
        state = state.copy()
        for held, run in groupby(changes, key=lambda change: change[:1] == HELD):
            if held:
                add_rows(state, decode_rows(state, list(run)))
            else:
                for change in run:
                    state.merge(self.decode(change))
        return state

    def as_change(self, state: MatrixSketch) -> bytes:
        # No coins: a merge permutes by the count of rows before it, so never twice alike.
        return self.encode(state)

    def weight(self, state: MatrixSketch) -> int:
        return count_of(state)

    def products(
        self, state: MatrixSketch, lefts: Sequence[str], rights: Sequence[str], confidence: float
    ) -> list[Estimate]:
        """The inner product of each of `lefts` with each of `rights`, row by row."""
        summary, positions = summary_of(state), positions_of(state, rights)
        return [
            estimate
            for left in positions_of(state, lefts)
            for estimate in inner_products(summary, left, positions, confidence)
        ]


REGRESSION = MatrixKind.declare("regression")
COMPONENTS = MatrixKind.declare("components")
PRODUCT = MatrixKind.declare("product")
