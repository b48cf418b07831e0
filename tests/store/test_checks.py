import asyncio

import pytest

from service.problems import StartupError
from service.redis.checks import check_store
from service.settings import Settings
from tests.support.redis import DURABLE, HOST, free_port, redis_server
from tests.support.tls import LOGIN, tls_redis_server

NO_CONFIG = {"rename_command": 'CONFIG ""'}


def check(url, **settings):
    asyncio.run(check_store(url, Settings(**settings)))


def test_a_durable_server_passes_in_silence(caplog):
    with redis_server(**DURABLE) as server:
        check(server.url)
    assert not caplog.records


@pytest.mark.parametrize("options", [{}, NO_CONFIG, {"rename_command": 'INFO ""'}])
def test_eviction_is_refused_unless_allowed(options, caplog):
    with redis_server(maxmemory_policy="volatile-lru", **options) as server:
        with pytest.raises(StartupError, match=r"volatile-lru.*SKETCHD_ALLOW_EVICTION"):
            check(server.url)
        check(server.url, allow_eviction=True)
    assert "volatile-lru" in caplog.text


@pytest.mark.parametrize(
    ("options", "settings", "warning"),
    [
        ({}, {}, "a crash loses everything"),
        ({"save": "60 1"}, {}, "since its last snapshot"),
        (NO_CONFIG, {}, "persistence off"),
        ({"user": "default on nopass ~* +@all -@dangerous"}, {}, "must be noeviction"),
        (DURABLE, {"wait_replicas": 1}, "has 0 replicas"),
        ({"replica_read_only": "no"}, {}, "if it is made a replica"),
    ],
)
def test_a_risk_is_warned_of(options, settings, warning, caplog):
    with redis_server(**options) as server:
        check(server.url, **settings)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("options", "url", "remedy"),
    [
        ({"requirepass": "right"}, "redis://{}", "password"),
        ({"requirepass": "right"}, "redis://:hunter2@{}", "password"),
        ({"user": "default on nopass ~* +@all -@scripting"}, "redis://{}", "eval"),
        ({"user": "default on nopass ~* +@all -evalsha"}, "redis://{}", "evalsha"),
        ({"user": "default on nopass ~* +@all -expireat -hset"}, "redis://{}", "EXPIREAT, HSET"),
        ({"user": "default on nopass ~other:* +@all"}, "redis://{}", "key"),
        ({"rename_command": 'UNLINK ""'}, "redis://{}", "UNLINK"),
        ({}, "redis://{}/99", "DB index"),
        ({}, "redis+cluster://{}", "not run in cluster mode"),
        ({}, "redis+sentinel://{}/main", "not run in sentinel mode"),
        ({"sentinel": True}, "redis://{}", r"use a redis\+sentinel://"),
        ({"sentinel": True}, "redis+sentinel://{}/main", "no primary named 'main'"),
    ],
)
def test_a_server_that_cannot_be_used_is_explained(options, url, remedy):
    with redis_server(**options) as server, pytest.raises(StartupError, match=remedy) as refusal:
        check(url.format(f"{HOST}:{server.port}"))
    assert "hunter2" not in str(refusal.value)


def test_wait_is_needed_only_to_wait_for_replicas():
    with redis_server(user="default on nopass ~* +@all -wait") as server:
        check(server.url)
        with pytest.raises(StartupError, match="forbids WAIT"):
            check(server.url, wait_replicas=1)


def test_a_cluster_member_needs_a_cluster_url_and_slots():
    with redis_server(cluster_enabled="yes", cluster_port=free_port()) as server:
        with pytest.raises(StartupError, match=r"use a redis\+cluster://"):
            check(server.url)
        with pytest.raises(StartupError, match="no assigned slots"):
            check(server.url.replace("redis", "redis+cluster"))


def test_a_replica_a_silent_server_and_a_dead_one_are_told_apart():
    with redis_server() as server:
        with (
            redis_server(replicaof=f"{HOST} {server.port}", replica_serve_stale_data="yes") as copy,
            pytest.raises(StartupError, match="it is a replica"),
        ):
            check(copy.url)
        with server.paused(), pytest.raises(StartupError, match="did not answer"):
            check(server.url, store_timeout_seconds=0.1)
        server.kill()
        with pytest.raises(StartupError, match=f"{server.port}: the connection was refused"):
            check(server.url)


def test_an_old_server_is_refused(monkeypatch):
    monkeypatch.setattr("service.redis.checks._OLDEST_MAJOR_VERSION", 99)
    with redis_server() as server, pytest.raises(StartupError, match=r"is version \d.*or later"):
        check(server.url)


def test_tls_mistakes_are_explained(tmp_path):
    with tls_redis_server(tmp_path, tls_auth_clients="yes") as server:
        identity = f"&ssl_certfile={tmp_path}/certificate.pem&ssl_keyfile={tmp_path}/key.pem"
        check(server.tls_url + identity)
        untrusting = server.tls_url.partition("?")[0]
        for url, remedy in [
            (server.tls_url, "certificate"),
            (untrusting, "ssl_ca_certs"),
            (untrusting + "?ssl_ca_certs=absent.pem", "absent.pem"),
            (untrusting.replace("rediss", "redis"), "rediss://"),
            (server.tls_url.replace(LOGIN, "") + identity, "password"),
        ]:
            with pytest.raises(StartupError, match=remedy) as refusal:
                check(url)
            assert "hunter2" not in str(refusal.value)
