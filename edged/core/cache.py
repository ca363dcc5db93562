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
        self._positions: dict[int, int] = {}

    def __contains__(self, video: int) -> bool:
        return video in self.sizes

    def resize(self, videos: int) -> None:
        self.holds = grown(self.holds, videos)

    @property
    def slots(self) -> Ints:
        """The cached videos, as a view that the next change overwrites."""
        return self._slots[: len(self.sizes)]

    def slots_and(self, others: Sequence[int]) -> Ints:
        """`slots` and then `others`, as a view that the next call or change overwrites."""
        held, end = len(self.sizes), len(self.sizes) + len(others)
        if end > len(self._slots):
            self._slots = grown(self._slots, 2 * end)
        self._slots[held:end] = others
        return self._slots[:end]

    def add(self, video: int, size: int) -> None:
        self.remove(video)
        position = self._positions[video] = len(self.sizes)
        if position == len(self._slots):
            self._slots = grown(self._slots, 2 * position)
        self._slots[position] = video
        self.sizes[video], self.holds[video] = size, True
        self.used += size

    def remove(self, video: int) -> None:
        if video not in self.sizes:
            return
        last, position = self._slots.item(len(self.sizes) - 1), self._positions[video]
        self._slots[position], self._positions[last], self.holds[video] = last, position, False
        del self._positions[video]
        self.used -= self.sizes.pop(video)

    def replace(
        self, offers: Sequence[tuple[int, int]], worth: Sequence[float], held: Floats, pinned: Collection[int]
    ) -> Admission:
        """Keep each offered (video, size) for which videos of less worth can make room, the best first.

        `held` is the utility of `slots`, and is overwritten. A declined offer evicts nothing.
        """
        for video in pinned:
            if video in self._positions:
                held[self._positions[video]] = np.inf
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
            position = int(held.argmin()) if len(held) else -1
            if position < 0 or not held.item(position) < worth:
                for position, utility in struck:
                    held[position] = utility
                return None
            struck.append((position, held.item(position)))
            held[position] = np.inf
            needed -= self.sizes[self._slots.item(position)]
        return [self._slots.item(position) for position, _ in struck]
