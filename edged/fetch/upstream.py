"""Requests to the origin. No function here is given anything of a player's."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

import aiohttp

from edged.fetch.failures import Failure, Missing, Unsupported
from edged.fetch.ranges import parse_content_range
from edged.fetch.sniff import SNIFF_BYTES
from edged.fetch.urls import AllowedHosts, resolve

MAX_REDIRECTS = 5
_BLOCK = 64 << 10
_HEADERS = {"User-Agent": "edged", "Accept": "*/*", "Accept-Encoding": "identity"}


class Reply:
    """A successful answer, whose body has yet to be read."""

    def __init__(self, response: aiohttp.ClientResponse, url: str, asked: range) -> None:
        self._response = response
        self.url = url  # after redirects
        self.media_type = response.content_type
        self.etag = response.headers.get("ETag", "")
        self.validator = self.etag or response.headers.get("Last-Modified", "")
        self.is_partial = response.status == 206
        # A body that ends when the connection does looks the same whole and cut short.
        self.is_delimited = self.is_partial or response.content_length is not None or _is_chunked(response)
        self.head = b""
        self.start, self.stop, self.size = 0, response.content_length, response.content_length
        if response.status == 416:  # the file ends where the request starts
            self.start = self.stop = self.size = asked.start
        elif self.is_partial:
            parsed = parse_content_range(response.headers.get("Content-Range", ""))
            if not parsed or parsed[0].start > asked.start or parsed[0].stop <= asked.start:
                raise Failure("the origin answered with a range that was not asked for")
            self.start, self.stop, self.size = parsed[0].start, parsed[0].stop, parsed[1]
        if response.headers.get("Content-Encoding", "identity").lower() != "identity":
            raise Unsupported("the origin compresses its answer although it was asked not to")

    async def read_head(self) -> None:
        """Read enough to tell what the file is."""
        while self.start != self.stop and len(self.head) < SNIFF_BYTES:
            block = await self._response.content.read(_BLOCK)
            if not block:
                break
            self.head += block

    async def blocks(self) -> AsyncIterator[bytes]:
        """The whole body, or a Failure."""
        block, position = self.head, self.start
        while block:
            position += len(block)
            if self.stop is not None and position > self.stop:
                raise Failure("the origin sent more than it announced")
            yield block
            block = await self._response.content.read(_BLOCK)
        if self.stop is not None and position < self.stop:
            raise Failure("the origin cut the download short")


def _is_chunked(response: aiohttp.ClientResponse) -> bool:
    return "chunked" in response.headers.get("Transfer-Encoding", "").lower()


def open_session(timeout: float) -> aiohttp.ClientSession:
    """Connections for one member. Shared between batches, a connection or a cookie would link them."""
    return aiohttp.ClientSession(
        headers=_HEADERS,
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        read_bufsize=_BLOCK,
        timeout=aiohttp.ClientTimeout(total=None, connect=timeout, sock_read=timeout),
    )


@contextlib.asynccontextmanager
async def request(session: aiohttp.ClientSession, hosts: AllowedHosts, url: str, asked: range) -> AsyncIterator[Reply]:
    """Ask for a range. Whatever goes wrong on the network, now or while the body is read, is raised as a Failure."""
    headers = {"Range": f"bytes={asked.start}-{asked.stop - 1}"}
    try:
        for _ in range(MAX_REDIRECTS + 1):
            async with session.get(hosts.check(url), headers=headers, allow_redirects=False) as response:
                if response.status in (301, 302, 303, 307, 308) and "Location" in response.headers:
                    url = resolve(url, response.headers["Location"])
                    continue
                _check_status(response)
                reply = Reply(response, url, asked)
                await reply.read_head()
                yield reply
                return
    except TimeoutError:
        raise Failure("the origin does not answer in time", 504) from None
    except aiohttp.ClientSSLError:
        raise Failure("the origin's TLS certificate or handshake is not valid") from None
    except aiohttp.ClientConnectorError:
        raise Failure("the origin cannot be reached") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError):
        raise Failure("the origin cut the download short, or does not speak HTTP") from None
    raise Unsupported(f"the origin redirects more than {MAX_REDIRECTS} times")


def _check_status(response: aiohttp.ClientResponse) -> None:
    if response.status not in (200, 206, 416):
        wait = response.headers.get("Retry-After", "")
        kind = Missing if response.status in (403, 404, 410) else Failure  # object stores say 403
        raise kind(f"the origin answered {response.status}", retry_after=float(wait) if wait.isdecimal() else 0)


class RateLimit:
    """Shares a number of bytes a second among all fetches, first come first served."""

    def __init__(self, bytes_per_second: int | None, burst_seconds: float = 0.05) -> None:
        """The burst makes up for timers that fire late."""
        self._rate, self._burst_seconds = bytes_per_second, burst_seconds
        self._free_at = 0.0

    async def spend(self, size: int) -> None:
        if self._rate:
            now = asyncio.get_running_loop().time()
            self._free_at = max(self._free_at, now - self._burst_seconds) + size / self._rate
            await asyncio.sleep(self._free_at - now)
