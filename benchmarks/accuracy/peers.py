"""The same records in ClickHouse's `topK` and in DataSketches' frequent items.

Each keeps a state for each cell, and merges them to answer. Each gives two ends of a count, and is
judged by whichever is the nearer on average.
"""

import tempfile
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import chdb
import datasketches
import pyarrow.parquet

from benchmarks.accuracy.records import Records

Ends = dict[str, tuple[int, int]]

_MERGING_COUNTERS = 24_000
"""As many as sketchd merges with."""


class Answer(NamedTuple):
    ends: Ends
    size: int
    """The bytes of all cells' states."""


def at_least(size: int, peer: Callable[[Records, int], Answer], records: Records) -> Answer:
    """From a sketch that takes `size` bytes or more, if any does."""
    cells = records.table.group_by(_cell(records)).aggregate([("item", "count_distinct")])
    fullest, counters = max(cells["item_count_distinct"].to_pylist()), 2500
    while counters < fullest:
        if (answer := peer(records, counters)).size >= size:
            return answer
        counters = int(counters * max(1.05 * size / answer.size, 1.25))
    # Every cell is exact, so only the merge can gain by more counters.
    return peer(records, max(counters, _MERGING_COUNTERS))


def _cell(records: Records) -> list[str]:
    return [column for column in ("time", "group") if column in records.table.column_names]


def clickhouse(records: Records, counters: int) -> Answer:
    by = ", ".join(f"`{column}`" for column in _cell(records))
    sizes = f"({counters}, 1, 'counts')"
    with tempfile.TemporaryDirectory() as folder:
        pyarrow.parquet.write_table(records.table, path := Path(folder, "records.parquet"))
        [found] = chdb.query(
            f"SELECT topKMerge{sizes}(state) AS top, sum(length(toString(state))) AS size FROM "
            f"(SELECT topKState{sizes}(assumeNotNull(item)) AS state FROM file('{path}') "
            f"{by and f'GROUP BY {by} ORDER BY {by}'}) SETTINGS max_threads = 1",
            "ArrowTable",
        ).to_pylist()
    ends = {each["item"]: (each["count"] - each["error"], each["count"]) for each in found["top"]}
    return Answer(ends, found["size"])


def frequent_items(records: Records, counters: int) -> Answer:
    bits, table = (counters * 4 // 3 - 1).bit_length(), records.table.to_pandas()
    cells = []
    for _, cell in table.groupby(by) if (by := _cell(records)) else [(None, table)]:
        cells.append(sketch := datasketches.frequent_strings_sketch(bits))
        update = sketch.update
        for item in cell["item"].tolist():
            update(item)
    size = sum(len(cell.serialize()) for cell in cells)
    total = reduce(lambda total, cell: total.merge(cell) or total, cells)
    found = total.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES, 1)
    return Answer({item: (lower, upper) for item, _, lower, upper in found}, size)
