"""Keeps the library's index in step with the edge's catalog."""

import asyncio
from contextlib import suppress

from edged.live.catalog import LiveCatalog
from edged.web.index import LibraryIndex

CHECK_SECONDS = 2.0
PATIENCE_SECONDS = 0.5  # that a page waits for a new index, before it makes do with the one before


class Indexer:
    def __init__(self, catalog: LiveCatalog) -> None:
        self._catalog = catalog
        self._index: LibraryIndex | None = None
        self._building = asyncio.Lock()
        self._wanted = asyncio.Event()

    async def current(self) -> LibraryIndex:
        async with self._building:
            if self._index is None or self._index.catalog is not self._catalog.entries():
                self._index = await LibraryIndex.build(self._catalog.index)
            return self._index

    async def recent(self) -> LibraryIndex:
        """The current index if it can be had soon."""
        if self._index is None:
            return await self.current()
        if self._index.catalog is not self._catalog.entries():
            self._wanted.set()
            await asyncio.sleep(0)  # `keep_up` takes the lock first
            with suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE_SECONDS), self._building:
                    pass
        return self._index

    async def keep_up(self) -> None:
        """Build each index ahead of the first visitor. Runs until it is cancelled."""
        while True:
            self._wanted.clear()
            await self.current()
            with suppress(TimeoutError):
                async with asyncio.timeout(CHECK_SECONDS):
                    await self._wanted.wait()
