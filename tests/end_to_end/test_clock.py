"""A Redis whose clock steps forward and back, by libfaketime."""

import subprocess
import time

import pytest

from service.redis.embedded import bundled_binary
from tests.support.process import service_process
from tests.support.programs import program
from tests.support.redis import redis_server, wait_until
from tests.support.service import Api, answered, refused

SPEC = {"method": "exact", "source": {"time_field": "time"}}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """The service, and a function that sets Redis's clock so many seconds ahead."""
    asking = [program("faketime"), "now", "printenv", "LD_PRELOAD"]
    (offset := tmp_path_factory.mktemp("clock") / "offset").write_text("+0")
    environment = {
        "LD_PRELOAD": subprocess.check_output(asking, text=True).strip(),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }

    def step(seconds):
        offset.with_name("next").write_text(f"+{seconds}")
        offset.with_name("next").replace(offset)
        wait_until(lambda: abs(server.client.time()[0] - time.time() - seconds) < 60)
        for key in server.client.scan_iter():
            server.client.exists(key)  # Redis drops what has expired when it is next asked for.

    with (
        redis_server(binary=bundled_binary(), environment=environment) as server,
        service_process(redis_url=server.url) as service,
    ):
        yield Api(service.http), step


def filled(api):
    """A record in each of the last 50 minutes, of an hour that is kept."""
    name = api.create("counter", window={"every": "1m", "keep": "1h"}, **SPEC)
    api.feed(name, [{"time": time.time() - 60 * ago} for ago in range(50)])
    return name


def codes(answer):
    return [warning["code"] for warning in answer.get("warnings", ())]


def test_buckets_that_a_write_dropped_early_are_warned_of(rig):
    api, step = rig
    name = filled(api)
    step(1800)
    api.feed(name, [{"time": time.time()}])
    step(0)
    whole, recent = api.get(name, "estimate"), api.get(name, "estimate", from_="now-20m")
    assert whole["estimate"] < 51
    assert codes(whole) == ["range_cut"]
    assert "Redis's clock" in whole["warnings"][0]["detail"]
    assert codes(recent) == []


def test_a_clock_that_is_ahead_is_warned_of_and_leaves_no_short_answer_behind(rig):
    api, step = rig
    name = filled(api)
    step(1800)
    meanwhile = api.get(name, "estimate")
    step(0)
    assert codes(meanwhile) == ["range_cut"]
    assert "clock" in refused(api.ask(name, "estimate", confidence=0.9), 409, "damaged_state")


@pytest.mark.parametrize("origin", ["fed", "imported", "changed", "changed later"])
def test_a_sketch_that_expired_whole_is_not_taken_for_empty(rig, origin):
    api, step = rig
    name = filled(api)
    if origin == "imported":
        export, name = api.export(name), api.name()
        assert api.post(name, "import", export).is_success
    if origin == "changed":
        answered(api.http.patch(f"/v1/sketches/{name}", json={"window": {"keep": "3h"}}))
    step(4 * 3600)
    step(0)
    if origin == "changed later":
        answered(api.http.patch(f"/v1/sketches/{name}", json={"window": {"keep": "3h"}}))
    for count in range(2):
        answer = api.get(name, "estimate", from_="now-5m")
        assert (answer["estimate"], codes(answer)) == (count, ["range_cut"])
        api.feed(name, [{"time": time.time()}])


def test_buckets_that_expired_in_time_are_not_warned_of(rig):
    api, _ = rig
    name = api.create("counter", window={"every": "1s", "keep": "1s"}, **SPEC)
    api.feed(name, [{"time": time.time() + 1}])
    wait_until(lambda: api.get(name)["bytes"] == 0)
    assert codes(api.get(name, "estimate")) == []
    api.feed(name, [{"time": time.time() + 60}])
    answered(api.http.patch(f"/v1/sketches/{name}", json={"window": {"keep": "1h"}}))
    assert codes(api.get(name, "estimate")) == []
