"""Errors that reach the caller, each with a stable code."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

STATUSES = {
    "unreadable_body": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "upload_stalled": 408,
    "spec_conflict": 409,
    "mismatch": 409,
    "damaged_state": 409,
    "limit_exceeded": 413,
    "unsupported_media_type": 415,
    "invalid_spec": 422,
    "invalid_parameter": 422,
    "invalid_record": 422,
    "invalid_state": 422,
    "unknown_field": 422,
    "unsupported_query": 422,
    "key_reused": 422,
    "overflow": 422,
    "busy": 429,
    "internal_error": 500,
    "store_unavailable": 503,
    "store_full": 503,
    "format_too_new": 503,
    "starting": 503,
}


class ProblemError(Exception):
    """A refusal. `detail` names the cause, the place and the remedy."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code
        self.status = STATUSES[code]
        self.detail = detail


class StartupError(Exception):
    """Why the service cannot start, in words for the person who started it."""


def over_limit(what: str, setting: str, limit: float) -> ProblemError:
    """The 413 for `what` ("the body is larger") having passed the limit that `setting` holds."""
    return ProblemError(
        "limit_exceeded", f"{what} than the limit of {limit:,} (SKETCHD_{setting.upper()})"
    )


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    names = sorted(known)
    if nearest := get_close_matches(name.lower(), names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"known names are {', '.join(names)}" if names else "none is taken here"


def explained(errors: Iterable[Mapping[str, Any]], skip: int = 0) -> str:
    """The first few of pydantic's errors in one line, each less `skip` parts of its place."""
    reasons = []
    for error in list(errors)[:5]:
        place = ".".join(str(part)[:100] for part in error["loc"][skip:])
        reasons.append(f"{place}: {_reason(error)}" if place else _reason(error))
    return ". ".join(reasons)


def _reason(error: Mapping[str, Any]) -> str:
    if error["type"] == "union_tag_not_found":
        return 'a spec needs a kind, as in {"kind": "distinct"}'
    if error["type"] == "union_tag_invalid":
        kind, kinds = error["ctx"]["tag"][:100], re.findall(r"\w+", error["ctx"]["expected_tags"])
        return f"there is no kind {kind!r}; {suggestion(kind, kinds)}"
    reason = str(error["msg"]).removeprefix("Value error, ")[:500]
    if error["type"] != "value_error" and isinstance(error["input"], str | int | float):
        reason += f"; got {error['input']!r:.60}"
    return reason
