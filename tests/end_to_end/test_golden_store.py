"""What a release stored, exported or promised to programs holds today."""

import hashlib

import pytest

from tests.support import golden_store as golden
from tests.support.answers import flattened
from tests.support.golden import GOLDEN
from tests.support.process import service_process
from tests.support.redis import redis_server, wait_until
from tests.support.service import Api, answered

ROUNDING = 1e-6


def fixtures(name):
    return {"params": sorted(GOLDEN.glob(f"v*/{name}")), "ids": lambda path: path.parent.name}


def assert_as_released(found, released, *, random=False):
    """Field by field. An interval may be tightened, and a `random` estimate move within its own."""
    found, released = flattened(_by_group(found)), flattened(_by_group(released))
    assert released.keys() <= found.keys()
    for path, value in released.items():
        parent, _, field = path.rpartition("/")
        if field in ("estimate", "lower", "upper"):
            estimate, lower, upper = (
                released[f"{parent}/{name}"] for name in ("estimate", "lower", "upper")
            )
            slack = ROUNDING * abs(estimate)
            if random:
                # Two results of chance differ by more than either does from the truth.
                slack += upper - lower + (not released[f"{parent}/exact"])
            least, most = (estimate, estimate) if field == "estimate" else (lower, upper)
            assert least - slack <= found[path] <= most + slack, (path, found[path], value)
        elif field == "exact":
            assert found[path] >= value, path
        elif field == "from" and value < "1970":
            assert found[path] >= value, "the oldest bucket that is kept moves with the clock"
        elif field == "threshold":
            assert found[path] <= value, path
        else:
            assert found[path] == value, path


def _by_group(answer):
    """Groups of about one size may change places."""
    if "groups" not in answer:
        return answer
    return answer | {"groups": {row["group"]: row for row in answer["groups"]}}


def test_the_comparison_notices_a_small_field_beside_a_large_one():
    released = golden.read(GOLDEN / "v1" / "store.json")["answers"]["matrix"]
    assert_as_released(released, released)
    (slope,) = released["coefficients"]
    negated = slope | {name: -slope[name] for name in ("estimate", "lower", "upper")}
    with pytest.raises(AssertionError, match="coefficients"):
        assert_as_released(released | {"coefficients": [negated]}, released)


@pytest.fixture(**fixtures("store.json"))
def small(request):
    return golden.read(request.param)


def test_a_small_store_and_its_exports_open_whole(small):
    with redis_server() as server:
        golden.load(server, small["commands"])
        with service_process(redis_url=server.url) as service:
            api = Api(service.http)
            for kind, query in golden.SMALL_QUERIES.items():
                export = bytes.fromhex(small["exports"][kind])
                assert answered(api.post(f"{kind}-copy", "import", export))["ingested"] == 3020
                for name in (kind, f"{kind}-copy"):
                    found = answered(api.http.get(f"/v1/sketches/{name}/{query}"))
                    assert_as_released(found, small["answers"][kind], random=kind == "counter")
            repeat = api.publish("events", golden.small_events(range(3000, 3020)), key="last")
            assert answered(repeat)["duplicate"]
            answered(api.publish("events", golden.small_events(range(5))))
            assert {api.get(kind)["ingested"] for kind in golden.SMALL_QUERIES} == {3025}


@pytest.fixture(scope="module", **fixtures("busy-store.json.gz"))
def busy(request):
    return golden.read(request.param)


@pytest.fixture(scope="module")
def server(busy):
    with redis_server() as server:
        golden.load(server, busy["commands"])
        yield server


@pytest.fixture(scope="module")
def upgraded(server):
    with service_process(redis_url=server.url) as service:
        yield service


def assert_answers_as_released(api, busy):
    for name, answers in busy["answers"].items():
        assert api.get(name)["ingested"] == golden.UNFOLDED.stop
        for query, found in golden.answers_of(api, name).items():
            assert_as_released(found, answers[query], random=name in ("hits", "pages"))


def test_a_busy_store_gives_its_answers(busy, upgraded):
    assert_answers_as_released(Api(upgraded.http), busy)


def test_a_busy_store_gains_rollups_that_move_no_answer(busy):
    """On a copy, whose first answers are read before any worker can have rolled it up."""
    with redis_server() as copy:
        golden.load(copy, busy["commands"])
        for key in copy.client.keys("*:meta"):
            copy.client.set(key.replace(b"meta", b"lease"), "the test")
        with service_process(redis_url=copy.url, cache_bytes=1) as service:
            api = Api(service.http)
            without = {name: golden.answers_of(api, name) for name in ("hits", "users", "pages")}
            copy.client.delete(*copy.client.keys("*:lease"))
            wait_until(lambda: not copy.client.keys("*{clicks}*:log"), 60)
            wait_until(lambda: len(copy.client.keys("*:rollup:*")) >= 6, 60)
            for name, answers in without.items():
                for query, found in golden.answers_of(api, name).items():
                    assert found | {"from": None} == answers[query] | {"from": None}


def test_a_retry_across_the_upgrade_is_a_duplicate(upgraded):
    responses = golden.keyed_requests(Api(upgraded.http))
    assert [answered(response)["duplicate"] for response in responses] == [True] * 7


def test_an_interrupted_ingest_resumes(busy, upgraded, tmp_path):
    (table := tmp_path.resolve() / "users.csv").write_text(golden.TABLE)
    identity = ascii([upgraded.url, "Report", "resumed", str(table)])
    name = f"ingest-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.ndjson"
    (tmp_path / "sketchd").mkdir()
    (tmp_path / "sketchd" / name).write_text(busy["journal"])
    # The part in doubt is too old for its key to be trusted, though this store still has it.
    words = "ingest", "resumed", "users.csv", "--field", "user", "--resume", "--in-doubt", "send"
    run = golden.command(upgraded.url, tmp_path, *words)
    assert run.returncode == 0, run.stderr
    assert Api(upgraded.http).get("resumed")["ingested"] == 300


def test_a_backup_restores(busy, tmp_path):
    (tmp_path / "backup.zip").write_bytes(bytes.fromhex(busy["backup"]))
    with service_process() as service:
        run = golden.command(service.url, tmp_path, "restore", "backup.zip")
        assert run.returncode == 0, run.stderr
        assert_answers_as_released(Api(service.http), busy)


def test_a_generated_client_finds_its_operations_and_schemas(busy, upgraded):
    released, found = busy["openapi"], answered(upgraded.http.get("/openapi.json"))
    for path, operations in released["paths"].items():
        for method, operation in operations.items():
            today = found["paths"][path][method]
            assert (today["operationId"], today["tags"]) == (
                operation["operationId"],
                operation["tags"],
            )
            names = [{p["name"] for p in o.get("parameters", ())} for o in (operation, today)]
            assert names[0] <= names[1], path
    for name, schema in released["components"]["schemas"].items():
        today = found["components"]["schemas"][name]
        assert schema["properties"].keys() <= today["properties"].keys(), name


def test_every_released_sketch_can_be_deleted(server, upgraded):
    for sketch in answered(upgraded.http.get("/v1/sketches"))["sketches"]:
        assert upgraded.http.delete(f"/v1/sketches/{sketch['name']}").status_code == 204
    assert [key for key in server.client.keys("*") if b":stream:" not in key] == []
