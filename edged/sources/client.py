"""Requests for a source's listings. Messages name a host at most: a path can hold a key, or name a video."""

import asyncio
import os
import zlib
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple, TypeVar

import aiohttp
import msgspec
from yarl import URL

from edged.errors import UserError
from edged.net.urls import absolute_url
from edged.parsing.text import MIB
from edged.sources.access import REDIRECT_STATUSES, Access
from edged.sources.pace import Pace, retry_after
from edged.units import show_duration

MAX_PAGE_BYTES = 8 * MIB  # of one answer of a site's API, unpacked
MAX_DOCUMENT_BYTES = 32 * MIB  # of a feed or a list, unpacked
MAX_REDIRECTS = 10
READ_TIMEOUT = 30.0  # seconds without a byte
RETRY_SECONDS = (1.0, 2.0, 4.0)  # after a fault that may pass
LONGEST_WAIT = 60.0  # a longer Retry-After ends the sync, which then goes on at that time

_BLOCK = 32 << 10
_T = TypeVar("_T")


class SyncError(UserError):
    """A sync cannot go on."""


class Unsuited(SyncError):
    """The answer is a refusal, or not of the expected kind. Asking again would not help."""

    def __init__(self, problem: str, status: int = 200) -> None:
        super().__init__(problem)
        self.status = status


class Unavailable(SyncError):
    """A fault that may pass. The host asks to be left alone for `wait` seconds."""

    def __init__(self, problem: str, wait: float | None = None) -> None:
        super().__init__(problem)
        self.wait = wait


class Document(NamedTuple):
    body: bytearray
    url: str  # after redirects
    charset: str | None = None
    next_url: str | None = None  # from a Link header
    has_moved: bool = False  # whether `url` was reached by redirects, all of them permanent
    total: str | None = None  # from a Total header: how many items the pages have together


class ListingClient:
    def __init__(self, access: Access, rate: float | None) -> None:
        self.requests = 0
        self._access, self._answered = access, False
        self._paces: defaultdict[str, Pace] = defaultdict(lambda: Pace(rate))
        # No cookie and no validator, by which a provider could tell one edge from another.
        self._session = aiohttp.ClientSession(
            connector=access.connector(), auto_decompress=False, cookie_jar=aiohttp.DummyCookieJar()
        )

    async def aclose(self) -> None:
        await self._session.close()

    async def json(self, url: str, shape: type[_T], accept: str = "application/json") -> _T:
        return decoded(await self.get(url, accept=accept), shape)

    async def get(
        self,
        url: str,
        *,
        accept: str = "*/*",
        limit: int = MAX_PAGE_BYTES,
        patient: bool = True,
        read_timeout: float = READ_TIMEOUT,
    ) -> Document:
        return await self.retrying(partial(self._get, url, accept, limit, read_timeout), patient=patient)

    async def retrying(self, attempt: Callable[[], Awaitable[_T]], *, patient: bool) -> _T:
        """Try again when the host says to. If `patient`, also after other faults, once any host has answered."""
        for pause in RETRY_SECONDS:
            try:
                return await attempt()
            except Unavailable as fault:
                if (fault.wait or 0) > LONGEST_WAIT or (fault.wait is None and not (patient and self._answered)):
                    raise
                await asyncio.sleep(pause if fault.wait is None else fault.wait)
        return await attempt()

    @asynccontextmanager
    async def open(
        self, url: str, accept: str = "*/*", *, read_timeout: float = READ_TIMEOUT
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """One attempt. Whatever goes wrong on the network, now or while the body is read, is a UserError."""
        host, statuses = "the site", []
        timeout = aiohttp.ClientTimeout(total=300, sock_connect=10, sock_read=read_timeout)
        try:
            access = self._access.starting_at(url)
            for _ in range(MAX_REDIRECTS + 1):
                target = URL(absolute_url(url), encoded=True).with_user(None)
                access.check(target)
                host = target.host_port_subcomponent or host
                await self._paces[host].wait()
                self.requests += 1
                headers = {"Accept": accept, "Accept-Encoding": "gzip"} | access.headers(target)
                async with self._session.get(
                    target, headers=headers, timeout=timeout, allow_redirects=False
                ) as response:
                    self._answered = True
                    self._paces[host].heed(response.headers)
                    if response.status in REDIRECT_STATUSES and "Location" in response.headers:
                        url = absolute_url(response.headers["Location"], str(target))
                        statuses.append(response.status)
                        continue
                    self._check_status(response, host)
                    self._has_moved = bool(statuses) and set(statuses) <= {301, 308}
                    yield response
                    return
        except TimeoutError:
            raise Unavailable(f"{host} took too long to answer") from None
        except aiohttp.ClientSSLError:
            raise SyncError(f"{host} has no valid TLS certificate: for one of your own, set ca_file") from None
        except aiohttp.ClientConnectorError as error:
            cause = error.os_error
            reason = (
                os.strerror(cause.errno) if cause.errno and cause.errno > 0 else cause.strerror or "no address works"
            )
            raise Unavailable(f"cannot connect to {host}: {reason}") from None
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError, zlib.error):
            raise Unavailable(f"the answer of {host} was cut short or malformed") from None
        except ValueError:
            raise Unsuited(f"{host} points to an address that is not a valid http or https URL") from None
        raise Unsuited(f"{host} redirects more than {MAX_REDIRECTS} times")

    async def _get(self, url: str, accept: str, limit: int, read_timeout: float) -> Document:
        async with self.open(url, accept, read_timeout=read_timeout) as response:
            body, has_moved = bytearray(), self._has_moved
            async for block in blocks(response, limit):
                body += block
            following = response.links["next"]["url"] if "next" in response.links else None
            next_url, total = str(following) if following else None, response.headers.get("Total")
            return Document(body, str(response.url), response.charset, next_url, has_moved, total)

    def _check_status(self, response: aiohttp.ClientResponse, host: str) -> None:
        status = response.status
        if status == 429:
            self._paces[host].slow_down()
        if status in (408, 429) or status >= 500:
            wait = retry_after(response.headers)
            asked = f", and asks for a pause of {show_duration(wait)}" if wait else ""
            raise Unavailable(f"{host} answered {status}{asked}", 10.0 if wait is None and status == 429 else wait)
        if status != 200:
            raise Unsuited(f"{host} answered {status}", status)


async def blocks(response: aiohttp.ClientResponse, limit: int) -> AsyncIterator[bytes]:
    """The body, unpacked a little at a time, so that a bomb is refused before it fills the memory."""
    too_large = SyncError(f"an answer of {response.url.host_port_subcomponent} is over the limit of {limit // MIB} MiB")
    if (response.content_length or 0) > limit:
        raise too_large
    packed = response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip")
    unpacker, size = zlib.decompressobj(31), 0
    async for rest in response.content.iter_chunked(_BLOCK):
        while rest:
            block, rest = (unpacker.decompress(rest, _BLOCK), unpacker.unconsumed_tail) if packed else (rest, b"")
            size += len(block)
            if size + len(unpacker.unused_data) > limit:
                raise too_large
            yield block
    if packed:
        yield unpacker.flush()
        if not unpacker.eof:
            raise zlib.error


def decoded(document: Document, shape: type[_T]) -> _T:
    try:
        return msgspec.json.decode(document.body, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise Unsuited(f"an answer of {URL(document.url).host_port_subcomponent} is not the expected JSON") from None


def item(raw: msgspec.Raw, shape: type[_T]) -> _T | None:
    """One item of a list, decoded by itself so that a bad one spoils no other."""
    try:
        return msgspec.json.decode(raw, type=shape, strict=False)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
