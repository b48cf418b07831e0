"""A `sketchd serve` process that a test can watch, stop, kill and start again."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.redis import wait_until

# The first start on a machine compiles every kernel.
READY_SECONDS = 300


class ServiceProcess:
    """Settings are given by name, as in `workers=2`; none is inherited from the environment."""

    def __init__(self, folder, flags=(), source=None, **settings):
        self.folder = folder
        self.url = None
        self.http = httpx.Client(verify=False, trust_env=False, timeout=30)
        self._flags = flags
        self._environment = {
            **{name: value for name, value in os.environ.items() if "SKETCHD_" not in name},
            **{f"SKETCHD_{name.upper()}": str(v) for name, v in ({"port": 0} | settings).items()},
        }
        self.process = None
        self.source = source
        """A folder with the code to run at the next start, in place of the installed."""

    def start(self):
        self.url = None
        with (self.folder / "log").open("a") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                [sys.executable, "-m", "sketchd", "serve", *map(str, self._flags)],
                cwd=self.folder,
                env=self._environment | ({"PYTHONPATH": str(self.source)} if self.source else {}),
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        """What it has written since its latest start."""
        return (self.folder / "log").read_bytes()[self._log_start :].decode()

    @property
    def workers(self):
        """The ids of the workers that it has started, oldest first."""
        return [int(pid) for pid in re.findall(r"started worker (\d+)", self.log)]

    @property
    def store(self):
        """The id of its embedded store."""
        return int(re.findall(r"embedded store \(process (\d+)\)", self.log)[-1])

    def is_ready(self, seconds=5):
        assert self.process.poll() is None, self.log
        if not self.url and (found := re.search(r'listening on (http://[^\s"]+)', self.log)):
            self.url = self.http.base_url = found[1]
        try:
            return self.url and self.http.get("/readyz", timeout=seconds).status_code == 200
        except httpx.TransportError:
            return False

    def wait_ready(self):
        wait_until(self.is_ready, READY_SECONDS, "the service to be ready")

    def kill(self):
        """`kill -9` of the supervisor alone."""
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)


@contextmanager
def service_process(*flags, ready=True, **settings):
    with tempfile.TemporaryDirectory(prefix="sketchd-test-") as folder:
        service = ServiceProcess(Path(folder), flags, **settings)
        service.start()
        try:
            if ready:
                service.wait_ready()
            yield service
        finally:
            service.http.close()
            service.stop()


def has_ended(pid):
    """Whether a process is gone, or is a zombie that no parent collects."""
    try:
        os.kill(pid, 0)
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except ProcessLookupError:
        return True
    except FileNotFoundError:
        return False
