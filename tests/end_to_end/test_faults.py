"""Short runs of the fault test, and proof that it notices what it is there to notice."""

from functools import partial

import pytest

from benchmarks.faults import nemesis
from benchmarks.faults.rig import ViolationError, rig
from benchmarks.faults.trial import schedule, trial
from service.store.commits import _COMMIT


def test_every_fault_once_loses_nothing_and_counts_nothing_twice():
    with rig() as running:
        tally = trial(running, schedule("single"))
    assert tally["duplicates"] > 0
    assert tally["reads"] > 0
    assert tally["rollups"] > 0


@pytest.fixture(scope="module")
def saboteur():
    with rig(services=1) as running:
        yield running


@pytest.mark.parametrize(
    ("guard", "fault"),
    [
        ("last[1] == sequence", partial(nemesis.drop_reply, name="unkeyed")),
        ("at and find_receipt(at, key)", nemesis.delay_reply),
    ],
    ids=["of commits", "by idempotency key"],
)
def test_it_fails_with_deduplication_taken_out(saboteur, guard, fault):
    assert _COMMIT.source.count(guard) == 1
    careless = _COMMIT.source.replace(guard, "false")
    (proxy,) = saboteur.proxies.values()
    proxy.rewrite = lambda command: (
        [b"EVAL", careless, *command[2:]] if _COMMIT.sha.encode() in command[:2] else command
    )
    saboteur.servers[0].client.flushall()
    with pytest.raises(ViolationError, match="counted twice"):
        trial(saboteur, [fault] * 3)


def test_a_sentinel_failover_loses_nothing_that_waited_for_the_replica():
    with rig("sentinel", services=1) as running:
        before = running.group.epoch
        trial(running, [nemesis.fail_over])
        assert running.group.epoch > before


def test_a_cluster_serves_across_slots_through_migration_and_failover():
    with rig("cluster", services=1) as running:
        cluster, http = running.group, running.services[0].http
        names = ["a", "b", "c"]
        assert len({cluster.owner(name).port for name in names}) == 3
        for name in names:
            running.insist(
                "PUT", f"/v1/sketches/{name}", json={"kind": "distinct"}, accept=(200, 201)
            )
            running.insist("POST", f"/v1/sketches/{name}/items", content=f"{name}\nshared")
        assert all(primary.client.dbsize() for primary in cluster.primaries)
        assert [entry["name"] for entry in http.get("/v1/sketches").json()["sketches"]] == names
        assert http.get("/v1/sketches/a/estimate?with=b&with=c").json()["estimate"] == 4
        running.insist("POST", "/v1/sketches/d/merge", json={"sources": names})
        assert http.get("/v1/sketches/d/estimate").json()["estimate"] == 4
        for name in [*names, "d"]:
            running.insist("DELETE", f"/v1/sketches/{name}", accept=(204, 404))
        assert not running.lifetimes()

        trial(running, [nemesis.move_slot, nemesis.move_slot, nemesis.fail_over])
