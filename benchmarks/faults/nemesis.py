"""The faults. Each strikes under the workload, and undoes what would not heal by itself."""

import os
import random
import signal
import time
from collections.abc import Callable
from functools import partial

from benchmarks.faults import changes, interruptions
from benchmarks.faults.interruptions import crash_worker, runs, spring
from benchmarks.faults.rig import STORE_TIMEOUT_SECONDS, expect
from benchmarks.faults.workload import Feed, Workload, batch
from service.store import commits
from tests.support.proxy import Trap
from tests.support.redis import RedisCluster, RedisServer, wait_until

Fault = Callable[[Workload], None]


def kill_worker(load: Workload) -> None:
    """Between a commit and its reply, when a worker knows least."""
    service = load.rig.ready_service()
    spring(load.rig, service, Trap(runs(commits._COMMIT), action=partial(crash_worker, service)))


def kill_service(load: Workload) -> None:
    service = load.rig.ready_service()
    service.kill()
    if random.random() < 0.5:
        crash_worker(service)
    service.start()


def change_release(load: Workload) -> None:
    """Upgrade a service, or take its upgrade back, while the other goes on."""
    service = load.rig.ready_service()
    service.kill()
    service.source = None if service.source else load.rig.release
    service.start()


def kill_redis(load: Workload) -> None:
    server = random.choice(load.rig.servers)
    server.kill()
    _linger()
    server.start()
    _settle(load)


def pause_redis(load: Workload) -> None:
    with random.choice(load.rig.servers).paused():
        _linger()
    _settle(load)


def pause_worker(load: Workload) -> None:
    worker = load.rig.ready_service().workers[-1]
    os.kill(worker, signal.SIGSTOP)
    _linger()
    os.kill(worker, signal.SIGCONT)


def drop_reply(load: Workload, name: str | None = None) -> None:
    name = name or random.choice(["unkeyed", "events", "users", "words"])
    spring(load.rig, load.rig.ready_service(), Trap(runs(commits._COMMIT, name)))


def drop_commit(load: Workload) -> None:
    spring(load.rig, load.rig.ready_service(), Trap(runs(commits._COMMIT), delivered=False))


def delay_reply(load: Workload) -> None:
    """Past the service's patience, so that it is the producer who sends the batch again."""
    delay = partial(time.sleep, 1.2 * STORE_TIMEOUT_SECONDS)
    spring(load.rig, load.rig.ready_service(), Trap(runs(commits._COMMIT, "events"), action=delay))


def flush_scripts(load: Workload) -> None:
    for server in load.rig.servers:
        server.call("SCRIPT", "FLUSH")


def fill_memory(load: Workload) -> None:
    rig, doomed = load.rig, Feed.of_sketch("doomed", "distinct")
    doomed.create(rig)
    doomed.send(rig, batch())
    (server,), service = rig.servers, rig.ready_service()
    server.client.config_set("maxmemory", 1)
    refused = service.http.post(doomed.route, json=batch())
    expect(refused.status_code == 503, f"with memory full, a write got {refused.text}")
    rig.insist("GET", "/v1/sketches/users/estimate", via=service)
    rig.insist("DELETE", "/v1/sketches/doomed", via=service, accept=(204, 404))
    server.client.config_set("maxmemory", 0)


def fail_over(load: Workload) -> None:
    """Kill or freeze a primary until its replica has taken over, then let it come back."""
    old, heir = random.choice(wait_until(partial(_pairs, load), 60, "a primary with a replica"))
    # The replica is cut off first, or it would have every write whether awaited or not.
    with heir.paused():
        old.call("CLIENT", "KILL", "TYPE", "replica")
        time.sleep(0.4)
        if is_killed := random.random() < 0.5:
            old.kill()
        else:
            old.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: heir.is_primary, 60, "a promotion")
    if is_killed:
        old.start()
    else:
        old.process.send_signal(signal.SIGCONT)
    _settle(load)


def move_slot(load: Workload) -> None:
    for _ in load.rig.group.migration(
        random.choice(["events", "users", "words", "rolled", "tiered", "catalogue"])
    ):
        time.sleep(0.01)
    _settle(load)


def change_in_a_fault(load: Workload) -> None:
    """Patch, rename and remove cells over and over, while a primary fails or a slot moves."""
    is_cluster = isinstance(load.rig.group, RedisCluster)
    with changes.going_on(load):
        random.choice([fail_over, move_slot] if is_cluster else [fail_over])(load)


def _pairs(load: Workload) -> list[tuple[RedisServer, RedisServer]]:
    """Each primary with its replica. A busy machine can set off a failover of its own."""
    roles = [(server, server.call("ROLE")) for server in load.rig.servers]
    primaries = {server.port: server for server, role in roles if role[0] == b"master"}
    return [
        (primaries[role[2]], server)
        for server, role in roles
        if role[0] == b"slave" and role[2] in primaries and role[3] == b"connected"
    ]


def _linger() -> None:
    """Mostly for a moment, and sometimes for longer than the service waits."""
    is_long = random.random() < 0.2
    time.sleep(STORE_TIMEOUT_SECONDS * (1.3 if is_long else random.uniform(0, 0.2)))


def _without(faults: dict[Fault, int], fault: Fault) -> dict[Fault, int]:
    return {each: weight for each, weight in faults.items() if each is not fault}


def _settle(load: Workload) -> None:
    if load.rig.group:
        wait_until(load.rig.group.is_settled, 60, "the servers to agree")


# How often each is drawn. A new worker costs seconds, so the faults that need one are the rarer.
FAULTS: dict[str, dict[Fault, int]] = {
    "single": {
        kill_worker: 2,
        kill_service: 1,
        kill_redis: 12,
        pause_redis: 10,
        pause_worker: 10,
        drop_reply: 16,
        drop_commit: 7,
        delay_reply: 3,
        flush_scripts: 8,
        fill_memory: 7,
        interruptions.die_compacting: 4,
        interruptions.die_rolling_up: 4,
        interruptions.die_making_a_tier: 4,
        interruptions.die_merging: 4,
        interruptions.die_creating: 4,
        interruptions.die_deleting: 4,
        interruptions.recreate_under_writes: 8,
        changes.die_patching: 4,
        changes.die_renaming: 4,
        changes.die_removing: 4,
    },
    "sentinel": {
        fail_over: 3,
        kill_redis: 1,
        pause_redis: 1,
        flush_scripts: 1,
        change_in_a_fault: 2,
    },
    "cluster": {
        fail_over: 3,
        move_slot: 4,
        kill_redis: 1,
        flush_scripts: 1,
        interruptions.recreate_under_writes: 1,
        change_in_a_fault: 4,
    },
}

# The others wait for a script of this release, which a service on the first one never sends, or
# change a sketch, which it then refuses.
UPGRADE_FAULTS: dict[str, dict[Fault, int]] = {
    "single": {change_release: 2, kill_redis: 2, pause_redis: 1, pause_worker: 1},
    "sentinel": {change_release: 2} | _without(FAULTS["sentinel"], change_in_a_fault),
    "cluster": {change_release: 4} | _without(FAULTS["cluster"], change_in_a_fault),
}
