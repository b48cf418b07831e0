"""Behind a real nginx: as the manual configures it, and with a bare `proxy_pass`."""

import ssl
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from sketchd import Client, SketchdError
from tests.support.nginx import documented_proxy, find_nginx, nginx_proxy
from tests.support.process import service_process
from tests.support.service import Api
from tests.support.tls import self_signed

pytestmark = pytest.mark.skipif(not find_nginx(), reason="nginx is not installed")

LARGE = b"an item\n" * 500_000


@pytest.fixture(scope="module")
def service():
    """With no token, since only then do `Host` and `Origin` matter."""
    with service_process() as running:
        yield running


@pytest.fixture
def api(service):
    return Api(service.http)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module", params=["", "/sketchd"], ids=["root", "prefix"])
def url(request, service, tls):
    with documented_proxy(service.url, request.param, *tls) as address:
        yield address


@pytest.fixture
def client(url, tls):
    with Client(url, verify=ssl.create_default_context(cafile=tls[0])) as connected:
        yield connected


def test_a_bare_proxy_is_warned_of_once_and_its_limit_is_named(api, service):
    name = api.create("counter")
    with nginx_proxy(service.url) as bare, Client(bare) as client:
        assert client.feed(name, ["an item"] * 200_000).accepted == 200_000
        with pytest.raises(SketchdError, match=r"a proxy .* 4,000,000 bytes.*client_max_body_size"):
            client.feed(name, LARGE)
        assert client.get(name).ingested == 200_000
    assert service.log.count("through a proxy, and no token is set") == 1


def test_the_page_works_behind_a_bare_proxy(api, service, page):
    api.feed(name := api.create("distinct"), list(range(42)))
    with nginx_proxy(service.url) as bare:
        page.goto(f"{bare}/?sketch={name}")
        expect(page.locator(".headline").first).to_contain_text("42")


def test_a_large_body_passes(api, client):
    assert client.feed(api.create("counter"), LARGE).accepted == 500_000


def test_the_command_says_how_to_trust_a_certificate(url, tls):
    def listing(**environment):
        words = [sys.executable, "-m", "sketchd", "list", "--url", url]
        return subprocess.run(words, env=environment, capture_output=True, text=True, check=False)

    assert "SSL_CERT_FILE" in listing().stderr
    assert listing(SSL_CERT_FILE=str(tls[0])).returncode == 0


def test_an_id_in_a_path_arrives_as_it_is(api, client):
    name, ids = api.create("projector", input_dim=4, output_dim=2), ["a/b", "a//b", "a?b", "a%2Fb"]
    api.feed(name, [{"id": each, "vector": [1, 2, 3, 4]} for each in ids])
    assert [client.vector(name, each).id for each in ids] == ids


def test_the_page_reads_and_posts(api, url, page):
    api.feed(name := api.create("distinct"), list(range(42)))
    page.goto(url)
    page.get_by_role("link", name=name).click()
    expect(page.locator(".headline").first).to_contain_text("42")
    post = "path => fetch(path, {method: 'POST', body: 'another'}).then(answer => answer.status)"
    assert page.evaluate(post, f"v1/sketches/{name}/items") == 200


def test_the_reference_calls_the_service(url, page):
    page.goto(url)
    page.get_by_role("link", name="API reference").click()
    page.get_by_text("The process lives").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/healthz") as call:
        page.get_by_role("button", name="Execute").click()
    assert (call.value.url, call.value.status) == (f"{url}/healthz", 200)
