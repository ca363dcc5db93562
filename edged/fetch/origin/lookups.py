"""Asks a site where a member's file has gone. Every member is treated alike, so that shows nobody's choice."""

import asyncio
import time
from collections import defaultdict
from contextlib import aclosing

from edged.core.settings import HOUR
from edged.errors import UserError
from edged.live.catalog import LiveCatalog
from edged.sources.client import ListingClient, Unavailable
from edged.sources.entry import Entry
from edged.sources.sync.lookup import SyncedSite, current_url

BURST = 30  # requests to one site
REQUESTS_AN_HOUR = 60
KEPT_FOR_BATCHES = BURST // 2  # which fetching ahead leaves alone
PATIENCE_SECONDS = 15.0
MAX_MOVED = 1000


class _Ration:
    """A token bucket that refuses rather than waits."""

    def __init__(self) -> None:
        self._tokens, self._filled, self._closed_until = float(BURST), time.monotonic(), 0.0

    def take(self, leaving: int) -> bool:
        now = time.monotonic()
        self._tokens = min(BURST, self._tokens + (now - self._filled) * REQUESTS_AN_HOUR / HOUR)
        self._filled = now
        if now < self._closed_until or self._tokens < leaving + 1:
            return False
        self._tokens -= 1
        return True

    def charge(self, requests: int) -> None:
        self._tokens -= requests

    def close_for(self, seconds: float) -> None:
        self._closed_until = time.monotonic() + seconds


class LookUps:
    def __init__(self, catalog: LiveCatalog) -> None:
        self._catalog = catalog
        self._rations: defaultdict[str, _Ration] = defaultdict(_Ration)
        self._moved: dict[str, tuple[str, str]] = {}  # the catalog's URL, and the one that was found instead

    def url(self, entry: Entry) -> str:
        """The latest that is known. One that was looked up stands until a sync changes the catalog's."""
        listed = (self._catalog.entry(entry.id) or entry).url
        replaced, found = self._moved.get(entry.id, ("", ""))
        return found if replaced == listed else listed

    async def has_moved(self, entry: Entry, identity: str, *, is_ahead: bool) -> bool:
        """Whether the site now gives another URL. `identity` is the batch's, for the proxy."""
        entry, site = self._catalog.entry(entry.id) or entry, self._catalog.sources.site(entry.source)
        if site is None or not self._rations[entry.source].take(KEPT_FOR_BATCHES if is_ahead else 0):
            return False
        tried = self.url(entry)
        try:
            found = await self._ask(site, entry, identity)
        except (UserError, TimeoutError):
            return False
        if found is None:
            self._catalog.report_dead(entry.id)
        if found is None or found == tried:
            return False
        self._moved.pop(entry.id, None)
        self._moved[entry.id] = entry.url, found
        if len(self._moved) > MAX_MOVED:
            del self._moved[next(iter(self._moved))]
        return True

    async def _ask(self, site: SyncedSite, entry: Entry, identity: str) -> str | None:
        ration = self._rations[entry.source]
        async with aclosing(ListingClient(site.access, site.config.requests_per_second, identity)) as client:
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    return await current_url(site, client, entry)
            except Unavailable as fault:
                ration.close_for(fault.wait or 0)
                raise
            finally:
                ration.charge(max(client.requests - 1, 0))  # for retries and redirects
