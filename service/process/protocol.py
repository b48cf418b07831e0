"""uvicorn's HTTP protocol, less one system call for each answer and two copies of each body."""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LARGE_BYTES = 64 * 1024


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

    def on_body(self, body: bytes) -> None:
        # uvicorn adds each piece to a bytearray, and hands on a copy of that. Adding to empty
        # bytes copies nothing, and it stops reading after a piece this large.
        if len(body) > _LARGE_BYTES and not self.cycle.body:
            self.cycle.body = b""  # type: ignore[assignment]
        super().on_body(body)
