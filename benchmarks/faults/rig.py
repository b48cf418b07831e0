"""What the faults strike: services of one worker each, on Redis servers of their own."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from tests.support.process import READY_SECONDS, ServiceProcess, service_process
from tests.support.proxy import Proxy, redis_proxy
from tests.support.redis import (
    DURABLE,
    RedisCluster,
    RedisSentinels,
    RedisServer,
    free_port,
    redis_cluster,
    redis_sentinels,
    redis_server,
    wait_until,
)

STORE_TIMEOUT_SECONDS = 1.0
# Small enough that servers are also killed while they rewrite their files.
_REDIS = DURABLE | {"auto_aof_rewrite_min_size": "2mb"}


class ViolationError(AssertionError):
    """The service broke a promise."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise ViolationError(otherwise)


@dataclass
class Rig:
    services: list[ServiceProcess]
    servers: list[RedisServer]
    proxies: dict[ServiceProcess, Proxy]
    """With one server, each service's own way to it, so that a command tells who sent it."""
    group: RedisCluster | RedisSentinels | None
    release: Path | None = None
    """The code of an earlier release, on which the services start."""

    def ready_service(self, *among: ServiceProcess) -> ServiceProcess:
        def find() -> ServiceProcess | None:
            for service in self.services:
                # One that was starting when Redis was struck refuses to start, as it should.
                if service.process.poll() == 1 and "cannot use Redis" in service.log:
                    service.start()
            shuffled = [each for each in among or self.services if each.process.poll() != 1]
            random.shuffle(shuffled)
            return next((service for service in shuffled if service.is_ready(0.3)), None)

        return wait_until(find, READY_SECONDS, "a service to be ready")

    def attempt(
        self, method: str, path: str, via: ServiceProcess | None = None, **request: Any
    ) -> httpx.Response | None:
        """The answer, or None where the outcome is unknown."""
        outcome = self._outcome(method, path, via, **request)
        return None if isinstance(outcome, str) else outcome

    def _outcome(
        self, method: str, path: str, via: ServiceProcess | None = None, **request: Any
    ) -> httpx.Response | str:
        """The answer, or why there is none."""
        service = via or random.choice(self.services)
        try:
            response = service.http.request(method, path, **{"timeout": 3} | request)
        except httpx.TransportError as error:
            return repr(error)
        if response.status_code in (429, 503):
            expect("Retry-After" in response.headers, f"no Retry-After with {response.text}")
            return response.text
        expect(response.status_code < 500, f"{method} {path} got {response.text}")
        return response

    def insist(
        self, method: str, path: str, *, accept: tuple[int, ...] = (200,), **request: Any
    ) -> httpx.Response:
        """Send a request until it is answered, as a careful producer does."""
        deadline = time.monotonic() + READY_SECONDS
        while isinstance(response := self._outcome(method, path, **request), str):
            expect(time.monotonic() < deadline, f"{method} {path} was never answered: {response}")
            time.sleep(0.05)
        expect(response.status_code in accept, f"{method} {path} got {response.text}")
        return response

    def lifetimes(self) -> dict[str, int]:
        """Every key, with its seconds to live."""
        return {
            key.decode(): server.client.ttl(key)
            for server in self.servers
            if server.is_primary
            for key in server.client.keys("*")
        }


@contextmanager
def rig(
    store: str = "single", *, services: int = 2, release: Path | None = None, **settings: object
) -> Iterator[Rig]:
    """`store` is single, sentinel or cluster. The last two have a replica, which writes await."""
    with ExitStack() as stack:
        if store == "single":
            group, servers = None, [stack.enter_context(redis_server(**_REDIS))]
            proxies = [stack.enter_context(redis_proxy(servers[0])) for _ in range(services)]
            urls = [proxy.url for proxy in proxies]
        else:
            start = redis_cluster if store == "cluster" else redis_sentinels
            group = stack.enter_context(start(replicas=1, **_REDIS))
            servers, proxies, urls = group.servers, [], [group.url] * services
        settings.setdefault("store_timeout_seconds", STORE_TIMEOUT_SECONDS)
        settings.setdefault("wait_replicas", 1 if group else 0)
        if release:  # As the manual says under "Upgrading".
            settings.setdefault("idempotency_bytes", 10**7)
        processes = [
            stack.enter_context(
                service_process(
                    ready=False, port=free_port(), redis_url=url, source=release, **settings
                )
            )
            for url in urls
        ]
        for process in processes:
            process.wait_ready()
        yield Rig(processes, servers, dict(zip(processes, proxies, strict=False)), group, release)
