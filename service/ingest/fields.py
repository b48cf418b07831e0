"""Which fields a sketch reads, and their columns in a run, each converted once for all sketches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from service.ingest.columns import InputSchema
from service.ingest.names import ColumnNames
from service.ingest.records import Column, Parsed, Records, listed, quoted
from service.problems import ProblemError

T = TypeVar("T")

VECTOR_KEYS = ("vector", "indices", "values")


@dataclass(frozen=True, slots=True)
class Fields:
    """The names under which a sketch's records have their parts. None for a part not read."""

    item: str | None
    """Or a vector's id, an entry's index, or a row as an array."""
    weight: str | None
    """Or an entry's value."""
    time: str | None
    group: str | None
    are_named: bool
    """Whether they were asked for. If not, a record need not have a weight, time or group."""
    names: tuple[str, ...]
    """All that may be looked up."""
    needed: tuple[str, ...]


@lru_cache(maxsize=4096)
def fields_of(schema: InputSchema) -> Fields:
    item, weight = schema.field, schema.weight_field
    time, group = schema.time_field, schema.group_field
    are_named = any(name is not None for name in (item, weight, time, group))
    if not are_named and schema.shape != "row":
        item = "item" if schema.shape == "item" else None
        weight, time, group = "weight", "time", "group"
    others: tuple[str, ...] = ()
    if schema.shape == "entry":
        item, weight = schema.field or "index", schema.weight_field or "value"
    elif schema.shape == "vector":
        item, weight, time, group, others = schema.field or "id", None, None, None, VECTOR_KEYS
    elif schema.shape == "row":
        weight, others = None, schema.columns if item is None else ()
    elif schema.weights == "ignored":
        weight = None
    time, group = time if schema.timed else None, group if schema.grouped else None
    names = tuple(name for name in (item, weight, time, group, *others) if name is not None)
    optional = () if are_named or schema.shape == "row" else ("weight", "time", "group")
    needed = tuple(name for name in names if name not in optional)
    return Fields(item, weight, time, group, are_named, names, needed)


class Run:
    """A run of records, and the work on it that sketches have in common."""

    def __init__(self, records: Records, first: int, nulls: tuple[str, ...], strict: bool) -> None:
        self.records = records
        self.size = records.size
        self.first = first
        """The number of its first record."""
        self.nulls = nulls
        self.strict = strict
        """Whether a table must have the columns that a sketch needs."""
        self._columns: dict[str, Column | None] = {}
        self._converted: dict[tuple[Any, ...], Parsed[Any]] = {}

    def find(self, name: str) -> Column | None:
        if name not in self._columns:
            column = self._columns[name] = self.records.column(name)
            header = self.records.header
            if column is None and header and self.strict and ColumnNames(header).places(name):
                raise ProblemError(
                    "unknown_field", f"several columns are named {quoted(name)}; rename all but one"
                )
        return self._columns[name]

    def require(self, name: str) -> Column:
        """The column of a named field. Where records are free to lack it, that may be empty."""
        column = self.find(name)
        if column is None and self.strict and self.records.header is not None:
            raise ProblemError(
                "unknown_field",
                f"the table has no column {quoted(name)}; its columns are "
                + listed(self.records.fields_seen()),
            )
        return Column.absent(self.size) if column is None else column

    def only_column(self) -> str | None:
        header = self.records.header
        return header[0] if header is not None and len(header) == 1 else None

    def converted(
        self, convert: Callable[..., Parsed[T]], column: Column, *arguments: Any
    ) -> Parsed[T]:
        key = (convert, column, *arguments)
        if key not in self._converted:
            self._converted[key] = convert(column, self.nulls, *arguments)
        return self._converted[key]
