"""The scan of a projector with `bits`, beside faiss on one thread; then its memory in the service.

The vectors are 384 normal numbers. A scan's time does not depend on what they hold.
"""

import io
import time
from collections.abc import Iterator
from functools import partial

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.neighbors import Vectors, each_of, settled
from benchmarks.timing import COMPARISON_HEADING, Comparison, heading, median_seconds, row
from sketches import Projector
from tests.support.process import service_process
from tests.support.redis import redis_server
from tests.support.service import Api, answered

COUNT, CACHED, BATCH, WIDTH = 200_000, 800_000, 10_000, 384
PEERS = {
    4: {"Flat": 2.0, "SQ4": None, "RaBitQ4": None, "RaBitQfs4": None},
    1: {"RaBitQ": None, "RaBitQfs": None},
    8: {"SQ8": None},
}
"""For each number of bits, faiss's indexes and the targets against them."""
QUERIES = np.random.default_rng(1).standard_normal((64, WIDTH), np.float32)


def batches(start: int, end: int) -> Iterator[tuple[int, Vectors]]:
    for first in range(start, end, BATCH):
        yield first, np.random.default_rng([0, first]).standard_normal((BATCH, WIDTH), np.float32)


def against(
    ours: Projector, peer: faiss.Index, work: str, target: float | None
) -> list[Comparison]:
    few, name = QUERIES[:4], f"faiss {type(peer).__name__}"
    single = median_seconds(
        each_of(ours.neighbors, few), each_of(lambda query: peer.search(query[None], 10), few)
    )
    found = [Comparison(work, name, *(len(few) / each for each in single), "queries/s", target)]
    if target:
        calls = partial(ours.neighbors, vectors=QUERIES), partial(peer.search, QUERIES, 10)
        rates = (len(QUERIES) / each for each in median_seconds(*calls, rounds=3))
        found.append(Comparison(f"{work}, {len(QUERIES)} a call", name, *rates, "queries/s"))
    return found


def comparisons() -> list[Comparison]:
    vectors, found = np.concatenate([each for _, each in batches(0, COUNT)]), []
    with threadpool_limits(1):
        for bits, peers in PEERS.items():
            ours = Projector(input_dim=WIDTH, bits=bits)
            ours.update(range(COUNT), vectors)
            for description, target in peers.items():
                peer = faiss.index_factory(WIDTH, description)
                peer.train(vectors[:BATCH])
                peer.add(vectors)
                found += against(ours, peer, f"ten nearest of {COUNT:,}, {bits}-bit", target)
    return found


def service() -> None:
    print("", heading("the service at 4 bits, one worker, over HTTP", "figure"), sep="\n")
    with redis_server() as redis, service_process(redis_url=redis.url) as process:
        api = Api(process.http)
        name = api.create("projector", input_dim=WIDTH, bits=4)

        def used() -> int:
            return int(redis.client.info("memory")["used_memory"])

        def sent() -> int:
            return int(redis.client.info("stats")["total_net_output_bytes"])

        def search(vector: Vectors) -> object:
            return answered(api.post(name, "neighbors", {"vector": vector.tolist()}))

        empty = used()
        for start, count in ((0, COUNT), (COUNT, CACHED)):
            seconds = 0.0
            for first, vectors in batches(start, count):
                np.save(file := io.BytesIO(), vectors)
                seconds -= time.perf_counter()
                api.feed(name, file.getvalue(), first_id=first)
                seconds += time.perf_counter()
            held = (settled(used) - empty) / (count * WIDTH // 2)
            search(QUERIES[0])
            before, [taken] = sent(), median_seconds(each_of(search, QUERIES[:5]), rounds=3)
            figures = {
                f"ingest, npy, {BATCH:,} a request": f"{(count - start) / seconds:,.0f} vectors/s",
                "Redis memory / the codes' bytes (target 1.2)": f"{held:.2f}",
                "`neighbors`": f"{taken / 5 * 1000:.1f} ms",
                "read from Redis by 20 searches": f"{sent() - before:,} bytes",
            }
            if count == COUNT:
                began = time.perf_counter()
                api.get(name, "pairs", radius=4)
                figures["`pairs`, a seventh of the usual distance"] = (
                    f"{time.perf_counter() - began:.1f} s"
                )
            for work, figure in figures.items():
                print(row(f"{count:,} vectors: {work}", figure), flush=True)


if __name__ == "__main__":
    print(COMPARISON_HEADING, *comparisons(), sep="\n")
    service()
