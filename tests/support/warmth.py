"""Prints the kernels that are still to be compiled after the service's `warm_up`."""

import sys

from numba.core.dispatcher import Dispatcher

from service.warmup import warm_up
from tests.support.answers import outcome
from tests.support.case import all_cases, thirds

# Ingest warms these up.
SHARED = ("sketches.items", "sketches.spelling", "service.ingest")


def compiled():
    return {
        f"{name}.{attribute}{signature}"
        for name, module in list(sys.modules.items())
        if name.startswith(("sketches.", "service."))
        for attribute, value in vars(module).items()
        if isinstance(value, Dispatcher) and not value.__module__.startswith(SHARED)
        for signature in value.signatures
    }


def serve(case, size):
    kind, records = case.served(), case.records(size)
    changes = [case.change(part) for part in (records[:1], records, *thirds(records))]
    cells = [kind.decode(kind.encode(kind.fold(kind.blank, [change]))) for change in changes]
    state = kind.fold(kind.merge(cells), [*changes, *map(kind.as_change, cells)])
    for each in (state, *cells):
        outcome(case.answers, kind.sketch(each))


def main():
    cases = [case for case in all_cases() if case.kind_type]
    warm_up()
    warm = compiled()
    for case in cases:
        for size in case.sizes:
            serve(case, size)
    for kernel in sorted(compiled() - warm):
        print(kernel)


if __name__ == "__main__":
    main()
