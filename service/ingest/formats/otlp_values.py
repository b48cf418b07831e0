"""OTLP's values of any type, and its lists of keys and values, as columns."""

from collections.abc import Sequence

import numpy as np

from service.ingest.columns import Integers
from service.ingest.names import steps_into
from service.ingest.records import ARRAY, OBJECT, Column, patched
from service.ingest.string_columns import equal_to_any
from service.problems import ProblemError
from sketches.items import Items

_SCALARS = ("stringValue", "intValue", "doubleValue", "boolValue", "bytesValue")
_NESTED = {"arrayValue": ARRAY, "kvlistValue": OBJECT}
_SAMPLED_KEYS = 200


class AnyValues(Column):
    def __init__(self, values: Column) -> None:
        self._values = values
        nested = [_marked(values.member(name), found) for name, found in _NESTED.items()]
        flat = either([Column.absent(len(values)), *map(values.member, _SCALARS), *nested])
        super().__init__(flat.text, flat.types)

    def sizes(self) -> Integers:
        return self._values.text.ends - self._values.text.starts

    def take(self, rows: Integers) -> Column:
        return AnyValues(self._values.take(rows))

    def member(self, path: str) -> Column | None:
        return attribute(self._values.member("kvlistValue.values"), path)

    def elements(self, most: int) -> tuple[Integers, Column]:
        elements, owners = children(self._values.member("arrayValue.values"))
        counts = np.bincount(owners, minlength=len(self))
        kept = AnyValues(elements.take(np.flatnonzero(counts[owners] <= most)))
        return np.where(self.types == ARRAY, counts, -1), kept


def children(lists: Column | None) -> tuple[Column, Integers]:
    """The elements of all the lists, and the row that each belongs to."""
    if lists is None:
        return Column.absent(0), np.zeros(0, np.int64)
    lengths, elements = lists.elements(2**40)
    if ((lengths < 0) & (lists.text.ends > lists.text.starts)).any():
        raise ProblemError("unreadable_body", "the body has another value where OTLP has a list")
    return elements, np.repeat(np.arange(len(lists)), np.maximum(lengths, 0))


def attribute(lists: Column | None, path: str) -> AnyValues | None:
    """What each list of keys and values has under a path. A key with dots in it wins."""
    pairs, owners = children(lists)
    keys, values = pairs.member("key"), pairs.member("value")
    if lists is None or keys is None or values is None:
        return None
    for key, rest in steps_into(path):
        if len(found := np.flatnonzero(equal_to_any(keys.text, (key,)))):
            rows = np.full(len(lists), -1)
            rows[owners[found]] = found
            own = values.take(rows)
            column = (
                AnyValues(own)
                if rest is None
                else attribute(own.member("kvlistValue.values"), rest)
            )
            if column is not None:
                return column
    return None


def keys_of(lists: Column | None) -> list[str]:
    """Some of the keys, for a message."""
    if (keys := children(lists)[0].member("key")) is None:
        return []
    text = keys.text
    spans = zip(text.starts[:_SAMPLED_KEYS], text.ends, strict=False)
    return list({text.data[a:b].tobytes().decode(errors="replace"): None for a, b in spans})


def either(columns: Sequence[Column | None]) -> Column:
    """In each row, the first value that there is. At least one of the columns must be there."""
    first, *others = (column.spelled() for column in columns if column is not None)
    text = first.text
    types = np.zeros(len(text), np.uint8) if first.types is None else first.types.copy()
    for other in others:
        rows = (text.starts == text.ends) & (other.text.ends > other.text.starts)
        text = patched(text, rows, other.text.take(rows))
        types[rows] = 0 if other.types is None else other.types[rows]
    return Column(text, types)


def _marked(column: Column | None, found: int) -> Column | None:
    """A stand-in for each nested value. An absent one has no place in the body."""
    if column is None:
        return None
    mark = Column(Items.of(["nested"]), np.array([found], np.uint8))
    return mark.take(np.where(column.text.ends > 0, 0, -1))
