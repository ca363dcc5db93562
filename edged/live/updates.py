"""Takes what a sync has found into the live edge, and onto its disk."""

import asyncio
from functools import partial

from edged.core.edge import EdgeCore
from edged.live.accounts import Accounts
from edged.live.catalog import LiveCatalog
from edged.live.catalog_index import Catalog, CatalogIndex
from edged.live.learning import Learning
from edged.store.counts import Reading
from edged.store.state import State


class CatalogUpdates:
    def __init__(
        self, catalog: LiveCatalog, core: EdgeCore, accounts: Accounts, learning: Learning, state: State, location: str
    ) -> None:
        """`location` is the `catalog` setting."""
        self._catalog, self._core, self._accounts, self._learning = catalog, core, accounts, learning
        self._state, self._location = state, location
        self._write_catalog()

    async def set_catalog(self, catalog: Catalog) -> None:
        if catalog.digest == self._catalog.entries().digest:
            return
        self._catalog.set_index(await asyncio.to_thread(CatalogIndex, self._catalog.index.ids, catalog))
        self._core.set_metadata(self._catalog.index.metadata)
        self._accounts.cover_new_slots()
        self._learning.has_news = True
        self._write_catalog()

    def set_counts(self, reading: Reading) -> None:
        """Take a reading of the view counts, which may be of a few videos only."""
        self._catalog.index.set_views(reading.slots, reading.views)
        self._core.set_counts(reading.slots, reading.views, reading.time)
        self._learning.has_news = True
        self._state.index_writer.write_soon(partial(self._state.index.add_reading, reading))

    def _write_catalog(self) -> None:
        index, write = self._catalog.index, self._state.index.write_catalog
        self._state.index_writer.write_soon(
            partial(write, index.ids, index.entry, self._location, index.catalog.digest)
        )
