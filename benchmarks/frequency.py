"""The accuracy, size and speed of a default frequency sketch.

python -m benchmarks.frequency [--redisbloom redis://127.0.0.1:6379]

With the URL of a server that has RedisBloom's commands, its TOPK is fed the same streams.
"""

import argparse
import uuid
from collections.abc import Iterator

import datasketches
import numpy as np
import redis

from benchmarks.streams import Keys, drifting, items_of, name_of, zipf
from benchmarks.timing import COMPARISON_HEADING, Comparison, heading, median_seconds, row
from service.ingest.columns import Batch
from service.kinds.frequency import FrequencyKind, FrequencySpec
from sketches import FrequencySketch
from sketches.items import Items

KEYS, RECORDS, TOP = 1_000_000, 3_000_000, 100
BATCHES = (100, 1000, 15_000, 100_000)
MOST_BYTES = 170_000


def streams() -> Iterator[tuple[str, Keys, float]]:
    """Each with the mean error that it is to stay within."""
    rng = np.random.default_rng(0)
    for exponent, target in ((1.1, 0), (0.8, 0.0011), (0.6, 0.057)):
        yield f"Zipf {exponent}", zipf(rng, exponent, KEYS, RECORDS), target
    moving = drifting(zipf(rng, 0.8, KEYS, RECORDS), KEYS, phases=10)
    yield "Zipf 0.8, hot keys moving", moving, 0.003


def sketched(items: Items, batch: int) -> FrequencySketch:
    """The state that the service has after requests of `batch` items each."""
    kind = FrequencyKind.of(FrequencySpec(kind="frequency"))
    changes = []
    for at in range(0, len(items), batch):
        reducer = kind.reducer()
        reducer.add(Batch(batch, range(batch), items.take(np.arange(at, at + batch))))
        changes.append(reducer.change())
    return kind.sketch_of(changes)


def topk_counts(url: str, items: list[str], wanted: list[str]) -> tuple[list[int], int]:
    """What a TOPK with as many counters says of the wanted items, and its size in bytes."""
    key = f"benchmark:{uuid.uuid4()}"
    with redis.Redis.from_url(url) as client:
        topk = client.topk()
        topk.reserve(key, TOP, 4096, 5, 0.9)
        try:
            for at in range(0, len(items), 10_000):
                topk.add(key, *items[at : at + 10_000])
            return client.execute_command("TOPK.COUNT", key, *wanted), client.memory_usage(key)
        finally:
            client.delete(key)


def accuracy(url: str | None) -> None:
    print(f"Mean error over the true top {TOP}, of {RECORDS:,} items from {KEYS:,} keys:\n")
    batches = [f"{batch:,} a request" for batch in BATCHES]
    print(heading("stream", *batches, "most bytes", "target", "RedisBloom TOPK"))
    for name, keys, target in streams():
        counts = np.bincount(keys)
        leaders = np.argsort(-counts, kind="stable")[:TOP]
        items, wanted = items_of(keys), items_of(leaders).texts()
        sketches = [sketched(items, batch) for batch in BATCHES]
        estimates = [[count.estimate for count in each.estimates(wanted)] for each in sketches]
        errors = np.abs(estimates / counts[leaders] - 1).mean(axis=1)
        size = max(len(sketch.to_bytes()) for sketch in sketches)
        verdict = "met" if errors.max() <= target and size <= MOST_BYTES else "missed"
        peer = "not run"
        if url:
            theirs, their_size = topk_counts(url, items.texts(), wanted)
            peer = f"{np.abs(theirs / counts[leaders] - 1).mean():.2%} in {their_size:,} bytes"
        cells = [f"{error:.2%}" for error in errors]
        print(row(name, *cells, f"{size:,}", f"{target:.2%}, {verdict}", peer))


def comparisons() -> Iterator[Comparison]:
    keys = zipf(np.random.default_rng(0), 1.1, 10_000_000, 1_000_000)
    items = list(map(name_of, keys.tolist()))

    def ours() -> None:
        sketch = FrequencySketch()
        sketch.update(items)
        sketch.top()

    def theirs() -> None:
        update = datasketches.frequent_strings_sketch(12).update  # Tracks up to 3,072 items.
        for item in items:
            update(item)

    rates = [len(items) / seconds for seconds in median_seconds(ours, theirs)]
    yield Comparison("library, frequency, a list of str", "datasketches", *rates, target=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--redisbloom", metavar="URL", help="a server that has TOPK.ADD")
    accuracy(parser.parse_args().redisbloom)
    print("\n" + COMPARISON_HEADING, *comparisons(), sep="\n")


if __name__ == "__main__":
    main()
