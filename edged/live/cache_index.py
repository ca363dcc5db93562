"""Which videos are cached or have room reserved: the core's cache in video ids, kept in step with the disk."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from edged.core.edge import EdgeCore
from edged.core.settings import HOUR
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.store.lists import UpNext
from edged.store.state import State


class CacheIndex:
    def __init__(self, core: EdgeCore, catalog: LiveCatalog, state: State, clock: Clock) -> None:
        """If the cache has been made smaller, the least useful videos go, and the wanted ones last."""
        self._core, self._catalog, self._clock = core, catalog, clock
        self._file, self._writer, self._later = state.index, state.index_writer, state.lists.later
        self._whole, self._up_next = state.index.cached(), state.lists.up_next
        for video, episode in self._up_next.items():
            if video in catalog.index.slots:
                core.hold_next(catalog.index.slots[video], episode.seconds)
        for video, size in self._whole.items():
            core.cache.add(catalog.index.slots[video], size)
        if core.cache.used > core.cache.capacity:  # fetching only what goes would show what was kept
            core.ahead.lose(range(len(catalog.index.ids)))
        for video in sorted(self._whole, key=self._wanted().__contains__):
            if core.cache.used > core.cache.capacity:
                self.drop(video)

    def __contains__(self, video: str) -> bool:
        return video in self._whole

    def sizes(self) -> Mapping[str, int]:
        """Of the videos whose files are whole, the oldest first."""
        return dict(self._whole)

    @property
    def capacity(self) -> int:
        return self._core.cache.capacity

    @property
    def used(self) -> int:
        """Reservations count too."""
        return self._core.cache.used

    def size_of(self, video: str) -> int:
        """In the cache, or else in the catalog. 0 if neither knows."""
        slot = self._catalog.index.slots.get(video)
        return 0 if slot is None else self._core.cache.sizes.get(slot) or self._core.metadata.size.item(slot)

    def spare(self) -> Mapping[str, int]:
        """The sizes of those that may make way on a full disk: the oldest first, and the promised ones last."""
        wanted = self._wanted()
        return {video: self._whole[video] for video in sorted(self._whole, key=self.is_promised) if video not in wanted}

    def is_promised(self, video: str) -> bool:
        return self._catalog.index.slots[video] in self._core.ahead.promised

    def is_of_a_list(self, video: str) -> bool:
        """Whether it is cached for Watch later, or as a followed upload."""
        is_listed = video in self._later or self._catalog.index.slots[video] in self._core.ahead.followed
        return is_listed and video in self._whole

    def admit(self, sizes: Mapping[str, int], pinned: Collection[str] = ()) -> tuple[list[str], list[str]]:
        """Reserve room for videos, and return those kept and those evicted. An earlier reservation is replaced."""
        slots, ids = self._catalog.index.slots, self._catalog.index.ids
        for video in sizes:
            self.drop(video)
        offers = [(slots[video], size) for video, size in sizes.items()]
        wanted = [slots[video] for video in self._wanted() if video in slots]
        admission = self._core.admit(offers, self._clock.now(), [slots[video] for video in pinned], wanted)
        evicted = [ids[slot] for slot in admission.evicted]
        self._unindex(evicted)
        return [ids[slot] for slot in admission.kept], evicted

    async def complete(self, video: str, size: int) -> None:
        """Index a reserved video whose files are now whole and durable. `size` is at most what was reserved."""
        slot, cache, now = self._catalog.index.slots[video], self._core.cache, self._clock.now()
        if slot not in cache:
            return
        if cache.sizes[slot] != size:
            cache.add(slot, size)
        self._whole[video] = size
        self._catalog.dead.clear(video)
        utility = self._core.utility(np.array([slot]), now).item()
        await self._writer.try_write(partial(self._file.add_cached, [(video, size, now, utility)]))

    def drop(self, video: str) -> None:
        """Give up a reservation or a cached video, if there is one."""
        self._core.cache.remove(self._catalog.index.slots[video])
        self._unindex([video])

    def report_lost(self, video: str) -> None:
        """Its files were damaged or deleted."""
        self._core.ahead.lose([self._catalog.index.slots[video]])

    def save_utilities(self) -> None:
        slots, ids = self._core.cache.slots, self._catalog.index.ids
        utilities = zip(slots.tolist(), self._core.utility(slots, self._clock.now()).tolist(), strict=True)
        self._writer.write_soon(partial(self._file.write_utilities, {ids[slot]: each for slot, each in utilities}))

    def save_up_next(self) -> None:
        """If a restart forgot that an episode is wanted, its miss would repeat its batch as the one before it ends."""
        ids, core = self._catalog.index.ids, self._core
        held = {ids[slot]: (until - core.hours) * HOUR for slot, until in core.up_next.items()}
        for video in self._up_next.keys() ^ held.keys():
            self._up_next.write_soon(video, UpNext(held[video]) if video in held else None)

    def _wanted(self) -> set[str]:
        """The videos that somebody is about to watch."""
        return {*self._later, *(self._catalog.index.ids[slot] for slot in self._core.up_next)}

    def _unindex(self, videos: Sequence[str]) -> None:
        if indexed := [video for video in videos if self._whole.pop(video, None) is not None]:
            self._writer.write_soon(partial(self._file.remove_cached, indexed))
