"""Keeps the `catalog` setting's file or URL in step. It is read whole each time, so it needs no records."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.daemon.sync.merge import Merger
from edged.errors import UserError
from edged.live.catalog_index import Catalog
from edged.sources.config import SourceConfig, is_url
from edged.sources.health import starting
from edged.sources.sync.download import load_catalog

RETRY_SECONDS = 60.0

logger = logging.getLogger(__name__)


async def fetch_catalog(location: str) -> Catalog:
    entries = await load_catalog(location)
    catalog = await asyncio.to_thread(Catalog, entries)
    entries.clear()  # finished futures still refer to the list, and would keep it while the caller builds its tables
    return catalog


class CatalogSync:
    def __init__(
        self, location: str, refresh: float, loaded: Catalog | None, merger: Merger, changed: Callable[[], None]
    ) -> None:
        """`loaded` is the catalog, if the edge has just started with a fresh copy."""
        self.health = replace(
            starting(SourceConfig(url=location if is_url(location) else str(Path(location).absolute()))), kind="catalog"
        )
        self._location, self._refresh, self._loaded = location, refresh, loaded
        self._merger, self._changed = merger, changed
        self._views: Ints | None = None

    async def step(self) -> float:
        """Load it once, and return the seconds until the next time."""
        try:
            catalog, self._loaded = self._loaded or await fetch_catalog(self._location), None
            videos = await self._merger.set_entries("", catalog)
        except UserError as error:
            if self.health.error is None:  # the cause may quote an id, so it stays out of the journal
                logger.warning("The catalog could not be refreshed: edged status says why")
            wait = min(self._refresh, RETRY_SECONDS)
            self.health = replace(self.health, state="failed", error=str(error))
        else:
            wait = self._refresh
            self.health = replace(self.health, state="ready", error=None, videos=videos, synced=time.time())
            await self._count(catalog)
        self.health = replace(self.health, next_sync=time.time() + wait)
        self._changed()
        return wait

    async def _count(self, catalog: Catalog) -> None:
        """Its `views` are a reading only if one has changed: a file that was not rewritten says nothing new."""
        known = catalog.views[catalog.views >= 0]
        if len(known) and (self._views is None or not np.array_equal(known, self._views)):
            self._views = known
            await self._merger.set_counts("", ((one.id, one.views) for one in catalog if one.views is not None))
            self.health = replace(self.health, counted=time.time())
