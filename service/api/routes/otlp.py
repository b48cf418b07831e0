"""OTLP/HTTP: an OpenTelemetry exporter's logs and spans as the records of a stream."""

from typing import Any

import msgspec
from google.protobuf.json_format import MessageToJson, ParseDict
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceResponse
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse
from starlette.requests import Request
from starlette.responses import Response

from service.api.routes.ingest import Reading, documented, fed
from service.api.routing import router_for
from service.ingest.sniffing import media_type
from service.problems import ProblemError
from service.write.request import feed_stream

_PROTOBUF, _JSON = "application/x-protobuf", "application/json"
_CONTENT = {
    _PROTOBUF: {"schema": {"type": "string", "format": "binary"}},
    _JSON: {"schema": {"type": "object"}},
}
_DOCUMENTED: dict[str, Any] = {
    "responses": {200: {"description": "Stored", "content": _CONTENT}},
    "openapi_extra": documented("stream", Reading) | {"requestBody": {"content": _CONTENT}},
}

router = router_for("ingest", "/v1/streams/{stream}/otlp/v1")


@router.post("/logs", summary="Feed a stream with OpenTelemetry logs", **_DOCUMENTED)
async def export_logs(request: Request) -> Response:
    """A record has `time`, `severity`, `body`, `attributes.*` and `resource.*`."""
    return await _export(request, "otlp-logs", ExportLogsServiceResponse(), "rejectedLogRecords")


@router.post("/traces", summary="Feed a stream with OpenTelemetry spans", **_DOCUMENTED)
async def export_traces(request: Request) -> Response:
    """A record has `time`, `name`, `duration_ms`, `status`, `attributes.*` and `resource.*`."""
    return await _export(request, "otlp-traces", ExportTraceServiceResponse(), "rejectedSpans")


async def _export(request: Request, signal: str, answer: Any, rejected: str) -> Response:
    media, _ = media_type(request.headers.get("content-type", _PROTOBUF))
    if media not in _CONTENT:
        raise ProblemError(
            "unsupported_media_type", f"OTLP's Content-Type is {_PROTOBUF} or {_JSON}"
        )
    format = signal + "-json" * (media == _JSON)
    report = msgspec.json.decode(await fed(request, "stream", feed_stream, Reading, format))
    if partial := _partial_success(report, rejected):
        ParseDict({"partialSuccess": partial}, answer)
    body = MessageToJson(answer, indent=None) if media == _JSON else answer.SerializeToString()
    return Response(body, media_type=media)


def _partial_success(report: Any, rejected: str) -> dict[str, Any] | None:
    """The most records that any sketch found invalid or expired, and the first reason."""
    losses = {
        name: each["skipped_by"].get("invalid", 0) + each["skipped_by"].get("expired", 0)
        for name, each in report["sketches"].items()
    }
    if not any(losses.values()):
        return None
    name = max(losses, key=losses.__getitem__)
    errors = report["sketches"][name]["errors"]
    reason = errors[0]["reason"] if errors else "they are older than its window.keep"
    return {
        rejected: min(losses[name], report["records"]),
        "errorMessage": f"the sketch {name} skipped them: {reason}",
    }
