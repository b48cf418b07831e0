"""Ingest over HTTP, beside Redis's PFADD, a route that does nothing, and bare parsers."""

import io
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.csv
import redis

from benchmarks.ceiling import ceiling
from benchmarks.load import Load, apply, http_request, redis_command
from benchmarks.serving import Service, median_rates, rate_of, serving
from benchmarks.streams import items_of, zipf
from benchmarks.timing import COMPARISON_HEADING, Comparison, heading, row, short
from tests.support.redis import redis_server

POOL = 3_000_000
"""Items in all the bodies of one workload, which are sent round and round."""
EVENTS = 10_000
"""Records in a body of five fields."""


@cache
def items(shape: str) -> list[bytes]:
    rng = np.random.default_rng(0)
    keys = rng.permutation(POOL) if shape == "all unique" else zipf(rng, 1.1, 10**7, POOL)
    prefix = b"https://shop.example/catalogue/products/item?u=" if shape == "60 bytes" else b""
    return [prefix + name for name in items_of(keys).data.view("S13").tolist()]


def batches(shape: str, size: int, most: int = 300) -> list[list[bytes]]:
    return [items(shape)[start : start + size] for start in range(0, POOL, size)[:most]]


def lines(shape: str, size: int, most: int = 300) -> list[bytes]:
    return [b"\n".join(batch) + b"\n" for batch in batches(shape, size, most)]


def events() -> list[list[dict[str, object]]]:
    rng = np.random.default_rng(1)
    return [
        [
            {
                "time": 1_700_000_000 + number,
                "user": user.decode(),
                "url": f"/products/{page}",
                "country": ("de", "fr", "us", "in", "br")[page % 5],
                "bytes": 200 + page % 9000,
            }
            for number, (user, page) in enumerate(
                zip(batch, zipf(rng, 1.1, 10**5, EVENTS).tolist(), strict=True)
            )
        ]
        for batch in batches("Zipf", EVENTS, 30)
    ]


def as_ndjson(records: list[dict[str, object]]) -> bytes:
    return msgspec.json.Encoder().encode_lines(records)


def as_csv(records: list[dict[str, object]]) -> bytes:
    rows = [records[0].keys(), *(record.values() for record in records)]
    return "".join(",".join(map(str, cells)) + "\n" for cells in rows).encode()


def as_access_log(records: list[dict[str, object]]) -> bytes:
    """The combined format, whose lines are twice as long as the NDJSON's."""
    line = (
        '192.0.2.1 - {user} [{when:%d/%b/%Y:%H:%M:%S %z}] "GET {url} HTTP/1.1" 200 {bytes} '
        '"https://shop.example/" "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Firefox/128.0"\n'
    )
    lines = (line.format(when=datetime.fromtimestamp(r["time"], UTC), **r) for r in records)
    return "".join(lines).encode()


def calling(function: Callable[..., object], arguments: Sequence[object]) -> Callable[[], float]:
    """Calls a second, in this process, over about one second."""

    def measure() -> float:
        started, calls = time.perf_counter(), 0
        while time.perf_counter() - started < 1:
            function(arguments[calls % len(arguments)])
            calls += 1
        return calls / (time.perf_counter() - started)

    return measure


def fed(service: Service, load: Load, names: Sequence[str], records: int) -> Callable[[], float]:
    def measure() -> float:
        rate = service.checked_rate(load, names, records)
        service.settle()
        return rate

    return measure


def against_pfadd(service: Service) -> Iterator[Comparison]:
    """PFADD gets the better of TCP and a Unix socket."""
    work = [
        ("Zipf", 100_000, {"distinct": 3, "frequency": 1.5}),
        ("Zipf", 10_000, {"distinct": 1.5}),
        ("all unique", 100_000, {"distinct": None, "frequency": None}),
        ("60 bytes", 100_000, {"distinct": None, "frequency": None}),
    ]
    with tempfile.TemporaryDirectory() as folder, redis_server(unixsocket=f"{folder}/s") as server:
        for shape, size, targets in work:
            commands = [redis_command("PFADD", "key", *batch) for batch in batches(shape, size)]
            names, bodies = [service.create(kind) for kind in targets], lines(shape, size)
            tcp, unix, *ours = median_rates(
                rate_of(Load(server.port, commands)),
                rate_of(Load(f"{folder}/s", commands)),
                *(fed(service, service.feeding(name, bodies), [name], size) for name in names),
            )
            for (kind, target), rate in zip(targets.items(), ours, strict=True):
                label = f"`{kind}`, {size:,} lines a request, {shape}"
                yield Comparison(label, "PFADD", rate * size, max(tcp, unix) * size, target=target)


def small_requests(service: Service) -> Iterator[Comparison]:
    name, singles, thousands = (
        service.create("distinct"),
        lines("Zipf", 1, 50_000),
        lines("Zipf", 1000),
    )
    with ceiling() as port, redis_server() as server, redis.Redis(port=server.port) as client:
        commands = [redis_command("PFADD", "key", item.strip()) for item in singles]
        texts = [body.decode().split() for body in thousands]
        ours, nothing, pfadd, one, many, ours_many = median_rates(
            fed(service, service.feeding(name, singles, 64), [name], 1),
            rate_of(Load(port, [http_request("POST", "/", body) for body in singles], 64)),
            rate_of(Load(server.port, commands, 64)),
            calling(lambda item: client.pfadd("key", item), texts[0]),
            calling(lambda batch: client.pfadd("key", *batch), texts),
            fed(service, service.feeding(name, thousands, 1), [name], 1000),
        )
    work = "one item a request, 64 connections"
    yield Comparison(work, "the ceiling", ours, nothing, target=0.5)
    yield Comparison(work, "PFADD, one item a command", ours, pfadd)
    yield Comparison(work, "redis-py, one item a call, one thread", ours, one)
    work = "1,000 lines a request, one connection"
    yield Comparison(work, "redis-py, 1,000 items a call", ours_many * 1000, many * 1000)


