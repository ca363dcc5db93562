"""Asking a provider for a thumbnail, within the rules of the video's source."""

import time
from collections import Counter
from collections.abc import Iterable

import aiohttp
from yarl import URL

from edged.fetch.failures import Failure
from edged.fetch.urls import AllowedHosts, resolve
from edged.sources.access import REDIRECT_STATUSES, Access, Forbidden

MAX_BYTES = 5_000_000
MAX_REDIRECTS = 5
MAX_SESSIONS = 8
MOST_FAILURES = 3  # in a row, after which a host is left alone for:
REST_SECONDS = 300
TIMEOUT = aiohttp.ClientTimeout(total=30, sock_connect=10)
_HEADERS = {"Accept": "image/jpeg, image/png, image/webp, image/gif", "Accept-Encoding": "identity"}


class Downloader:
    """Its connections are its own and it keeps no cookie, so it shares nothing with a batch."""

    def __init__(self, allowed_hosts: Iterable[str]) -> None:
        self.received = 0  # bytes
        self._allowed_hosts = tuple(allowed_hosts)
        self._sessions: dict[tuple[str, str], aiohttp.ClientSession] = {}
        self._failures = Counter[str]()
        self._resting: dict[str, float] = {}  # hosts, until a time on the monotonic clock

    def is_resting(self, url: str) -> bool:
        return self._resting.get(_host(url), 0) > time.monotonic()

    async def get(self, url: str, source: str, access: Access) -> bytes | None:
        """The body, empty if there is none to be had, or None if the host may do better later."""
        host = _host(url)
        try:
            body = await self._follow(url, source, access.starting_at(url))
        except (Forbidden, Failure, ValueError):
            return b""
        except (aiohttp.ClientError, OSError):
            body = None
        if body is not None:
            self._failures.pop(host, None)
            return body
        self._failures[host] += 1
        if self._failures[host] >= MOST_FAILURES:
            self._rest(host, REST_SECONDS)
        return None

    async def close(self) -> None:
        """End the connections. It can be used again."""
        while self._sessions:
            await self._sessions.popitem()[1].close()
        self._failures.clear()
        self._resting = {host: until for host, until in self._resting.items() if until > time.monotonic()}

    async def _follow(self, url: str, source: str, access: Access) -> bytes | None:
        first, session = url, await self._session(source, _host(url), access)
        for _ in range(MAX_REDIRECTS + 1):
            target = AllowedHosts(url if access.any_host else first, self._allowed_hosts).check(url)
            access.check(target)
            async with session.get(target, headers=_HEADERS | access.headers(target), allow_redirects=False) as answer:
                if answer.status == 200:
                    return await self._body(answer)
                if answer.status == 429 or answer.status >= 500:
                    if (wait := answer.headers.get("Retry-After", "")) or answer.status == 429:
                        self._rest(_host(first), int(wait[:6]) if wait.isdecimal() else REST_SECONDS)
                    return None
                if answer.status not in REDIRECT_STATUSES or "Location" not in answer.headers:
                    break
                url = resolve(url, answer.headers["Location"])
        return b""

    async def _body(self, answer: aiohttp.ClientResponse) -> bytes:
        if (answer.content_length or 0) > MAX_BYTES:
            return b""
        body = bytearray()
        async for piece in answer.content.iter_any():
            self.received += len(piece)
            body += piece
            if len(body) > MAX_BYTES:
                return b""
        return bytes(body)

    async def _session(self, source: str, host: str, access: Access) -> aiohttp.ClientSession:
        """One for each first host of each source, since that decides which addresses may be reached."""
        if (source, host) not in self._sessions:
            if len(self._sessions) >= MAX_SESSIONS:
                await self._sessions.pop(next(iter(self._sessions))).close()
            self._sessions[source, host] = aiohttp.ClientSession(
                connector=access.connector(),
                timeout=TIMEOUT,
                auto_decompress=False,
                cookie_jar=aiohttp.DummyCookieJar(),
            )
        return self._sessions[source, host]

    def _rest(self, host: str, seconds: float) -> None:
        self._resting[host] = max(self._resting.get(host, 0), time.monotonic() + seconds)


def _host(url: str) -> str:
    try:
        return URL(url).host_port_subcomponent or ""
    except ValueError:
        return ""
