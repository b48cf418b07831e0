"""The reckoning at the end: every sketch against an offline replay of what was acknowledged."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import httpx
import numpy as np

from benchmarks.faults.rig import expect
from benchmarks.faults.workload import VARIANTS, VECTOR_IDS, WORDS, Feed, Record, Workload
from service.manage.resolver import kind_of
from service.query.time_range import iso
from sketches import DistinctCounter, MemberSet, NumberSketch, exports
from sketches.sketch import encode_state
from sketches.spans import Spans
from tests.support.process import ServiceProcess
from tests.support.redis import wait_until

Ask = Callable[..., httpx.Response]


def audit(load: Workload) -> None:
    """Through every service, since each has a cache of its own that lived through the faults."""
    _await_upkeep(load)
    for service in load.rig.services:
        service.wait_ready()
        for feed in (*load.feeds, load.merged):
            for name, kind in feed.kinds.items():
                _audit_sketch(load, service, name, kind, feed.acknowledged)
            if feed.window:
                _audit_series(load, service, feed)
    _audit_unkeyed(load)

    # A create that died early leaves one key, which lapses.
    names = (
        "catalogue",
        "events",
        "users",
        "words",
        "rolled",
        "tiered",
        "unkeyed",
        "merged",
        "source",
    )
    kept = [f"{{{name}}}" for name in names]
    strays = [
        key
        for key, seconds in load.rig.lifetimes().items()
        if seconds == -1 and not any(tag in key for tag in kept)
    ]
    expect(not strays, f"deleted sketches left keys behind: {strays}")


def _await_upkeep(load: Workload) -> None:
    """With no further write, the logs must get folded, whichever worker was to do it."""

    def is_folded() -> bool:
        primaries = [server for server in load.rig.servers if server.is_primary]
        return not any(server.client.keys("*{rolled}*:log") for server in primaries)

    wait_until(is_folded, 120, "the logs to be folded")


def _audit_series(load: Workload, service: ServiceProcess, feed: Feed) -> None:
    """Each step of each group, so that no count has moved in time."""
    step = 20 if "tiers" in feed.window else 3600
    path = f"/v1/sketches/{feed.stream}.frequency/series?step={step}s&by_group=true&item={WORDS[0]}"
    points = load.rig.insist("GET", path, via=service, timeout=60).json()["points"]
    found = {(point["time"], point["group"]): point["estimate"] for point in points}
    records = [record for record in feed.acknowledged if record["item"] == WORDS[0]]
    truth = Counter((iso(record["time"] // step * step), record["group"]) for record in records)
    expect(+Counter(found) == truth, f"the series of {feed.stream} differs from its records")


def _audit_sketch(
    load: Workload, service: ServiceProcess, name: str, kind: str, records: list[Record]
) -> None:
    def ask(route: str, **request: Any) -> httpx.Response:
        method = "POST" if request else "GET"
        return load.rig.insist(
            method, f"/v1/sketches/{name}{route}", via=service, timeout=60, **request
        )

    ingested = ask("").json()["ingested"]
    fault = "lost" if ingested < len(records) else "counted twice"
    expect(ingested == len(records), f"{fault}: {name} has {ingested} of {len(records)} records")
    expect(_AGREES[kind](ask, records), f"{name} differs from a replay of its records")


def _audit_unkeyed(load: Workload) -> None:
    """An item whose fate its producer never learnt is there once, or not at all."""
    sent = range(load.unkeyed.attempted)
    acknowledged = {record["item"] for record in load.unkeyed.acknowledged}
    for start in sent[::1000]:
        items = sent[start : start + 1000]
        answer = load.rig.insist("POST", "/v1/sketches/unkeyed/estimates", json={"items": [*items]})
        for item, entry in zip(items, answer.json()["items"], strict=True):
            expect(entry["lower"] <= 1, f"counted twice: unkeyed has {entry}")
            expect(entry["upper"] >= (item in acknowledged), f"lost: unkeyed has {entry}")


def _counter(ask: Ask, records: list[Record]) -> bool:
    answer = ask("/estimate?confidence=0.999999").json()
    return answer["lower"] <= len(records) <= answer["upper"]


def _distinct(ask: Ask, records: list[Record]) -> bool:
    replay = DistinctCounter()
    replay.update(record["user"] for record in records)
    _, head, pieces = exports.read(ask("/export").content)
    aggregate = kind_of(head.spec).aggregate
    states = aggregate.adopt(Spans.of([state for piece in pieces for state in piece.states]))
    whole = aggregate.merge(states, np.array([0, len(states)]))
    return aggregate.encode(whole).item(0) == encode_state(replay)


def _frequency(ask: Ask, records: list[Record]) -> bool:
    truth = Counter(record["item"] for record in records)
    answer = ask("/estimates", json={"items": WORDS}).json()
    return [entry["estimate"] for entry in answer["items"]] == [truth[word] for word in WORDS]


def _cents(records: list[Record]) -> int:
    return sum(round(100 * record["price"]) for record in records)


def _exact(ask: Ask, records: list[Record]) -> bool:
    return ask("/estimate").json()["estimate"] == _cents(records) / 100


def _revenue(ask: Ask, records: list[Record]) -> bool:
    truth = [_cents([each for each in records if each["item"] == word]) / 100 for word in WORDS]
    answer = ask("/estimates", json={"items": WORDS}).json()
    return [entry["estimate"] for entry in answer["items"]] == truth


def _members(ask: Ask, records: list[Record]) -> bool:
    """The rate tells how many fingerprints there are, so with these there can be no other."""
    users = [record["user"] for record in records]
    replay = MemberSet(capacity=VARIANTS["members"]["capacity"])
    replay.update(users)
    parts = (users[first : first + 5000] for first in range(0, len(users), 5000))
    return all(
        answer["false_positive"] == replay.false_positive_rate()
        and all(entry["seen"] for entry in answer["items"])
        for answer in (ask("/contains", json={"items": part}).json() for part in parts)
    )


def _numbers(ask: Ask, records: list[Record]) -> bool:
    """Its answers depend on no order, so they are the replay's to the last bit."""
    replay = NumberSketch()
    replay.update([record["price"] for record in records])
    shares = [step / 20 for step in range(21)]
    quantiles = ask("/quantiles?" + "&".join(f"q={q}" for q in shares)).json()["quantiles"]
    if [each["estimate"] for each in quantiles] != [q.estimate for q in replay.quantiles(shares)]:
        return False
    prices: defaultdict[str, list[float]] = defaultdict(list)
    for record in records:
        prices[str(record["x"])].append(record["price"])
    rows = ask("/groups?by=x&stat=sum").json()["groups"]
    sums = {row["labels"]["x"]: row["estimate"] for row in rows}
    return sums == {x: math.fsum(each) for x, each in prices.items()}


