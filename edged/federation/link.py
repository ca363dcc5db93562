"""The connection to the MQTT broker, for edge and coordinator alike."""

import asyncio
import contextlib
import secrets
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, Self, TypeVar
from urllib.parse import urlsplit

import aiomqtt

from edged.errors import UserError
from edged.federation import files
from edged.federation.framing import MAX_PACKET_BYTES, MAX_PARTS, Packet

if TYPE_CHECKING:  # the coordinator loads none of the edge's config
    from edged.config import BrokerOptions

HANG_UP_BYTES = 4 << 20  # a packet announced as larger ends the connection unread
_TIMEOUT_SECONDS = 30
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 30.0
_PORTS = {"mqtt": 1883, "mqtts": 8883}

_T = TypeVar("_T")


class Broker:
    """Where the broker is and how to log in. The files are read at each connection, so they may be renewed."""

    def __init__(
        self, url: str, *, username: str | None = None, password_file: Path | None = None, ca_file: Path | None = None
    ) -> None:
        if "@" in url:
            raise UserError("the broker's URL must not hold credentials: give a user name and a password file")
        try:
            parts = urlsplit(url)
            self.host, usual_port = parts.hostname or "", _PORTS[parts.scheme]
            self.port = usual_port if parts.port is None else parts.port
            valid = self.host.encode("idna") and self.port and parts.path in ("", "/") and not parts.query
        except (ValueError, KeyError):
            valid = False
        if not valid:
            raise UserError(f"{url[:80]!r} is not a broker: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        self.tls = parts.scheme == "mqtts"
        if ca_file and not self.tls:
            raise UserError(f"a CA file is given, but {url} does not use TLS: write mqtts://")
        self.url, self.username, self.password_file, self.ca_file = url, username, password_file, ca_file

    @classmethod
    def of(cls, options: "BrokerOptions") -> Self:
        url, username = options.broker or "", options.username
        return cls(url, username=username, password_file=options.password_file, ca_file=options.ca_file)

    def check_files(self) -> None:
        self.credentials("")
        self.tls_context()

    def credentials(self, name: str) -> tuple[str | None, str | None]:
        if not self.password_file:
            return self.username, None
        return self.username or name, files.read_text(self.password_file).rstrip("\r\n")

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise UserError(f"{self.ca_file} is not a usable CA file: {error.strerror}") from None
        context.sslsocket_class = _TlsSocket
        return context


class _TlsSocket(ssl.SSLSocket):
    """paho leaves the socket of a failed handshake open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class _Inbox(asyncio.Queue[aiomqtt.Message]):
    """Keeps no more of an oversized payload than it takes to refuse it."""

    def put_nowait(self, item: aiomqtt.Message) -> None:
        item.payload = bytes(item.payload[: MAX_PACKET_BYTES + 1])
        super().put_nowait(item)


class _Client(aiomqtt.Client):
    """Mends what aiomqtt 2 does when a broker misbehaves. Each mend has a test, since they use its private parts."""

    async def __aenter__(self) -> Self:
        receive = self._client._sock_recv

        # MQTT 3.1.1 cannot tell a broker of a size limit, and paho would buffer up to 256 MiB.
        def bounded_receive(bufsize: int) -> bytes:
            if bufsize > HANG_UP_BYTES:
                raise OSError("the broker sent an oversized packet")
            return receive(bufsize)

        self._client._sock_recv = bounded_receive  # type: ignore[method-assign]
        self._client.on_disconnect = self._on_loss
        try:
            await super().__aenter__()
            if self._client.socket() is None:  # aiomqtt forgets a loss that comes right after the broker's greeting
                raise aiomqtt.MqttError("it hung up")
        except BaseException:
            await self.__aexit__()  # or the socket of a broker that never answers stays open
            raise
        return self

    def _on_loss(self, *_: object) -> None:
        """Unlike aiomqtt's, also notices a broker that hangs up before it has greeted."""
        self._loop.call_soon_threadsafe(self._mark_lost)

    def _mark_lost(self) -> None:
        if not self._disconnected.done():
            self._disconnected.set_result(None)

    async def __aexit__(self, *_: object) -> None:
        """Hang up without waiting for a broker that may have stopped reading."""
        paho = self._client
        paho.on_socket_open = paho.on_socket_register_write = paho.on_connect = paho.on_disconnect = None
        try:
            await asyncio.sleep(0)  # registrations of the socket that are already queued must not come after its close
        finally:
            paho.disconnect()
            paho._sock_close()
            paho.on_socket_close = paho.on_socket_unregister_write = None
            if not self._disconnected.cancel():
                self._disconnected.exception()

    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:
        """Unlike the original, ends when the connection does, and cannot swallow a cancellation on Python 3.11."""
        reply = asyncio.ensure_future(fut)
        try:
            await asyncio.wait((reply, self._disconnected), timeout=self.timeout, return_when=asyncio.FIRST_COMPLETED)
            if not reply.done():
                raise aiomqtt.MqttError("it hung up" if self._disconnected.done() else "no answer")
            return reply.result()
        finally:
            reply.cancel()


class Link:
    """One connection. Its methods raise aiomqtt.MqttError once that is lost."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._next: asyncio.Task[aiomqtt.Message] | None = None
        self._woken: asyncio.Future[None] | None = None

    async def subscribe(self, *filters: str, qos: int = 1) -> None:
        granted = await self._client.subscribe([(topics, qos) for topics in filters])
        if any(getattr(code, "is_failure", False) for code in granted):
            raise aiomqtt.MqttError("subscription refused")

    async def send(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            await self._client.publish(packet.topic, packet.payload, qos=1, retain=packet.retained)

    async def send_once(self, topic: str, payload: bytes) -> None:
        """With no acknowledgement, for a message that is worthless when it is late."""
        await self._client.publish(topic, payload)

    async def receive(self, timeout: float) -> Packet | None:
        """The next packet, or None after `timeout` seconds or a `wake`."""
        # The wait outlives a timeout: cancelling aiomqtt's iterator can lose a message that has just arrived.
        self._next = self._next or asyncio.create_task(self._client.messages.__anext__(), name="mqtt-receive")
        self._woken = asyncio.get_running_loop().create_future()
        await asyncio.wait((self._next, self._woken), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        if not self._next.done():
            return None
        message, self._next = self._next.result(), None
        return Packet(message.topic.value, message.payload, message.retain)

    def wake(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    def close(self) -> None:
        if self._next and not self._next.cancel() and not self._next.cancelled():
            self._next.exception()


@contextlib.asynccontextmanager
async def connect(broker: Broker, name: str, *, backlog: int = MAX_PARTS + 16) -> AsyncIterator[Link]:
    """Connect as `name`. Failing to, or losing the connection later, raises a UserError.

    At most `backlog` packets wait to be received; more are dropped.
    """
    username, password = broker.credentials(name)
    client = _Client(
        broker.host,
        broker.port,
        identifier=secrets.token_hex(11),  # a broker drops a client whose identifier another one uses
        username=username,
        password=password,
        tls_context=await asyncio.to_thread(broker.tls_context),
        timeout=_TIMEOUT_SECONDS,
        keepalive=_TIMEOUT_SECONDS,
        queue_type=_Inbox,
        max_queued_incoming_messages=backlog,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        async with client:
            with contextlib.closing(Link(client)) as link:
                yield link
    except aiomqtt.MqttError as error:
        raise UserError(f"no connection to the broker at {broker.url}: {error}") from None


async def keep_trying(
    session: Callable[[], Awaitable[None]], on_failure: Callable[[str], None], *, longest: float = _LAST_RETRY_SECONDS
) -> NoReturn:
    """Run `session` again whenever it ends, waiting longer while it keeps failing quickly with a UserError."""
    delay = _FIRST_RETRY_SECONDS
    while True:
        started = time.monotonic()
        try:
            await session()
            delay = _FIRST_RETRY_SECONDS
        except UserError as error:
            on_failure(str(error))
            lasted = time.monotonic() - started > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(1.5 * delay, longest)
        await asyncio.sleep(delay)