class _User(msgspec.Struct, gc=False):
    user: str


def _read_column(body: bytes, threads: bool) -> None:
    pyarrow.csv.read_csv(
        io.BytesIO(body),
        read_options=pyarrow.csv.ReadOptions(use_threads=threads),
        convert_options=pyarrow.csv.ConvertOptions(
            include_columns=["user"], column_types={"user": pa.string()}
        ),
    )


def records(service: Service) -> Iterator[Comparison]:
    ndjson, csv = ([encode(batch) for batch in events()] for encode in (as_ndjson, as_csv))
    sources = {"distinct": {"field": "user"}, "frequency": {"field": "url"}}
    sources["counter"] = {"weight_field": "bytes"}
    names = [
        service.create(k, source=source | {"stream": "clicks"}) for k, source in sources.items()
    ]

    def load(paths: list[str], bodies: list[bytes], media: str) -> Load:
        requests = [http_request("POST", path, body, media) for body in bodies for path in paths]
        return Load(service.port, requests)

    paths, media = [f"/v1/sketches/{name}/items" for name in names], "application/x-ndjson"
    rates = median_rates(
        fed(service, load(paths[:1], ndjson, media), names, EVENTS),
        calling(msgspec.json.Decoder(_User).decode_lines, ndjson),
        fed(service, load(paths[:1], csv, "text/csv"), names, EVENTS),
        calling(lambda body: _read_column(body, threads=False), csv),
        calling(lambda body: _read_column(body, threads=True), csv),
        fed(service, load(["/v1/streams/clicks/events"], ndjson, media), names, 3 * EVENTS),
        fed(service, load(paths, ndjson, media), names, EVENTS),
    )
    json, decoding, table, alone, threaded, stream, thrice = (rate * EVENTS for rate in rates)
    unit, reading = "records/s", max(alone, threaded)
    yield Comparison("NDJSON, five fields", "msgspec, decoding one", json, decoding, unit, 0.6)
    yield Comparison("CSV, five columns", "pyarrow, reading one", table, reading, unit, 0.6)
    yield Comparison(
        "a stream, three sketches", "sending it three times", stream, thrice / 3, unit, 1.8
    )


def logs(service: Service) -> Iterator[Comparison]:
    """All read each record's user and time, into a window."""
    source, window = {"field": "user", "time_field": "time"}, {"every": "1d"}
    plain = service.create("distinct", window=window, source=source)
    picky = service.create(
        "distinct", window=window, source=source | {"where": {"country": {"ne": "br"}}}
    )
    ndjson, access = (
        [encode(batch) for batch in events()] for encode in (as_ndjson, as_access_log)
    )

    def load(name: str, format: str, bodies: list[bytes]) -> Load:
        path = f"/v1/sketches/{name}/items?format={format}"
        return Load(service.port, [http_request("POST", path, body) for body in bodies])

    rates = median_rates(
        fed(service, load(plain, "ndjson", ndjson), [plain], EVENTS),
        fed(service, load(plain, "access", access), [plain], EVENTS),
        rate_of(load(picky, "ndjson", ndjson)),
    )
    json, log, filtered = (rate * EVENTS for rate in rates)
    yield Comparison("`access` lines, with their times", "NDJSON", log, json, "records/s", 0.5)
    yield Comparison("NDJSON, with a `where`", "no filter", filtered, json, "records/s", 0.75)


def comparisons() -> Iterator[Comparison]:
    with serving() as service:
        for measure in (against_pfadd, small_requests, records, logs):
            yield from measure(service)


def store_work(service: Service, kind: str, size: int, connections: int) -> str:
    """What Redis does for ingest, compaction included."""
    load = service.feeding(service.create(kind), lines("Zipf", size, 50_000), connections)

    def counters() -> np.ndarray:
        metrics = service.http.get("/metrics").text.split()
        count = "sketchd_commit_seconds_count"
        commits = float(metrics[metrics.index(count) + 1]) if count in metrics else 0
        written = service.store.info("persistence")["aof_current_size"]
        return np.array([sum(service.store_process.cpu_times()[:2]), written, commits])

    before, (outcome,) = counters(), apply(load, seconds=5)
    service.settle()
    seconds, written, commits = counters() - before
    millions = outcome.count * size / 1e6
    return row(
        f"`{kind}`, {size:,} a request",
        f"{seconds / millions * 1e3:,.1f} ms",
        f"{short(written / millions)}B",
        f"{seconds / commits * 1e6:.0f} µs",
        f"{outcome.count / commits:.1f}",
    )


def store_table() -> None:
    columns = "CPU a million items", "written a million items", "CPU a commit", "requests a commit"
    print(heading("Redis's work for", *columns))
    with serving() as service:
        # A rewrite would shrink the file whose growth is the measure of what was written.
        service.store.config_set("auto-aof-rewrite-percentage", 0)
        for work in [("distinct", 100_000, 8), ("distinct", 10_000, 8), ("distinct", 1, 64)]:
            print(store_work(service, *work))
        print(store_work(service, "frequency", 100_000, 8))


if __name__ == "__main__":
    print(COMPARISON_HEADING)
    for comparison in comparisons():
        print(comparison, flush=True)
    print()
    store_table()
