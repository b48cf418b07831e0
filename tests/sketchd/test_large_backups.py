"""Backups that are larger than a proxy lets through, and exports that break off."""

import asyncio
import io
import json
import os
import stat
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

from sketchd import AsyncClient, Client, SketchdError
from sketchd.cli import backups
from sketchd.exports import PART_BYTES, ingested_in
from tests.support.exports import as_released, cells_of, write_backup, written_like
from tests.support.nginx import find_nginx, nginx_proxy
from tests.support.relay import LOSE_ANSWER, LOSE_REQUEST


@pytest.fixture(scope="module")
def export(shared_service):
    """Three cells, each larger than a part."""
    with Client(shared_service.url) as client:
        client.create(name := "large-cells", "matrix", columns=600, method="exact")
        client.feed(name, np.random.default_rng(0).normal(size=(600, 600)).astype(np.float32))
        data = client.export(name)
        client.delete(name)
    (state,) = cells_of(data).values()
    assert len(state) > 2**20
    return b"".join(written_like(data, [(0, group, state) for group in "abc"], 1))


@pytest.mark.skipif(not find_nginx(), reason="nginx is not installed")
@pytest.mark.parametrize("version", [lambda export: export, as_released])
def test_a_backup_passes_nginx_both_ways(api, shared_service, sketchd, export, version):
    write_backup("old.zip", name := api.name(), [version(export)])
    with nginx_proxy(shared_service.url) as url:
        whole = httpx.post(f"{url}/v1/sketches/{name}/import", content=export, trust_env=False)
        assert whole.status_code == 413
        assert sketchd("restore", "old.zip", "--url", url) == "restored 1 sketch\n"
        assert "1 there already" in sketchd("restore", "old.zip", "--url", url)
        sketchd("backup", "new.zip", "--prefix", name, "--url", url)
    with zipfile.ZipFile("new.zip") as archive:
        assert cells_of(archive.read(f"{name}.sketch")) == cells_of(export)


def test_an_interrupted_restore_goes_on_where_it_was(api, sketchd, relay, export, monkeypatch):
    monkeypatch.setattr(backups, "_RETRY_SECONDS", 0)
    write_backup("old.zip", name := api.name(), [export])
    relay.script(None, None, LOSE_ANSWER)
    sketchd("restore", "old.zip", "--url", relay.url, status=4)
    assert api.ask(name).status_code == 404
    relay.seen.clear()
    sketchd("restore", "old.zip", "--url", relay.url)
    assert sum(len(request.body) for request in relay.seen) == len(export) - 2 * PART_BYTES
    assert cells_of(api.export(name)) == cells_of(export)


def test_lost_parts_and_answers_count_once(api, relay, export):
    async def there_and_back(file):
        async with AsyncClient(relay.url) as client:
            ingested = (await client.import_(name, io.BytesIO(export))).ingested
            return ingested, await client.export_to(name, file)

    name, file, parts = api.name(), io.BytesIO(), len(export) // PART_BYTES + 1
    relay.script(LOSE_REQUEST, *[LOSE_ANSWER, None] * parts)
    assert asyncio.run(there_and_back(file)) == (600, len(file.getvalue()))
    assert cells_of(file.getvalue()) == cells_of(export)


def test_import_and_export_go_through_pipes(api, sketchd, export):
    read, write = os.pipe()
    with os.fdopen(read, "rb") as source, ThreadPoolExecutor() as pool, Client() as client:
        pool.submit(lambda: (os.write(write, export), os.close(write)))
        client.import_(name := api.name(), source)
    assert cells_of(sketchd.run("export", name, "-").stdout_bytes) == cells_of(export)


@pytest.fixture
def cutting(relay):
    """A proxy that passes off the start of an export as a whole answer, as often as is set."""
    request, left = relay.service.request, []

    def cut(method, path, **options):
        answer = request(method, path, **options)
        if path.endswith("/export") and left and left.pop():
            return httpx.Response(200, content=answer.content[:-8])
        return answer

    relay.service.request = cut
    return left


def test_an_export_that_was_cut_short_is_never_kept(api, sketchd, relay, cutting, monkeypatch):
    api.feed(name := api.create("distinct"), "a")
    cutting += [True]
    sketchd("export", name, "one.sketch", "--url", relay.url)
    assert (cutting, Path("one.sketch").read_bytes()) == ([], api.export(name))

    cutting += [True] * 3
    monkeypatch.setattr(backups, "_RETRY_SECONDS", 0)
    assert "cut short" in sketchd(
        "backup", "all.zip", "--prefix", name, "--url", relay.url, status=4
    )
    assert not list(Path().glob("all.zip*"))
    read, write = os.pipe()
    with (
        os.fdopen(read, "rb"),
        os.fdopen(write, "wb") as pipe,
        Client(relay.url) as client,
        pytest.raises(SketchdError, match="broke off"),
    ):
        client.export_to(name, pipe)


def test_restore_says_what_a_shorter_keep_left_out(api, sketchd):
    name = api.create("counter", window={"every": "1h"})
    api.feed(name, [{"time": int(time.time()) - 86_400 * days} for days in range(4)])
    sketchd("backup", "all.zip", "--prefix", name)
    for words in [], ["--json"]:
        api.http.delete(f"/v1/sketches/{name}")
        api.create("counter", name, window={"every": "1h", "keep": "30h"})
        result = sketchd.run("restore", "all.zip", *words)
        assert f"{name}: left out 2 of 4 cells, from " in result.stderr
    assert json.loads(result.stdout)["trimmed"] == [name]


@pytest.mark.parametrize(("before", "after"), [(None, 0o600), (0o644, 0o600), (0o640, 0o640)])
def test_backups_and_exports_are_private(api, sketchd, before, after):
    name, file = api.create("counter"), Path("saved")
    for words in ["export", name, file], ["backup", file, "--prefix", name]:
        file.unlink(missing_ok=True)
        if before:
            file.touch()
            file.chmod(before)
        sketchd(*words)
        assert stat.S_IMODE(file.stat().st_mode) == after
    with zipfile.ZipFile(file) as archive:
        assert archive.infolist()[0].external_attr >> 16 == 0o600


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file to any group")
@pytest.mark.parametrize(("owner", "after"), [(0, (0o640, 4242)), (4243, (0o600, os.getegid()))])
def test_a_backup_stays_with_the_group_that_its_writer_chose(api, sketchd, owner, after):
    (file := Path("saved")).touch(0o640)
    os.chown(file, owner, 4242)
    sketchd("backup", file, "--prefix", api.create("counter"))
    assert zipfile.is_zipfile(file)
    assert (stat.S_IMODE(file.stat().st_mode), file.stat().st_gid) == after


@pytest.mark.parametrize("columns", [2, ["è" * 60 + str(n) for n in range(9)]])
def test_the_record_count_is_found_in_both_versions(api, columns):
    name = api.create("matrix", columns=columns)
    api.feed(name, [[1] * (columns if columns == 2 else 9)] * 300)
    for data in api.export(name), as_released(api.export(name)):
        assert ingested_in(io.BytesIO(data)) == 300
