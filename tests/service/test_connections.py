"""Connections that stall, that are refused before their body, and that are too many."""

import asyncio
import resource
import select
import socket
from contextlib import ExitStack, suppress

import pytest
import uvicorn
from starlette.responses import Response

from service.process.protocol import protocol_for
from service.settings import Settings
from tests.support.process import service_process
from tests.support.redis import HOST, wait_until
from tests.support.service import Api

PROBE = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
SOFT_LIMIT = 200


@pytest.fixture(scope="module")
def service():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (SOFT_LIMIT, limits[1]))
        try:
            running = stack.enter_context(service_process(upload_stall_seconds=1))
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        yield running


def connected(service):
    return socket.create_connection((HOST, service.http.base_url.port), timeout=20)


def until(link, ending):
    text = b""
    while not text.endswith(ending):
        piece = link.recv(4096)
        assert piece, text
        text += piece
    return text


def is_closed(link):
    with suppress(ConnectionResetError):
        return link.recv(4096) == b""
    return True


def expecting(name, length):
    head = f"POST /v1/sketches/{name}/items HTTP/1.1\r\nHost: localhost\r\n"
    return f"{head}Expect: 100-continue\r\nContent-Length: {length}\r\n\r\n".encode()


def test_silence_and_half_a_head_are_closed_but_an_idle_connection_is_kept(service):
    with ExitStack() as stack:
        idle, silent, half, later = (stack.enter_context(connected(service)) for _ in range(4))
        for link in (idle, later):
            link.sendall(PROBE)
            until(link, b"}")
        for link in (half, later):
            link.sendall(PROBE[:30])
        assert all(map(is_closed, [silent, half, later]))
        idle.sendall(PROBE)
        assert until(idle, b"}").startswith(b"HTTP/1.1 200")


def test_half_a_head_behind_a_whole_request_is_closed(service):
    with connected(service) as link:
        link.sendall(PROBE + PROBE[:30])
        until(link, b"}")
        assert is_closed(link)


def test_a_body_that_stalls_is_refused_and_closed(service):
    head = f"POST /v1/sketches/{Api(service.http).create('counter')}/items HTTP/1.1\r\n"
    with connected(service) as link:
        link.sendall(f"{head}Host: localhost\r\nContent-Length: 10\r\n\r\na\n".encode())
        assert until(link, b"}").startswith(b"HTTP/1.1 408")
        assert is_closed(link)


def test_a_trickle_does_not_keep_a_connection(service):
    with connected(service) as link:
        link.sendall(PROBE[:-2] + b"Slow: ")
        for _ in range(100):
            if select.select([link], [], [], 0.2)[0]:
                break
            link.sendall(b"x")
        else:
            pytest.fail("the connection is still open")
        assert is_closed(link)


def test_a_head_has_a_limit(shared_service):
    with connected(shared_service) as link, pytest.raises(ConnectionError):
        link.sendall(PROBE[:-2] + b"Long: " + b"x" * 2**25)


def test_the_rest_of_an_answered_body_does_not_keep_a_connection():
    async def exchange():
        protocol = protocol_for(Settings())
        config = uvicorn.Config(Response(), http=protocol, timeout_keep_alive=1, log_config=None)
        state = uvicorn.server.ServerState()
        loop = asyncio.get_running_loop()
        async with await loop.create_server(lambda: protocol(config, state, {}), HOST) as server:
            reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            writer.write(b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\n")
            await reader.readuntil(b"\r\n\r\n")
            writer.write(b"a")
            assert await asyncio.wait_for(reader.read(), 20) == b""
            writer.close()

    asyncio.run(exchange())


@pytest.mark.parametrize("sent", [b"", PROBE, b"a\n" * 2**23], ids=["waits", "goes on", "sends"])
def test_a_refused_expectation_closes_the_connection(service, sent):
    with connected(service) as link:
        link.sendall(expecting(Api(service.http).create("counter"), 2**31) + sent)
        answer = until(link, b"}")
        assert answer.startswith(b"HTTP/1.1 413")
        assert b"connection: close\r\n" in answer
        assert is_closed(link)


def test_an_expectation_that_is_met_keeps_it(service):
    name = Api(service.http).create("counter")
    with connected(service) as link:
        for _ in range(2):
            link.sendall(expecting(name, 2))
            assert until(link, b"\r\n\r\n").startswith(b"HTTP/1.1 100")
            link.sendall(b"a\n")
            assert b'"accepted":1,' in until(link, b"}")


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_a_probe_takes_head(service, path):
    response = service.http.head(path)
    assert (response.status_code, response.content) == (200, b"")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it takes Linux's prlimit")
def test_running_out_of_descriptors_is_logged_once_and_passes(service):
    (worker,) = service.workers
    limits = resource.prlimit(worker, resource.RLIMIT_NOFILE)
    assert limits[0] > SOFT_LIMIT
    assert "descriptors" not in service.log
    resource.prlimit(worker, resource.RLIMIT_NOFILE, (64, limits[1]))
    with ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(connected(service))
        wait_until(lambda: "of 64 are in use" in service.log)
    service.wait_ready()
    assert service.log.count("running out of file descriptors") == 1
    resource.prlimit(worker, resource.RLIMIT_NOFILE, limits)
