"""Bounds the players' connections, before aiohttp spends anything on them."""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import cast

from aiohttp import web

from edged.config import Players
from edged.playback.limits import is_limited

FIRST_REQUEST_SECONDS = 30  # that a new connection may stay silent
_REFUSAL_SECONDS = 1
_MAX_REFUSING = 64
_REASON = b"the edge has too many connections\n"
_REFUSAL = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 5\r\n"
    b"Content-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s" % (len(_REASON), _REASON)
)


class Gate:
    """The protocol factory of the listening socket. No limited client gets more than half of the connections."""

    def __init__(
        self, server: web.Server, players: Players, by_address: Counter[str], on_refusal: Callable[[], None]
    ) -> None:
        self.server, self.open, self.on_refusal = server, by_address, on_refusal
        self.refusing = 0
        self._players = players

    def __call__(self) -> asyncio.Protocol:
        return _Connection(self)

    def admits(self, address: str) -> bool:
        most = self._players.max_connections
        has_its_share = self.open[address] >= max(1, most // 2) and is_limited(address, self._players)
        return self.open.total() < most and not has_its_share


class _Connection(asyncio.Protocol):
    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._handler: web.RequestHandler | None = None
        self._address = ""
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        stream, gate, loop = cast(asyncio.Transport, transport), self._gate, asyncio.get_running_loop()
        self._address = (stream.get_extra_info("peername") or ("0.0.0.0",))[0]
        if gate.admits(self._address):
            gate.open[self._address] += 1
            stream.set_write_buffer_limits(0)  # a drain then leaves nothing that sendfile could overtake
            self._timer = loop.call_later(FIRST_REQUEST_SECONDS, stream.close)
            self._handler = gate.server()
            self._handler.connection_made(stream)
        else:
            gate.on_refusal()
            gate.refusing += 1
            stream.write(_REFUSAL)  # closed with the request unread, the socket would reset and lose this
            self._timer = loop.call_later(_REFUSAL_SECONDS * (gate.refusing <= _MAX_REFUSING), stream.close)

    def data_received(self, data: bytes) -> None:
        if self._handler:
            if self._timer and data.endswith(b"\n"):
                self._timer.cancel()
                self._timer = None
            self._handler.data_received(data)

    def pause_writing(self) -> None:
        if self._handler:
            self._handler.pause_writing()

    def resume_writing(self) -> None:
        if self._handler:
            self._handler.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        if self._handler:
            self._gate.open -= Counter([self._address])
            self._handler.connection_lost(exc)
        else:
            self._gate.refusing -= 1
