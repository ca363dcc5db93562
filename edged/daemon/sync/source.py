"""Keeps one source in step with its site, feed or file."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Coroutine
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.core.settings import DAY
from edged.daemon.sync.merge import Merger
from edged.daemon.sync.thread import in_own_thread
from edged.errors import UserError
from edged.live.catalog_index import Catalog
from edged.net.backoff import doubled
from edged.sources.access import Access
from edged.sources.catalogs.sync import read_setting
from edged.sources.config import CatalogSetting, SourceConfig
from edged.sources.health import show_progress, starting
from edged.sources.records import Need
from edged.sources.sync.load import Loader

RETRY_SECONDS = 60.0  # after a failure, and twice as long after each further one
PARTIAL_SECONDS = 5.0  # a first sync shows what it has after this long, then at ever longer gaps up to:
PARTIAL_SECONDS_MOST = 120.0
JOURNAL_SECONDS = 30.0

_T = TypeVar("_T")

logger = logging.getLogger(__name__)


class SameSite(UserError):
    """Another source's address is on the same site, and syncs all of it."""


async def read_whole(setting: CatalogSetting, access: Access) -> Catalog:
    return await asyncio.to_thread(Catalog, await read_setting(setting, access))


class SourceSync:
    def __init__(
        self,
        config: SourceConfig,
        refresh: float,
        folder: Path,
        merger: Merger,
        access: Callable[[], Access],
        sites: dict[str, str],
        changed: Callable[[], None],
    ) -> None:
        """`sites` is shared by all sources: the name of the one that syncs each site."""
        self.health = starting(config)
        self.loaded: Catalog | None = None  # of the `catalog` setting, if the edge has just started with a fresh copy
        self._views: Ints | None = None  # and its latest counts
        self._config, self._refresh, self._folder, self._merger = config, refresh, folder, merger
        self._access, self._sites, self._changed = access, sites, changed
        self._loop = asyncio.get_running_loop()
        self._published = False  # whether the catalog has this source as its records do
        self._failures, self._pause = 0, 0.0
        self._began = self._logged = self._offered = 0.0  # of the sync under way, on the monotonic clock

    async def step(self) -> float:
        """Sync once, and return the seconds until the next time."""
        before, error = self.health, None
        self._show(state="syncing", step="starting", done=0, total=None, next_sync=None)
        try:
            if isinstance(self._config, CatalogSetting):
                await self._sync_whole(self._config)
            else:
                await in_own_thread(self._sync, "sync")
        except SameSite as same:
            self._show(state="ready", step="", warnings=(str(same),), next_sync=time.time() + self._refresh)
            return self._refresh
        except UserError as fault:
            error = str(fault)
        except (sqlite3.Error, OSError) as fault:
            error = f"cannot keep its records in {self._folder}: {getattr(fault, 'strerror', None) or fault}"
        except Exception:
            self._show(state="failed", step="", error="a fault in edged, which the journal shows")
            raise
        self._failures = self._failures + 1 if error else 0
        name = self._config.name
        wait = doubled(RETRY_SECONDS, self._failures if name else 1, self._refresh) if error else self._refresh
        wait = max(self._pause, 1) if error and self._pause > 0 else wait
        state = "failed" if error else "ready"
        self._show(state=state, step="", done=0, total=None, error=error, next_sync=time.time() + wait)
        if not name:  # a catalog's fault may quote an id, so it stays out of the journal
            if error and not before.error:
                logger.warning("The catalog could not be refreshed: edged status says why")
        elif error and error != before.error:
            cause = "edged status says why" if self.health.kind == "catalog" else error
            logger.warning("Source %s was not synced, and stays as it was: %s", name, cause)
        elif not error and (before.state, before.videos) != (state, self.health.videos):
            logger.info("Source %s has %s videos", name, f"{self.health.videos:,}")
        return wait

    def _show(self, **changes: Any) -> None:
        self.health = replace(self.health, **changes)
        self._changed()

    async def _sync_whole(self, setting: CatalogSetting) -> None:
        """Its views are a reading only if one has changed: a file that was not rewritten says nothing new."""
        catalog, self.loaded = self.loaded or await read_whole(setting, self._access()), None
        self._show(videos=await self._merger.set_entries("", catalog), synced=time.time())
        known = catalog.views[catalog.views >= 0]
        if len(known) and (self._views is None or not np.array_equal(known, self._views)):
            self._views = known
            await self._merger.set_counts("", ((one.id, one.views) for one in catalog if one.views is not None))
            self._show(counted=time.time())

    # All below runs in the sync's thread.

    async def _sync(self) -> None:
        self._folder.mkdir(exist_ok=True)
        with closing(Loader(self._config, self._folder)) as loader:
            progress = loader.records.progress
            self._claim(progress.site)
            self._tell(kind=progress.kind, synced=progress.synced, counted=progress.counted)
            if progress.accepted and not self._published:  # the filters may have changed, or the index be new
                await self._publish(loader)
                self._published = True
            loader.records.changed, self._published = not self._published, False
            self._began = self._logged = self._offered = time.monotonic()
            try:
                await loader.sync(self._access(), lambda *shown: self._report(loader, *shown))
            finally:
                self._pause = min(progress.not_before - time.time(), DAY)
                self._tell(kind=progress.kind, warnings=tuple(loader.warnings))
            await self._publish(loader)
            if await self._count(loader):
                progress.counted = time.time()
                loader.records.save()
            self._published = True
            self._tell(synced=progress.synced, counted=progress.counted)

    async def _report(self, loader: Loader, step: str, done: int, total: int | None) -> None:
        progress, now = loader.records.progress, time.monotonic()
        self._claim(progress.site)
        self._tell(kind=progress.kind, step=step, done=done, total=total)
        if now - self._logged >= JOURNAL_SECONDS:
            self._logged = now
            logger.info("Source %s: %s", self._config.name, show_progress(step, done, total))
        gap = min(max(self._offered - self._began, PARTIAL_SECONDS), PARTIAL_SECONDS_MOST)
        if progress.site and progress.synced is None and now - self._offered >= gap:
            self._offered = now
            if loader.records.changed and loader.records.count("need < ?", Need.URL) > self.health.videos:
                await self._publish(loader)
                await self._count(loader)
        await asyncio.sleep(0)

    def _claim(self, site: str) -> None:
        if site and (other := self._sites.setdefault(site, self._config.name)) != self._config.name:
            raise SameSite(f"it is the same site as the source {other}, whose settings apply")

    async def _publish(self, loader: Loader) -> None:
        if loader.records.changed:
            loader.records.changed = False
            catalog = Catalog(loader.entries())
            videos = await self._on_edge(self._merger.set_entries(self._config.name, catalog))
            loader.skipped["listed by another source"] = len(catalog) - videos
            self._tell(videos=videos, skipped=dict(+loader.skipped))

    async def _count(self, loader: Loader) -> bool:
        """Hand over the view counts that were read since the last time. False if there are none."""
        last = loader.records.progress.counted or 0
        counts = loader.records.counts(last if last <= time.time() else 0)
        await self._on_edge(self._merger.set_counts(self._config.name, counts.items()))
        return bool(counts)

    async def _on_edge(self, work: Coroutine[None, None, _T]) -> _T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    def _tell(self, **changes: Any) -> None:
        self._loop.call_soon_threadsafe(lambda: self._show(**changes))
