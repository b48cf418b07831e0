"""The dashboard and the API reference: static files, with nothing fetched from outside."""

from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Header
from starlette.responses import Response

from service.problems import ProblemError

_FOLDER = Path(__file__).parents[2] / "dashboard"
_SWAGGER_FILES = ("swagger-ui-bundle.js", "swagger-ui.css")
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# With Trusted Types required and no policy allowed, the browser refuses to parse text as markup.
_DASHBOARD_POLICY = (
    f"{_POLICY}; img-src 'self'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_REFERENCE_POLICY = f"{_POLICY}; img-src 'self' data:"

router = APIRouter(include_in_schema=False)

CachedTag = Annotated[str, Header(alias="If-None-Match")]


@router.api_route("/", methods=["GET", "HEAD"])
def dashboard(cached: CachedTag = "") -> Response:
    return _served("index.html", cached)


@router.api_route("/docs", methods=["GET", "HEAD"])
def reference(cached: CachedTag = "") -> Response:
    return _served("reference.html", cached, _REFERENCE_POLICY)


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
def static_file(name: str, cached: CachedTag = "") -> Response:
    return _served(name, cached)


@cache
def _contents() -> dict[str, bytes]:
    """Every file that may be served. A request picks from these and never names a path on disk."""
    own = {
        path.relative_to(_FOLDER).as_posix(): path.read_bytes()
        for path in _FOLDER.rglob("*")
        if path.is_file()
    }
    swagger = files("fastapi_offline") / "static"
    return own | {f"swagger/{name}": (swagger / name).read_bytes() for name in _SWAGGER_FILES}


def _served(name: str, cached: str, policy: str = _DASHBOARD_POLICY) -> Response:
    content = _contents().get(name)
    if content is None:
        raise ProblemError("not_found", f"the dashboard has no file {name[:100]!r}; it is at /")
    headers = {
        "Cache-Control": "no-cache",
        "Content-Security-Policy": policy,
        "ETag": f'"{sha256(content).hexdigest()[:32]}"',
        "Referrer-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
    }
    if headers["ETag"] in cached:
        return Response(status_code=304, headers=headers)
    media_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain")
    return Response(content, headers=headers, media_type=media_type)
