"""The core's plan of what to fetch ahead, in video ids."""

from collections.abc import Iterable

import numpy as np

from edged.core.edge import EdgeCore
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.learning import Learning


class LivePlan:
    def __init__(self, core: EdgeCore, catalog: LiveCatalog, learning: Learning, clock: Clock) -> None:
        self._plan, self._catalog, self._learning, self._clock = core.ahead, catalog, learning, clock

    def update(self) -> None:
        names = self._catalog.index.metadata.source_names
        self._plan.set_modes({name: self._catalog.sources.fetch_ahead(name) for name in names})
        self._plan.update(self._clock.now())

    def take(self, passing_over: Iterable[str], with_their_hosts: Iterable[str]) -> str | None:
        """The next video to fetch. It is not in `passing_over`, and shares no host with one in `with_their_hosts`."""
        self.update()
        index = self._catalog.index
        passed = self._catalog.avoided() | {index.slots[video] for video in passing_over if video in index.slots}
        if crowded := [index.slots[video] for video in with_their_hosts if video in index.slots]:
            passed |= set(np.flatnonzero(np.isin(index.metadata.host, index.metadata.host[crowded])).tolist())
        slot = self._plan.take(self._clock.now(), passed)
        return None if slot is None else index.ids[slot]

    def arrived(self, video: str, size: int) -> None:
        self._plan.arrived(self._catalog.index.slots[video], size)
        self._learning.has_news = True

    def has(self, video: str) -> bool:
        """Whether it is promised, or was taken for its popularity and has not been displaced."""
        slot = self._catalog.index.slots.get(video)
        return slot is not None and (slot in self._plan.promised or bool(self._plan.fetched.item(slot)))

    def awaits(self, video: str) -> bool:
        """Whether it is promised, and has yet to arrive."""
        return self._plan.awaits(self._catalog.index.slots[video])

    def promised(self) -> list[str]:
        return [self._catalog.index.ids[slot] for slot in self._plan.promised]
