"""One run: a schedule of faults under the workload, and then the audit."""

import random
from collections import Counter
from collections.abc import Iterable

from benchmarks.faults.audit import audit
from benchmarks.faults.nemesis import FAULTS, UPGRADE_FAULTS, Fault
from benchmarks.faults.rig import Rig
from benchmarks.faults.workload import Workload


def schedule(store: str, count: int = 0, *, upgrading: bool = False) -> list[Fault]:
    """Every fault once, and more by their weights up to `count`."""
    weights = (UPGRADE_FAULTS if upgrading else FAULTS)[store]
    faults = [*weights, *random.choices([*weights], [*weights.values()], k=count - len(weights))]
    random.shuffle(faults)
    return faults


def trial(rig: Rig, faults: Iterable[Fault]) -> Counter[str]:
    """What the workload got done. Raises `ViolationError` where a promise was broken."""
    load = Workload(rig)
    with load.running():
        load.await_progress()
        for fault in faults:
            fault(load)
            load.await_progress()
        for service in rig.services:
            if service.source:
                service.stop()
                service.source = None
                service.start()
            rig.ready_service(service)
    audit(load)
    rollups = sum(":rollup:" in key for key in rig.lifetimes())
    return load.tally + Counter(
        rollups=rollups, records=sum(len(feed.acknowledged) for feed in load.feeds)
    )
