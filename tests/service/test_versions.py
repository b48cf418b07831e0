"""What a later release wrote is named as such: never as damage, and never passed over."""

import json

import pytest

from sketches import CorruptError, DistinctCounter
from sketches.framing import seal
from tests.support.process import service_process
from tests.support.redis import redis_server, wait_until
from tests.support.service import Api, answered, refused

RECORDS = "sketchd:{catalogue}:records"


@pytest.fixture(scope="module")
def running():
    with redis_server() as server, service_process(redis_url=server.url) as service:
        yield server.client, Api(service.http)


@pytest.fixture
def client(running):
    yield running[0]
    running[0].flushall()


@pytest.fixture
def api(running):
    return running[1]


def newer(frame):
    return seal(frame[:2] + b"\x63" + frame[3:8], frame[12:])


def amend(client, name, **fields):
    client.hset(RECORDS, name, json.dumps(json.loads(client.hget(RECORDS, name)) | fields))


@pytest.mark.parametrize(
    "fields",
    [
        {"version": 2},
        {"version": 2, "created": {"reshaped": True}},
        {"spec": '{"kind": "distinct", "source": {"stream": "s"}, "later": 1}'},
    ],
)
def test_a_newer_member_stops_its_stream_and_the_list(client, api, fields):
    known, later = (api.create("distinct", source={"stream": "s"}) for _ in range(2))
    amend(client, later, **fields)
    for response in api.publish("s", ["ada"]), api.http.get("/v1/sketches"), api.ask(later):
        detail = refused(response, 503, "format_too_new")
        assert later in detail
        assert "upgrade" in detail
    assert api.get(known)["ingested"] == 0


def test_a_record_with_an_added_field_works_and_can_be_deleted(client, api):
    name = api.create("distinct")
    amend(client, name, owner="ada")
    assert api.feed(name, "a")["accepted"] == 1
    assert api.http.delete(f"/v1/sketches/{name}").status_code == 204
    assert client.keys("*") == []


def test_a_newer_cell_is_not_called_damaged(client, api):
    name = api.create("distinct")
    api.feed(name, "a")
    (cells,) = client.keys("*:cells")
    client.hset(cells, "", newer(wait_until(lambda: client.hget(cells, ""))))
    assert "version 99" in refused(api.ask(name, "estimate"), 503, "format_too_new")


def test_a_newer_export_or_library_sketch_is_not_called_damaged(client, api):
    name = api.create("distinct")
    for data in api.export(name), DistinctCounter().to_bytes():
        assert "too new" in refused(api.post(name, "import", newer(data)), 422, "invalid_state")
        assert answered(api.post(name, "import", data))["ingested"] == 0
    with pytest.raises(CorruptError, match=r"version 99.*upgrade"):
        DistinctCounter.from_bytes(newer(DistinctCounter().to_bytes()))
