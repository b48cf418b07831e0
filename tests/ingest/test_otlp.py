"""OTLP's logs and traces, in both encodings and from OpenTelemetry's own exporters."""

import json
import logging
import random
from contextlib import suppress

import pytest
from google.protobuf.json_format import ParseDict
from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.proto.collector.logs.v1 import logs_service_pb2 as logs
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as traces
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import StatusCode

from service.ingest.columns import InputSchema
from service.problems import ProblemError
from tests.support.bodies import decode, decode_all
from tests.support.service import answered, refused

NOON = 1_772_625_600


def pairs(**values):
    return [{"key": key.replace("_", "."), "value": value} for key, value in values.items()]


def text(value):
    return {"stringValue": value}


FIRST = {
    "timeUnixNano": f"{NOON}000000001",
    "severityText": "Notice",
    "body": text("é"),
    "attributes": pairs(
        http_status={"intValue": "-5"},
        n={"doubleValue": 1.50},
        tags={"arrayValue": {"values": [text("a"), {"boolValue": False}]}},
    ),
}
SECOND = {
    "observedTimeUnixNano": (NOON + 1) * 10**9,
    "severityNumber": 17,
    "body": {"kvlistValue": {"values": pairs(user=text("ada"))}},
    "attributes": pairs(n={"intValue": 0}),
}
LOGS = {
    "resourceLogs": [
        {
            "resource": {"attributes": pairs(service_name=text("web"))},
            "scopeLogs": [{"logRecords": [FIRST]}, {}, {"logRecords": [SECOND]}],
        },
        {"scopeLogs": [{"logRecords": [{}]}]},
    ]
}
SPAN = {
    "name": "GET",
    "startTimeUnixNano": f"{NOON}000000000",
    "endTimeUnixNano": f"{NOON}012500000",
}
TRACES = {"resourceSpans": [{"scopeSpans": [{"spans": [SPAN, {"status": {"code": 2}}]}]}]}


def encodings(document):
    is_logs = "resourceLogs" in document
    request = logs.ExportLogsServiceRequest() if is_logs else traces.ExportTraceServiceRequest()
    name = "otlp-logs" if is_logs else "otlp-traces"
    return {
        name: ParseDict(document, request).SerializeToString(),
        f"{name}-json": json.dumps(document).encode(),
    }


FIELDS = [
    (LOGS, "severity", ["Notice", "ERROR"]),
    (LOGS, "body", ["é"]),
    (LOGS, "body.user", ["ada"]),
    (LOGS, "attributes.http.status", ["-5"]),
    (LOGS, "attributes.n", ["1.5", "0"]),
    (LOGS, "attributes.tags[]", ["a", "false"]),
    (LOGS, "resource.service.name", ["web", "web"]),
    (LOGS, "time", ["2026-03-04T12:00:00.000000001Z", "2026-03-04T12:00:01Z"]),
    (TRACES, "name", ["GET"]),
    (TRACES, "duration_ms", ["12.5"]),
    (TRACES, "status", ["unset", "error"]),
    (TRACES, "time", ["2026-03-04T12:00:00Z"]),
]


@pytest.mark.parametrize(("document", "field", "items"), FIELDS, ids=[each[1] for each in FIELDS])
def test_a_field(document, field, items):
    for name, body in encodings(document).items():
        assert decode(body, InputSchema("item", field), format=name, reject=False).items == items


def test_a_mistyped_field_lists_the_attributes_and_a_stray_byte_costs_one_value():
    for name, body in encodings(LOGS).items():
        ((_, reason),) = decode(body, InputSchema("item", "user"), format=name).errors
        assert "'attributes.http.status'" in reason
        flawed, schema = body.replace(b"Notice", b"Not\xffce"), InputSchema("item", "severity")
        assert decode(flawed, schema, format=name, reject=False).items == ["ERROR"]


@pytest.mark.parametrize("document", [LOGS, TRACES], ids=["logs", "traces"])
def test_a_damaged_request_is_read_or_refused(document):
    rng, schemas = random.Random(0), [InputSchema("item", field) for _, field, _ in FIELDS]
    for name, body in encodings(document).items():
        outcomes = []
        for _ in range(60):
            damaged = bytearray(body)
            damaged[rng.randrange(len(body))] = rng.choice(
                [0xFF, rng.randrange(256), rng.choice(body)]
            )
            with suppress(ProblemError):
                outcomes += decode_all(bytes(damaged), schemas, format=name, reject=False)[:1]
        assert 0 < len(outcomes) < 60


def test_the_answer_is_in_the_encoding_of_the_request(api):
    stream = api.name()
    name = api.create("distinct", source={"stream": stream, "field": "body"})
    binary, document = encodings(LOGS).values()

    def post(body, media, signal="logs"):
        path = f"/v1/streams/{stream}/otlp/v1/{signal}"
        return api.http.post(path, content=body, headers={"Content-Type": media})

    answer = logs.ExportLogsServiceResponse.FromString(
        post(binary, "application/x-protobuf").content
    )
    assert answer.partial_success.rejected_log_records == 1
    assert name in answered(post(document, "application/json"))["partialSuccess"]["errorMessage"]
    assert answered(post("{}", "application/json", "traces")) == {}
    refused(post(document, "application/json", "traces"), 422, "unknown_field")
    refused(post(binary[:-1], "application/x-protobuf"), 400, "unreadable_body")
    refused(post(binary, "text/plain"), 415, "unsupported_media_type")
    assert api.get(name)["ingested"] == 2


def test_the_python_exporters_need_only_the_endpoint(api, shared_service, monkeypatch, caplog):
    stream = api.name()
    monkeypatch.setenv(
        "OTEL_EXPORTER_OTLP_ENDPOINT", f"{shared_service.url}/v1/streams/{stream}/otlp"
    )
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip")
    shared = {"stream": stream, "time_field": "time", "group_field": "resource.service.name"}
    names = {
        field: api.create("frequency", window={"every": "1h"}, source=shared | {"field": field})
        for field in ("severity", "status", "attributes.user")
    }
    resource = Resource.create({"service.name": "shop"})
    tracers, loggers = TracerProvider(resource=resource), LoggerProvider(resource=resource)
    tracers.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    loggers.add_log_record_processor(BatchLogRecordProcessor(OTLPLogExporter()))
    for number in range(600):
        with tracers.get_tracer("t").start_as_current_span("GET", attributes={"user": 7}) as span:
            span.set_status(StatusCode.OK if number % 3 else StatusCode.ERROR)
        loggers.get_logger("l").emit(body="hi", severity_text="INFO", attributes={"user": "7"})
    tracers.shutdown()
    loggers.shutdown()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    tops = [api.get(name, "top", group="shop")["items"] for name in names.values()]
    counts = [{row["item"]: row["estimate"] for row in top} for top in tops]
    assert counts == [{"INFO": 600}, {"ok": 400, "error": 200}, {"7": 1200}]
