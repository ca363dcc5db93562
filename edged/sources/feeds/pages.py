"""Where a feed lies now, and its pages (RFC 5005). All of them are asked for at every sync, whatever is watched."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from yarl import URL

from edged.errors import UserError
from edged.sources.client import MAX_DOCUMENT_BYTES, Document, SyncError, Unavailable, Unsuited, unpacked
from edged.sources.config import is_url
from edged.sources.describe import reachable
from edged.sources.feeds.feed import Feed
from edged.sources.feeds.identity import lasting
from edged.sources.feeds.items import read_xml
from edged.sources.feeds.json_items import read_json
from edged.sources.markup import FEED_ROOTS, Markup, json_feed_in
from edged.sources.run import SyncRun

MAX_PAGES = 100  # of one feed
MAX_REQUESTS = 3000  # of one sync, after which no feed of a list gets a further page
MAX_MOVES = 3  # in one sync


class FeedPage(NamedTuple):
    feed: Feed
    document: Document


def opened(document: Document, markup: Markup | None = None) -> FeedPage:
    markup = markup or Markup.open(document.body, document.charset)
    if markup and markup.root in FEED_ROOTS:
        return FeedPage(read_xml(markup), document)
    if body := json_feed_in(document.body, document.charset):
        return FeedPage(read_json(body), document)
    raise Unsuited("it is not a feed")


class FeedPages:
    """Of the feed that the owner, or a list, knows as `url`. Its ids rest on that address, wherever it has moved."""

    def __init__(self, run: SyncRun, url: str, owner: str = "") -> None:
        self._run, self._url, self._owner = run, url, owner
        self._patient = not owner  # a list has too many feeds to wait for each
        self.warnings: list[str] = []
        self.is_whole = True  # false if pages were left out

    async def first(self, at_url: FeedPage | None = None) -> FeedPage:
        """`at_url` is what `url` has answered, if it has been asked."""
        if at_url and not is_url(self._url):
            return at_url
        moves = self._run.progress.moves
        before = address = moves.get(self._owner, self._url)
        fault = None
        try:
            page = at_url or await self._get(address)
        except UserError as error:
            if address == self._url or (isinstance(error, Unavailable) and error.wait):
                raise
            # The old address may know of a further move, or be in use again.
            fault, address = error, self._url
            try:
                page = await self._get(address)
            except UserError:
                raise fault from None
        page, address = await self._after_moves(page, address, fault)
        if address != self._url:
            moves[self._owner] = address
            if _location(address) != _location(before):
                self.warnings.append(f"it has moved, and is now read at its new address on {URL(address).host}")
        elif not isinstance(fault, Unavailable):
            moves.pop(self._owner, None)
        return page

    async def from_first(self, page: FeedPage) -> AsyncIterator[FeedPage]:
        met = {self._url, page.document.url}
        for number in range(2, MAX_PAGES + 2):
            yield page
            written = page.feed.next_page or page.document.next_url
            if not (written and page.feed.length):
                return
            try:
                if not is_url(self._url):
                    raise SyncError("a feed in a file is not followed to further pages")
                if (url := self._linked(page, written)) in met:
                    return
                if number > MAX_PAGES or self._run.client.requests >= MAX_REQUESTS:
                    raise SyncError("that is past the limit")
                page = await self._get(url)
            except UserError as error:
                if isinstance(error, Unavailable) and error.wait:
                    raise
                self.warnings.append(f"its pages from {number} on were not read: {error}")
                self.is_whole = False
                return
            met |= {url, page.document.url}

    async def _after_moves(self, page: FeedPage, address: str, fault: UserError | None) -> tuple[FeedPage, str]:
        """By permanent redirects and `itunes:new-feed-url`. After a `fault`, a feed that has moved is out of date."""
        met = set[str]()
        for _ in range(MAX_MOVES):
            address = page.document.url if page.document.has_moved else address
            met |= {_location(address), _location(page.document.url)}
            try:
                if not page.feed.new_address or _location(target := self._linked(page, page.feed.new_address)) in met:
                    break
                moved = await self._get(target)
                if not moved.feed.length:
                    raise Unsuited("it has no items")
            except UserError as error:
                if fault:
                    raise fault from None
                self.warnings.append(f"it says that it has moved, but its new address is of no use: {error}")
                break
            if _location(moved.document.url) in met or (
                moved.feed.new_address and _location(moved.feed.new_address) in met
            ):
                break  # the new address leads back
            page, address = moved, moved.document.url if moved.document.has_moved else target
        return page, address

    def _linked(self, page: FeedPage, written: str) -> str:
        try:
            return reachable(written, page.document.url, self._run.access.starting_at(page.document.url))
        except ValueError:
            raise Unsuited("the address is not valid") from None

    async def _get(self, url: str) -> FeedPage:
        return opened(unpacked(await self._run.client.get(url, limit=MAX_DOCUMENT_BYTES, patient=self._patient)))


def _location(url: str) -> str:
    """Many feeds give their own address as the new one, with another scheme or without the subscriber's secret."""
    host = url.partition("://")[2].partition("/")[0].rpartition("@")[2].lower().removeprefix("www.")
    return f"{host}/{lasting(url).replace('/?', '?')}"
