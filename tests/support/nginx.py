"""A real nginx in front of a test's services, on loopback."""

import re
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.programs import find_program
from tests.support.redis import HOST, free_port, wait_until

_GUIDE = Path(__file__).parents[2] / "docs/guides/proxies.md"
_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
    access_log off;
    {temporary}
    {site}
}}
"""


def find_nginx():
    return find_program("nginx")


@contextmanager
def nginx_proxy(url):
    """The address of a bare `proxy_pass`, with nginx's own defaults."""
    port = free_port()
    with _running(f"server {{ listen {HOST}:{port}; location / {{ proxy_pass {url}; }} }}", port):
        yield f"http://{HOST}:{port}"


@contextmanager
def documented_proxy(url, prefix, certificate, key):
    """The address of the manual's configuration, at the root or under its prefix."""
    site, mapping, location = re.findall("```nginx\n(.*?)```", _GUIDE.read_text("utf-8"), re.DOTALL)
    port = free_port()
    changes = {
        "127.0.0.1:8000": url.removeprefix("http://"),
        "listen 443": f"listen {HOST}:{port}",
        "/etc/ssl/sketchd.pem": str(certificate),
        "/etc/ssl/sketchd.key": str(key),
    }
    if prefix:
        site = mapping + site
        changes[re.search(r"location / {.*?}", site, re.DOTALL)[0]] = location
    for shown, own in changes.items():
        assert site.count(shown) == 1, shown
        site = site.replace(shown, own)
    with _running(site, port):
        yield f"https://{HOST}:{port}{prefix}"


@contextmanager
def _running(site, port):
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)

    def is_listening():
        with socket.socket() as link:
            return link.connect_ex((HOST, port)) == 0

    with tempfile.TemporaryDirectory(prefix="sketchd-nginx-") as folder:
        Path(folder, "nginx.conf").write_text(_CONFIGURATION.format(temporary=temporary, site=site))
        command = [find_nginx(), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        with subprocess.Popen(command, cwd=folder) as process:
            try:
                wait_until(is_listening)
                yield
            finally:
                process.terminate()
