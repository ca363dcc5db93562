"""The catalog sorted so that videos of one kind and of similar age are neighbours, and can be drawn in one step."""

from array import array
from bisect import bisect_right
from functools import lru_cache

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.public import popularity
from edged.core.settings import DAY

KINDS = 4  # stands alone, begins a series, ends one, or is in the middle of one
AGES = (0.0, *(days * DAY for days in (1, 3, 9, 27, 81)))  # where each band of age begins; the last has no end
FEWEST = 24  # a shelf with fewer videos takes in the neighbouring ages, and then the other kinds


class Strata:
    def __init__(self, metadata: CatalogMetadata) -> None:
        self.kinds = (2 * (metadata.previous_episode >= 0) + (metadata.next_episode >= 0)).astype(np.int8)
        order = np.lexsort((metadata.released, self.kinds))
        self.order = order[metadata.listed[order]]
        self.places = np.full(len(metadata) + 1, -1, np.int32)  # of each video in `order`, and last of the slot -1
        self.places[self.order] = np.arange(len(self.order))
        self._metadata = metadata
        self._bounds: list[int] = self.kinds[self.order].searchsorted(np.arange(KINDS + 1)).tolist()
        self._released = array("d", metadata.released[self.order].tobytes())  # quicker to bisect than numpy's

    def around(self, video: int, now: float) -> tuple[int, int]:
        """The stretch of `order` with the videos that the catalog describes much as it does this one."""
        kind, released = self.kinds.item(video), self._released
        low, high = self._bounds[kind], self._bounds[kind + 1]
        band = max(bisect_right(AGES, now - self._metadata.released.item(video)), 1)
        for reach in range(len(AGES)):
            start = bisect_right(released, now - AGES[band + reach], low, high) if band + reach < len(AGES) else low
            stop = bisect_right(released, now - AGES[max(band - 1 - reach, 0)], low, high)
            if stop - start >= FEWEST:
                return start, stop
        return 0, len(self.order)

    def draw(self, cumulative: Floats, start: int, stop: int, uniforms: Floats) -> Ints:
        """Videos from a stretch of `order`, each as likely as its rung of the ladder is wide."""
        if start == stop:
            return self.order[:0]
        bottom = cumulative.item(start)
        rungs = cumulative[start + 1 : stop].searchsorted(uniforms * (cumulative.item(stop) - bottom) + bottom)
        return self.order[start:stop].take(rungs)


@lru_cache(maxsize=1)
def strata_of(metadata: CatalogMetadata) -> Strata:
    return Strata(metadata)


@lru_cache(maxsize=1)
def cumulative_weights(model: Model, metadata: CatalogMetadata) -> Floats:
    """The public utility summed along the shelves, from 0."""
    return np.append(0.0, popularity(model)[strata_of(metadata).order].cumsum(dtype=np.float64))
