"""The few columns of a matrix that explain the rest."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from service.api.models import Interval, Ranged, Selecting, check_count, ends, interval
from service.api.routing import Name, Querying, router_for
from service.kinds.analyses import COLUMNS
from service.query.charging import charged
from sketches.matrix.sketch import summary_of

router = router_for("matrices")

_WORKING_COPIES = 12


class Picking(Selecting):
    k: int | None = Field(None, ge=1, description="By default 5, or the columns if fewer.")
    center: bool = Field(True, description="Whether each column's mean is taken out first.")


class ColumnsAnswer(Ranged):
    columns: list[str] = Field(description="In the order picked. Fewer than `k` if they suffice.")
    residual: float = Field(
        description="The norm of what a fit of all columns on these leaves, as a share of the "
        "matrix's."
    )
    best_possible: float = Field(description="The same for as many principal components.")
    residual_interval: Interval = Field(description="Of `residual`, over all rows.")


@router.get("/columns", summary="The few columns that explain the rest")
async def columns(query: Querying, name: Name, given: Annotated[Picking, Query()]) -> ColumnsAnswer:
    """Columns count in their own units, so one with large numbers is picked early."""
    from sketches.lowrank.columns import select_columns  # Not at the start, which it would slow.

    check_count("k", given.k, query.context.settings)
    view = await query.view(await query.sketch(name, COLUMNS), given.scope())
    k = given.k or min(5, len(view.state.columns))
    found = await charged(
        query,
        _WORKING_COPIES * view.states.nbytes,
        lambda: select_columns(summary_of(view.state), k, given.center, view.confidence),
    )
    return ColumnsAnswer(
        columns=found.columns,
        residual=found.residual.estimate,
        best_possible=found.best_possible,
        residual_interval=interval(found.residual),
        **ends(view.span),
    )
