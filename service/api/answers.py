"""Answers to queries, kept for as long as the sketches that they were read from stand still."""

from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Scope

from service.query.query import Query

_READ_BYTES = 200


@dataclass(frozen=True, slots=True)
class Remembered:
    query: Query
    route: object
    headers: tuple[tuple[bytes, bytes], ...]
    body: bytes


def _key(scope: Scope) -> tuple[str, str, bytes]:
    return "answer", scope["path"], scope["query_string"]


def remember(request: Request, query: Query, response: Response) -> None:
    if query.reads and response.status_code == 200 and "name" in request.path_params:
        scope, body = request.scope, bytes(response.body)
        answer = Remembered(query, scope["route"], tuple(response.raw_headers), body)
        size = len(body) + len(scope["query_string"]) + _READ_BYTES * (len(query.reads) + 4)
        query.context.store.cache.put(_key(scope), answer, size)


def recall(scope: Scope) -> Remembered | None:
    """The last answer to this request. It may be used only if its query is still current."""
    answer: Remembered | None = scope["state"]["context"].store.cache.get(_key(scope))
    return answer
