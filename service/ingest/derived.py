"""New fields, made from those of a record: by a pattern, or by joining several."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.columns import Derivation
from service.ingest.patterns import first_groups
from service.ingest.records import OBJECT, Column, any_of, patched
from service.ingest.string_columns import Nulls, texts_of
from sketches.arrow import as_arrow, as_items
from sketches.items import Items


def derived(rule: Derivation, sources: Sequence[Column], nulls: Nulls) -> Column:
    """It has no value where a source has none, and a source's own where that is not text."""
    sources = [source.spelled() for source in sources]
    parts = [texts_of(source, nulls) for source in sources]
    lacking = any_of(part.missing for part in parts)
    if rule.pattern is not None:
        text = first_groups(parts[0].values, rule.pattern)
    else:
        text = _joined([part.values for part in parts], rule.separator)
    if lacking is not None:
        text = Items(text.data, text.starts, np.where(lacking, text.starts, text.ends))
    types = np.zeros(len(text), np.uint8)
    for source in sources:
        if source.types is not None and (rows := source.types >= OBJECT).any():
            text, types[rows] = patched(text, rows, source.text.take(rows)), source.types[rows]
    return Column(text, types)


def _joined(parts: Sequence[Items], separator: str | None) -> Items:
    """With no separator, a bar parts them, and a backslash marks any bar or backslash in them."""
    arrays = list(map(as_arrow, parts))
    if separator is None:
        for mark in "\\|":
            arrays = [pc.replace_substring(array, mark, "\\" + mark) for array in arrays]
    between = pa.scalar("|" if separator is None else separator, pa.large_string())
    return as_items(pc.binary_join_element_wise(*arrays, between))
