"""uvicorn's HTTP protocol, less one system call for each answer and two copies of each body.

It also declines an offer to change protocols, such as the `Upgrade: h2c` of Java's HttpClient, and
serves the request as HTTP/1.1. httptools would take the body for the first bytes of the new one.
"""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LARGE_BYTES = 64 * 1024
_INVALID = "Invalid HTTP request received."


class _CorkedTransport:
    """Holds a response's head until its body follows, or the writer gives way to the event loop."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._pieces: list[bytes] = []
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        self._pieces.append(data)
        if len(self._pieces) == 1:
            self._call_soon(self._flush)
        else:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        pieces, self._pieces = self._pieces, []
        if pieces and not self.is_closing():
            self._transport.writelines(pieces)


class HttpProtocol(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _CorkedTransport(transport)))

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as offer:
                if not self._should_upgrade():
                    return
                data = self._head_without_offer() + data[offer.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            except httptools.HttpParserError:
                self.logger.warning(_INVALID)
                self.send_400_response(_INVALID)
                return

    def _should_upgrade(self) -> bool:
        """uvicorn asks this of a request with an offer, and leaves it alone if so."""
        return self.scope["method"] != "CONNECT"

    def _head_without_offer(self) -> bytes:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        headers = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(headers))

    def on_body(self, body: bytes) -> None:
        # uvicorn adds each piece to a bytearray, and hands on a copy of that. Adding to empty
        # bytes copies nothing, and it stops reading after a piece this large.
        if len(body) > _LARGE_BYTES and not self.cycle.body:
            self.cycle.body = b""  # type: ignore[assignment]
        super().on_body(body)
