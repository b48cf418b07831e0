"""Faults in the middle of work that takes several steps."""

import itertools
import os
import random
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from benchmarks.faults.rig import Rig, expect
from benchmarks.faults.workload import Feed, Workload, batch, fresh_key
from service.redis.script import Script
from service.store import commits, compaction, erasure, register, rollups, stages
from tests.support.process import ServiceProcess, has_ended
from tests.support.proxy import Trap
from tests.support.redis import wait_until

_serial = itertools.count()


def runs(script: Script, name: str = "") -> Callable[[list[bytes]], bool]:
    """Whether a command runs this script, on something of this name."""
    sent = script.for_primaries
    forms, mark = (sent.sha.encode(), sent.source.encode()), name.encode()
    return lambda command: (
        len(command) > 2 and command[1] in forms and any(mark in part for part in command[2:])
    )


def spring(rig: Rig, service: ServiceProcess, trap: Trap, provoke: Callable[[], Any] = int) -> None:
    """Set a trap on a service's way to Redis, and see it sprung."""
    rig.proxies[service].set_trap(trap)
    provoke()
    if not trap.sprung.wait(60):
        raise TimeoutError("the service never sent the command that a fault was waiting for")


def crash_worker(service: ServiceProcess) -> None:
    # Just after a restart, the old worker can spring a trap before the new one has begun.
    worker = wait_until(lambda: service.workers)[-1]
    with suppress(ProcessLookupError):
        os.kill(worker, signal.SIGKILL)
    wait_until(lambda: has_ended(worker))


def die_compacting(load: Workload) -> None:
    interrupt(load.rig, [compaction._BACKLOG, compaction._COMPACT], "")


def die_rolling_up(load: Workload) -> None:
    interrupt(load.rig, [rollups._STAGE, rollups._PUBLISH], "{rolled}")


def die_making_a_tier(load: Workload) -> None:
    interrupt(load.rig, [rollups._STAGE, rollups._DEMOTE], "{tiered}")


def die_merging(load: Workload) -> None:
    path, records = "/v1/sketches/merged/merge", load.source.acknowledged
    request = {"json": {"sources": ["source"]}, "headers": fresh_key()}
    load.merged.begin(records)
    # The first commit only asks whether the key is known; the one that adds names a log.
    interrupt(load.rig, [commits._COMMIT], "{merged}", "POST", path, also=b":log", **request)
    load.rig.insist("POST", path, **request)
    load.merged.acknowledge(records)


def die_creating(load: Workload) -> None:
    rig, name = load.rig, f"victim-{next(_serial)}."
    feed, path = Feed.of_sketch(name, "distinct"), f"/v1/sketches/{name}"
    steps = [stages._PREPARE, register._ADD, stages._CONFIRM, register._MOVE]
    interrupt(rig, steps, name, "PUT", path, json=feed.spec_of("distinct"))
    feed.create(rig)
    feed.send(rig, batch())
    ingested = rig.insist("GET", path).json()["ingested"]
    expect(ingested == feed.attempted, f"{name} has {ingested} of {feed.attempted} records")
    _delete(rig, name)


def die_deleting(load: Workload) -> None:
    rig, name = load.rig, f"victim-{next(_serial)}."
    feed, path = Feed.of_sketch(name, "frequency"), f"/v1/sketches/{name}"
    feed.create(rig)
    feed.send(rig, batch())
    interrupt(rig, [register._MOVE, erasure._ERASE], name, "DELETE", path)
    found = rig.insist("GET", f"{path}/top?k=100", accept=(200, 404))
    if found.status_code == 200:
        left = sum(entry["estimate"] for entry in found.json()["items"])
        expect(left == feed.attempted, f"{name} is half deleted: {left} of {feed.attempted}")
    _delete(rig, name)


def recreate_under_writes(load: Workload) -> None:
    """The new sketch has all that was sent after it was made, and nothing from before."""
    rig, path, service = load.rig, "/v1/sketches/reborn", load.rig.ready_service()
    begun: list[str] = []
    stored: list[str] = []
    done = threading.Event()

    def create() -> None:
        # Under another seed, a change that strayed from the old sketch could not even be read.
        spec = {"kind": "frequency", "top": 1000, "seed": next(_serial)}
        rig.insist("PUT", path, json=spec, accept=(200, 201), via=service, timeout=60)

    def write() -> None:
        while not done.wait(0.01):
            begun.append(item := f"item-{next(_serial)}")
            request = {"content": item, "headers": fresh_key(), "via": service, "timeout": 60}
            if rig.insist("POST", f"{path}/items", accept=(200, 404), **request).is_success:
                stored.append(item)

    def await_writes() -> None:
        goal = len(stored) + 8
        wait_until(lambda: len(stored) >= goal or any(w.done() for w in writers), 120)

    create()
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write) for _ in range(4)]
        try:
            await_writes()
            old = set(stored)
            rig.insist("DELETE", path, accept=(204, 404), via=rig.ready_service(), timeout=60)
            create()
            first_new = len(begun)
            await_writes()
        finally:
            done.set()
    for writer in writers:
        writer.result()

    answer = rig.insist("POST", f"{path}/estimates", json={"items": begun}).json()
    counts = {entry["item"]: entry["estimate"] for entry in answer["items"]}
    expect(set(counts.values()) <= {0, 1}, f"counted twice in a new sketch: {counts}")
    expect(not any(counts[item] for item in old), "a deleted sketch's items are in its successor")
    expect(all(counts[item] for item in begun[first_new:]), "lost: a write to a new sketch")
    _delete(rig, "reborn")


def interrupt(
    rig: Rig, steps: list[Script], name: str, *call: str, also: bytes = b"", **request: Any
) -> None:
    """Kill a worker or Redis, just before or just after one of the steps of a call.

    It is whichever worker takes that step, since any may finish what another began or do upkeep.
    """
    via, (server,) = rig.ready_service(), rig.servers
    is_step, first = runs(random.choice(steps), name), threading.Lock()
    kills_worker, is_delivered = random.random() < 0.3, random.random() < 0.6

    def is_first(command: list[bytes]) -> bool:
        is_due = is_step(command) and any(also in part for part in command)
        return is_due and first.acquire(blocking=False)

    traps = []
    for service, proxy in rig.proxies.items():
        action = partial(crash_worker, service) if kills_worker else server.kill
        traps.append(Trap(is_first, delivered=is_delivered, action=action))
        proxy.set_trap(traps[-1])
    while call and not first.locked():
        if rig.attempt(*call, via=via, timeout=60, **request) is not None:
            break
        time.sleep(0.1)
    wait_until(lambda: any(trap.sprung.is_set() for trap in traps), 120, f"a step on {name!r}")
    if not kills_worker:
        server.start()


def _delete(rig: Rig, name: str) -> None:
    path = f"/v1/sketches/{name}"
    rig.insist("DELETE", path, accept=(204, 404), via=rig.ready_service(), timeout=60)
    rig.insist("GET", path, accept=(404,))
