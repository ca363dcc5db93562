"""Requests to the origin. Nothing here is given anything of a player's."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Mapping
from functools import partial

from yarl import URL

from edged.config import Origin
from edged.fetch.failures import WEB_PAGE, Failure, Gone, Missing, Rejected, Unsupported
from edged.fetch.formats.sniff import is_web_page
from edged.fetch.origin import backoff
from edged.fetch.origin.hosts import Caller, HostLimit, HostLimits, Turn
from edged.fetch.origin.reply import Reply, as_failures, carried_range
from edged.fetch.origin.versions import OtherMirror
from edged.net.client import HttpAnswer, HttpClient, Timeout
from edged.net.faults import CutShort, ProxyDown, TimedOut, Unreachable
from edged.net.route import Route

TARGET_PATIENCE_SECONDS = 5.0  # a link may lead to another cut at each visit, so a short outage is waited out
BULK_AFTER_BYTES = 2 << 20  # by when a player has its first frame
_HEADERS = {"Accept": "*/*", "Accept-Encoding": "identity"}


class OriginClient:
    """One video's connections, cookies and redirects. Shared between videos, any of them would link their fetches."""

    def __init__(self, access: Route, origin: Origin, limits: HostLimits | None = None, *, identity: str = "") -> None:
        """Clients with one `identity` may share a proxy's circuit. By default it is a fresh one."""
        self.caller = Caller()
        self.was_answered = False  # with some of the video
        self.targets: dict[str, str] = {}  # where each file's redirects have led
        self._access, self.origin, self._limits = access, origin, limits or HostLimits()
        # Under a rate limit the members take turns by the block, and a large one would keep the others waiting.
        bulk_after = math.inf if origin.rate_limit else BULK_AFTER_BYTES
        self._http = HttpClient(access, identity=identity, keeps_cookies=True, bulk_after=bulk_after)
        self._timeout = Timeout(total=None, connect=origin.timeout, sock_read=origin.timeout)
        self._failing_since: float | None = None
        self._users = 0
        self._limit = HostLimit()  # of the host that was asked last

    @property
    def takes_turns(self) -> bool:
        """Whether a long request would keep other members waiting, under the owner's limit or the host's."""
        return bool(self.origin.rate_limit) or self._limit.is_crowded

    @contextlib.asynccontextmanager
    async def connected(self, url: str) -> AsyncIterator[None]:
        """`url` is the video's in the catalog. Requests are made within this block, and such blocks may overlap."""
        if not self._users:
            with as_failures():
                self._route = self._access.starting_at(url)
            self.hosts = self._route.hosts
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._users:
                await self._http.aclose()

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
                reply = await stack.enter_async_context(self._ask(url, asked, headers or {}))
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
            reply = await stack.enter_async_context(self._ask(self.targets[name], asked, headers))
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
    async def _ask(self, url: str, asked: range | None, headers: Mapping[str, str]) -> AsyncIterator[Reply]:
        wanted, start = ("", 0) if asked is None else (f"bytes={asked.start}-{asked.stop - 1}", asked.start)
        turns: list[Turn] = []
        with as_failures():
            while True:
                hop = partial(self._hop, {"Range": wanted, **headers} if wanted else headers, turns)
                async with self._http.reach(url, self._route, hop) as answer:
                    if (plainer := _plainer_range(answer, wanted, start)) == wanted:
                        reply = Reply(answer, start, partial(self._hear, turns[-1]))
                        await reply.read_head(is_text=asked is None)
                        if reply.start == 0 and is_web_page(reply.head, reply.media_type):
                            raise Rejected(WEB_PAGE, is_outage=True)
                        self.was_answered = True
                        yield reply
                        return
                url, wanted = answer.url, plainer

    @contextlib.asynccontextmanager
    async def _hop(self, headers: Mapping[str, str], turns: list[Turn], target: URL) -> AsyncIterator[HttpAnswer]:
        limit, sent = self._limits.of(target.raw_host, target.port), {**_HEADERS, **headers}
        async with limit.turn(self.caller) as turn, contextlib.AsyncExitStack() as stack:
            turns.append(turn)
            self._limit = limit
            if limit.is_crowded:
                sent["Connection"] = "close"
            self.caller.quiet_since = self.caller.quiet_since or turn.heard
            try:
                answer = await stack.enter_async_context(self._http.send(target, sent, self._timeout))
            except ProxyDown as outage:  # a film under way waits for it, but one that has not begun is soon told
                kind = Failure if math.isfinite(self.caller.served) else Rejected
                raise kind(str(outage), is_outage=True) from None
            except TimedOut:
                limit.kept_waiting()
                raise
            except (Unreachable, CutShort):
                limit.refused(turn, 0)
                raise
            if answer.status == 412 and "If-Match" in sent:
                raise OtherMirror
            if failure := _failure_of(answer):
                if answer.status in (429, 503):
                    limit.refused(turn, failure.retry_after or backoff.FIRST_SECONDS)
                raise failure
            limit.accepted(turn)
            yield answer
            self.caller.quiet_since = None

    def _hear(self, turn: Turn) -> None:
        turn.heard = self.caller.quiet_since = asyncio.get_running_loop().time()


def _plainer_range(answer: HttpAnswer, wanted: str, start: int) -> str:
    """The Range to ask for instead, empty for none, if the origin makes a mess of this one."""
    if answer.status == 416 and answer.headers.get("Content-Range") != f"bytes */{start}":
        return f"bytes={start}-" if start and wanted else ""  # some refuse a range that runs past the file's end
    if answer.status == 206 and (answer.coding or not (start or carried_range(answer, 0))):
        return ""
    return wanted


def _failure_of(answer: HttpAnswer) -> Failure | None:
    status, wait = answer.status, answer.retry_after or 0
    if answer.is_whole or answer.is_redirect or status in (206, 416):
        return None
    lasting = {403: Missing, 404: Gone, 410: Gone}.get(status, Rejected)  # object stores say 403 for a missing file
    if answer.may_be_proxys and lasting is Gone:
        lasting = Missing
    kind = Failure if wait or status >= 500 or status in (408, 425, 429) else lasting
    message = f"the origin{' or the proxy' * answer.may_be_proxys} answered {status}"
    return kind(message, retry_after=wait, is_outage=status in (429, 502, 503, 504))
