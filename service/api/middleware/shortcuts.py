"""The two kinds of request that come by the thousand, served ahead of the framework.

Its routing and parameter handling take longer than all the rest of a small request. So ingest
routes, which take the bare request, are called from here, and a query whose answer is remembered
gets it from here once the store has confirmed that nothing changed.
"""

from collections.abc import Awaitable, Sequence

from fastapi import FastAPI
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.types import Receive, Scope, Send

from service.api.answers import recall
from service.api.errors import answer_failure


class Shortcuts:
    def __init__(self, app: FastAPI, posts: Sequence[APIRoute]) -> None:
        self._app = app
        self._posts = posts

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        method = scope.get("method")
        if method == "POST":
            for route in self._posts:
                if match := route.path_regex.match(scope["path"]):
                    scope.update(app=self._app, route=route, path_params=match.groupdict())
                    return _call(route, scope, receive, send)
        elif method == "GET" and scope["path"].startswith("/v1/sketches/"):
            return self._ask(scope, receive, send)
        return self._app(scope, receive, send)

    async def _ask(self, scope: Scope, receive: Receive, send: Send) -> None:
        turns = scope["state"]["context"].turns
        query = turns.begin_query()
        try:
            answer = recall(scope)
            try:
                is_current = answer and await answer.query.is_current()
            except Exception as error:
                return await (await answer_failure(Request(scope), error))(scope, receive, send)
            if not (answer and is_current):
                return await self._app(scope, receive, send)
            scope["route"] = answer.route
            await send({"type": "http.response.start", "status": 200, "headers": answer.headers})
            await send({"type": "http.response.body", "body": answer.body})
        finally:
            turns.end_query(query)


async def _call(route: APIRoute, scope: Scope, receive: Receive, send: Send) -> None:
    request = Request(scope, receive)
    try:
        response = await route.endpoint(request)
    except Exception as error:
        response = await answer_failure(request, error)
    await response(scope, receive, send)
