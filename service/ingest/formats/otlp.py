"""OpenTelemetry's logs and traces, as protobuf or JSON: a record for each log record or span.

Both encodings are walked as columns, by the names that the JSON has.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from service.ingest.charset import blocks_of, joined, screen
from service.ingest.columns import Integers
from service.ingest.formats.arrow_records import MOST_ROWS, ArrowColumn
from service.ingest.formats.json_records import JsonColumn
from service.ingest.formats.json_sequences import after_space, first_value
from service.ingest.formats.otlp_values import AnyValues, attribute, children, either, keys_of
from service.ingest.formats.protobuf import Messages
from service.ingest.numbers import wholes_of
from service.ingest.records import OBJECT, Column, Records, Wanted, any_of, faults_in
from service.problems import ProblemError, over_limit
from sketches.items import Items

_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_SEVERITIES = ["", *(level + step for level in _LEVELS for step in ("", "2", "3", "4"))]
_STATUSES = ["unset", "ok", "error"]


class _Signals(Records):
    """`own` has the log records or spans, and `owners` the place of each one's resource."""

    lowest_byte = 0
    names: tuple[str, ...]

    def __init__(self, own: Column, resources: Column, owners: Integers, limit: int) -> None:
        super().__init__(len(own))
        self.own, self._resources, self._owners, self._limit = own, resources, owners, limit
        self.faults = []

    def column(self, name: str) -> Column | None:
        first, _, rest = name.partition(".")
        if first == "attributes" and rest:
            return attribute(self.own.member("attributes"), rest)
        if first == "resource" and rest:
            return self._of_resource(rest)
        column = getattr(self, first) if first in self.names else None
        return column.member(rest) if rest and column is not None else column

    def fields_seen(self) -> Sequence[str]:
        own, shared = self.own.member("attributes"), self._resources.member("resource.attributes")
        return [
            *self.names,
            *(f"attributes.{key}" for key in keys_of(own)),
            *(f"resource.{key}" for key in keys_of(shared)),
        ]

    def whole(self, path: str) -> Integers:
        """A number that the protocol leaves out where it is 0."""
        if (column := self.own.member(path)) is None:
            return np.zeros(self.size, np.int64)
        if column.typed_numbers() is None:
            screen(column, 0)
        parsed = wholes_of(column, ())
        faulty = any_of(fault.rows for fault in parsed.faults)
        if faulty is not None:
            self.faults = [*self.faults, *faults_in(faulty, lambda _: f"{path} is not a number")]
        unused = any_of([parsed.missing, faulty])
        return parsed.values if unused is None else np.where(unused, 0, parsed.values)

    def named(self, path: str, names: list[str]) -> Column:
        codes = self.whole(path)
        return Column(Items.of(names)).take(
            np.where((codes >= 0) & (codes < len(names)), codes, -1)
        )

    def _of_resource(self, path: str) -> Column | None:
        if (column := attribute(self._resources.member("resource.attributes"), path)) is None:
            return None
        if column.sizes()[self._owners].sum() > self._limit:
            what = f"resource.{path:.80}, once repeated for each record, has more bytes"
            raise over_limit(what, "max_json_bytes", self._limit)
        return column.take(self._owners)


class _LogRecords(_Signals):
    names = ("time", "severity", "body")

    @cached_property
    def time(self) -> Column:
        stated = self.whole("timeUnixNano")
        return _times(np.where(stated, stated, self.whole("observedTimeUnixNano")))

    @cached_property
    def severity(self) -> Column:
        return either([self.own.member("severityText"), self.named("severityNumber", _SEVERITIES)])

    @cached_property
    def body(self) -> Column | None:
        values = self.own.member("body")
        return None if values is None else AnyValues(values)


class _Spans(_Signals):
    names = ("time", "name", "duration_ms", "status")

    @cached_property
    def time(self) -> Column:
        return _times(self.whole("startTimeUnixNano"))

    @cached_property
    def name(self) -> Column | None:
        return self.own.member("name")

    @cached_property
    def duration_ms(self) -> Column:
        start, end = self.whole("startTimeUnixNano"), self.whole("endTimeUnixNano")
        return ArrowColumn(pa.array((end - start) / 1e6, mask=(start == 0) | (end == 0)))

    @cached_property
    def status(self) -> Column:
        return self.named("status.code", _STATUSES)


def _times(nanoseconds: Integers) -> Column:
    return ArrowColumn(pa.array(nanoseconds, pa.timestamp("ns", "UTC"), mask=nanoseconds == 0))


@dataclass(frozen=True, slots=True)
class _Signal:
    request: Any
    lists: tuple[str, str, str]
    records: type[_Signals]


def _read(
    signal: _Signal, is_json: bool, pieces: Iterator[bytes], wanted: Wanted
) -> Iterator[Records]:
    limit = wanted.settings.max_json_bytes
    body = bytearray()
    for piece in pieces:
        body += piece
        if len(body) > limit:
            raise over_limit("an OTLP request has more bytes", "max_json_bytes", limit)
    request = _document(bytes(body), signal, wanted) if is_json else _message(bytes(body), signal)
    resources, _ = children(request.member(signal.lists[0]))
    scopes, owners = children(resources.member(signal.lists[1]))
    records, places = children(scopes.member(signal.lists[2]))
    for first in range(0, len(records), MOST_ROWS):
        rows = np.arange(first, min(first + MOST_ROWS, len(records)))
        run = signal.records(records.take(rows), resources, owners[places[rows]], limit)
        for name in set(run.names).intersection(wanted.names):
            run.column(name)  # So that a fault is known to every sketch alike.
        yield run


def _message(body: bytes, signal: _Signal) -> Column:
    whole = Items(np.frombuffer(body, np.uint8), np.array([0]), np.array([len(body)]))
    return Messages(whole, signal.request.DESCRIPTOR)


def _document(body: bytes, signal: _Signal, wanted: Wanted) -> Column:
    block = joined(list(blocks_of(iter([body]), len(body), "max_json_bytes")))
    start, end = after_space(block, 0), len(block.text)
    found, stop = first_value(block, start, end, wanted)
    if found != OBJECT or stop != end:
        raise ProblemError(
            "unreadable_body",
            f"line {block.line_at(stop)}: the body is not one JSON object, as OTLP needs",
        )
    whole = Items(block.data, np.array([start]), np.array([end]))
    depth = wanted.settings.max_json_depth
    request = JsonColumn(whole, np.array([OBJECT], np.uint8), block.is_ascii, depth)
    if request.member(signal.lists[0]) is None and block.text[start + 1 :].strip() != b"}":
        raise ProblemError("unknown_field", f"the body has no {signal.lists[0]!r}, as OTLP needs")
    return request


_LOGS = _Signal(ExportLogsServiceRequest, ("resourceLogs", "scopeLogs", "logRecords"), _LogRecords)
_TRACES = _Signal(ExportTraceServiceRequest, ("resourceSpans", "scopeSpans", "spans"), _Spans)

FORMATS: dict[str, Callable[[Iterator[bytes], Wanted], Iterator[Records]]] = {
    "otlp-logs": partial(_read, _LOGS, False),
    "otlp-logs-json": partial(_read, _LOGS, True),
    "otlp-traces": partial(_read, _TRACES, False),
    "otlp-traces-json": partial(_read, _TRACES, True),
}
