"""Which videos the cache holds, and replacement by utility."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from edged.core.arrays import Floats, Ints, grown


class Admission(NamedTuple):
    kept: list[int]
    evicted: list[int]


class Cache:
    """Sizes are bytes in the daemon and 1 in replay. The owner of the state restores it with `add`."""

    def __init__(self, videos: int, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self.sizes: dict[int, int] = {}
        self.holds = np.zeros(videos, np.bool_)
        self._slots = np.zeros(16, np.int64)
        self._places: dict[int, int] = {}

    def __contains__(self, video: int) -> bool:
        return video in self.sizes

    def resize(self, videos: int) -> None:
        self.holds = grown(self.holds, videos)

    @property
    def slots(self) -> Ints:
        """The cached videos, as a view that the next change overwrites."""
        return self._slots[: len(self.sizes)]

    def slots_and(self, others: Sequence[int]) -> Ints:
        """`slots` followed by `others`, as a view that the next call or change overwrites."""
        held, end = len(self.sizes), len(self.sizes) + len(others)
        if end > len(self._slots):
            self._slots = grown(self._slots, 2 * end)
        self._slots[held:end] = others
        return self._slots[:end]

    def add(self, video: int, size: int) -> None:
        self.remove(video)
        place = self._places[video] = len(self.sizes)
        if place == len(self._slots):
            self._slots = grown(self._slots, 2 * place)
        self._slots[place] = video
        self.sizes[video], self.holds[video] = size, True
        self.used += size

    def remove(self, video: int) -> None:
        if video not in self.sizes:
            return
        last, place = self._slots.item(len(self.sizes) - 1), self._places[video]
        self._slots[place], self._places[last], self.holds[video] = last, place, False
        del self._places[video]
        self.used -= self.sizes.pop(video)

    def replace(
        self, offers: Sequence[tuple[int, int]], worth: Sequence[float], held: Floats, pinned: Collection[int]
    ) -> Admission:
        """Keep each offered (video, size) for which videos of less worth can make room, the best first.

        `held` is the utility of `slots`, and is overwritten. A declined offer evicts nothing.
        """
        for video in pinned:
            if video in self._places:
                held[self._places[video]] = np.inf
        free = self.capacity - self.used
        kept: list[tuple[int, int]] = []
        evicted: list[int] = []
        least = held.item(held.argmin()) if len(held) else np.inf
        for index in sorted(range(len(offers)), key=worth.__getitem__, reverse=True):
            size = offers[index][1]
            if size > free and worth[index] <= least:
                continue
            victims = self._victims(size - free, worth[index], held) if size <= self.capacity else None
            if victims is not None:
                free += sum(self.sizes[victim] for victim in victims) - size
                evicted += victims
                kept.append(offers[index])
        for video in evicted:
            self.remove(video)
        for video, size in kept:
            self.add(video, size)
        return Admission([video for video, _ in kept], evicted)

    def _victims(self, needed: int, worth: float, held: Floats) -> list[int] | None:
        """The least useful videos that free `needed`, struck from `held`; None if they are not all below `worth`."""
        struck: list[tuple[int, float]] = []
        while needed > 0:
            place = int(held.argmin()) if len(held) else -1
            if place < 0 or not held.item(place) < worth:
                for place, utility in struck:
                    held[place] = utility
                return None
            struck.append((place, held.item(place)))
            held[place] = np.inf
            needed -= self.sizes[self._slots.item(place)]
        return [self._slots.item(place) for place, _ in struck]
