"""A request's body, parsed once, as a batch for each sketch that reads it."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from service.ingest import sniffing
from service.ingest.batches import BatchBuilder, Rules
from service.ingest.charset import as_utf8, blocks_of
from service.ingest.columns import Batch, InputSchema, SkipReport
from service.ingest.compression import decompressed, is_compressed, peeked
from service.ingest.fields import Run, fields_of
from service.ingest.formats import arrow, csv, json_document, lines, ndjson, npy, parquet
from service.ingest.records import Records, Wanted
from service.problems import ProblemError
from service.settings import Settings

_TEXT_READERS = {
    "lines": lines.read,
    "json": json_document.read,
    "ndjson": ndjson.read,
    "csv": csv.read,
}
_BINARY_READERS = {"arrow": arrow.read, "parquet": parquet.read, "npy": npy.read}


@dataclass(frozen=True, eq=False)
class Options:
    """What a request's headers and parameters say about its body."""

    content_type: str | None = None
    content_encoding: str | None = None
    format: str | None = None
    records: str | None = None
    nulls: tuple[str, ...] = ()
    first_id: int = 0
    reject: bool = True
    """Whether the first invalid record refuses the request, or is skipped."""
    stream: bool = False
    """Whether a table may lack a sketch's field, which is then missing from every record."""


class Body:
    """Iterate once. `format`, `records` and `skip_reports` are final when the iteration has ended.

    `observe` is given all the bytes of the body, decompressed and in order.
    """

    def __init__(
        self,
        chunks: Iterable[bytes],
        options: Options,
        schemas: Sequence[InputSchema],
        settings: Settings,
        observe: Callable[[bytes], object] | None = None,
    ) -> None:
        self._chunks, self._options, self._schemas = chunks, options, schemas
        self._settings, self._observe = settings, observe
        self.format = "lines"
        self.records = 0
        self.skip_reports = [SkipReport() for _ in schemas]

    def __iter__(self) -> Iterator[list[Batch]]:
        batch = self._plain_lines()
        return self._batches() if batch is None else iter([[batch]])

    def _plain_lines(self) -> Batch | None:
        """A short cut for the commonest request: lines that are all in hand and need no work."""
        chunks, options, settings = self._chunks, self._options, self._settings
        if not isinstance(chunks, list) or not _takes_plain_lines(options, *self._schemas):
            return None
        text = b"".join(chunks)
        if len(text) > settings.max_body_bytes or not sniffing.is_surely_lines(
            options.content_type, text
        ):
            return None
        if (items := lines.plain_lines(text, settings.max_item_bytes)) is None:
            return None
        if self._observe:
            self._observe(text)
        self.records = len(items)
        is_count = self._schemas[0].shape == "count"
        return Batch(len(items), range(1, len(items) + 1), None if is_count else items)

    def _batches(self) -> Iterator[list[Batch]]:
        options, settings = self._options, self._settings
        rules = Rules(options.reject, settings.max_item_bytes, options.first_id)
        builders = [
            BatchBuilder(schema, rules, skips)
            for schema, skips in zip(self._schemas, self.skip_reports, strict=True)
        ]
        for records in self._runs():
            run = Run(records, self.records + 1, options.nulls, strict=not options.stream)
            self.records += records.size
            batches = [builder.batch_of(run) for builder in builders]
            if records.size:
                yield batches
        for builder in builders:
            builder.finish()

    def _runs(self) -> Iterator[Records]:
        options, settings, wanted = self._options, self._settings, self._wanted()
        records_expected = options.records is not None or any(map(_needs_records, self._schemas))
        media, charset = sniffing.media_type(options.content_type)
        name = sniffing.declared_format(options.format, media, records_expected)
        head, pieces = peeked(self._pieces(), sniffing.MAGIC_BYTES)
        name = name or sniffing.binary_format(head)
        if options.records is not None and name not in (None, "json", "ndjson"):
            raise ProblemError(
                "invalid_parameter", f"records= is for JSON and this body is {name}; leave it out"
            )
        if name in _BINARY_READERS:
            self.format = name
            return _BINARY_READERS[name](pieces, wanted) if head else iter(())
        setting = "max_item_bytes" if name == "lines" and options.reject else "max_json_bytes"
        blocks = blocks_of(as_utf8(pieces, charset), getattr(settings, setting), setting)
        if name is None:
            name, blocks = sniffing.text_format(blocks, wanted, records_expected)
        self.format = name
        if name == "csv" and media == sniffing.TAB_SEPARATED:
            return csv.read(blocks, wanted, ord("\t"))
        return _TEXT_READERS[name](blocks, wanted)

    def _pieces(self) -> Iterator[bytes]:
        encoding, limit = self._options.content_encoding, self._settings.max_body_bytes
        for piece in decompressed(self._chunks, encoding, limit, "max_body_bytes"):
            if self._observe:
                self._observe(piece)
            yield piece

    def _wanted(self) -> Wanted:
        schemas = self._schemas
        return Wanted(
            names=tuple(dict.fromkeys(name for r in schemas for name in fields_of(r).names)),
            needed=tuple(name for r in schemas for name in fields_of(r).needed),
            arrays=any(r.shape in ("vector", "row") for r in schemas),
            records=self._options.records,
            envelope=all(r.field is None and r.shape in ("count", "item") for r in schemas),
            settings=self._settings,
        )


def is_plain_text(options: Options, head: bytes) -> bool:
    """Whether a body that opens so is not compressed or binary, so its size bounds its work."""
    is_packed = options.content_encoding or is_compressed(head) or sniffing.is_binary(head)
    return not is_packed and options.format not in _BINARY_READERS


def has_one_cell(options: Options, schemas: Sequence[InputSchema]) -> bool:
    """Whether a text can only be items or counts, with no time or group of their own."""
    if any(schema.shape not in ("count", "item") for schema in schemas):
        return False
    media, _ = sniffing.media_type(options.content_type)
    records_expected = options.records is not None or any(map(_needs_records, schemas))
    if sniffing.declared_format(options.format, media, records_expected) == "lines":
        return True
    return not any(fields.time or fields.group for fields in map(fields_of, schemas))


def _takes_plain_lines(options: Options, schema: InputSchema, *others: InputSchema) -> bool:
    return (
        options.format in (None, "lines")
        and not (others or options.content_encoding or options.nulls or options.records is not None)
        and not (schema.normalize == "case" or _needs_records(schema))
    )


def _needs_records(schema: InputSchema) -> bool:
    return schema.shape not in ("count", "item") or fields_of(schema).are_named


def warm_up() -> None:
    """Run every kernel once, so that no request waits for the compiler."""
    settings = Settings.model_construct()
    schemas = [InputSchema("item", weights="signed", timed=True), InputSchema("vector", width=1)]
    record = '{"item": 1.5, "weight": 2, "time": 1e9, "group": "e\\u0301", "id": 1, "vector": [1]}'
    texts = (f"{record}\n{record}", f"[{record}]", 'item,id\n"a""",b')
    table = io.BytesIO()
    pq.write_table(pa.table({"item": ["a"]}), table)
    for body in (*map(str.encode, texts), table.getvalue()):
        options = Options(nulls=("NA",), reject=False, stream=True)
        list(Body([body], options, schemas, settings))
    lines.plain_lines(b"a", 1)
