"""A worker's time to ready and its memory, and the cost of a request among many sketches."""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from unittest.mock import patch

from benchmarks.load import Load, apply, http_request
from benchmarks.serving import Service, serving
from benchmarks.timing import heading, row
from tests.support.service import answered

CACHE_BYTES = 64 * 2**20


def start() -> tuple[float, int]:
    started = time.perf_counter()
    with serving() as service:
        return time.perf_counter() - started, service.workers[0].memory_info().rss


def starting() -> None:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        first, later = start(), [start() for _ in range(5)]
    print(heading("start", "time to ready", "a worker's memory at rest"))
    print(row("the first, which compiles", f"{first[0]:.0f} s", f"{first[1] / 1e6:.0f} MB"))
    seconds, memory = map(statistics.median, zip(*later, strict=True))
    print(row("later ones", f"{seconds:.1f} s", f"{memory / 1e6:.0f} MB"))
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "sketchd", "--help"], check=True, capture_output=True)
    print(row("`sketchd --help`", f"{time.perf_counter() - started:.1f} s", ""))


def each(service: Service, method: str, route: str, numbers: Iterable[int], body: bytes = b""):
    """The microseconds that one request to each of these sketches takes, on 64 connections."""
    requests = [http_request(method, f"/v1/sketches/s{n:06}{route}", body) for n in numbers]
    (outcome,) = apply(Load(service.port, requests, 64, once=True))
    return f"{1e6 / outcome.rate:.0f} µs"


def listing(service: Service, expected: int) -> str:
    seen, cursor, seconds = set(), "", []
    while cursor is not None:
        started = time.perf_counter()
        page = answered(service.http.get("/v1/sketches", params={"cursor": cursor}))
        seconds.append(time.perf_counter() - started)
        seen.update(sketch["name"] for sketch in page["sketches"])
        cursor = page["next"]
    if len(seen) != expected:
        raise RuntimeError(f"{len(seen)} of {expected} sketches were listed")
    return f"{statistics.median(seconds) * 1e3:.0f} ms"


def many_sketches() -> None:
    columns = "create", "feed", "estimate", "a page of 100", "the worker's growth"
    print(heading("sketches", *columns))
    with serving(cache_bytes=CACHE_BYTES) as service:
        made, at_rest = 0, service.workers[0].memory_info().rss
        for count in (10_000, 100_000):
            sample = random.Random(count).sample(range(count), 10_000)
            figures = [each(service, "PUT", "", range(made, count), b'{"kind": "distinct"}')]
            figures.append(listing(service, count))
            service.settle()
            figures.insert(1, each(service, "POST", "/items", sample, b"item"))
            time.sleep(2.5)
            service.settle()
            figures.insert(2, each(service, "GET", "/estimate", sample))
            growth = service.workers[0].memory_info().rss - at_rest
            print(row(f"{count:,}", *figures, f"{growth / 1e6:.0f} MB"))
            made = count


if __name__ == "__main__":
    starting()
    print()
    many_sketches()
