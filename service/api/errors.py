"""Every failure as an RFC 9457 problem document."""

import json
import logging
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from service.problems import STATUSES, ProblemError, explained
from service.store.stored import GoneError
from sketches import MismatchError, SketchError

MEDIA_TYPE = "application/problem+json"
EXPECTED = (ProblemError, GoneError, SketchError, RequestValidationError, HTTPException)

log = logging.getLogger(__name__)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Stable, for programs.", examples=list(STATUSES))
    detail: str = Field(description="The cause, the place and the remedy.")


def problem_response(problem: ProblemError) -> Response:
    document = {
        "type": "about:blank",
        "title": HTTPStatus(problem.status).phrase,
        "status": problem.status,
        "code": problem.code,
        "detail": problem.detail.encode(errors="backslashreplace").decode(),
    }
    headers = {"Retry-After": "1"} if problem.status in (429, 503) else {}
    if problem.status == 408:
        headers["Connection"] = "close"
    return Response(json.dumps(document, ensure_ascii=False), problem.status, headers, MEDIA_TYPE)


async def answer_failure(request: Request, error: Exception) -> Response:
    if isinstance(error, GoneError):
        try:
            error = await request.state.context.resolver.explain(error)
        except ProblemError as problem:
            error = problem
    response = problem_response(_as_problem(request, error))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_problem(request: Request, error: Exception) -> ProblemError:
    match error:
        case ProblemError():
            return error
        case MismatchError():
            return ProblemError("mismatch", str(error))
        case SketchError():
            return ProblemError("invalid_parameter", str(error))
        case RequestValidationError():
            return _invalid(request, list(error.errors()))
        case HTTPException(status_code=404):
            return ProblemError("not_found", "there is no such route; /docs lists them all")
        case HTTPException(status_code=405):
            detail = f"this route does not take {request.method}; /docs lists what it takes"
            return ProblemError("method_not_allowed", detail)
        case HTTPException(status_code=status) if status < 500:
            return ProblemError("unreadable_body", "the request cannot be read as JSON in UTF-8")
    log.error("a request failed", exc_info=error)
    return ProblemError("internal_error", "the service has a fault; its log names the place")


def _invalid(request: Request, errors: list[Any]) -> ProblemError:
    first = errors[0]
    if first["type"] == "json_invalid":
        detail = f"the body is not JSON: {first['ctx']['error']}, at character {first['loc'][1]}"
        return ProblemError("unreadable_body", detail)
    if first["type"] == "missing" and first["loc"] == ("body",):
        return ProblemError("unreadable_body", "this call needs a JSON body; /docs has an example")
    if first["loc"][0] == "body" and request.method == "PUT":
        # After "body" comes the kind that pydantic chose.
        return ProblemError("invalid_spec", explained(errors, skip=2))
    return ProblemError("invalid_parameter", explained(errors, skip=1))
