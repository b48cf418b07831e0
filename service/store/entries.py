"""A request's changes as log entries, one for each bucket."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from service.store import frames
from service.store.stored import Stored
from sketches.aggregate import Numbers, exact_sums
from sketches.compiler import kernel
from sketches.spans import Integers, Spans


class Entry(NamedTuple):
    """What a request adds to one bucket."""

    bucket: int
    groups: Sequence[str] | msgspec.Raw
    """In order of arrival, which decides who is past `max_groups`."""
    cells: int
    weight: int
    """The sum of absolute weights."""
    data: bytes


def entries_of(
    sketch: Stored, changes: Mapping[int, Mapping[str, bytes]], weights: Mapping[int, int] = {}
) -> list[Entry]:
    """From changes by bucket and group."""
    return [
        Entry(
            bucket,
            list(cells),
            len(cells),
            weights.get(bucket, 0),
            frames.pack_entry(sketch, cells),
        )
        for bucket, cells in changes.items()
    ]


def entries_of_columns(
    sketch: Stored, buckets: Integers, groups: Spans, changes: Spans, weights: Numbers
) -> list[Entry]:
    """From a row for each cell."""
    if not len(buckets):
        return []
    edges = _runs(buckets)
    if len(set(buckets[edges[:-1]].tolist())) < len(edges) - 1:
        order = np.argsort(buckets, kind="stable")
        buckets, weights = buckets[order], weights[order]
        groups, changes, edges = groups.take(order), changes.take(order), _runs(buckets)
    columns = (
        buckets[edges[:-1]].tolist(),
        map(msgspec.Raw, frames.pack_groups(groups, edges)),
        (edges[1:] - edges[:-1]).tolist(),
        exact_sums(weights, edges).tolist(),
        frames.pack_entries(sketch, groups, changes, edges),
    )
    return list(map(Entry, *columns))


@kernel
def _runs(buckets: Integers) -> Integers:
    """The edges of the runs of equal buckets."""
    edges, count = np.zeros(len(buckets) + 1, np.int64), 1
    for row in range(1, len(buckets)):
        edges[count] = row
        count += buckets[row] != buckets[row - 1]
    edges[count] = len(buckets)
    return edges[: count + 1]
