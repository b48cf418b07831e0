"""Bytes that were once written, and the answers that they must give for good.

    python -m tests.support.golden [KIND...]

writes the fixtures that are missing for the current format version, and never changes one.
Beside each sketch's bytes is a JSON file with its answers, and with changes from a store's log.
After a deliberate change to an estimator, `--answers` rewrites the answers and keeps all bytes.
"""

import argparse
import json
from pathlib import Path

from sketches.framing import LIBRARY
from sketches.sketch import Sketch
from tests.support.answers import outcome
from tests.support.case import all_cases

GOLDEN = Path(__file__).parents[1] / "golden"


def path_of(case, size):
    return GOLDEN / f"v{LIBRARY.version}" / f"{case.name}-{size}.bin"


def versions_of(case, size):
    return sorted(GOLDEN.glob(f"v*/{path_of(case, size).name}"))


def readings(case, data, changes):
    """All that a fixture pins."""
    sketch = Sketch.from_bytes(data)
    found = {"records": sketch.records, "answers": outcome(case.answers, sketch)}
    if changes:
        served = case.served()
        folded = served.sketch(served.fold(served.of(sketch), list(map(bytes.fromhex, changes))))
        found["answers after changes"] = outcome(case.answers, folded)
    return found


def write(case, size):
    case.fix_randomness(0)
    path, records, changes = path_of(case, size), case.records(size), []
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(case.fed(records).to_bytes())
    if case.kind_type:
        served = case.served()
        changes = [
            case.change(case.records(size, 1)),
            served.as_change(served.of(case.fed(records[:3]))),
        ]
    write_answers(case, path, [change.hex() for change in changes])


def write_answers(case, path, changes):
    expected = {**readings(case, path.read_bytes(), changes), "changes": changes}
    path.with_suffix(".json").write_text(json.dumps(expected, separators=(",", ":")) + "\n")


def expected_of(path):
    return json.loads(path.with_suffix(".json").read_text())


def main():
    parser = argparse.ArgumentParser("python -m tests.support.golden")
    parser.add_argument("kinds", nargs="*")
    parser.add_argument("--answers", action="store_true")
    options = parser.parse_args()
    for case in all_cases():
        if options.kinds and case.sketch_type.kind not in options.kinds:
            continue
        for size in case.sizes:
            if not path_of(case, size).exists():
                write(case, size)
                print("wrote", path_of(case, size).name)
            elif options.answers:
                for path in versions_of(case, size):
                    write_answers(case, path, expected_of(path).get("changes", []))


if __name__ == "__main__":
    main()
