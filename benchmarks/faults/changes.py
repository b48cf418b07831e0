"""Faults in the middle of a patch, a rename or a removal, on sketches that are being written to.

Each leaves the sketch as a clean run would have, so the audit at the end needs to know of none.
Changes get a long time-out, since one that was given up on could still be made after its repeat.
"""

import itertools
import random
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from benchmarks.faults.interruptions import interrupt
from benchmarks.faults.rig import Rig, expect
from benchmarks.faults.workload import Feed, Workload, batch, fresh_key
from service.redis.script import Script
from service.store import register, revisions

_SKETCHES = "/v1/sketches"
_DAYS = range(1_600_041_600, 1_600_041_600 + 3 * 86_400, 86_400)
_STEPS = [register._MOVE, revisions._REVISE, revisions._NEXT]

_serial = itertools.count()

Call = Callable[..., None]
"""Makes a call, which has these steps on something of this name, and may be struck in one."""


def die_patching(load: Workload) -> None:
    _patch(load, partial(interrupt, load.rig))


def die_renaming(load: Workload) -> None:
    _rename(load, partial(interrupt, load.rig))


def die_removing(load: Workload) -> None:
    _remove(load, partial(interrupt, load.rig))


@contextmanager
def going_on(load: Workload) -> Iterator[None]:
    """Each of the three, again and again, for a fault to strike where it will."""
    done = threading.Event()

    def attempt(_steps: list[Script], _name: str, *call: str, **request: Any) -> None:
        load.rig.attempt(*call, timeout=60, **request)

    def repeat(change: Callable[[Workload, Call], None]) -> None:
        change(load, attempt)
        while not done.wait(0.05):
            change(load, attempt)

    with ThreadPoolExecutor(3) as pool:
        loops = [pool.submit(repeat, change) for change in (_patch, _rename, _remove)]
        try:
            yield
        finally:
            done.set()
    for loop in loops:
        loop.result()


def _patch(load: Workload, call: Call) -> None:
    """Every key of a sketch with rollups gets an expiry, far off, and loses it again."""
    rig, name = load.rig, "rolled.frequency"
    path, request = f"{_SKETCHES}/{name}", {"json": {"window": {"keep": "30000d"}}}
    call([*_STEPS, revisions._RETIME], "rolled", "PATCH", path, **request)
    rig.insist("PATCH", path, timeout=60, **request)
    rig.insist("PATCH", path, json={"window": {"keep": None}}, timeout=60)
    load.tally.update(changes=2)


def _rename(load: Workload, call: Call) -> None:
    """Its stream goes on being fed, and the readers know it by neither name."""
    rig, feed = load.rig, next(each for each in load.feeds if each.stream == "events")
    names = "events.renamed", "events.renamed.again"
    spec = feed.spec_of("frequency")
    rig.insist("PUT", f"{_SKETCHES}/{names[0]}", json=spec, accept=(200, 201), timeout=60)
    before = feed.attempted
    request = {"json": {"to": names[1]}}
    path = f"{_SKETCHES}/{names[0]}/rename"
    call([*_STEPS, register._RENAME], "events", "POST", path, **request)
    listed = rig.insist("GET", f"{_SKETCHES}?prefix={names[0]}").json()["sketches"]
    expect(len(listed) == 1, f"a rename left {[each['name'] for each in listed]}")
    rig.insist("POST", path, timeout=60, **request)
    rig.insist("GET", f"{_SKETCHES}/{names[0]}", accept=(404,))
    least = len(feed.acknowledged) - before
    seen = _total(rig, names[1])
    expect(seen >= least, f"lost: a renamed sketch has {seen} of the {least} records since")
    rig.insist("DELETE", f"{_SKETCHES}/{names[1]}", accept=(204, 404), timeout=60)
    load.tally.update(changes=1)


def _remove(load: Workload, call: Call) -> None:
    """A day goes whole or not at all, and a repeat of the request brings back just that day."""
    rig, name = load.rig, f"trimmed-{next(_serial)}."
    feed, path = Feed.of_sketch(name, "frequency"), f"{_SKETCHES}/{name}"
    feed.create(rig)
    some = batch()
    records = [each | {"time": at} for day in _DAYS for at in (day, day + 3600) for each in some]
    sending = {"json": records, "headers": fresh_key()}
    # An attempt that was given up on could arrive after the removal, and would be such a repeat.
    rig.insist("POST", feed.route, via=rig.ready_service(), timeout=60, **sending)
    selection = random.choice(["", "&group=a&group=b&group=c"])
    cells = f"{path}/cells?from={_DAYS[1]}&to={_DAYS[2]}{selection}"
    call([*_STEPS, revisions._REMOVE], name, "DELETE", cells)
    whole, left = len(records), len(records) * 2 // 3
    expect(_total(rig, name) in (whole, left), f"{name} has lost a part of a day")
    rig.insist("DELETE", cells, timeout=60)
    seen = _total(rig, name)
    expect(seen == left, f"with a day removed, {name} has {seen} of {whole} records")
    for _ in range(2):
        rig.insist("POST", feed.route, **sending)
        seen = _total(rig, name)
        expect(seen == whole, f"sent again, {name} has {seen} of {whole} records")
    rig.insist("DELETE", path, accept=(204, 404))
    load.tally.update(changes=1)


def _total(rig: Rig, name: str) -> int:
    top = rig.insist("GET", f"{_SKETCHES}/{name}/top?k=100").json()
    return sum(entry["estimate"] for entry in top["items"])
