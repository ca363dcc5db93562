"""The catalog sorted so that videos of one kind and of similar age are neighbours, and can be drawn in one step."""

from array import array
from bisect import bisect_right
from functools import lru_cache

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.model import Model
from edged.core.plus.public import popularity
from edged.core.settings import DAY
from edged.core.titles import Titles

KINDS = 4  # stands alone, begins a series, ends one, or is in the middle of one
AGES = (0.0, *(days * DAY for days in (1, 3, 9, 27, 81)))  # where each band of age begins; the last has no end
FEWEST = 24  # a shelf with fewer videos takes in the neighbouring ages, and then the other kinds


class Shelves:
    def __init__(self, titles: Titles) -> None:
        self.kinds = (2 * (titles.previous_episode >= 0) + (titles.next_episode >= 0)).astype(np.int8)
        order = np.lexsort((titles.released, self.kinds))
        self.order = order[titles.listed[order]]
        self.places = np.full(len(titles) + 1, -1, np.int32)  # of each video in `order`, and last of the slot -1
        self.places[self.order] = np.arange(len(self.order))
        self._titles = titles
        self._bounds: list[int] = self.kinds[self.order].searchsorted(np.arange(KINDS + 1)).tolist()
        self._released = array("d", titles.released[self.order].tobytes())  # quicker to bisect than numpy's

    def around(self, video: int, now: float) -> tuple[int, int]:
        """The stretch of `order` with the videos that the catalog describes much as it does this one."""
        kind, released = self.kinds.item(video), self._released
        low, high = self._bounds[kind], self._bounds[kind + 1]
        band = max(bisect_right(AGES, now - self._titles.released.item(video)), 1)
        for reach in range(len(AGES)):
            start = bisect_right(released, now - AGES[band + reach], low, high) if band + reach < len(AGES) else low
            stop = bisect_right(released, now - AGES[max(band - 1 - reach, 0)], low, high)
            if stop - start >= FEWEST:
                return start, stop
        return 0, len(self.order)

    def draw(self, ladder: Floats, start: int, stop: int, uniforms: Floats) -> Ints:
        """Videos from a stretch of `order`, each as likely as its rung of the ladder is wide."""
        if start == stop:
            return self.order[:0]
        bottom = ladder.item(start)
        rungs = ladder[start + 1 : stop].searchsorted(uniforms * (ladder.item(stop) - bottom) + bottom)
        return self.order[start:stop].take(rungs)


@lru_cache(maxsize=1)
def shelves_of(titles: Titles) -> Shelves:
    return Shelves(titles)


@lru_cache(maxsize=1)
def ladder_of(model: Model, titles: Titles) -> Floats:
    """The public utility summed along the shelves, from 0."""
    return np.append(0.0, popularity(model)[shelves_of(titles).order].cumsum(dtype=np.float64))
