"""The embedded store's files, disk and memory, when they go wrong."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest
import redis

from service.problems import ProblemError, StartupError
from service.redis.disk import Disk
from service.redis.embedded import embedded_server
from tests.support.process import service_process
from tests.support.redis import wait_until
from tests.support.service import Api, refused

KEYS = {b"based", b"first", b"second"}


@contextmanager
def store(folder):
    with embedded_server(folder, None) as server:
        while not server.has_loaded():
            time.sleep(0.01)
        with redis.Redis.from_url(server.url.partition("?")[0]) as client:
            yield client


def keys_in(folder):
    with store(folder) as client:
        return set(client.keys())


def repair(folder):
    command = [sys.executable, "-m", "sketchd", "repair", "--data-dir", folder]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def files(tmp_path):
    """The manifest, the base and the log of a store that has something in each."""
    with store(tmp_path) as client:
        client.set("based", os.urandom(1000))
        client.bgrewriteaof()
        wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"])
        for key in ("first", "second"):
            client.eval("redis.call('SET', KEYS[1], 1) redis.call('INCR', KEYS[1])", 1, key)
    folder = tmp_path / "store" / "appendonlydir"
    return [next(folder.glob(f"*.{ending}")) for ending in ("manifest", "rdb", "aof")]


def test_a_log_that_was_cut_is_told_of(tmp_path, files, caplog):
    files[2].write_bytes(files[2].read_bytes()[:-20])
    assert keys_in(tmp_path) == KEYS - {b"second"}
    assert f"{files[2].name} ended within a write" in caplog.text


def test_a_store_that_dies_within_a_write_is_revived(tmp_path, files):
    with embedded_server(tmp_path, None) as server:
        wait_until(server.has_loaded)
        with redis.Redis.from_url(server.url.partition("?")[0], retry=None) as client:
            os.kill(client.info()["process_id"], signal.SIGKILL)
            os.truncate(files[2], files[2].stat().st_size - 20)
            found = wait_until(lambda: server.revive() or client.keys())
    assert set(found) == KEYS - {b"second"}


def test_a_torn_log_is_repaired_and_what_is_cut_is_kept(tmp_path, files):
    torn = files[2].read_bytes()[:-20] + bytes(4096)
    files[2].write_bytes(torn)
    with pytest.raises(StartupError, match="run `sketchd repair --data-dir") as raised:
        keys_in(tmp_path)
    assert "check-aof" not in str(raised.value)
    assert "unreadable after byte" in repair(tmp_path).stdout
    (cut,) = tmp_path.glob("store/cut/*/*")
    assert files[2].read_bytes() + cut.read_bytes() == torn
    assert keys_in(tmp_path) == KEYS - {b"second"}
    assert "Nothing" in repair(tmp_path).stdout


def test_a_garbled_length_is_not_taken_for_a_torn_last_write(tmp_path, files):
    garbled = files[2].read_bytes().replace(b"$5\r\nfirst", b"$99999\r\nfirst", 1)
    files[2].write_bytes(garbled)
    with pytest.raises(StartupError, match=r"cannot be read.*sketchd repair"):
        keys_in(tmp_path)
    assert "any writes among them are lost" in repair(tmp_path).stdout
    (cut,) = tmp_path.glob("store/cut/*/*")
    assert files[2].read_bytes() + cut.read_bytes() == garbled
    assert keys_in(tmp_path) == {b"based"}


MANIFESTS = {
    "gone": None,
    "empty": lambda lines: [],
    "nonsense": lambda lines: ["nonsense\n"],
    "no base": lambda lines: lines[1:],
    "no log": lambda lines: lines[:1],
    "no last newline": lambda lines: [lines[0], lines[1].rstrip()],
}


@pytest.mark.parametrize("damage", MANIFESTS.values(), ids=MANIFESTS)
def test_a_lost_manifest_never_starts_an_empty_store(tmp_path, files, damage):
    lines = files[0].read_text().splitlines(keepends=True)
    files[0].write_text("".join(damage(lines))) if damage else files[0].unlink()
    with pytest.raises(StartupError, match=r"manifest is gone or garbled.*sketchd repair"):
        keys_in(tmp_path)
    assert "written anew" in repair(tmp_path).stdout
    assert keys_in(tmp_path) == KEYS


def test_a_later_log_that_the_manifest_lacks_is_not_passed_over(tmp_path, files):
    later = files[2].with_name("appendonly.aof.3.incr.aof")
    later.touch()  # As after a crash just before a rewrite, which does no harm.
    assert keys_in(tmp_path) == KEYS
    later.write_bytes(b"*3\r\n$3\r\nSET\r\n$5\r\nthird\r\n$1\r\n1\r\n")
    with pytest.raises(StartupError, match="manifest is gone or garbled"):
        keys_in(tmp_path)
    assert "written anew" in repair(tmp_path).stdout
    assert keys_in(tmp_path) == KEYS | {b"third"}


@pytest.mark.parametrize("ending", ["incr.aof", "manifest"])
def test_a_lost_log_is_owned_up_to(tmp_path, files, ending):
    files[2].unlink()
    if ending == "manifest":
        files[0].unlink()
    with pytest.raises(StartupError, match=f"{ending} is gone"):
        keys_in(tmp_path)
    assert "the writes in it are lost" in repair(tmp_path).stdout
    assert keys_in(tmp_path) == {b"based"}


@pytest.mark.parametrize("size", [0, 500])
def test_a_cut_snapshot_is_left_as_it_is(tmp_path, files, size):
    os.truncate(files[1], size)
    before = [file.read_bytes() for file in files]
    with pytest.raises(StartupError, match="sketchd repair"):
        keys_in(tmp_path)
    result = repair(tmp_path)
    assert (result.returncode, "sketchd restore" in result.stderr) == (1, True)
    assert [file.read_bytes() for file in files] == before


def test_by_default_the_store_leaves_half_the_memory(tmp_path):
    with store(tmp_path) as client:
        memory = client.info("memory")
    assert 0 < memory["maxmemory"] <= memory["total_system_memory"] // 2


def test_a_store_in_use_is_not_repaired(tmp_path):
    with store(tmp_path):
        assert "another sketchd" in repair(tmp_path).stderr


@pytest.fixture
def small_disk(tmp_path):
    command = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path]
    if sys.platform != "linux" or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("mounting a small disk takes root on Linux")
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


def test_a_torn_write_is_dropped_on_a_disk_with_no_room_at_all(small_disk):
    with store(small_disk) as client:
        client.mset({"first": 1})
        client.mset({"second": 2})
    (log,) = small_disk.glob("store/appendonlydir/*.aof")
    os.truncate(log, log.stat().st_size - 5)
    os.truncate(small_disk / "store" / "server.log", 0)
    with suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(32 * 2**20))
    assert keys_in(small_disk) == {b"first"}


def test_a_data_folder_that_has_gone_is_not_called_full(tmp_path):
    with pytest.raises(ProblemError, match="is full"):
        Disk(str(tmp_path)).require_room(2**62, adds_data=True)
    Disk(str(tmp_path / "gone")).require_room(2**62, adds_data=True)


def test_a_full_disk_or_memory_is_named_and_recovered_from(small_disk):
    with service_process(data_dir=small_disk, store_memory_bytes=8 * 2**20) as service:
        api, filler = Api(service.http), small_disk / "filler"
        name = api.create("distinct")
        api.feed(name, "a\nb\n")

        with suppress(OSError):
            filler.write_bytes(bytes(32 * 2**20))
        wait_until(lambda: not service.is_ready())
        assert "disk" in refused(service.http.get("/readyz"), 503, "store_full")
        assert "disk" in refused(api.send(name, "c\n"), 503, "store_full")
        assert api.get(name, "estimate")["estimate"] == 2
        assert str(small_disk) in service.log
        filler.unlink()
        service.wait_ready()
        api.feed(name, "c\n")
        assert api.get(name, "estimate")["estimate"] == 3

        name = api.create("frequency")
        for group in range(100):
            items = "\n".join(f"{number:0200}" for number in range(1000))
            if (response := api.send(name, items, group=group)).status_code != 200:
                break
        assert "SKETCHD_STORE_MEMORY_BYTES" in refused(response, 503, "store_full")
        assert api.get(name)["ingested"] == 1000 * group
        assert service.http.delete(f"/v1/sketches/{name}").is_success
        assert "died" not in service.log
