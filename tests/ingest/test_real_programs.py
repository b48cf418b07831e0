"""nginx writes logs, syslog-ng ships them, and Prometheus scrapes the counts. All on loopback."""

import re
import subprocess
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.programs import program
from tests.support.redis import free_port, wait_until

SHIPPERS = (Path(__file__).parents[2] / "docs/guides/shippers.md").read_text("utf-8")
PATHS = ["/", "/a", "/a", "/missing", "/a?q=1", "/caf%E9"] * 20
NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    {temporary}
    {log_format}
    server {{
        listen 127.0.0.1:{port};
        access_log access.log combined;
        access_log events.log events;
        location / {{ return 200 "ok"; }}
        location /missing {{ return 404; }}
    }}
}}
"""


def documented(language):
    """The configuration that the manual gives."""
    return re.search(f"```{language}\n(.*?)```", SHIPPERS, re.DOTALL)[1]


@contextmanager
def running(folder, *command):
    with subprocess.Popen(list(map(str, command)), cwd=folder) as process:
        try:
            yield
        finally:
            process.terminate()


def answer_of(http, path, **parameters):
    with suppress(httpx.TransportError):
        return http.get(path, params=parameters)
    return None


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """A folder with nginx's two logs of the same requests."""
    nginx, folder, port = program("nginx"), tmp_path_factory.mktemp("nginx"), free_port()
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
    config = NGINX.format(temporary=temporary, log_format=documented("nginx"), port=port)
    (folder / "nginx.conf").write_text(config)
    with (
        running(folder, nginx, "-p", folder, "-c", "nginx.conf", "-e", "stderr"),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):
        wait_until(lambda: answer_of(http, PATHS[0]))
        for path in PATHS[1:]:
            http.get(path, headers={"User-Agent": 'a "quoted" agent'})
        wait_until(lambda: (folder / "events.log").read_bytes().count(b"\n") == len(PATHS))
    assert b"/caf\xe9" in (folder / "events.log").read_bytes()
    return folder


def counts(api, name):
    return {row["item"]: row["estimate"] for row in api.get(name, "top")["items"]}


@pytest.mark.parametrize("log", ["access.log", "events.log"])
def test_syslog_ng_ships_what_nginx_wrote(api, shared_service, logs, tmp_path, log):
    syslog_ng, stream = program("syslog-ng"), api.name()
    statuses, paths = (
        api.create("frequency", window={"every": "1h"}, source={"stream": stream, "field": field})
        for field in ("status", "path")
    )
    config = documented("syslog-ng").replace("/var/log/nginx/access.log", str(logs / log))
    config = config.replace(
        "http://127.0.0.1:8000/v1/streams/web", f"{shared_service.url}/v1/streams/{stream}"
    )
    if log == "events.log":
        config = config.replace("format=access", "format=ndjson")
    (tmp_path / "conf").write_text(config.replace("batch-lines(1000)", "batch-lines(50)"))
    files = [f"--{name}={tmp_path / name}" for name in ("persist-file", "pidfile", "control")]
    with running(tmp_path, syslog_ng, "-F", "--no-caps", "-f", tmp_path / "conf", *files):
        wait_until(lambda: api.get(statuses)["ingested"] >= len(PATHS))
    assert counts(api, statuses) == {"200": 100, "404": 20}
    expected = Counter(path.partition("?")[0] for path in PATHS)
    if log == "events.log":
        del expected["/caf%E9"]  # nginx decoded it to a byte that is not UTF-8.
    assert counts(api, paths) == expected


def test_prometheus_scrapes_the_counts_of_a_log(api, shared_service, logs, tmp_path):
    prometheus, port = program("prometheus"), free_port()
    name = api.create("distinct", source={"field": "path", "group_field": "status"})
    assert api.feed(name, (logs / "access.log").read_bytes())["format"] == "access"
    target = shared_service.url.removeprefix("http://")
    (tmp_path / "prometheus.yml").write_text(f"""
        global: {{scrape_interval: 200ms}}
        scrape_configs:
          - {{job_name: service, static_configs: [{{targets: ["{target}"]}}]}}
          - job_name: sketches
            metrics_path: /v1/metrics
            params: {{prefix: [{name}]}}
            static_configs: [{{targets: ["{target}"]}}]
    """)
    with (
        running(
            tmp_path,
            prometheus,
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{port}",
            "--log.level=warn",
        ),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):

        def values(query):
            answer = answer_of(http, "/api/v1/query", query=query)
            found = answer.json()["data"]["result"] if answer and answer.is_success else []
            return [float(each["value"][1]) for each in found]

        wait_until(lambda: values("sum(up)") == [2], 60)
        assert values('sketchd_records_accepted_total{kind="distinct"}')[0] >= len(PATHS)
        assert values(f'sketchd_estimate{{sketch="{name}"}}') == [4]
