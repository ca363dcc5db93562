"""The videos that the edge may fetch at present, and how to reach them."""

from edged.live.catalog_index import Catalog, CatalogIndex
from edged.live.clock import Clock
from edged.live.dead import DeadVideos
from edged.live.sources import Sources
from edged.sources.entry import Entry


class LiveCatalog:
    def __init__(self, index: CatalogIndex, sources: Sources, dead: DeadVideos, clock: Clock) -> None:
        self.sources, self.dead, self._clock = sources, dead, clock
        self.set_index(index)

    def set_index(self, index: CatalogIndex) -> None:
        self.index = index
        self.dead.clear_outdated(index.entry)

    def entry(self, video: str) -> Entry | None:
        return self.index.entry(video)

    def entries(self) -> Catalog:
        """In the catalog's order."""
        return self.index.catalog

    def report_dead(self, video: str) -> None:
        """Its origin has no such file, so it is no decoy for a day, or until its URL changes."""
        if entry := self.entry(video):
            self.dead.mark(entry, self._clock.now())

    def avoided(self) -> set[int]:
        """The slots that are no decoys, and are not fetched ahead."""
        return {self.index.slots[video] for video in self.dead.avoided(self._clock.now())}
