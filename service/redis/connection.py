"""The one way to Redis: run a script on the primary that holds its keys, or say why not.

A script may be sent more than once, since a lost reply looks the same as a lost request.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Any

from redis import exceptions

from service.problems import ProblemError
from service.redis.address import Address
from service.redis.node import Argument, Link, Node, exchange, packed
from service.redis.script import Script
from service.redis.topology import Topology
from service.settings import Settings

log = logging.getLogger(__name__)

PROBE = Script.of("#!lua flags=no-writes\nreturn 1")

# A server that is plainly away is given this long to come back, so that the 503 is prompt.
_PATIENCE_SECONDS = 1.0
# The slowest rate at which a large command is still expected to be sent, run and synced.
_BYTES_A_SECOND = 4 * 2**20
_QUIET_SECONDS = 10.0

_AWAY = {"CLUSTERDOWN", "MASTERDOWN", "READONLY", "UNBLOCKED"}
_OCCUPIED = {"TRYAGAIN", "BUSY"}
_REFUSALS = {
    "MISCONF": "Redis cannot write to its disk",
    "NOREPLICAS": "Redis has fewer replicas than its min-replicas-to-write",
    "NOPERM": "Redis's access list forbids the command or its keys",
    "BUSY": "Redis is busy with a long script",
    "TRYAGAIN": "the sketch is being moved between Redis servers",
    "CLUSTERDOWN": "the Redis cluster is down",
    "READONLY": "the Redis server has become a replica",
}
_ASKING = packed(("ASKING",))


class _UnreplicatedError(exceptions.RedisError):
    """Too few replicas confirmed a write in time."""


class Connection:
    def __init__(self, topology: Topology, settings: Settings) -> None:
        self._topology = topology
        self._timeout = settings.store_timeout_seconds
        self._replicas = settings.wait_replicas
        self._complained: dict[str, float] = {}

    @classmethod
    def open(cls, url: str, settings: Settings) -> "Connection":
        """Sockets are opened as they are needed, so this succeeds with the server away."""
        return cls(Topology.of(Address.parse(url)), settings)

    async def run(
        self,
        script: Script,
        keys: Sequence[str],
        args: Sequence[Argument],
        *,
        durable: bool = False,
    ) -> Any:
        """The script's reply. With `durable`, only once `wait_replicas` replicas have its writes.

        After a `store_unavailable` the script may have run or not.
        """
        slot = self._topology.slot(keys[0]) if keys else 0
        return await self._run(slot, script, (len(keys), *keys, *args), durable)

    async def ping(self) -> None:
        """Raise `store_unavailable` unless every primary runs scripts."""
        await self._run(0, PROBE, (0,), durable=False)
        for slot in self._topology.shards()[1:]:
            await self._run(slot, PROBE, (0,), durable=False)

    async def close(self) -> None:
        await self._topology.close()

    async def _run(
        self, slot: int, script: Script, operands: tuple[Argument, ...], durable: bool
    ) -> Any:
        command = packed(("EVALSHA", script.sha, *operands))
        allowed = self._timeout + sum(map(len, command)) / _BYTES_A_SECOND
        deadline = give_up = time.monotonic() + allowed
        node: Node | None = None
        asking, pause = False, 0.0
        try:
            async with asyncio.timeout(allowed):
                while True:
                    try:
                        node = node or await self._topology.primary(slot)
                        link = await node.acquire()
                        try:
                            reply = await _evaluate(link, command, script, operands, asking)
                            if durable and self._replicas:
                                await self._replicate(link, deadline)
                            return reply
                        finally:
                            await node.release(link)
                    except exceptions.AskError as redirection:
                        assert node
                        node = self._topology.redirect(redirection, node)
                        asking = not isinstance(redirection, exceptions.MovedError)
                    except exceptions.RedisError as error:
                        if _is_away(error):
                            give_up = min(give_up, time.monotonic() + pause + _PATIENCE_SECONDS)
                            self._topology.doubt()
                            if node:
                                await node.reset()
                        elif error.status_code not in _OCCUPIED:
                            raise
                        # The first failure is always retried: it may be only a stale socket.
                        if pause and time.monotonic() + pause >= give_up:
                            raise
                        node, asking = None, False
                    await asyncio.sleep(pause)
                    pause = min(2 * pause + 0.005, 0.1)
        except (TimeoutError, exceptions.RedisError) as error:
            if isinstance(error, TimeoutError | _UnreplicatedError):
                self._topology.doubt()
            problem = _problem(error, allowed)
            self._complain(problem, error, node)
            raise problem from None

    async def _replicate(self, link: Link, deadline: float) -> None:
        # WAIT covers the writes of its own link only, and should end before the caller's time.
        milliseconds = max(1, int(900 * (deadline - time.monotonic())))
        confirmed = await exchange(link, packed(("WAIT", self._replicas, milliseconds)))
        if confirmed < self._replicas:
            raise _UnreplicatedError(
                f"{confirmed} of {self._replicas} replicas (SKETCHD_WAIT_REPLICAS) confirmed "
                "the write in time"
            )

    def _complain(self, problem: ProblemError, error: Exception, node: Node | None) -> None:
        """Log a failure, but not once for each of the requests that an outage fails."""
        now, cause = time.monotonic(), type(error).__name__
        if now >= self._complained.get(cause, 0):
            self._complained[cause] = now + _QUIET_SECONDS
            server = node.endpoint if node else self._topology.address
            log.warning("%s at %s: %s", problem.code, server, str(error) or "no answer in time")


async def _evaluate(
    link: Link, command: list[bytes], script: Script, operands: tuple[Argument, ...], asking: bool
) -> Any:
    if asking:
        await exchange(link, _ASKING)
    try:
        return await exchange(link, command)
    except exceptions.NoScriptError:
        # EVAL both runs and caches it, which leaves no gap for another SCRIPT FLUSH.
        if asking:
            await exchange(link, _ASKING)
        return await exchange(link, packed(("EVAL", script.source, *operands)))


def _is_away(error: exceptions.RedisError) -> bool:
    lost = exceptions.ConnectionError | exceptions.TimeoutError | exceptions.InvalidResponse
    return isinstance(error, lost) or error.status_code in _AWAY


def _problem(error: Exception, allowed: float) -> ProblemError:
    """What the caller is told, which names no server and quotes nothing that one said."""
    code = getattr(error, "status_code", None)
    if code == "OOM":
        return ProblemError(
            "store_full", "Redis is out of memory; delete sketches, or raise its maxmemory"
        )
    # A script stops half way only on a value that no script would have written.
    if code == "WRONGTYPE" or (code == "ERR" and _is_script_fault(str(error))):
        return ProblemError(
            "damaged_state",
            "a key of this sketch holds something that sketchd did not write; "
            "delete the sketch, and restore it from a backup",
        )
    if isinstance(error, TimeoutError):
        cause = f"Redis did not answer in {allowed:.3g} s (SKETCHD_STORE_TIMEOUT_SECONDS)"
    elif isinstance(error, _UnreplicatedError):
        cause = f"only {error}"
    elif isinstance(error, exceptions.BusyLoadingError):
        cause = "Redis is loading its data"
    elif isinstance(error, exceptions.AuthenticationError):
        cause = "Redis refuses the service's user name or password"
    elif isinstance(error, exceptions.ResponseError):
        cause = _REFUSALS.get(code or "", "Redis refused the command (see the service's log)")
    else:
        cause = "Redis cannot be reached"
    return ProblemError(
        "store_unavailable", f"{cause}; try again, a write with the same Idempotency-Key"
    )


def _is_script_fault(message: str) -> bool:
    return "on @user_script" in message and "ACL" not in message and "can't" not in message
