import json

import pytest
from typer.testing import CliRunner

from sketchd import Client
from sketchd.cli import app
from tests.support.relay import http_relay


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("SKETCHD_TOKEN", raising=False)


@pytest.fixture
def client(shared_service):
    with Client(shared_service.url) as client:
        yield client


@pytest.fixture
def relay(shared_service):
    with http_relay(shared_service.url) as relay:
        yield relay


class CommandLine:
    """Runs `sketchd` in this process. An exception that would be a traceback fails the test."""

    def __call__(self, *words, status=0, **options):
        return self.run(*words, status=status, **options).output

    def run(self, *words, status=0, **options):
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, **options)
        assert result.exit_code == status, result.output
        return result

    def json(self, *words):
        return json.loads(self.run(*words, "--json").stdout)


@pytest.fixture
def sketchd(shared_service, monkeypatch, tmp_path):
    monkeypatch.setenv("SKETCHD_URL", shared_service.url)
    monkeypatch.chdir(tmp_path)
    return CommandLine()
