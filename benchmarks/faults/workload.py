"""Sixteen producers that retry until acknowledged, and readers that check them as they go."""

import itertools
import random
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from benchmarks.faults.rig import Rig, expect
from tests.support.process import READY_SECONDS
from tests.support.redis import wait_until

PRODUCERS = 16
READERS = 2
WORDS = [f"word-{number}" for number in range(40)]
VECTOR_IDS = [f"vector-{number}" for number in range(5)]
_FIRST_HOUR = 1_700_000_000

Record = dict[str, Any]

_HOURLY = {"window": {"every": "1h"}}
_TIERED = {"every": "1s", "keep": "2s", "tiers": [{"every": "4s", "keep": "12s"}, {"every": "20s"}]}
KINDS: dict[str, dict[str, Any]] = {
    "counter": _HOURLY,
    "distinct": {"source": {"field": "user"}},
    "frequency": _HOURLY | {"top": 1000},
    "projector": {"input_dim": 4, "output_dim": 3, "update": "add"},
    "matrix": {"columns": ["x", "y"], "method": "exact"},
    "sparse": {"dimension": 10**9, "sparsity": 50},
}
_PRICED = {"decimals": 2, "source": {"weight_field": "price"}}
VARIANTS: dict[str, dict[str, Any]] = {
    "exact": {"kind": "counter", "method": "exact", **_PRICED},
    "revenue": {"kind": "frequency", "top": 1000, **_PRICED},
    "members": {"kind": "distinct", "method": "members", "capacity": 10**6},
    "numbers": {"kind": "numbers", "source": {"field": "price", "group_fields": ["group", "x"]}},
}
"""For feeds with a window. The first release has none of them."""


@dataclass
class Feed:
    """A route that takes batches, the sketches behind it by name, and its account of records."""

    route: str
    kinds: dict[str, str]
    stream: str | None = None
    window: dict[str, Any] | None = None
    clock: Callable[[], int] | None = None
    """Gives each record's time, for a feed with a window of its own."""
    attempted: int = 0
    acknowledged: list[Record] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of_sketch(cls, name: str, kind: str) -> "Feed":
        return cls(f"/v1/sketches/{name}/items", {name: kind})

    def spec_of(self, kind: str) -> dict[str, Any]:
        spec = dict(VARIANTS.get(kind) or {"kind": kind, **KINDS[kind]})
        if self.window:
            source = spec.get("source", {}) | {"time_field": "time"}
            source.setdefault("field", "user" if spec["kind"] == "distinct" else "item")
            if "group_fields" not in source:
                source["group_field"] = "group"
            spec |= {"window": self.window, "source": source}
        if self.stream:
            spec["source"] = spec.get("source", {}) | {"stream": self.stream}
        return spec

    def create(self, rig: Rig) -> None:
        for name, kind in self.kinds.items():
            request = {"json": self.spec_of(kind), "via": rig.ready_service(), "timeout": 60}
            rig.insist("PUT", f"/v1/sketches/{name}", accept=(200, 201), **request)

    def begin(self, records: list[Record]) -> None:
        with self.lock:
            self.attempted += len(records)

    def acknowledge(self, records: list[Record]) -> None:
        with self.lock:
            self.acknowledged += records

    def send(self, rig: Rig, records: list[Record]) -> bool:
        """Deliver a batch under a key, and say whether an earlier attempt had stored it."""
        if self.clock:
            records = [record | {"time": self.clock()} for record in records]
        self.begin(records)
        answer = rig.insist("POST", self.route, json=records, headers=fresh_key()).json()
        self.acknowledge(records)
        return answer["duplicate"]


def _replaying() -> Callable[[], int]:
    """Some minutes pass with each record, and now and then one comes hours late."""
    times = itertools.count(_FIRST_HOUR, 60)
    return lambda: next(times) - (random.randrange(86_400) if random.random() < 0.03 else 0)


def _living() -> int:
    """Mostly now, and else late for one tier or for both."""
    return int(time.time()) - random.choice([0, 0, 0, random.randrange(4), random.randrange(40)])


def fresh_key() -> dict[str, str]:
    return {"Idempotency-Key": uuid.uuid4().hex}


