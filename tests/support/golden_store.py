"""Whole stores as a release wrote them, with the answers that they must give for good.

    python -m tests.support.golden_store vN

writes `golden/vN/busy-store.json.gz`, unless it exists. Run it with the release's own code.
`store.json` beside it is a smaller store, of one stream in one bucket.
"""

import gzip
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from sketches import DistinctCounter
from tests.support.golden import GOLDEN
from tests.support.process import service_process
from tests.support.redis import redis_server
from tests.support.relay import LOSE_ANSWER, http_relay
from tests.support.service import Api, answered

SMALL_QUERIES = {
    "counter": "groups",
    "distinct": "series",
    "frequency": "top",
    "matrix": "regression?target=y",
    "sparse": "recover",
    "projector": "distance?a=p1&b=p2",
}


def small_events(numbers):
    return [
        {
            "at": 1_700_000_000 + n,
            "side": "aab"[n % 3],
            "user": f"usér-{n}",
            "page": f"p{n * n % 7}",
            "slot": n % 3,
            "x": n % 5,
            "y": n % 11,
            "vector": [n % 7, 1, n % 3, 2],
        }
        for n in numbers
    ]


START = 1_699_999_200
"""22:00 UTC, so that the busy store's three hours lie in two days."""
RECORDS = 12_000
UNFOLDED = range(RECORDS, RECORDS + 300)
CENTURY = 100 * 365 * 86_400
_RANGE = f"from={START + 1800}&to={START + 9000}"
_MINUTES = {"every": "1m", "keep": "36500d"}
_COUNTS = ["estimate?", f"estimate?{_RANGE}&group=g1&group=gé", "groups?", "series?step=1h"]
BUSY = {
    "hits": ({"kind": "counter", "window": _MINUTES}, {"weight_field": "x"}, _COUNTS),
    "users": (
        {"kind": "distinct", "window": _MINUTES, "error": 0.05},
        {"field": "user"},
        [*_COUNTS, f"compare?{_RANGE}&other_group=g1"],
    ),
    "sampled": (
        {"kind": "distinct", "window": {"every": "10m"}, "method": "minimum", "size": 512},
        {"field": "user"},
        _COUNTS,
    ),
    "pages": (
        {"kind": "frequency", "window": _MINUTES, "top": 5, "width": 256},
        {"field": "page"},
        ["top?k=2", f"top?k=2&{_RANGE}", *(f"{query}&item=/0" for query in _COUNTS)],
    ),
    "fit": (
        {"kind": "matrix", "window": {"every": "30m"}, "columns": ["x", "y"]},
        {},
        ["regression?target=y", f"product?{_RANGE}&group=g1"],
    ),
    "slots": (
        {"kind": "sparse", "window": {"every": "1h"}, "dimension": 100, "sparsity": 3},
        {"field": "slot", "weight_field": "x"},
        ["recover", "recover?group=g1"],
    ),
}
TABLE = "id,user\n" + "".join(f"{n},user-{n}\n" for n in range(300))
PART_BYTES = 1000


