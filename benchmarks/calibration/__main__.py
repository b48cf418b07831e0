"""Runs the points of some kinds, stores their results, and rewrites the report."""

import argparse
import sys

from benchmarks.calibration import report, storage
from benchmarks.calibration.measure import Result, measure, under_limit
from benchmarks.calibration.plot import draw
from benchmarks.calibration.point import kinds, points_of


def run(kind: str, match: str, seeds: int | None) -> list[Result]:
    """The results of the points whose names hold `match`. A full run stores each as it ends."""
    points, results = points_of(kind), []
    print(f"\n{kind}\n\n{report.DETAIL_HEADING}")
    for point in points:
        if match not in point.name:
            continue
        fresh = measure(point, seeds or point.seeds)
        print(*map(report.detail, fresh), sep="\n", flush=True)
        results += fresh
        if not seeds:
            kept = fresh + [result for result in storage.load(kind) if result.point != point.name]
            storage.save(kind, [row for each in points for row in kept if row.point == each.name])
    return results


def publish() -> None:
    """Write the report. A limit may have changed since its point was run, and needs no new run."""
    points, stored = {kind: points_of(kind) for kind in kinds()}, {}
    for kind in kinds():
        named = {point.name: point for point in points[kind]}
        if results := [
            under_limit(each, named[each.point])
            for each in storage.load(kind)
            if each.point in named
        ]:
            storage.save(kind, results)
            stored[kind] = results
    report.PAGE.write_text(report.page(stored, points), encoding="utf-8")
    draw(stored, report.PAGE.with_suffix(".png"))


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"of {', '.join(kinds())}")
    parser.add_argument("--match", default="", help="only the points whose names hold this text")
    parser.add_argument("--seeds", type=int, help="a trial run of so many seeds; stores nothing")
    parser.add_argument("--report", action="store_true", help="only rewrite the report")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(kinds()):
        parser.error(f"there is no kind {unknown.pop()!r}; there are {', '.join(kinds())}")
    chosen = [] if options.report else options.kinds or kinds()
    results = [result for kind in chosen for result in run(kind, options.match, options.seeds)]
    if chosen and not results:
        parser.error(f"no point's name holds {options.match!r}")
    if not options.seeds:
        publish()
    failures = sum(result.verdict != "ok" for result in results)
    if results:
        print(f"\n{failures} of {len(results)} results fail")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