def batch() -> list[Record]:
    return [
        {
            "item": random.choice(WORDS),
            "user": f"user-{random.getrandbits(40)}",
            "time": _FIRST_HOUR + 3600 * random.randrange(3),
            "group": random.choice("abc"),
            "id": random.choice(VECTOR_IDS),
            "vector": [random.randint(-9, 9) for _ in range(4)],
            "price": random.randint(-2000, 9999) / 100,
            "x": random.randint(1, 9),
            "y": random.randint(1, 9),
            "index": 1000 * random.randrange(20),
            "value": random.randint(1, 9),
        }
        for _ in range(random.randint(1, 12))
    ]


class Workload:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        # In a cluster of three, these lie on three primaries.
        self.feeds = [
            Feed("/v1/streams/events/events", {f"events.{kind}": kind for kind in KINDS}, "events"),
            Feed.of_sketch("users", "distinct"),
            Feed.of_sketch("words", "frequency"),
            self._windowed("rolled", {"every": "1m"}, _replaying()),
        ]
        if not rig.release:
            self.feeds.append(self._windowed("tiered", _TIERED, _living))
        self.unkeyed = Feed.of_sketch("unkeyed", "frequency")
        """Items that each go once, with no key: the service's own retries must not double them."""
        self.merged = Feed.of_sketch("merged", "frequency")
        self.source = Feed.of_sketch("source", "frequency")
        """What is merged into `merged`, again and again."""
        self.tally: Counter[str] = Counter()
        self._loops: list[Future[None]] = []
        self._stopping = threading.Event()

    def _windowed(self, stream: str, window: dict[str, Any], clock: Callable[[], int]) -> Feed:
        each = "counter", "distinct", "frequency", *(() if self.rig.release else VARIANTS)
        kinds = {f"{stream}.{kind}": kind for kind in each}
        return Feed(f"/v1/streams/{stream}/events", kinds, stream, window, clock)

    @contextmanager
    def running(self) -> Iterator[None]:
        for feed in (*self.feeds, self.unkeyed, self.merged, self.source):
            feed.create(self.rig)
        self.source.send(self.rig, batch())
        steps = [self._produce] * PRODUCERS + [self._produce_unkeyed] + [self._read] * READERS
        with ThreadPoolExecutor(len(steps)) as pool:
            self._loops = [pool.submit(self._repeat, step) for step in steps]
            try:
                yield
            finally:
                self._stopping.set()
        self._raise_failure()

    def await_progress(self) -> None:
        """Wait until writes are acknowledged again, so that the next fault meets live traffic."""
        goal = self.tally["batches"] + PRODUCERS // 2

        def is_reached() -> bool:
            self._raise_failure()
            return self.tally["batches"] >= goal

        wait_until(is_reached, READY_SECONDS, "the service to recover")

    def _raise_failure(self) -> None:
        for loop in self._loops:
            if loop.done():
                loop.result()

    def _repeat(self, step: Callable[[], None]) -> None:
        while not self._stopping.wait(random.uniform(0, 0.3)):
            step()

    def _produce(self) -> None:
        duplicate = random.choice(self.feeds).send(self.rig, batch())
        self.tally.update(batches=1, duplicates=int(duplicate))

    def _produce_unkeyed(self) -> None:
        records = [{"item": self.unkeyed.attempted, "time": _FIRST_HOUR}]
        self.unkeyed.begin(records)
        if response := self.rig.attempt("POST", self.unkeyed.route, json=records):
            expect(response.status_code == 200, f"a batch got {response.text}")
            self.unkeyed.acknowledge(records)

    def _read(self) -> None:
        feed = random.choice([*self.feeds, self.unkeyed, self.merged])
        name, kind = random.choice(list(feed.kinds.items()))
        least = len(feed.acknowledged)
        if kind == "frequency" and feed is not self.unkeyed and random.random() < 0.7:
            # This goes through the worker's cache of cells, which `ingested` does not.
            top = self.rig.insist("GET", f"/v1/sketches/{name}/top?k=100").json()
            seen = sum(entry["estimate"] for entry in top["items"])
        else:
            seen = self.rig.insist("GET", f"/v1/sketches/{name}").json()["ingested"]
        most = feed.attempted
        expect(seen >= least, f"lost: {name} shows {seen} of {least} acknowledged records")
        expect(seen <= most, f"counted twice: {name} shows {seen} of {most} attempted records")
        self.tally.update(reads=1)
