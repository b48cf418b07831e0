"""Bodies in every format, and what the decoder makes of them as plain Python values."""

import csv
import io
import json
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.sparse import issparse

from service.ingest.body import Body, Options
from service.ingest.columns import InputSchema
from service.ingest.fields import fields_of
from service.problems import ProblemError
from service.settings import Settings

SETTINGS = Settings.model_construct()
ITEMS = InputSchema("item", weights="signed", timed=True)


@dataclass
class Decoded:
    numbers: list = field(default_factory=list)
    items: list = field(default_factory=list)
    weights: list = field(default_factory=list)
    times: list = field(default_factory=list)
    groups: list = field(default_factory=list)
    vectors: list = field(default_factory=list)
    entries: list = field(default_factory=list)
    skipped_by: dict = field(default_factory=dict)
    errors: list = field(default_factory=list, compare=False)
    format: str = field(default="", compare=False)

    def add(self, batch):
        size = batch.size
        self.numbers += list(map(int, batch.numbers))
        self.items += [] if batch.items is None else batch.items.texts()
        self.weights += [1] * size if batch.weights is None else batch.weights.tolist()
        self.times += [None] * size if batch.times is None else batch.times.tolist()
        names = batch.group_names
        self.groups += [""] * size if batch.groups is None else [names[n] for n in batch.groups]
        if (vectors := batch.vectors) is not None:
            self.vectors += (vectors.toarray() if issparse(vectors) else vectors).tolist()
        if batch.indices is not None:
            self.entries += zip(batch.indices.tolist(), batch.values.tolist(), strict=True)


def decode_all(body, schemas, *, chunk=None, limits=None, **options):
    """What each reading gets from `body`, sent whole or `chunk` bytes at a time."""
    body = body.encode() if isinstance(body, str) else body
    chunks = [body[n : n + chunk] for n in range(0, len(body), chunk)] if chunk else [body]
    settings = SETTINGS.model_copy(update=limits) if limits else SETTINGS
    parsed = Body(chunks, Options(**options), schemas, settings)
    results = [Decoded() for _ in schemas]
    for batches in parsed:
        for result, batch in zip(results, batches, strict=True):
            result.add(batch)
    for result, skips, schema in zip(results, parsed.skip_reports, schemas, strict=True):
        result.skipped_by, result.errors, result.format = (
            skips.skipped_by,
            skips.errors,
            parsed.format,
        )
        counted = len(result.numbers) + sum(skips.skipped_by.values())
        assert counted == parsed.records or (
            fields_of(schema).repeated and counted > parsed.records
        )
    return results


def decode(body, schema=ITEMS, **options):
    return decode_all(body, [schema], **options)[0]


def refusal(body, schema=ITEMS, **options):
    with pytest.raises(ProblemError) as caught:
        decode(body, schema, **options)
    return caught.value


def as_ndjson(records, **options):
    return "".join(json.dumps(record, **options) + "\n" for record in records).encode()


def as_csv(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue().encode()


def as_arrow(table, *, rows=None, new=pa.ipc.new_stream, **options):
    file = io.BytesIO()
    with new(file, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=rows)
    return file.getvalue()


def as_parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


def as_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()
