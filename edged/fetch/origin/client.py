"""Requests to the origin. Nothing here is given anything of a player's."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Iterator, Mapping

import aiohttp

from edged.config import Origin
from edged.fetch.failures import Failure, Gone, Missing, Rejected, Unsupported
from edged.fetch.origin import backoff
from edged.fetch.origin.hosts import Caller, HostLimits, Turn
from edged.fetch.origin.reply import BLOCK, Reply, carried_range, coding_of
from edged.fetch.origin.versions import OtherMirror
from edged.fetch.urls import AllowedHosts, resolve
from edged.sources.access import REDIRECT_STATUSES, Access, Forbidden

MAX_REDIRECTS = 20
TARGET_PATIENCE_SECONDS = 5.0  # a link may lead to another cut at each visit, so a short outage is waited out
_HEADERS = {"Accept": "*/*", "Accept-Encoding": "identity"}


class OriginClient:
    """One video's connections, cookies and redirects. Shared between videos, any of them would link their fetches."""

    def __init__(self, access: Access, origin: Origin, limits: HostLimits | None = None, *, identity: str = "") -> None:
        """Clients with one `identity` may share a proxy's circuit. By default it is a fresh one."""
        self._identity = identity or secrets.token_hex(16)
        self.caller = Caller()
        self.targets: dict[str, str] = {}  # where each file's redirects have led
        self._access, self.origin, self._limits = access, origin, limits or HostLimits()
        self._cookies = aiohttp.CookieJar(unsafe=True, quote_cookie=False)  # "unsafe" admits numeric hosts
        self._failing_since: float | None = None
        self._users = 0

    @contextlib.asynccontextmanager
    async def connected(self, url: str) -> AsyncIterator[aiohttp.ClientSession]:
        """`url` is the video's in the catalog. Requests are made within this block, and such blocks may overlap."""
        if not self._users:
            self.hosts = AllowedHosts(url, None if self._access.any_host else self.origin.allowed_hosts)
            self._session = aiohttp.ClientSession(
                connector=self._access.connector(),
                cookie_jar=self._cookies,
                auto_decompress=False,
                read_bufsize=BLOCK,
                timeout=aiohttp.ClientTimeout(total=None, connect=self.origin.timeout, sock_read=self.origin.timeout),
            )
        self._users += 1
        try:
            yield self._session
        finally:
            self._users -= 1
            if not self._users:
                await self._session.close()

    @contextlib.asynccontextmanager
    async def request(
        self, url: str, asked: range | None, name: str = "", headers: Mapping[str, str] | None = None
    ) -> AsyncIterator[Reply]:
        """Ask for a range, or the whole. Whatever goes wrong, now or while the body is read, is raised as a Failure.

        A file that has a `name` is asked for where its redirects led before, for as long as that works.
        """
        async with contextlib.AsyncExitStack() as stack:
            reply = await self._from_target(stack, name, asked, headers or {})
            if reply is None:
                reply = await stack.enter_async_context(self._follow(url, asked, headers or {}))
            if name and reply.url != url:
                self.targets[name] = reply.url
            yield reply

    async def _from_target(
        self, stack: contextlib.AsyncExitStack, name: str, asked: range | None, headers: Mapping[str, str]
    ) -> Reply | None:
        if name not in self.targets:
            return None
        began, reply = asyncio.get_running_loop().time(), None
        try:
            reply = await stack.enter_async_context(self._follow(self.targets[name], asked, headers))
        except (Rejected, Unsupported):  # as when a signed address has expired
            self.targets.pop(name, None)
        except Failure:
            self._failing_since = self._failing_since or began
            if asyncio.get_running_loop().time() - self._failing_since >= TARGET_PATIENCE_SECONDS:
                self.targets.pop(name, None)
                self._failing_since = None
            raise
        self._failing_since = None
        return reply

    @contextlib.asynccontextmanager
    async def _follow(self, url: str, asked: range | None, headers: Mapping[str, str]) -> AsyncIterator[Reply]:
        wanted, redirects = "" if asked is None else f"bytes={asked.start}-{asked.stop - 1}", 0
        start = asked.start if asked else 0
        with _as_failures():
            while redirects <= MAX_REDIRECTS:
                async with self._get(url, {"Range": wanted, **headers} if wanted else headers) as (response, turn):
                    if response.status in REDIRECT_STATUSES:
                        url, redirects = resolve(url, response.headers["Location"]), redirects + 1
                    elif (plainer := _plainer_range(response, wanted, start)) != wanted:
                        wanted = plainer
                    else:
                        reply = Reply(response, url, start, lambda: self._hear(turn))
                        await reply.read_head(is_text=asked is None)
                        yield reply
                        return
        raise Unsupported(f"the origin redirects more than {MAX_REDIRECTS} times")

    @contextlib.asynccontextmanager
    async def _get(self, url: str, headers: Mapping[str, str]) -> AsyncIterator[tuple[aiohttp.ClientResponse, Turn]]:
        target = self.hosts.check(url)
        self._access.check(target)
        sent = {**_HEADERS, **self._access.headers(target), **headers}
        if target.user is not None:
            sent.pop("Authorization", None)  # aiohttp makes it from the URL, and refuses to have both
        limit = self._limits.of(target.raw_host, target.port)
        async with limit.turn(self.caller) as turn:
            if limit.is_crowded:
                sent["Connection"] = "close"
            self.caller.quiet_since = self.caller.quiet_since or turn.heard
            try:
                response = await self._session.get(target, headers=sent, allow_redirects=False)
            except TimeoutError:
                limit.kept_waiting()
                raise
            except (aiohttp.ClientOSError, aiohttp.ServerDisconnectedError):
                limit.refused(turn, 0)
                raise
            async with response:
                failure = _failure_of(response)
                if failure and response.status in (429, 503):
                    limit.refused(turn, failure.retry_after or backoff.FIRST_SECONDS)
                if failure:
                    raise failure
                if response.status == 412:
                    raise OtherMirror
                limit.accepted(turn)
                yield response, turn
                self.caller.quiet_since = None

    def _hear(self, turn: Turn) -> None:
        turn.heard = self.caller.quiet_since = asyncio.get_running_loop().time()


