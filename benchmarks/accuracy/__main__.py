"""How good answers are through the service, where they merge many cells, and beside peers.

python -m benchmarks.accuracy [PART...]
"""

import argparse

from benchmarks.accuracy import counter, frequency
from benchmarks.serving import serving

PARTS = {
    "counter": counter.totals,
    "top": frequency.top_hundred,
    "order": frequency.order,
    "peers": frequency.beside_peers,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    with serving(workers=1) as service:
        for part in chosen:
            for line in PARTS[part](service):
                print(line, flush=True)
            print()


main()
