"""Requests as HTTP clients really frame them."""

import asyncio
import re
import socket
from types import SimpleNamespace

import pytest

from service.problems import ProblemError
from service.write.upload import Upload
from tests.support.bodies import SETTINGS

OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
BODY = b"".join(b"%d\n" % number for number in range(1000))
FRAMINGS = {
    "length": (f"Content-Length: {len(BODY)}", BODY),
    "chunks": ("Transfer-Encoding: chunked", b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)),
}


def connected(api):
    return socket.create_connection((api.http.base_url.host, api.http.base_url.port), timeout=30)


def head(name, *headers):
    lines = [f"POST /v1/sketches/{name}/items HTTP/1.1", "Host: localhost", *headers]
    return "".join(line.rstrip() + "\r\n" for line in lines).encode() + b"\r\n"


def accepted(connection, answers):
    text = b""
    while len(counts := re.findall(rb'"accepted":(\d+),', text)) < answers:
        piece = connection.recv(4096)
        assert piece, text
        text += piece
    return list(map(int, counts))


@pytest.mark.parametrize("framing", FRAMINGS)
def test_an_offer_of_http2_is_declined_and_the_body_counted(api, framing):
    name, (header, body) = api.create("counter"), FRAMINGS[framing]
    with connected(api) as connection:
        connection.sendall((head(name, OFFER, header) + body) * 2 + head(name, OFFER))
        assert accepted(connection, 3) == [1000, 1000, 0]
        connection.sendall(head(name, OFFER, header, "Expect: 100-continue"))
        assert connection.recv(4096).startswith(b"HTTP/1.1 100")
        connection.sendall(body)
        assert accepted(connection, 1) == [1000]
    assert api.get(name)["ingested"] == 3000


def test_a_body_that_is_shorter_than_its_length_is_refused():
    async def receive():
        return b"abc", False

    upload = Upload(SimpleNamespace(budget=None, settings=SETTINGS), receive, 4)
    with pytest.raises(ProblemError, match="3 bytes and its Content-Length is 4"):
        asyncio.run(upload.begin("the body", "max_body_bytes"))
