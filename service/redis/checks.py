"""What is asked of somebody else's Redis before the service starts on it."""

import asyncio
import logging
from contextlib import suppress

from redis import exceptions

from service.problems import StartupError
from service.redis.address import Address
from service.redis.node import Node, NotPrimaryError, fields
from service.redis.permissions import COMMANDS, FORBIDDEN, check_of, lacking_in
from service.redis.script import Script
from service.redis.topology import Topology
from service.settings import Settings

log = logging.getLogger(__name__)

_OLDEST_MAJOR_VERSION = 7
_OPTIONS = "maxmemory-policy", "appendfsync", "save", "replica-read-only"
_SCHEMES = {"standalone": "redis", "cluster": "redis+cluster", "sentinel": "redis+sentinel"}


async def check_store(url: str, settings: Settings) -> None:
    """Raise `StartupError` for a store that cannot be used, and warn of one that may lose data."""
    address = Address.parse(url)
    topology = Topology.of(address)
    place = str(address)
    try:
        async with asyncio.timeout(settings.store_timeout_seconds + len(address.endpoints)):
            await topology.primary(0)
        for slot in topology.shards():
            async with asyncio.timeout(settings.store_timeout_seconds):
                node = await topology.primary(slot)
                place = str(node.endpoint)
                await _check_primary(node, address, settings)
                await _check_commands(node, topology.key_in(slot, settings.key_prefix))
                if settings.wait_replicas:
                    await _check_wait(node)
    except (TimeoutError, exceptions.RedisError) as error:
        raise StartupError(f"cannot use Redis at {place}: {_diagnosis(error, address)}") from None
    finally:
        await topology.close()


async def _check_primary(node: Node, address: Address, settings: Settings) -> None:
    facts = await _facts(node)
    server = f"Redis at {node.endpoint}"

    version = facts.get("redis_version") or facts.get("version")
    if version and int(version.partition(".")[0]) < _OLDEST_MAJOR_VERSION:
        raise StartupError(f"{server} is version {version}; sketchd needs 7.0 or later")

    mode = facts.get("mode", "standalone")
    if mode != "standalone" and mode != address.mode:
        raise StartupError(f"{server} runs in {mode} mode; use a {_SCHEMES[mode]}:// URL")

    policy = facts.get("maxmemory_policy") or facts.get("maxmemory-policy")
    if policy is None:
        log.warning("%s does not tell its maxmemory-policy, which must be noeviction", server)
    elif policy != "noeviction":
        risk = f"{server} has maxmemory-policy {policy}, which can drop part of a sketch unnoticed"
        if not settings.allow_eviction:
            raise StartupError(f"{risk}; set it to noeviction, or SKETCHD_ALLOW_EVICTION=true")
        log.warning("%s", risk)

    if facts.get("aof_enabled") == "0":
        lost = "everything" if facts.get("save") == "" else "all writes since its last snapshot"
        log.warning("%s has append-only persistence off: a crash loses %s", server, lost)
    elif (sync := facts.get("appendfsync", "always")) != "always":
        log.info("%s has appendfsync %s: a crash can lose the latest writes", server, sync)

    if facts.get("replica-read-only") == "no":
        risk = "if it is made a replica, it goes on taking writes, which are lost"
        log.warning("%s has replica-read-only no: %s", server, risk)

    replicas = int(facts.get("connected_slaves", settings.wait_replicas))
    if replicas < settings.wait_replicas:
        log.warning(
            "%s has %d replicas: writes fail until it has %d (SKETCHD_WAIT_REPLICAS)",
            server,
            replicas,
            settings.wait_replicas,
        )


async def _check_commands(node: Node, key: str) -> None:
    script = Script.of(f"#!lua flags=no-writes\n{check_of(COMMANDS)}\nreturn 1")
    with suppress(exceptions.BusyLoadingError, exceptions.AskError):
        await node.call("EVAL", script.source, 1, key)
        await node.call("EVALSHA", script.sha, 1, key)


async def _check_wait(node: Node) -> None:
    """It is sent after a write, so no script can ask for it beforehand."""
    try:
        with suppress(exceptions.BusyLoadingError):
            await node.call("WAIT", 0, 1)
    except exceptions.ResponseError as error:
        raise exceptions.ResponseError(f"{FORBIDDEN} WAIT") from error


async def _facts(node: Node) -> dict[str, str]:
    """Whatever the server will tell. Hosted ones forbid CONFIG, and some INFO as well."""
    facts: dict[str, str] = {}
    await node.release(await node.acquire())  # A failure to log in is not a forbidden command.
    with suppress(exceptions.ResponseError):
        facts |= fields(await node.call("HELLO", 2))
    with suppress(exceptions.ResponseError):
        lines = (await node.call("INFO")).decode(errors="replace").splitlines()
        facts |= dict(line.split(":", 1) for line in lines if ":" in line)
    with suppress(exceptions.ResponseError):
        facts |= fields(await node.call("CONFIG", "GET", *_OPTIONS))
    return facts


def _diagnosis(error: Exception, address: Address) -> str:
    said = str(error).rstrip(". ")
    other_scheme = "rediss://" if address.tls is None else "redis://"
    if isinstance(error, TimeoutError):
        return f"it did not answer; check the address, and whether it needs {other_scheme}"
    if isinstance(error, exceptions.AuthenticationError):
        where = " (a sentinel's own is ?sentinel_password=)" if address.mode == "sentinel" else ""
        return f"the user name or password in the URL is missing or wrong{where}"
    if lacking := lacking_in(error):
        return f"its access list forbids {lacking}, or it has no such command; sketchd needs it"
    if isinstance(error, NotPrimaryError):
        return "it is a replica; name its primary, or use redis+sentinel://"
    if isinstance(error, exceptions.InvalidResponse):
        return "what answers there does not speak Redis's protocol; check the port"
    if "CERTIFICATE_VERIFY_FAILED" in said:
        return f"{said}; name the authority that signed it with ?ssl_ca_certs=FILE"
    if "cluster support disabled" in said or "unknown command 'SENTINEL'" in said:
        return f"it does not run in {address.mode} mode; use a redis:// URL"
    if "reset by peer" in said or "closed by server" in said:
        return f"it hung up; check whether it needs {other_scheme} or a client certificate"
    if isinstance(error.__cause__, ConnectionRefusedError):
        return "the connection was refused; check that it runs, and on that port"
    return said
