"""Queries of a matrix. Each is linear algebra, so none runs on the event loop."""

from collections.abc import Callable
from functools import partial
from itertools import product as pairs
from typing import Annotated, Any, TypeVar

from fastapi import Query as QueryString
from pydantic import BaseModel, Field

from service.api.models import (
    Caveat,
    Interval,
    Ranged,
    Selecting,
    check_count,
    ends,
    flat,
    interval,
)
from service.api.routing import Name, Querying, router_for
from service.kinds.matrix import COMPONENTS, PRODUCT, REGRESSION, MatrixKind
from service.kinds.source import FieldName
from service.query.charging import charged
from service.query.query import Query
from service.query.view import View
from sketches.matrix.sketch import components_of

router = router_for("matrices")

T = TypeVar("T")

_WORKING_COPIES = 8
_NUMBERS_SHOWN = 10


class Fitting(Selecting):
    target: FieldName = Field(description="The column to predict.")
    feature: list[FieldName] = Field([], description="By default, all other columns.")
    intercept: bool = True
    nonnegative: bool = Field(False, description="Whether no coefficient may be below zero.")


class Decomposing(Selecting):
    k: int | None = Field(None, ge=1, description="By default 5, or the columns if fewer.")
    center: bool = Field(True, description="Whether each column's mean is taken out first.")
    scale: bool = Field(False, description="Whether each column is first brought to variance 1.")


class Pairing(Selecting):
    left: list[FieldName] = Field([], description="By default, all columns.")
    right: list[FieldName] = Field([], description="By default, all columns.")


class _Column(BaseModel):
    column: str


class _Pair(BaseModel):
    left: str
    right: str


class Coefficient(Interval, _Column):
    pass


class ColumnProduct(Interval, _Pair):
    pass


class PrincipalComponent(BaseModel):
    singular_value: Interval
    explained: Interval = Field(description="Its share of the total variance, from 0 to 1.")
    vector: list[float] = Field(description="A unit vector, with a number for each of `columns`.")


class RegressionAnswer(Ranged):
    coefficients: list[Coefficient]
    intercept: Interval | None
    residual: Interval = Field(description="The L2 norm of the best fit's errors.")
    rows: int = Field(description="How many rows were fitted.")
    r_squared: Interval = Field(description="The share of the target's variance that it explains.")
    rmse: Interval = Field(description="The root mean square of its errors.")


class ComponentsAnswer(Ranged):
    columns: list[str]
    components: list[PrincipalComponent]


class ProductAnswer(Ranged):
    entries: list[ColumnProduct]


async def _solved(
    query: Query, view: View[MatrixKind], solve: Callable[..., T], *args: Any, **options: Any
) -> T:
    """`solve` in a thread, with its working copies of the state charged to the worker's budget."""
    size = _WORKING_COPIES * view.states.nbytes
    return await charged(query, size, partial(solve, *args, **options))


@router.get("/regression", summary="The least-squares fit of one column on others")
async def regression(
    query: Querying, name: Name, given: Annotated[Fitting, QueryString()]
) -> RegressionAnswer:
    """The intervals are for the exact fit of all rows, not for a population behind them."""
    view = await query.view(await query.sketch(name, REGRESSION), given.scope())
    fit = await _solved(
        query,
        view,
        view.state.regression,
        given.target,
        given.feature or None,
        intercept=given.intercept,
        nonnegative=given.nonnegative,
        confidence=view.confidence,
    )
    return RegressionAnswer(
        coefficients=[
            Coefficient(column=column, **flat(found)) for column, found in fit.coefficients.items()
        ],
        intercept=interval(fit.intercept) if fit.intercept else None,
        residual=interval(fit.residual),
        rows=fit.rows,
        r_squared=interval(fit.r_squared),
        rmse=interval(fit.rmse),
        **ends(view.span),
    )


@router.get("/components", summary="The leading principal components")
async def components(
    query: Querying, name: Name, given: Annotated[Decomposing, QueryString()]
) -> ComponentsAnswer:
    check_count("k", given.k, query.context.settings)
    view = await query.view(await query.sketch(name, COMPONENTS), given.scope())
    found, unclear = await _solved(
        query,
        view,
        components_of,
        view.state,
        given.k,
        center=given.center,
        scale=given.scale,
        confidence=view.confidence,
    )
    return ComponentsAnswer(
        columns=view.state.columns,
        components=[
            PrincipalComponent(
                singular_value=interval(component.singular_value),
                explained=interval(component.explained),
                vector=component.vector,
            )
            for component in found
        ],
        warnings=[_blur_warning(unclear)] if unclear else [],
        **ends(view.span),
    )


def _blur_warning(numbers: list[int]) -> Caveat:
    listed = ", ".join(map(str, numbers[:_NUMBERS_SHOWN]))
    listed += f" and {len(numbers) - _NUMBERS_SHOWN} more" * (len(numbers) > _NUMBERS_SHOWN)
    return Caveat(
        code="components_blurred",
        detail=f"the sketch cannot tell component{'s' * (len(numbers) > 1)} {listed} from a "
        "neighbour, and may give any mixture of their vectors; use more rows, or method exact",
    )


@router.get("/product", summary="Inner products of columns")
async def product(
    query: Querying, name: Name, given: Annotated[Pairing, QueryString()]
) -> ProductAnswer:
    """One entry for each `left` with each `right`."""
    sketch = await query.sketch(name, PRODUCT)
    columns = sketch.kind.schema.columns
    lefts, rights = given.left or columns, given.right or columns
    check_count("left times right", len(lefts) * len(rights), query.context.settings)
    view = await query.view(sketch, given.scope())
    found = await _solved(
        query, view, view.kind.products, view.state, lefts, rights, view.confidence
    )
    entries = [
        ColumnProduct(left=left, right=right, **flat(estimate))
        for (left, right), estimate in zip(pairs(lefts, rights), found, strict=True)
    ]
    return ProductAnswer(entries=entries, **ends(view.span))
