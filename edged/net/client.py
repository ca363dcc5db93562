"""The one module that speaks HTTP to providers: for syncs, catalogs, thumbnails, media and the doctor."""

import os
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager
from typing import Self

import aiohttp
from aiohttp import ClientTimeout as Timeout
from aiohttp.connector import Connection
from yarl import URL

from edged.net import backoff
from edged.net.faults import BadCertificate, BadLink, CutShort, TimedOut, TooLarge, Unreachable
from edged.net.route import Route
from edged.net.unpacking import BLOCK, CODINGS, Unpacker
from edged.net.urls import on_the_wire, resolve

__all__ = ["HttpAnswer", "HttpClient", "Timeout"]

MAX_REDIRECTS = 20  # as in browsers
MAX_HEADER_BYTES = 256 << 10  # of one line; Chromium takes as much for all together
MAX_HEADERS = 4096
MAX_HEAD_BYTES = 1 << 20  # of all lines, and of the body's start that arrives with them
_PERMANENT = (301, 308)
_REDIRECTS = (*_PERMANENT, 302, 303, 307)


class HttpAnswer:
    """A status and headers, and a body that has yet to be read."""

    def __init__(self, response: aiohttp.ClientResponse, host: str) -> None:
        self._response, self.host = response, host
        self.url = ""  # after redirects
        self.has_moved = False  # whether there were redirects, all of them permanent
        self.status, self.headers, self.length = response.status, response.headers, response.content_length
        self.is_whole = self.status in (200, 203)  # 203: it has come through something that may have changed it
        self.is_redirect = self.status in _REDIRECTS and "Location" in self.headers
        # Object stores send a file as it was uploaded, whatever the request accepts.
        self.coding = self.headers.get("Content-Encoding", "").strip().lower().removeprefix("identity")
        self.retry_after = backoff.retry_after(self.headers, time.time())
        self.received = 0  # bytes of the body, as they were sent

    @property
    def media_type(self) -> str:
        return self._response.content_type

    @property
    def charset(self) -> str | None:
        return self._response.charset

    @property
    def next_url(self) -> str | None:
        """From a Link header."""
        with _as_faults(self.host):
            links = self._response.links
            return str(links["next"]["url"]) if "next" in links else None

    async def read(self) -> bytes:
        """The next block as it was sent, or nothing at the end."""
        with _as_faults(self.host):
            block = await self._response.content.read(BLOCK)
        self.received += len(block)
        return block

    async def blocks(self, limit: int, packed_start: bytes = b"") -> AsyncIterator[bytes]:
        """The body, unpacked. `packed_start` is what has been read of one that is packed with no header to say so."""
        unpacker = Unpacker() if packed_start or self.coding in CODINGS else None
        sent, size = packed_start, 0
        self._check(self.length or 0, limit)
        while sent := sent or await self.read():
            self._check(self.received, limit)
            for block in unpacker.feed(sent) if unpacker else (sent,):
                size += len(block)
                self._check(size, limit)
                yield block
            sent = b""
        if unpacker and not unpacker.is_whole:
            raise _cut_short(self.host)

    async def body(self, limit: int) -> bytearray:
        body = bytearray()
        async for block in self.blocks(limit):
            body += block
        return body

    def _check(self, size: int, limit: int) -> None:
        if size > limit:
            raise TooLarge(f"an answer of {self.host} is over the limit of {limit >> 20} MiB")


Hop = Callable[[URL], AbstractAsyncContextManager[HttpAnswer]]


class HttpClient:
    """Connections, and cookies if asked for, that it shares with no other. Whatever goes wrong is a NetFault.

    It takes nothing from the environment: no proxy and no login.
    """

    def __init__(self, route: Route, *, keeps_cookies: bool = False) -> None:
        self._route = route
        # "unsafe" admits numeric hosts.
        self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False) if keeps_cookies else None
        self._session: aiohttp.ClientSession | None = None

    async def aclose(self) -> None:
        """End the connections. It can be used again."""
        session, self._session = self._session, None
        if session:
            await session.close()

    @asynccontextmanager
    async def follow(self, url: str, route: Route, hop: Hop) -> AsyncIterator[HttpAnswer]:
        """The answer at the end of the redirects. Each address is put to `route`, and then to `hop`, which sends."""
        is_permanent = True
        for redirects in range(MAX_REDIRECTS + 1):
            target = on_the_wire(url)
            route.check(target)
            async with hop(target) as answer:
                if not answer.is_redirect:
                    answer.url, answer.has_moved = url, is_permanent and redirects > 0
                    yield answer
                    return
            url = resolve(url, answer.headers["Location"])
            is_permanent &= answer.status in _PERMANENT
        raise BadLink(f"{answer.host} redirects more than {MAX_REDIRECTS} times")

    @asynccontextmanager
    async def send(self, target: URL, headers: Mapping[str, str], limits: Timeout) -> AsyncIterator[HttpAnswer]:
        """One GET, for an address that `follow` has checked."""
        host, sent = target.host_port_subcomponent or "", {**headers, **self._route.headers(target)}
        if target.raw_user is not None or target.raw_password is not None:
            sent.pop("Authorization", None)  # aiohttp makes it from the URL, and refuses to have both
        self._session = self._session or self._open_session()
        with _as_faults(host):
            response = await self._session.get(target, headers=sent, timeout=limits, allow_redirects=False)
        async with response:
            yield HttpAnswer(response, host)

    def _open_session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(resolver=self._route.resolver(), ssl=self._route.tls or True),
            cookie_jar=aiohttp.DummyCookieJar() if self._cookies is None else self._cookies,
            response_class=_BoundedResponse,
            auto_decompress=False,
            read_bufsize=BLOCK,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
        )


class _BoundedResponse(aiohttp.ClientResponse):
    """aiohttp limits each header and their number, but not their sum, which would be a gigabyte."""

    async def start(self, connection: Connection) -> Self:
        protocol, transport, size = connection.protocol, connection.transport, 0
        assert protocol is not None
        receive = protocol.data_received

        def count(data: bytes) -> None:
            nonlocal size
            size += len(data)
            if size > MAX_HEAD_BYTES and transport:
                transport.abort()
            else:
                receive(data)

        vars(protocol)["data_received"] = count
        try:
            await super().start(connection)
        finally:
            del vars(protocol)["data_received"]
        return self


@contextmanager
def _as_faults(host: str) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise TimedOut(f"{host} took too long to answer") from None
    except aiohttp.ClientSSLError:
        raise BadCertificate(f"{host} has no valid TLS certificate: for one of your own, set ca_file") from None
    except aiohttp.ClientConnectorError as error:
        raise Unreachable(f"cannot connect to {host}: {_reason(error.os_error)}") from None
    except ValueError:
        raise BadLink(f"{host} points to an address that is not a valid http or https URL") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        raise _cut_short(host) from None


def _cut_short(host: str) -> CutShort:
    return CutShort(f"the answer of {host} was cut short or malformed")


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or "no address works"
