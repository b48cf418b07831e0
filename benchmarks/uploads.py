"""Large bodies into one cell: a worker's peak memory, the time, and /healthz meanwhile."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks.ingest import as_csv, as_ndjson, events, lines
from benchmarks.serving import serving
from benchmarks.timing import heading, row


def upload(media: str, header: bytes, pieces: list[bytes], size: int) -> tuple[float, float, float]:
    """The peak resident bytes of a fresh worker, the seconds, and the slowest query meanwhile."""

    def body() -> Iterator[bytes]:
        yield header
        for number in range(size // len(pieces[0])):
            yield pieces[number % len(pieces)]

    with serving() as service, ThreadPoolExecutor(1) as pool:
        name = service.create("distinct", source={} if media == "text/plain" else {"field": "user"})
        worker, peak, slowest = service.workers[0], 0, 0.0
        with httpx.Client(base_url=service.http.base_url, trust_env=False) as other:
            started = time.perf_counter()
            feeding = pool.submit(service.feed, name, body(), media)
            while not feeding.done():
                for path in ("/healthz", f"/v1/sketches/{name}/estimate"):
                    asked = time.perf_counter()
                    other.get(path).raise_for_status()
                    slowest = max(slowest, time.perf_counter() - asked)
                peak = max(peak, worker.memory_info().rss)
                time.sleep(0.01)
            feeding.result()
        return peak, time.perf_counter() - started, slowest


def main() -> None:
    records = events()
    tables = [as_csv(batch).split(b"\n", 1) for batch in records]
    formats = {
        "lines": ("text/plain", b"", lines("Zipf", 100_000)),
        "NDJSON": ("application/x-ndjson", b"", [as_ndjson(batch) for batch in records]),
        "CSV": ("text/csv", tables[0][0] + b"\n", [rows for _, rows in tables]),
    }
    columns = "peak, 100 MB", "peak, 1 GB", "ratio", "time, 100 MB", "time, 1 GB", "slowest query"
    print(heading("format", *columns))
    for name, parts in formats.items():
        small, large = upload(*parts, 10**8), upload(*parts, 10**9)
        peaks = [f"{each[0] / 1e6:.0f} MB" for each in (small, large)]
        times = [f"{each[1]:.2f} s" for each in (small, large)]
        print(row(name, *peaks, f"{large[0] / small[0]:.2f}", *times, f"{large[2] * 1e3:.0f} ms"))


if __name__ == "__main__":
    main()