def _plainer_range(response: aiohttp.ClientResponse, wanted: str, start: int) -> str:
    """The Range to ask for instead, empty for none, if the origin makes a mess of this one."""
    if response.status == 416 and response.headers.get("Content-Range") != f"bytes */{start}":
        return f"bytes={start}-" if start and wanted else ""  # some refuse a range that runs past the file's end
    if response.status == 206 and (coding_of(response) or not (start or carried_range(response, 0))):
        return ""
    return wanted


def _failure_of(response: aiohttp.ClientResponse) -> Failure | None:
    status, headers = response.status, response.headers
    if status in (200, 206, 416) or (status in REDIRECT_STATUSES and "Location" in headers):
        return None
    if status == 412 and "If-Match" in response.request_info.headers:
        return None
    wait = backoff.parse_retry_after(headers.get("Retry-After", ""), headers.get("Date", ""), time.time())
    lasting = {403: Missing, 404: Gone, 410: Gone}.get(status, Rejected)  # object stores say 403 for a missing file
    kind = Failure if wait or status >= 500 or status in (408, 425, 429) else lasting
    return kind(f"the origin answered {status}", retry_after=wait)


@contextlib.contextmanager
def _as_failures() -> Iterator[None]:
    try:
        yield
    except Forbidden as error:
        raise Unsupported(str(error)) from None
    except TimeoutError:
        raise Failure("the origin does not answer in time", 504) from None
    except aiohttp.ClientSSLError:
        raise Rejected("the origin's TLS certificate or handshake is not valid") from None
    except aiohttp.ClientConnectorError:
        raise Failure("the origin cannot be reached") from None
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError):
        raise Failure("the origin cut the download short, or does not speak HTTP") from None
