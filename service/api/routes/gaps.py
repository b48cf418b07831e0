"""What belongs in the gaps of a row, going by the rows of a matrix."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from fastapi import Query
from pydantic import ConfigDict, Discriminator, Field, Tag

from service.api.models import Interval, Ranged, Selecting, ends
from service.api.routing import Name, Querying, router_for
from service.kinds.analyses import FILL
from service.kinds.model import Model
from service.query import gaps
from service.query.charging import charged
from sketches import MatrixSketch
from sketches.matrix.sketch import summary_of

router = router_for("matrices")

_WORKING_COPIES = 12

_Given = Annotated[float, Field(strict=True, allow_inf_nan=False)] | None
_GivenRow = Annotated[
    Annotated[list[_Given], Tag("list")] | Annotated[dict[str, _Given], Tag("object")],
    Discriminator(lambda row: "object" if isinstance(row, dict) else "list"),
]
_FilledRow = list[float | Interval] | dict[str, float | Interval]


class GappedRows(Model):
    model_config = ConfigDict(json_schema_extra={"examples": [{"rows": [[None, 80, 3]]}]})

    rows: list[_GivenRow] = Field(
        description="Each a list in the order of the columns, or an object. A gap is null."
    )


class FillAnswer(Ranged):
    columns: list[str]
    rows: list[_FilledRow] = Field(description="As they were sent, with an estimate in each gap.")


@router.post("/fill", summary="Predict the missing numbers of rows, and store nothing")
async def fill(
    query: Querying, name: Name, given: Annotated[Selecting, Query()], body: GappedRows
) -> FillAnswer:
    """Each interval is for the missing number itself, if its row is like those that were fed."""
    sketch = await query.sketch(name, FILL)
    size = gaps.working_bytes(len(body.rows), len(sketch.kind.blank.columns))
    view = await query.view(sketch, given.scope())
    size += _WORKING_COPIES * view.states.nbytes
    rows = await charged(query, size, lambda: _filled(view.state, body.rows, view.confidence))
    return FillAnswer(columns=view.state.columns, rows=rows, **ends(view.span))


def _filled(sketch: MatrixSketch, rows: Sequence[gaps.Row], confidence: float) -> list[_FilledRow]:
    from sketches.lowrank.filling import fill_gaps  # Not at the start, which it would slow.

    array = gaps.as_array(rows, sketch)
    values, margins = fill_gaps(summary_of(sketch), array, confidence)
    table = values.tolist()
    for row, column in np.argwhere(np.isnan(array)).tolist():
        value, margin = table[row][column], float(margins[row, column])
        table[row][column] = Interval(
            estimate=value,
            lower=value - margin,
            upper=value + margin,
            confidence=confidence,
            exact=False,
        )
    return [
        dict(zip(sketch.columns, filled, strict=True)) if isinstance(sent, dict) else filled
        for sent, filled in zip(rows, table, strict=True)
    ]
