"""Real Redis servers on loopback: alone, as a cluster, or watched by sentinels.

They run the bundled binary, or the one that SKETCHD_TEST_REDIS_SERVER names.
"""

import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.retry import Retry

from service.redis.embedded import bundled_binary

HOST = "127.0.0.1"
DURABLE = {"appendonly": "yes", "appendfsync": "always"}
_REPLICATION = {"repl_diskless_sync_delay": 0, "repl_ping_replica_period": 1}
_ports_given = set()


def free_port():
    """A port below those that the kernel hands out, so that it stays free across a restart."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind((HOST, port))
            if port not in _ports_given:
                _ports_given.add(port)
                return port


def wait_until(condition, seconds=30, what=None):
    """The first true value of `condition`, to which a server that is away counts as false."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(redis.ConnectionError, redis.TimeoutError):
            if value := condition():
                return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what or condition}")
        time.sleep(0.02)


class RedisServer:
    def __init__(self, folder, binary, options, sentinel, environment):
        self.folder = folder
        self._environment = {"LC_ALL": "C", **environment}
        self.port = free_port()
        self.url = f"redis://{HOST}:{self.port}"
        self.client = redis.Redis(
            HOST,
            self.port,
            password=options.get("requirepass"),
            protocol=2,
            socket_timeout=10,
            retry=Retry(NoBackoff(), 1),
        )
        settings = {"bind": HOST, "port": self.port} | ({} if sentinel else {"save": '""'})
        lines = [
            f"{name.replace('_', '-')} {value}\n"
            for name, values in (settings | options).items()
            for value in (values if isinstance(values, list) else [values])
        ]
        (folder / "redis.conf").write_text("".join(lines))
        self._command = [binary, folder / "redis.conf", *(["--sentinel"] if sentinel else [])]
        self.process = None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self._command, cwd=self.folder, stdout=log, stderr=log, env=self._environment
            )
        wait_until(self._answers, what="the server to start")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.client.connection_pool.disconnect()

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def call(self, *command):
        """A command's reply as the server gave it."""
        pool = self.client.connection_pool
        link = pool.get_connection()
        try:
            link.send_command(*command)
            return link.read_response()
        finally:
            pool.release(link)

    @property
    def is_running(self):
        return self.process.poll() is None

    @property
    def is_primary(self):
        return self.is_running and self.call("ROLE")[0] == b"master"

    def has_replicas(self, count):
        """Whether so many replicas are in step with it."""
        replication = self.client.info("replication")
        replicas = [value for value in replication.values() if isinstance(value, dict)]
        return sum(r["state"] == "online" and r["offset"] > 0 for r in replicas) >= count

    def _answers(self):
        assert self.is_running, (self.folder / "log").read_text()
        return self.client.ping()


@contextmanager
def redis_server(*, binary=None, sentinel=False, environment=None, **options):
    """One server. Options are lines of its configuration, as in `maxmemory_policy="noeviction"`."""
    binary = binary or os.environ.get("SKETCHD_TEST_REDIS_SERVER") or bundled_binary()
    with tempfile.TemporaryDirectory(prefix="redis-", ignore_cleanup_errors=True) as folder:
        program = os.path.abspath(shutil.which(binary) or binary)  # noqa: PTH100
        server = RedisServer(Path(folder), program, options, sentinel, environment or {})
        try:
            server.start()
            yield server
        finally:
            server.kill()


