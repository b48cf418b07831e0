"""The service's own figures."""

from fastapi import APIRouter
from prometheus_client import generate_latest
from starlette.responses import Response

from service.process import metrics

router = APIRouter(tags=["monitoring"])


class Exposition(Response):
    """Prometheus's text format."""

    media_type = "text/plain; version=0.0.4"


@router.get("/metrics", response_class=Exposition, summary="The service's own figures")
def service_figures() -> Response:
    """Requests, ingest, commits and compaction, over all workers, for Prometheus."""
    return Exposition(generate_latest(metrics.ServiceFigures()))
