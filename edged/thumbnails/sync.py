"""After each change of the catalog, fetches the thumbnails that are missing, in a public order and up to a limit."""

import asyncio
import logging
import sqlite3
import time

from edged.config import Config
from edged.core.settings import DAY, HOUR
from edged.errors import UserError
from edged.live.catalog import LiveCatalog
from edged.live.catalog_index import Catalog
from edged.live.clock import Clock
from edged.slices import in_slices
from edged.sources.entry import Entry
from edged.store.thumbnails import THUMBNAILS, ThumbnailStore
from edged.thumbnails.download import Downloader
from edged.thumbnails.order import wanted
from edged.thumbnails.shrinker import Shrinker
from edged.thumbnails.space import LEAST_BYTES, ThumbnailSpace

CHECK_SECONDS = 1.0
AGAIN_SECONDS = 300  # after a pass that had to leave some out
PAUSE_SECONDS = 0.04  # at least, between requests
BYTES_PER_SECOND = 1_000_000
LEAST_DAILY_BYTES = 20_000_000
DAILY_FACTOR = 4  # times the space may be downloaded in a day: originals are larger than what is kept of them
RETRY_FAILED, RETRY_ABSENT = HOUR, 7 * DAY

logger = logging.getLogger(__name__)


class ThumbnailSync:
    def __init__(self, catalog: LiveCatalog, clock: Clock, store: ThumbnailStore, config: Config) -> None:
        self.finished = ""  # the digest of the latest catalog that a pass went through to its end
        self._catalog, self._clock, self._store, self._limit = catalog, clock, store, config.library.thumbnails
        self._pace = min(BYTES_PER_SECOND, config.origin.rate_limit or BYTES_PER_SECOND)
        self._downloader, self._shrinker = Downloader(), Shrinker()
        self._day_began = time.monotonic()

    async def run(self) -> None:
        """Runs until it is cancelled."""
        while True:
            catalog = self._catalog.entries()
            try:
                is_whole = await self._pass(catalog)
            except (sqlite3.Error, OSError, UserError) as error:
                logger.error("cannot write %s: %s", THUMBNAILS.file, error)
                is_whole = False
            finally:
                await self._downloader.close()
                await self._shrinker.close()
            again = time.monotonic() + (DAY if is_whole else AGAIN_SECONDS)
            while catalog is self._catalog.entries() and time.monotonic() < again:
                self.finished = catalog.digest
                await asyncio.sleep(CHECK_SECONDS)

    async def _pass(self, catalog: Catalog) -> bool:
        """Whether nothing is left to try soon."""
        keys, positions = await wanted(catalog if self._limit else ())
        space, is_whole = ThumbnailSpace(self._store, await self._store.records(), keys, self._limit), True
        await space.make_room(0, rank=-1)  # the owner may have lowered the limit
        if space.has_removed:
            await self._store.shrink()
        async for rank, key in in_slices(enumerate(keys.data)):
            record, now = space.records.get(key), self._clock.now()
            if record and (record.retry is None or now < record.retry < now + 2 * RETRY_ABSENT):
                is_whole &= record.retry is None or record.retry > now + RETRY_FAILED
                continue
            entry = catalog[positions.item(rank)]
            if self._downloader.is_resting(entry.thumbnail):
                is_whole = False
                continue
            if catalog is not self._catalog.entries() or self._is_spent():
                return False
            if not await space.make_room(0 if record else LEAST_BYTES, rank):
                break
            picture = await self._fetch(entry)
            is_whole &= picture is not None
            retry = None if picture else now + (RETRY_FAILED if picture is None else RETRY_ABSENT)
            if not await space.add(key, rank, picture or None, retry):
                break
        return is_whole

    async def _fetch(self, entry: Entry) -> bytes | None:
        """A JPEG, empty if the provider has no image there, or None if it is worth another try."""
        began, received = time.monotonic(), self._downloader.received
        body = await self._downloader.get(entry.thumbnail, entry.source, self._catalog.sources.access(entry))
        picture = await self._shrinker.shrunk(body) if body else body
        pause = max(PAUSE_SECONDS, (self._downloader.received - received) / self._pace)
        await asyncio.sleep(began + pause - time.monotonic())
        return picture

    def _is_spent(self) -> bool:
        if time.monotonic() - self._day_began > DAY:
            self._day_began, self._downloader.received = time.monotonic(), 0
        return self._downloader.received >= max(DAILY_FACTOR * self._limit, LEAST_DAILY_BYTES)