def busy_events(numbers):
    """Forty groups of unequal size. Numbers past `RECORDS` come late."""
    return [
        {
            "at": START + (n * 9 // 10 if n < RECORDS else n * 37 % 10_800),
            "land": "gé" if n % 17 == 0 else f"g{min(n * 7 % 41, n * 11 % 43, 38)}",
            "user": f"user-{n * n % 9973}",
            "page": f"/{0 if n % 4 == 0 else 1 if n % 6 == 1 else n * n % 2999}",
            "slot": n % 3,
            "x": n % 5,
            "y": 3 * (n % 5) + n % 2,
        }
        for n in numbers
    ]


def keyed_requests(api):
    """One request for each route that takes a key, between them with every parameter."""
    sketch = DistinctCounter()
    sketch.update(["ada"])
    fields = {"field": "u", "weight_field": "w", "time_field": "t", "group_field": "g"}
    options = {"format": "json", "records": "r", "null": ["NA", "-"], "on_error": "skip"}
    wrapped = {"r": [{"u": "ada", "w": 2, "t": START, "g": "é"}]}
    return [
        api.publish("clicks", busy_events(UNFOLDED), key="stream"),
        api.send("keyed", wrapped, key="fields", first_id=3, **fields, **options),
        api.send("keyed", "grace", key="placed", time=START, group="é"),
        api.send("keyed", "edsger", dedupe="body", time=START),
        api.post("tally", "increment", b"", key="increment", by=5, time=START, group="é"),
        api.post("union", "merge", {"sources": ["keyed"]}, key="merge"),
        api.post("union", "import", sketch.to_bytes(), key="import", time=START, group="é"),
    ]


def answers_of(api, name, stored_as=None):
    route = f"/v1/sketches/{stored_as or name}"
    return {query: answered(api.http.get(f"{route}/{query}")) for query in BUSY[name][2]}


def command(url, folder, *words):
    """Run `sketchd` in a folder that is its home too, and with small parts."""
    program = (
        "from sketchd.cli import main; from sketchd.cli.ingest import delivery;"
        f"delivery.PART_BYTES = {PART_BYTES}; main()"
    )
    return subprocess.run(
        [sys.executable, "-c", program, *words, "--url", url],
        cwd=folder,
        env=os.environ | {"XDG_STATE_HOME": str(folder)},
        capture_output=True,
        text=True,
    )


def load(server, commands):
    for words in commands:
        server.call(*map(bytes.fromhex, words))


def _dump(client):
    """Commands that write every key again, in hexadecimal. Unlike DUMP, any server takes them."""
    commands = []
    for key in sorted(client.keys("*")):
        match client.type(key):
            case b"hash":
                pairs = client.hgetall(key).items()
                commands.append([b"HSET", key, *(word for pair in pairs for word in pair)])
            case b"list":
                commands.append([b"RPUSH", key, *client.lrange(key, 0, -1)])
            case b"zset":
                pairs = client.zrange(key, 0, -1, withscores=True)
                commands.append([b"ZADD", key, *(w for m, s in pairs for w in (b"%d" % s, m))])
        if client.ttl(key) > CENTURY // 2:
            commands.append([b"EXPIREAT", key, b"%d" % client.expiretime(key)])
    return [[word.hex() for word in words] for words in commands]


def _interrupted_ingest(service):
    """The journal of a run whose third part was counted, and never answered."""
    (service.folder / "users.csv").write_text(TABLE)
    with http_relay(service.url) as relay:
        relay.script(None, None, LOSE_ANSWER)
        words = "ingest", "resumed", "users.csv", "--field", "user", "--retry-seconds", "0"
        assert command(relay.url, service.folder, *words).returncode == 4
    (journal,) = (service.folder / "sketchd").iterdir()
    return journal.read_text()


def _write(path):
    with (
        redis_server() as server,
        service_process(redis_url=server.url, idempotency_seconds=CENTURY) as service,
    ):
        api = Api(service.http)
        shared = {"stream": "clicks", "time_field": "at", "group_field": "land"}
        for name, (spec, fields, _) in BUSY.items():
            api.create(name=name, **spec, source=shared | fields)
        api.create("distinct", "keyed", window={"every": "1h"})
        api.create("counter", "tally", window={"every": "1h"})
        api.create("frequency", "resumed")
        for first in range(0, RECORDS, 1000):
            answered(api.publish("clicks", busy_events(range(first, first + 1000))))
        journal = _interrupted_ingest(service)
        time.sleep(6)
        # These are still in the logs at the dump, as if the worker had died just after them.
        for response in keyed_requests(api):
            answered(response)
        commands = _dump(server.client)
        assert sum(bytes.fromhex(words[1]).endswith(b":log") for words in commands) > 400
        assert command(service.url, service.folder, "backup", "backup.zip").returncode == 0
        fixture = {
            "commands": commands,
            "answers": {name: answers_of(api, name) for name in BUSY},
            "backup": (service.folder / "backup.zip").read_bytes().hex(),
            "journal": journal,
            "openapi": answered(service.http.get("/openapi.json")),
        }
    path.write_bytes(gzip.compress(json.dumps(fixture, separators=(",", ":")).encode(), mtime=0))


def read(path):
    data = Path(path).read_bytes()
    return json.loads(gzip.decompress(data) if path.suffix == ".gz" else data)


if __name__ == "__main__" and not (target := GOLDEN / sys.argv[1] / "busy-store.json.gz").exists():
    _write(target)
