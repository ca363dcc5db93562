"""When the sources are synced: at the start, on a timer and on SIGHUP. Never because of a request."""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import chain

from msgspec.structs import replace

from edged.config import Config
from edged.core.settings import DAY
from edged.daemon.sync.merge import Merger
from edged.daemon.sync.source import SourceSync, read_whole
from edged.jobs import Job
from edged.live.catalog_index import Catalog
from edged.live.edge import LiveEdge
from edged.sources.access import Access
from edged.sources.config import is_url, require_file
from edged.sources.sync.load import records_name
from edged.state_files import SOURCES_FOLDER
from edged.store.index import IndexFile

UNUSED_SECONDS = 30 * DAY  # after which the records of a source that is no longer set are deleted
FIRST_WAIT_SECONDS = 1.0
POLL_SECONDS = 0.02


async def first_catalog(config: Config, index: IndexFile) -> tuple[Catalog, Catalog | None]:
    """The last catalog, so that the cache plays while the network is down; and the setting's, if it was just read."""
    for source in config.source:
        require_file(source.url)
    names, location = [source.name for source in config.source], config.catalog
    if location is None or (is_url(location) and next(index.entries(location), None)):
        return Catalog(index.entries(location or "", names)), None
    own = await read_whole(config.catalog_source, Access(config.catalog_source))
    if not names:
        return own, own
    taken = {entry.id for entry in own}
    return Catalog(chain(own, (entry for entry in index.entries("", names) if entry.id not in taken))), own


class Syncs:
    def __init__(self, edge: LiveEdge, config: Config, loaded: Catalog | None, refresh: asyncio.Event) -> None:
        self._reporter, self._sources = edge.reporter, edge.catalog.sources
        self._refresh, self._folder = refresh, config.state_dir / SOURCES_FOLDER
        merger = Merger(edge.catalog, edge.updates, edge.clock, [source.name for source in config.sources])
        self._syncs: list[SourceSync] = []
        self._in_use = {records_name(source) for source in config.source}
        sites, entries = self._sources.sites, edge.catalog.entries()
        for source in config.sources:
            every, access = source.refresh or config.catalog_refresh, partial(self._sources.reload, source)
            self._syncs.append(SourceSync(source, every, self._folder, merger, access, sites, self._changed))
        self._syncs[0].loaded = loaded
        videos = Counter(entry.source for entry in entries) if config.source else {"": len(entries)}
        for sync in self._syncs:
            sync.health = replace(sync.health, videos=videos[sync.health.name])
        self._wanted = [asyncio.Event() for _ in self._syncs]
        self._changed()

    def jobs(self) -> dict[str, Job]:
        numbered = {f"sync {number + 1}": partial(self._keep, number) for number in range(len(self._syncs))}
        return {**numbered, "sighup": self._pass_on_refresh}

    async def first_results(self) -> None:
        """Give a source that has no videos yet a moment, which is all that a small one needs."""
        deadline = time.monotonic() + FIRST_WAIT_SECONDS
        while time.monotonic() < deadline:
            if not any(sync.health.state == "syncing" and not sync.health.videos for sync in self._syncs):
                return
            await asyncio.sleep(POLL_SECONDS)

    async def _keep(self, number: int) -> None:
        sync, wanted = self._syncs[number], self._wanted[number]
        # Of two addresses on one site, the one that has its videos must be first to claim it.
        while not sync.health.videos and any(
            one.videos and not one.kind and one.state == "syncing" for one in self._reporter.health.sources
        ):
            await asyncio.sleep(POLL_SECONDS)
        while True:
            wanted.clear()
            wait = await sync.step()
            await self._reporter.save()
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await wanted.wait()

    async def _pass_on_refresh(self) -> None:
        await asyncio.to_thread(self._delete_unused)
        while True:
            await self._refresh.wait()
            self._refresh.clear()
            for wanted in self._wanted:
                wanted.set()

    def _delete_unused(self) -> None:
        for path in self._folder.glob("*.db*"):
            with suppress(OSError):
                if (
                    path.name.partition(".")[0] not in self._in_use
                    and time.time() - path.stat().st_mtime > UNUSED_SECONDS
                ):
                    path.unlink()

    def _changed(self) -> None:
        health = self._reporter.health
        health.sources = tuple(sync.health for sync in self._syncs)
        self._sources.kinds = {one.name: one.kind for one in health.sources}
