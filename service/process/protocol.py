"""uvicorn's HTTP protocol, with three faults mended and two savings.

- httptools takes the body of a request that offers another protocol, such as the `Upgrade: h2c` of
  Java's HttpClient, for the first bytes of that one. Here the offer is declined.
- uvicorn waits for ever for a request's head, and keeps any amount of it.
- It also waits for ever once more of a body has come that it has already answered.
- An answer takes one system call and not two, and a large body is copied twice less.
  `python -m benchmarks.protocol` measures both.

The base class is not part of uvicorn's public interface, so pyproject.toml bounds its version.
"""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.process.descriptors import Shortage
from service.settings import Settings

_LARGE_BYTES = 64 * 1024
_MOST_HEAD_BYTES = 2**20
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


def protocol_for(settings: Settings) -> type[asyncio.Protocol]:
    class Protocol(_HttpProtocol):
        head_seconds = settings.upload_stall_seconds
        shortage = Shortage()

    return Protocol


class _HttpProtocol(HttpToolsProtocol):
    head_seconds: float
    shortage: Shortage

    _head_timer: asyncio.TimerHandle | None = None
    _head_bytes: int | None = None
    """Of a head that has begun and not ended: what has come since the read in which it began."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _CorkedTransport(transport)))
        self._expect_head()
        self.shortage.check(transport.get_extra_info("socket").fileno(), len(self.connections))

    def connection_lost(self, exc: Exception | None) -> None:
        self._cancel_head_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        self._parse(data)
        if self._head_bytes and self._head_bytes > _MOST_HEAD_BYTES:
            self.send_400_response("The request's headers are larger than 1 MiB.")
        elif self.cycle and self.cycle.response_complete:
            if self._head_bytes is not None:
                self._expect_head()
            else:
                self.timeout_keep_alive_task = self.loop.call_later(
                    self.timeout_keep_alive, self.timeout_keep_alive_handler
                )

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._cancel_head_timer()
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self._head_bytes is not None and self.cycle.response_complete:
            self._expect_head()

    def _expect_head(self) -> None:
        """The time is for all of it, so a byte now and then does not keep a connection."""
        if not self._head_timer:
            self._head_timer = self.loop.call_later(self.head_seconds, self.transport.close)

    def _cancel_head_timer(self) -> None:
        if self._head_timer:
            self._head_timer.cancel()
            self._head_timer = None

    def _parse(self, data: bytes) -> None:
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
