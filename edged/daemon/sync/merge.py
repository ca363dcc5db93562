"""Puts what each source has found into the edge's one catalog."""

import asyncio
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from edged.live.catalog import LiveCatalog
from edged.live.catalog_index import Catalog, CatalogIndex
from edged.live.clock import Clock
from edged.live.updates import CatalogUpdates
from edged.sources.entry import Entry
from edged.store.counts import Reading


class Merger:
    def __init__(self, catalog: LiveCatalog, updates: CatalogUpdates, clock: Clock, names: Sequence[str]) -> None:
        """`names` are all the sources, in the owner's order."""
        self._catalog, self._updates, self._clock, self._names = catalog, updates, clock, names
        self._turn = asyncio.Lock()

    async def set_entries(self, name: str, own: Catalog) -> int:
        """Replace one source's videos, and return how many it now has."""
        async with self._turn:
            index, others = self._catalog.index, 0
            if len(self._names) > 1:
                rows = await asyncio.to_thread(_rows_by_source, index.catalog)
                others = sum(len(rows[other]) for other in self._names if other != name)
                own = await asyncio.to_thread(Catalog, self._merged(index, rows, name, own))
            await self._updates.set_catalog(own)
            return len(own) - others

    async def set_counts(self, name: str, counts: Iterable[tuple[str, int]]) -> None:
        """Those of videos that are not in the catalog are dropped."""
        async with self._turn:
            slots, views = await asyncio.to_thread(self._by_slot, name, counts)
            if slots:
                self._updates.set_counts(Reading(self._clock.now(), np.array(slots), np.array(views)))

    def _merged(
        self, index: CatalogIndex, rows: Mapping[str, Sequence[int]], name: str, own: Catalog
    ) -> Iterator[Entry]:
        for source in self._names:
            if source != name:
                yield from map(index.catalog.__getitem__, rows[source])
                continue
            for entry in own:
                holder, other_id = index.entry(entry.id), _other_id(name, entry.id)
                # The ids of sites and feeds start with their host, but two catalogs may both have a video "1".
                if _holds(index, name, other_id):
                    yield replace(entry, id=other_id)
                elif holder is None or holder.source == name:
                    yield entry
                elif holder.url != entry.url and index.entry(other_id) is None:
                    yield replace(entry, id=other_id)

    def _by_slot(self, name: str, counts: Iterable[tuple[str, int]]) -> tuple[Sequence[int], Sequence[int]]:
        index, slots, views = self._catalog.index, array("q"), array("q")
        for video, count in counts:
            if held := next((one for one in (video, _other_id(name, video)) if _holds(index, name, one)), None):
                slots.append(index.slots[held])
                views.append(count)
        return slots, views


def _other_id(name: str, video: str) -> str:
    return f"{name or 'catalog'}~~{video}"


def _holds(index: CatalogIndex, name: str, video: str) -> bool:
    entry = index.entry(video)
    return entry is not None and entry.source == name


def _rows_by_source(catalog: Catalog) -> Mapping[str, Sequence[int]]:
    rows: defaultdict[str, array[int]] = defaultdict(lambda: array("i"))
    for row, entry in enumerate(catalog):
        rows[entry.source].append(row)
    return rows
