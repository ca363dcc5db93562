"""Asking a provider for a thumbnail, within the rules of the video's source."""

import time
from collections import Counter
from functools import partial

from yarl import URL

from edged.net.client import HttpClient, Timeout
from edged.net.faults import BadLink, BadPacking, Forbidden, NetFault, TooLarge
from edged.net.route import Route

MAX_BYTES = 5_000_000
MAX_CLIENTS = 8
MOST_FAILURES = 3  # in a row, after which a host is left alone for:
REST_SECONDS = 300
TIMEOUT = Timeout(total=30, sock_connect=10)
_HEADERS = {"Accept": "image/jpeg, image/png, image/webp, image/gif", "Accept-Encoding": "identity"}


class Downloader:
    """Its connections are its own and it keeps no cookie, so it shares nothing with a batch."""

    def __init__(self) -> None:
        self.received = 0  # bytes
        self._clients: dict[tuple[str, str], HttpClient] = {}
        self._failures = Counter[str]()
        self._resting: dict[str, float] = {}  # hosts, until a time on the monotonic clock

    def is_resting(self, url: str) -> bool:
        return self._resting.get(_host(url), 0) > time.monotonic()

    async def get(self, url: str, source: str, access: Route) -> bytes | None:
        """The body, empty if there is none to be had, or None if the host may do better later."""
        host = _host(url)
        try:
            body = await self._ask(url, source, access.starting_at(url))
        except (Forbidden, BadLink, BadPacking, TooLarge):
            return b""
        except NetFault:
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
        while self._clients:
            await self._clients.popitem()[1].aclose()
        self._failures.clear()
        self._resting = {host: until for host, until in self._resting.items() if until > time.monotonic()}

    async def _ask(self, url: str, source: str, route: Route) -> bytes | None:
        client = await self._client(source, _host(url), route)
        async with client.reach(url, route, partial(client.send, headers=_HEADERS, limits=TIMEOUT)) as answer:
            if answer.is_whole:
                try:
                    return bytes(await answer.body(MAX_BYTES))
                finally:
                    self.received += answer.received
            if answer.status != 429 and answer.status < 500:
                return b""
            if answer.retry_after is not None or answer.status == 429:
                self._rest(_host(url), REST_SECONDS if answer.retry_after is None else answer.retry_after)
            return None

    async def _client(self, source: str, host: str, route: Route) -> HttpClient:
        """One for each first host of each source, since that decides which addresses may be reached."""
        if (source, host) not in self._clients:
            if len(self._clients) >= MAX_CLIENTS:
                await self._clients.pop(next(iter(self._clients))).aclose()
            self._clients[source, host] = HttpClient(route)
        return self._clients[source, host]

    def _rest(self, host: str, seconds: float) -> None:
        self._resting[host] = max(self._resting.get(host, 0), time.monotonic() + seconds)


def _host(url: str) -> str:
    try:
        return URL(url).host_port_subcomponent or ""
    except ValueError:
        return ""
