"""The service's answers as objects. Fields are named as in its JSON, but for `from` and `to`."""

from datetime import datetime
from typing import Any

from msgspec import Struct, field

Number = int | float


class _Answer(Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    pass


class Caveat(_Answer, frozen=True):
    """A reason why an answer could mislead: `code` is for programs, and `detail` for people."""

    code: str
    detail: str


class _Warned(_Answer, frozen=True, kw_only=True):
    warnings: tuple[Caveat, ...] = ()


class _Ranged(_Warned, frozen=True, kw_only=True):
    """With a window, the range of buckets that was used."""

    start: datetime | None = field(default=None, name="from")
    end: datetime | None = field(default=None, name="to")


class Estimate(_Answer, frozen=True, kw_only=True):
    """The truth lies from `lower` to `upper` with probability `confidence` or more."""

    estimate: Number
    lower: Number
    upper: Number
    confidence: float
    exact: bool
    start: datetime | None = field(default=None, name="from")
    end: datetime | None = field(default=None, name="to")
    warnings: tuple[Caveat, ...] = ()

    def __contains__(self, value: float) -> bool:
        return bool(self.lower <= value <= self.upper)


class LastError(_Answer, frozen=True):
    time: datetime
    reason: str


class _Skips(_Warned, frozen=True, kw_only=True):
    """The records that were sent to a sketch and left out."""

    skipped: dict[str, int] = field(default_factory=dict)
    # By a factory, so that `--json` prints a null as the service does.
    last_error: LastError | None = field(default_factory=lambda: None)


class SketchInfo(_Skips, frozen=True):
    name: str
    spec: dict[str, Any]
    algorithm: str
    ingested: int
    bytes: int
    created: datetime


class SketchPage(_Answer, frozen=True):
    sketches: list[SketchInfo]
    next: str | None


class Transfer(SketchInfo, frozen=True):
    duplicate: bool


class RecordError(_Answer, frozen=True):
    record: int
    reason: str


class Tally(_Answer, frozen=True):
    accepted: int
    skipped: int
    skipped_by: dict[str, int]
    errors: list[RecordError]


class Report(Tally, frozen=True):
    format: str | None
    duplicate: bool

    @property
    def records(self) -> int:
        return self.accepted + self.skipped


class StreamReport(_Answer, frozen=True):
    records: int
    format: str | None
    duplicate: bool
    sketches: dict[str, Tally]


class ItemEstimate(Estimate, frozen=True):
    item: str


class Estimates(_Ranged, frozen=True):
    items: list[ItemEstimate]


class Top(Estimates, frozen=True):
    threshold: Number


class Point(Estimate, frozen=True):
    time: datetime
    group: str | None = None


class Series(_Ranged, frozen=True):
    points: list[Point]


class GroupEstimate(Estimate, frozen=True):
    group: str


class Groups(_Ranged, frozen=True):
    groups: list[GroupEstimate]


class _Comparison(_Ranged, frozen=True, kw_only=True):
    other_start: datetime | None = field(default=None, name="other_from")
    other_end: datetime | None = field(default=None, name="other_to")


class Overlap(_Comparison, frozen=True):
    union: Estimate
    intersection: Estimate
    only_this: Estimate
    only_other: Estimate
    jaccard: Estimate


class Changes(_Comparison, frozen=True):
    inner_product: Estimate
    distance: Estimate
    changes: list[ItemEstimate]


class Projection(_Answer, frozen=True):
    vectors: list[list[float]]
    error: float
    confidence: float


class Vector(_Answer, frozen=True):
    id: str
    vector: list[float]
    norm: float


class Distance(_Answer, frozen=True):
    distance: Estimate
    inner_product: Estimate | None = None
    cosine: Estimate | None = None
    """A projector with `method="cauchy"` has neither."""


class Neighbor(Estimate, frozen=True):
    id: str


class Neighbors(_Answer, frozen=True):
    neighbors: list[Neighbor]


class Searches(_Answer, frozen=True):
    results: list[Neighbors]


class Pair(Estimate, frozen=True):
    a: str
    b: str


class Pairs(_Warned, frozen=True):
    pairs: list[Pair]
    recall: float | None = None


class Coefficient(Estimate, frozen=True):
    column: str


class Regression(_Ranged, frozen=True):
    coefficients: list[Coefficient]
    intercept: Estimate | None
    residual: Estimate
    rows: int
    r_squared: Estimate
    rmse: Estimate


class Component(_Answer, frozen=True):
    singular_value: Estimate
    explained: Estimate
    vector: list[float]


class Components(_Ranged, frozen=True):
    columns: list[str]
    components: list[Component]


class ColumnProduct(Estimate, frozen=True):
    left: str
    right: str


class Products(_Ranged, frozen=True):
    entries: list[ColumnProduct]


class Entry(Estimate, frozen=True):
    index: str


class Recovery(_Ranged, frozen=True):
    entries: list[Entry]
    residual: Estimate


class Period(_Answer, frozen=True):
    seconds: float
    amplitude: float
    phase: float


class Periods(_Ranged, frozen=True):
    periods: list[Period]
    explained: float


class TimeLoading(_Answer, frozen=True):
    time: datetime
    loading: float


class GroupLoading(_Answer, frozen=True):
    group: str
    loading: float


class ItemLoading(_Answer, frozen=True):
    item: str
    loading: float


class Pattern(_Answer, frozen=True):
    weight: float
    times: list[TimeLoading]
    groups: list[GroupLoading]
    items: list[ItemLoading]


class Patterns(_Ranged, frozen=True):
    patterns: list[Pattern]
    residual: float
    share: float
    exact: bool
    core: list[list[list[float]]] | None = None


class Columns(_Ranged, frozen=True):
    columns: list[str]
    residual: float
    best_possible: float
    residual_interval: Estimate


class Filled(_Ranged, frozen=True):
    columns: list[str]
    rows: list[list[float | Estimate] | dict[str, float | Estimate]]


class Extent(_Warned, frozen=True):
    width: Estimate
    diameter: Estimate
    additive_error: float | None
