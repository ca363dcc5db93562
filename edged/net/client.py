"""The one module that speaks HTTP to providers: for syncs, catalogs, thumbnails, media and the doctor."""

import math
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, nullcontext
from typing import Self

import aiohttp
import aiohttp_socks
from aiohttp import ClientTimeout as Timeout
from aiohttp.connector import Connection
from yarl import URL

from edged.net import backoff
from edged.net.faults import BadCertificate, BadLink, CutShort, ProxyDown, TimedOut, TooLarge, Unreachable, os_reason
from edged.net.intake import Intake
from edged.net.proxy import Proxy
from edged.net.route import Route
from edged.net.unpacking import BLOCK, CODINGS, Unpacker
from edged.net.urls import on_the_wire, resolve

__all__ = ["HttpAnswer", "HttpClient", "Timeout"]

MAX_REDIRECTS = 20  # as in browsers
MAX_HEADER_BYTES = 256 << 10  # of one line; Chromium takes as much for all together
MAX_HEADERS = 4096
MAX_HEAD_BYTES = 1 << 20  # of all lines, and of the body's start that arrives with them
_PERMANENT = (301, 308)
_NO_LOGIN = "wants other credentials: see proxy_credentials_file"
_REDIRECTS = (*_PERMANENT, 302, 303, 307)


class HttpAnswer:
    """A status and headers, and a body that has yet to be read."""

    def __init__(self, response: aiohttp.ClientResponse, host: str, proxy: Proxy | None, intake: Intake) -> None:
        self._response, self.host, self._intake = response, host, intake
        self.url = ""  # after redirects
        self.has_moved = False  # whether there were redirects, all of them permanent
        self.status, self.headers, self.length = response.status, response.headers, response.content_length
        self.is_whole = self.status in (200, 203)  # 203: it has come through something that may have changed it
        # Without TLS an HTTP proxy's own errors look like the host's.
        self.may_be_proxys = proxy is not None and not proxy.is_socks and response.url.scheme == "http"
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
            block = await self._intake.read(self._response)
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

    def __init__(
        self, route: Route, *, identity: str = "", keeps_cookies: bool = False, bulk_after: float = math.inf
    ) -> None:
        """Tor gives each `identity` circuits of its own. By default it is a fresh one.

        Once its answers have brought `bulk_after` bytes, it reads in larger blocks, which may come a little later.
        """
        self._route, self._identity = route, identity or secrets.token_hex(16)
        self._intake = Intake(bulk_after)
        # "unsafe" admits numeric hosts.
        self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False) if keeps_cookies else None
        self._sessions: dict[bool, aiohttp.ClientSession] = {}  # by whether they go through the proxy

    async def aclose(self) -> None:
        """End the connections. It can be used again."""
        sessions, self._sessions = self._sessions, {}
        for session in sessions.values():
            await session.close()

    @asynccontextmanager
    async def reach(self, url: str, route: Route, hop: Hop) -> AsyncIterator[HttpAnswer]:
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
        """One GET, for an address that `reach` has checked."""
        host, sent = target.host_port_subcomponent or "", {**headers, **self._route.headers(target)}
        if target.raw_user is not None or target.raw_password is not None:
            sent.pop("Authorization", None)  # aiohttp makes it from the URL, and refuses to have both
        proxy = self._route.proxy_for(target)
        if bool(proxy) not in self._sessions:
            self._sessions[bool(proxy)] = self._open_session(proxy)
        with _as_faults(host, proxy):
            response = await self._sessions[bool(proxy)].get(
                target, headers=sent, timeout=limits, allow_redirects=False
            )
        async with response:
            answer = HttpAnswer(response, host, proxy, self._intake)
            if proxy:
                if answer.may_be_proxys and answer.status == 407:
                    raise _down(proxy, _NO_LOGIN)
                proxy.outages.pop(proxy.address, None)
            yield answer

    def _open_session(self, proxy: Proxy | None) -> aiohttp.ClientSession:
        """Behind a proxy, the only name that is looked up here is the proxy's own."""
        tls, http_proxy = self._route.tls or True, None
        if proxy is None:
            connector = aiohttp.TCPConnector(resolver=self._route.resolver(), ssl=tls)
        elif proxy.is_socks:
            user, password = proxy.credentials or (self._identity, "edged")
            host, port = proxy.url.raw_host or "", proxy.url.port or 0
            connector = aiohttp_socks.ProxyConnector(host, port, username=user, password=password, rdns=True, ssl=tls)
        else:
            connector, http_proxy = aiohttp.TCPConnector(ssl=tls), proxy.url
            if proxy.credentials:
                http_proxy = http_proxy.with_user(proxy.credentials[0]).with_password(proxy.credentials[1])
        return aiohttp.ClientSession(
            connector=connector,
            proxy=http_proxy,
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
def _as_faults(host: str, proxy: Proxy | None = None) -> Iterator[None]:
    through = f" through the proxy {proxy.address}" if proxy else ""
    try:
        with _as_proxy_faults(host, proxy, through) if proxy else nullcontext():
            yield
    except TimeoutError:
        raise TimedOut(f"{host} took too long to answer", through) from None
    except (aiohttp.ClientSSLError, ssl.SSLError):
        raise BadCertificate(f"{host} has no valid TLS certificate: for one of your own, set ca_file") from None
    except aiohttp.ClientConnectorError as error:
        raise Unreachable(f"cannot connect to {host}: {os_reason(error.os_error)}", through) from None
    except ValueError:
        raise BadLink(f"{host} points to an address that is not a valid http or https URL") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        raise _cut_short(host, through) from None


@contextmanager
def _as_proxy_faults(host: str, proxy: Proxy, through: str) -> Iterator[None]:
    try:
        yield
    except (aiohttp.ClientProxyConnectionError, aiohttp.ClientConnectorDNSError) as error:
        raise _down(proxy, f"cannot be reached: {os_reason(error.os_error)}") from None
    except aiohttp_socks.ProxyConnectionError as error:
        raise _down(proxy, f"cannot be reached: {os_reason(error.__cause__)}") from None
    except (aiohttp.ConnectionTimeoutError, aiohttp_socks.ProxyTimeoutError):
        proxy.outages[proxy.address] = f"the proxy {proxy.address} made no connection in time"
        raise TimeoutError from None
    except aiohttp.ClientOSError as error:  # aiohttp takes a handshake that fails inside SOCKS for any other error
        raise error.__cause__ if isinstance(error.__cause__, ssl.SSLCertVerificationError) else error from None
    except aiohttp.ClientHttpProxyError as error:
        if error.status in (401, 407):
            raise _down(proxy, _NO_LOGIN) from None
        raise Unreachable(f"cannot connect to {host}", f"{through}, which answered {error.status}") from None
    except aiohttp_socks.ProxyError as error:
        if error.error_code is None:
            raise _down(proxy, f"hung up, does not speak SOCKS5, or {_NO_LOGIN}") from None
        raise Unreachable(f"cannot connect to {host}", f"{through}: {error}") from None


def _down(proxy: Proxy, problem: str) -> ProxyDown:
    proxy.outages[proxy.address] = outage = f"the proxy {proxy.address} {problem}"
    return ProxyDown(outage)


def _cut_short(host: str, through: str = "") -> CutShort:
    return CutShort(f"the answer of {host} was cut short or malformed", through)
