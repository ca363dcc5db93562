"""Requests for a source's listings. Messages name a host at most: a path can hold a key, or name a video."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import NamedTuple, TypeVar

import msgspec
from yarl import URL

from edged.errors import UserError
from edged.net import backoff
from edged.net.client import HttpAnswer, HttpClient, Timeout
from edged.net.faults import BadCertificate, BadLink, BadPacking, Forbidden, NetFault, TooLarge
from edged.net.route import Route
from edged.net.unpacking import GZIP_MARK, Unpacker
from edged.net.urls import on_the_wire
from edged.parsing.text import MIB
from edged.sources.pace import Pace
from edged.units import show_duration

MAX_PAGE_BYTES = 8 * MIB  # of one answer of a site's API, unpacked
MAX_DOCUMENT_BYTES = 32 * MIB  # of a feed or a list, unpacked
READ_TIMEOUT = 30.0  # seconds without a byte
TOTAL_TIMEOUT = 300.0
RETRY_SECONDS = (1.5, 3.0, 6.0)  # at most, after a fault that may pass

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


def unpacked(document: Document) -> Document:
    """For one that is itself a gzip file, such as feed.xml.gz."""
    body = document.body
    if body.startswith(GZIP_MARK):
        body, unpacker = bytearray(), Unpacker()
        with suppress(BadPacking):
            for block in unpacker.feed(document.body):
                body += block
                if len(body) > MAX_DOCUMENT_BYTES:
                    break
        if not unpacker.is_whole and len(body) <= MAX_DOCUMENT_BYTES:
            raise SyncError("its gzip data is damaged or cut short")
    if len(body) > MAX_DOCUMENT_BYTES:
        raise SyncError(f"it is over the limit of {MAX_DOCUMENT_BYTES // MIB} MiB")
    return document._replace(body=body)


class ListingClient:
    def __init__(self, access: Route, rate: float | None, identity: str = "") -> None:
        self.requests = 0
        self._access, self._answered = access, False
        self._paces: defaultdict[str, Pace] = defaultdict(lambda: Pace(rate))
        # No cookie and no validator, by which a provider could tell one edge from another.
        self._http = HttpClient(access, identity=identity)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def json(self, url: str, shape: type[_T], accept: str = "application/json") -> _T:
        return decoded(await self.get(url, accept=accept), shape)

    async def get(
        self, url: str, *, accept: str = "*/*", limit: int = MAX_PAGE_BYTES, patient: bool = True
    ) -> Document:
        return await self.retrying(partial(self._get, url, accept, limit), patient=patient)

    async def retrying(self, attempt: Callable[[], Awaitable[_T]], *, patient: bool) -> _T:
        """Try again when the host says to. If `patient`, also after other faults, once any host has answered."""
        for ceiling in RETRY_SECONDS:
            try:
                return await attempt()
            except Unavailable as fault:
                pause = backoff.pause(ceiling, fault.wait or 0)
                if pause is None or (fault.wait is None and not (patient and self._answered)):
                    raise
                await asyncio.sleep(pause)
        return await attempt()

    @asynccontextmanager
    async def open(
        self, url: str, accept: str = "*/*", *, read_timeout: float = READ_TIMEOUT
    ) -> AsyncIterator[HttpAnswer]:
        """One attempt. Whatever goes wrong on the network, now or while the body is read, is a UserError."""
        hop = partial(self._hop, accept, Timeout(total=TOTAL_TIMEOUT, sock_connect=10, sock_read=read_timeout))
        with _as_sync_errors():
            async with self._http.reach(url, self._access.starting_at(url), hop) as answer:
                self._check_status(answer)
                yield answer

    @asynccontextmanager
    async def _hop(self, accept: str, limits: Timeout, target: URL) -> AsyncIterator[HttpAnswer]:
        pace = self._paces[target.host_port_subcomponent or ""]
        await pace.wait()
        self.requests += 1
        headers = {"Accept": accept, "Accept-Encoding": "gzip"}
        async with self._http.send(target.with_user(None), headers, limits) as answer:
            self._answered = True
            pace.heed(answer.headers)
            yield answer

    async def _get(self, url: str, accept: str, limit: int) -> Document:
        async with self.open(url, accept) as answer:
            body, final = await answer.body(limit), str(on_the_wire(answer.url).with_user(None))
            return Document(body, final, answer.charset, answer.next_url, answer.has_moved, answer.headers.get("Total"))

    def _check_status(self, answer: HttpAnswer) -> None:
        host, status, wait = answer.host, answer.status, answer.retry_after
        if status == 429:
            self._paces[host].slow_down()
        host += " or the proxy" * answer.may_be_proxys
        if status in (408, 429) or status >= 500:
            asked = f", and asks for a pause of {show_duration(wait)}" if wait else ""
            raise Unavailable(f"{host} answered {status}{asked}", 10.0 if wait is None and status == 429 else wait)
        if not answer.is_whole:
            raise Unsuited(f"{host} answered {status}", status)


async def blocks(answer: HttpAnswer, limit: int) -> AsyncIterator[bytes]:
    with _as_sync_errors():
        async for block in answer.blocks(limit):
            yield block


@contextmanager
def _as_sync_errors() -> Iterator[None]:
    try:
        yield
    except Forbidden:
        raise
    except NetFault as fault:
        kinds = {BadLink: Unsuited, BadCertificate: SyncError, TooLarge: SyncError}
        raise kinds.get(type(fault), Unavailable)(str(fault)) from None


def decoded(document: Document, shape: type[_T]) -> _T:
    try:
        return msgspec.json.decode(document.body, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise Unsuited(f"an answer of {URL(document.url).host_port_subcomponent} is not the expected JSON") from None


async def api_origin(client: ListingClient, url: str, shape: type[object]) -> str:
    """The origin that answers `url` in this shape, after redirects that keep its path. Raises Unsuited otherwise."""
    document = await client.get(url)
    decoded(document, shape)
    origin, found, _ = document.url.partition(URL(url).path)
    if not found:
        raise Unsuited("it is no site of this kind")
    return origin


def item(raw: msgspec.Raw, shape: type[_T]) -> _T | None:
    """One item of a list, decoded by itself so that a bad one spoils no other."""
    try:
        return msgspec.json.decode(raw, type=shape, strict=False)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
