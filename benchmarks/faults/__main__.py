"""Strike a running service with faults, and check that nothing is lost or counted twice."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.faults.nemesis import FAULTS, Fault
from benchmarks.faults.rig import rig
from benchmarks.faults.trial import schedule, trial


def _announced(faults: list[Fault]) -> Iterator[Fault]:
    for number, fault in enumerate(faults, 1):
        print(f"{number}/{len(faults)} {fault.__name__}", file=sys.stderr)
        yield fault


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="how many (default: 100)")
    parser.add_argument("--store", choices=FAULTS, default="single")
    parser.add_argument(
        "--upgrade-from",
        type=Path,
        metavar="FOLDER",
        help="a checkout of an earlier release: services change between it and this one",
    )
    options = parser.parse_args()

    release, started = options.upgrade_from and options.upgrade_from.resolve(), time.monotonic()
    faults = schedule(options.store, options.faults, upgrading=bool(release))
    with rig(options.store, release=release) as running:
        try:
            tally = trial(running, _announced(faults))
        except Exception:
            for service in running.services:
                print(service.log[-3000:], file=sys.stderr)
            raise
    for name, count in Counter(fault.__name__ for fault in faults).most_common():
        print(f"{count:>6}  {name}")
    print(
        f"{len(faults):,} faults in {time.monotonic() - started:.0f} s: {tally['batches']:,} "
        f"batches of {tally['records']:,} records, {tally['duplicates']:,} retries answered as "
        f"duplicates, {tally['reads']:,} reads checked, {tally['rollups']:,} rollups at the "
        "end. Nothing lost, nothing counted twice."
    )


if __name__ == "__main__":
    main()
