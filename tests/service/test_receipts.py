import time

import msgspec
import pytest

from tests.support.process import service_process
from tests.support.redis import redis_server
from tests.support.service import Api, answered

RECORDS = [{"user": "ada", "n": 1}, {"user": "grace", "n": "x"}, {"n": 2}]


@pytest.fixture(scope="module")
def running():
    with (
        redis_server() as server,
        service_process(redis_url=server.url, idempotency_seconds=2) as service,
    ):
        yield server.client, Api(service.http)


def stored_bytes(client, stream):
    ((key, value),) = client.hgetall(f"sketchd:{{{stream}}}:stream:receipts").items()
    return 2 * len(key) + len(value) + 8


def test_a_key_is_small_however_many_sketches_a_stream_has(running):
    client, api = running
    stream = api.name()
    for number in range(90):
        source = {"stream": stream, "field": "user" if number < 60 else "n"}
        api.create("distinct", f"{stream}.{number:02}", source=source)
    first, again = (answered(api.publish(stream, RECORDS, key="k")) for _ in range(2))
    assert again == first | {"duplicate": True}
    assert stored_bytes(client, stream) <= 300

    api.create("counter", source={"stream": stream})
    (total,) = answered(api.publish(stream, RECORDS, key="k"))["sketches"].items()
    assert total == (
        "*",
        {"accepted": 210, "skipped": 60, "skipped_by": {"missing": 60}, "errors": []},
    )


def test_reports_that_all_differ_are_kept_as_their_sum(running):
    client, api = running
    stream, sources = api.name(), [{"field": "user"}, {"weight_field": "n"}, {}]
    for number in range(90):
        api.create(
            "counter", f"{stream}.{number:02}", source={"stream": stream} | sources[number % 3]
        )
    first, again = (
        answered(api.publish(stream, RECORDS, key="k", report="brief")) for _ in range(2)
    )
    assert again == first | {"duplicate": True}
    assert stored_bytes(client, stream) <= 300


def test_with_room_an_answer_is_kept_as_the_json_that_the_first_release_reads():
    with (
        redis_server() as server,
        service_process(redis_url=server.url, idempotency_bytes=10**7) as service,
    ):
        api = Api(service.http)
        for _ in range(9):
            api.create("counter", source={"stream": "s", "weight_field": "n"})
        first, again = (answered(api.publish("s", RECORDS, key="k")) for _ in range(2))
        (receipt,) = server.client.hvals("sketchd:{s}:stream:receipts")
    assert again == first | {"duplicate": True}
    assert msgspec.json.decode(msgspec.msgpack.decode(receipt)[3]) == first


def test_a_repeat_renews_its_key(running):
    _, api = running
    name = api.create("counter")
    for _ in range(5):
        api.feed(name, "a", dedupe="body")
        time.sleep(0.9)
    assert api.get(name)["ingested"] == 1