@dataclass
class RedisCluster:
    servers: list[RedisServer]

    @property
    def url(self):
        return "redis+cluster://" + ",".join(f"{HOST}:{s.port}" for s in self.servers[:3])

    @property
    def primaries(self):
        return [server for server in self.servers if server.is_primary]

    def owner(self, key):
        """The primary that holds a key."""
        slot = key_slot(key.encode())
        ranges = self.primaries[0].call("CLUSTER", "SLOTS")
        port = next(primary[1] for first, last, primary, *_ in ranges if first <= slot <= last)
        return next(server for server in self.servers if server.port == port)

    def migration(self, key):
        """Move a key's slot to another primary, yielding after each step. Its first keys go one by
        one, and the rest in growing batches, since a long run leaves tens of thousands."""
        slot, source = key_slot(key.encode()), self.owner(key)
        others = [server for server in self.primaries if server is not source]
        target = random.choice(others)
        target_id = target.call("CLUSTER", "MYID")
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.call("CLUSTER", "MYID"))
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        yield
        moved = 0
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, min(1 + moved // 8, 500)):
            source.call("MIGRATE", HOST, target.port, "", 0, 5000, "KEYS", *keys)
            moved += len(keys)
            yield
        for server in [target, source, *(other for other in others if other is not target)]:
            server.call("CLUSTER", "SETSLOT", slot, "NODE", target_id)

    def is_settled(self):
        """Whether every member is up, agrees on who serves what, and is in step."""
        views = [
            sorted(
                (first, primary[1], sorted(replica[1] for replica in replicas))
                for first, _, primary, *replicas in server.call("CLUSTER", "SLOTS")
            )
            for server in self.servers
        ]
        listed = {port for _, primary, replicas in views[0] for port in (primary, *replicas)}
        primaries = self.primaries
        return (
            all(view == views[0] for view in views)
            and len(listed) == len(self.servers)
            and all(b"cluster_state:ok" in s.call("CLUSTER", "INFO") for s in self.servers)
            and all(s.has_replicas(len(self.servers) // len(primaries) - 1) for s in primaries)
        )


@contextmanager
def redis_cluster(*, primaries=3, replicas=0, **options):
    """A cluster with `replicas` for each primary."""
    options = {
        "cluster_enabled": "yes",
        "cluster_node_timeout": 1000,
        "cluster_replica_validity_factor": 0,
        "cluster_allow_replica_migration": "no",
        **_REPLICATION,
        **options,
    }
    with ExitStack() as stack:
        buses = [free_port() for _ in range(primaries * (1 + replicas))]
        servers = [stack.enter_context(redis_server(cluster_port=bus, **options)) for bus in buses]
        edges = [REDIS_CLUSTER_HASH_SLOTS * n // primaries for n in range(primaries + 1)]
        for index, server in enumerate(servers):
            server.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
            if index < primaries:
                server.call("CLUSTER", "ADDSLOTSRANGE", edges[index], edges[index + 1] - 1)
            for other, bus in zip(servers[:index], buses, strict=False):
                server.call("CLUSTER", "MEET", HOST, other.port, bus)
        for index, server in enumerate(servers[primaries:]):
            primary = servers[index % primaries].call("CLUSTER", "MYID")
            wait_until(lambda s=server, p=primary: p in s.call("CLUSTER", "NODES"))
            server.call("CLUSTER", "REPLICATE", primary)
        cluster = RedisCluster(servers)
        wait_until(cluster.is_settled, what="the cluster to form")
        yield cluster


@dataclass
class RedisSentinels:
    servers: list[RedisServer]
    sentinels: list[RedisServer]

    @property
    def url(self):
        return f"redis+sentinel://{','.join(f'{HOST}:{s.port}' for s in self.sentinels)}/main"

    @property
    def primary(self):
        _, port = self.sentinels[0].call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
        return next(server for server in self.servers if server.port == int(port))

    @property
    def epoch(self):
        """Rises with each failover, even where a second one restores the first primary."""
        return int(self.sentinels[0].client.sentinel_master("main")["config-epoch"])

    def is_settled(self):
        """Whether every replica is in step, and every sentinel knows that and the others."""
        count = len(self.servers) - 1
        return self.primary.has_replicas(count) and all(
            sum(r["flags"] == "slave" and r.get("master-link-status") == "ok" for r in replicas)
            == count
            and master["num-other-sentinels"] == len(self.sentinels) - 1
            for client in (sentinel.client for sentinel in self.sentinels)
            for replicas, master in [
                (client.sentinel_slaves("main"), client.sentinel_master("main"))
            ]
        )


@contextmanager
def redis_sentinels(*, replicas=1, sentinels=1, sentinel_options=None, **options):
    """A primary named `main`, its replicas, and sentinels that are quick to replace it."""
    options = _REPLICATION | options
    with ExitStack() as stack:
        primary = stack.enter_context(redis_server(**options))
        servers = [primary] + [
            stack.enter_context(redis_server(replicaof=f"{HOST} {primary.port}", **options))
            for _ in range(replicas)
        ]
        wait_until(lambda: primary.has_replicas(replicas), what="replicas")
        watch = [
            f"monitor main {HOST} {primary.port} {sentinels // 2 + 1}",
            "down-after-milliseconds main 1000",
            "failover-timeout main 3000",
        ]
        if password := options.get("requirepass"):
            watch.append(f"auth-pass main {password}")
        watchers = [
            stack.enter_context(
                redis_server(sentinel=True, SENTINEL=watch, **(sentinel_options or {}))
            )
            for _ in range(sentinels)
        ]
        for watcher in watchers:
            watcher.call("SENTINEL", "DEBUG", "INFO-PERIOD", 200, "PUBLISH-PERIOD", 200)
        group = RedisSentinels(servers, watchers)
        wait_until(group.is_settled, what="the sentinels")
        yield group