def _projector(ask: Ask, records: list[Record]) -> bool:
    sums = [np.sum([r["vector"] for r in records if r["id"] == i], axis=0) for i in VECTOR_IDS]
    replay = ask("/project", json={"vectors": np.array(sums).tolist()}).json()["vectors"]
    stored = [ask(f"/vectors/{identifier}").json()["vector"] for identifier in VECTOR_IDS]
    # Far above rounding, and far below one record.
    return np.allclose(stored, replay, rtol=0, atol=0.1)


def _matrix(ask: Ask, records: list[Record]) -> bool:
    (entry,) = ask("/product?left=x&right=y").json()["entries"]
    return abs(entry["estimate"] - sum(record["x"] * record["y"] for record in records)) < 0.5


def _sparse(ask: Ask, records: list[Record]) -> bool:
    truth: Counter[str] = Counter()
    for record in records:
        truth[str(record["index"])] += record["value"]
    return {e["index"]: e["estimate"] for e in ask("/recover").json()["entries"]} == truth


_AGREES = {
    "counter": _counter,
    "distinct": _distinct,
    "frequency": _frequency,
    "projector": _projector,
    "matrix": _matrix,
    "sparse": _sparse,
    "exact": _exact,
    "revenue": _revenue,
    "members": _members,
    "numbers": _numbers,
}
