"""The catalog sorted so that videos that could pass for each other are neighbours, and can be drawn in one step.

All of it is public. It is rebuilt for each catalog, model and reading, so that a miss need not look at the catalog.
"""

from array import array
from bisect import bisect_left, bisect_right
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints, Singles
from edged.core.counts import Forecast
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.public import popularity
from edged.core.plus.traits import POPULARITY, describe

STRATA = 16  # in a pool: with or without each of a group, an episode before, an episode after and a date
FEWEST = 24  # a stretch with fewer videos takes in its neighbours

Stretch = tuple[int, int]  # the start and stop of some positions in an order


class Urn:
    """Videos in some order, from any stretch of which one can draw by popularity."""

    def __init__(self, order: Ints, share: Singles) -> None:
        self.order = order
        self._cumulative: Floats = np.append(0.0, share[order].cumsum(dtype=np.float64))

    def mass(self, start: int, stop: int) -> float:
        return self._cumulative.item(stop) - self._cumulative.item(start)

    def draw(self, start: int, stop: int, uniforms: Floats) -> Ints:
        """A video for each uniform number, each as likely as it is popular."""
        if start == stop:
            return self.order[:0]
        points = uniforms * self.mass(start, stop) + self._cumulative.item(start)
        return self.order[start:stop].take(self._cumulative[start + 1 : stop].searchsorted(points))


class CatalogOrder:
    """The listed videos by stratum and then by release, and those in groups by group and then by release."""

    def __init__(self, metadata: CatalogMetadata) -> None:
        self.kinds = (2 * (metadata.previous_episode >= 0) + (metadata.next_episode >= 0)).astype(np.int8)
        self.dated = metadata.released > -np.inf
        stratum = metadata.pool * STRATA + 8 * (metadata.group >= 0) + 2 * self.kinds + self.dated
        self.stratum: NDArray[np.int32] = np.append(stratum, -1).astype(np.int32)  # and last that of the slot -1
        listed = np.flatnonzero(metadata.listed)
        self.videos = listed[np.lexsort((metadata.released[listed], stratum[listed]))]
        self.positions = _positions(self.videos, len(metadata))
        self.bounds = _bounds(stratum[self.videos], (metadata.pool.max(initial=0) + 1) * STRATA)
        self.released = array("d", metadata.released[self.videos].tobytes())  # quicker to bisect than numpy's
        self.undated = np.flatnonzero(~self.dated[self.videos])  # positions in `videos`
        grouped = listed[metadata.group[listed] >= 0]
        self.grouped = grouped[np.lexsort((metadata.released[grouped], metadata.group[grouped]))]
        self.group_bounds = _bounds(metadata.group[self.grouped], metadata.group.max(initial=-1) + 1)
        self.group_released = array("d", metadata.released[self.grouped].tobytes())
        self.pools_of: dict[int, dict[int, int]] = {}  # by source, each with its host
        pools, firsts = np.unique(metadata.pool[listed], return_index=True)
        for pool, video in zip(pools.tolist(), listed[firsts].tolist(), strict=True):
            self.pools_of.setdefault(metadata.source.item(video), {})[pool] = metadata.host.item(video)

    def pool(self, pool: int) -> Stretch:
        return self.bounds[pool * STRATA], self.bounds[(pool + 1) * STRATA]

    def released_between(self, video: int, earliest: float, latest: float) -> Stretch:
        """Of the video's stratum. An unknown release is earlier than any other."""
        stratum = self.stratum.item(video)
        low, high = self.bounds[stratum], self.bounds[stratum + 1]
        return bisect_left(self.released, earliest, low, high), bisect_right(self.released, latest, low, high)

    def group(self, group: int, now: float) -> Stretch:
        """Of `grouped`: the group's released videos."""
        start, stop = self.group_bounds[group], self.group_bounds[group + 1]
        return start, bisect_right(self.group_released, now, start, stop)


def _positions(order: Ints, videos: int) -> NDArray[np.int32]:
    """Of each slot in `order`, or -1; and last -1 for the slot -1."""
    positions = np.full(videos + 1, -1, np.int32)
    positions[order] = np.arange(len(order))
    return positions


def _bounds(keys: NDArray[np.integer], count: int) -> "array[int]":
    return array("q", keys.searchsorted(np.arange(count + 1)).astype(np.int64).tobytes())


class Strata:
    """The catalog's order with each video's popularity and traits. Undated videos are in order of popularity."""

    def __init__(self, metadata: CatalogMetadata, forecast: Forecast | None, model: Model | None) -> None:
        self.metadata, self.order = metadata, order_of(metadata)
        if forecast is None:
            assert model is not None
            self.share, self.appeared = popularity(model), metadata.released
            self.counted = np.zeros(len(metadata), np.bool_)
        else:
            self.share = np.where(forecast.counted, forecast.share, popularity(model)) if model else forecast.share
            self.appeared, self.counted = (
                np.where(forecast.appeared < np.inf, forecast.appeared, -np.inf),
                forecast.counted,
            )
        self.share_range = float(self.share.min(initial=1)), float(self.share.max(initial=0))
        self.traits = describe(metadata, self.share, forecast)
        videos, self.positions, self._levels = self.order.videos, self.order.positions, array("f")
        if forecast and len(positions := self.order.undated):
            videos, undated, level = videos.copy(), videos[positions], self.traits[POPULARITY]
            videos[positions] = undated[
                np.argsort(self.order.stratum[undated] * 1024.0 + level[undated], kind="stable")
            ]
            self.positions, self._levels = _positions(videos, len(metadata)), array("f", level[videos].tobytes())
        self.videos, self.grouped = Urn(videos, self.share), Urn(self.order.grouped, self.share)

    def pool_size(self, video: int) -> int:
        start, stop = self.order.pool(self.metadata.pool.item(video))
        return stop - start

    def popular_between(self, video: int, least: float, most: float) -> Stretch:
        """Of the stratum of a video that has view counts and no date, by the trait POPULARITY."""
        low, high = self.order.released_between(video, -np.inf, np.inf)
        return bisect_left(self._levels, least, low, high), bisect_right(self._levels, most, low, high)


order_of = lru_cache(maxsize=1)(CatalogOrder)
_shared_strata = lru_cache(maxsize=1)(Strata)


def strata_of(metadata: CatalogMetadata, forecast: Forecast | None, model: Model) -> Strata:
    """The edges of a replay share one. Where every source has view counts, the model has no part in it."""
    return _shared_strata(metadata, forecast, None if forecast and forecast.covers_all else model)
