"""What Redis's errors mean, and what the caller is told of them."""

from collections.abc import Sequence
from operator import length_hint

from redis import exceptions

from service.problems import ProblemError
from service.redis.node import Argument, Node, NotPrimaryError, fields
from service.redis.permissions import lacking_in

_AWAY = {"CLUSTERDOWN", "MASTERDOWN", "READONLY", "UNBLOCKED"}
_REFUSALS = {
    "MISCONF": "Redis cannot write to its disk",
    "NOREPLICAS": "Redis has fewer replicas than its min-replicas-to-write",
    "NOPERM": "Redis's access list forbids the command or its keys",
    "BUSY": "Redis is busy with a long script",
    "TRYAGAIN": "the sketch is being moved between Redis servers",
    "CLUSTERDOWN": "the Redis cluster is down",
    "READONLY": "the Redis server has become a replica",
}
_DENIALS = "ACL", "can't", "Unknown Redis command", "Unknown command"
_STOPS = {
    "Script killed by user": "a long script was stopped with SCRIPT KILL, before it wrote anything",
    "non local key": _REFUSALS["TRYAGAIN"],
    "rehashing": _REFUSALS["TRYAGAIN"],
}
"""Words of an error that ends a script and is no fault of the data, and its cause."""
_LIMITS = "proto-max-bulk-len", "client-query-buffer-limit"
_LEAST_LIMIT = 2**20
"""The lowest that Redis lets either be."""


class UnreplicatedError(exceptions.RedisError):
    """Too few replicas confirmed a write in time."""


class HungUpError(exceptions.ConnectionError):
    """The server takes connections, and closes each one that is given this command."""


def is_away(error: exceptions.RedisError) -> bool:
    lost = exceptions.ConnectionError | exceptions.TimeoutError | exceptions.InvalidResponse
    return isinstance(error, lost) or error.status_code in _AWAY


async def check_size(node: Node, operands: Sequence[Argument]) -> None:
    """After a failure: refuse for good a command that this server cannot have read."""
    largest = max(operands, key=length_hint)
    if (size := length_hint(largest)) <= _LEAST_LIMIT:
        return
    try:
        limits = fields(await node.call("CONFIG", "GET", *_LIMITS))
        passed = [f"{name} is {int(most):,}" for name, most in limits.items() if size > int(most)]
    except exceptions.ResponseError:
        # It is tried twice, so that a restart of the server does not pass for a limit.
        is_read = [await _reads(node, each) for each in (largest, b"") * 2]
        passed = [f"{' or '.join(_LIMITS)} is less"] if is_read == [False, True] * 2 else []
    except exceptions.RedisError:
        return
    if passed:
        raise ProblemError(
            "limit_exceeded",
            f"send it in parts: {size:,} bytes would go to Redis in one piece, and its {passed[0]}",
        )


async def _reads(node: Node, argument: Argument) -> bool:
    """TIME takes no argument, and Redis says so only once it has read the whole command."""
    try:
        await node.call("TIME", argument)
    except exceptions.RedisError as error:
        if not isinstance(error, exceptions.ResponseError) or "Protocol error" in str(error):
            await node.reset()
            return False
    return True


def problem_of(error: Exception, allowed: float, is_embedded: bool) -> ProblemError:
    """It names no server, and quotes nothing that one said."""
    code, said = getattr(error, "status_code", None), str(error)
    if code == "OOM":
        limit = "SKETCHD_STORE_MEMORY_BYTES" if is_embedded else "its maxmemory"
        return ProblemError(
            "store_full", f"Redis is out of memory; delete sketches, or raise {limit}"
        )
    stop = next((cause for words, cause in _STOPS.items() if words in said), None)
    is_in_script = code == "ERR" and "on @user_script" in said and not stop
    is_denied = is_in_script and any(words in said for words in _DENIALS)
    # Otherwise a script stops half way only on a value that no script would have written.
    if code == "WRONGTYPE" or (is_in_script and not is_denied):
        return ProblemError(
            "damaged_state",
            "a key of this sketch holds something that sketchd did not write; "
            "delete the sketch, and restore it from a backup",
        )
    remedy = "try again"
    if lacking := lacking_in(error):
        cause = f"Redis's access list forbids {lacking}, and the data is sound"
    elif is_denied:
        cause = "Redis's access list forbids a command (see the service's log)"
    elif stop:
        cause = stop
    elif isinstance(error, TimeoutError):
        cause = f"Redis did not answer in {allowed:.3g} s (SKETCHD_STORE_TIMEOUT_SECONDS)"
    elif isinstance(error, UnreplicatedError):
        cause = f"only {error}"
    elif isinstance(error, HungUpError) or "Protocol error" in said:
        cause = (
            f"Redis hangs up on this request, as when it passes {' or '.join(_LIMITS)}, or its "
            "answer passes client-output-buffer-limit"
        )
        remedy = "raise that limit before you repeat it"
    elif isinstance(error, NotPrimaryError):
        cause = _REFUSALS["READONLY"]
    elif isinstance(error, exceptions.BusyLoadingError):
        cause = "Redis is loading its data"
    elif isinstance(error, exceptions.AuthenticationError):
        cause = "Redis refuses the service's user name or password"
    elif isinstance(error, exceptions.ResponseError):
        cause = _REFUSALS.get(code or "", "Redis refused the command (see the service's log)")
    else:
        cause = "Redis cannot be reached"
    return ProblemError(
        "store_unavailable", f"{cause}; {remedy}, and for a write use the same Idempotency-Key"
    )
