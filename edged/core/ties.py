"""Following: a channel is fetched together with its stand-ins, as one *tie*.

The stand-ins are those of the channel's misses. With two sets, the channel would be the one that is in both.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.components import Chooser
from edged.core.metadata import CatalogMetadata
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY

LATELY = 90 * DAY  # over which a channel's pace of uploads is taken
PACES = (1, 4, 16, 64)  # uploads in that time, at which a channel counts as of the next pace
BACKLOG = 7 * DAY  # a video that a sync finds longer after its release is no new upload


class ChannelTable:
    """Numbers what can be followed in one catalog: each channel, and each show that is in none, which counts as one."""

    def __init__(self, metadata: CatalogMetadata) -> None:
        self.metadata = metadata
        self._first_series = len(metadata.channel_names)
        series = np.where(metadata.is_episode, self._first_series + metadata.series, -1)
        self.of = np.where(metadata.channel >= 0, metadata.channel, series)  # by slot; or -1
        slots = np.flatnonzero(self.of >= 0)
        self._slots = slots[self.of[slots].argsort(kind="stable")]  # by channel
        count = self._first_series + len(metadata.series_names)
        self._starts = self.of[self._slots].searchsorted(np.arange(count + 1))
        self.listed: list[int] = np.flatnonzero(np.diff(self._starts)).tolist()  # those that have a video

    def first_video(self, channel: int) -> int:
        """The one that the edge has known longest."""
        slot: int = self._slots.item(self._starts.item(channel))
        return slot

    def name(self, channel: int) -> tuple[str, str, bool]:
        """Its source, its name, and whether it is a show. Unlike its number, these outlast the catalog."""
        metadata, is_series = self.metadata, channel >= self._first_series
        name = metadata.series_names[channel - self._first_series] if is_series else metadata.channel_names[channel]
        return metadata.source_names[metadata.source.item(self.first_video(channel))], name, is_series

    def channels(self, videos: Iterable[int]) -> list[int]:
        return [channel for channel in dict.fromkeys(map(self.of.item, videos)) if channel >= 0]

    def videos(self, channels: Collection[int]) -> Ints:
        """The newest first."""
        own = (self._slots[self._starts.item(each) : self._starts.item(each + 1)] for each in channels)
        videos = np.concatenate([self._slots[:0], *own])
        return videos[np.lexsort((-videos, -self.metadata.released[videos]))]

    def uploads(self, channels: Collection[int], dates: Floats, since: float, slots: int) -> Ints:
        """What they have published since a moment at which the edge had given out so many slots."""
        videos = self.videos(channels)
        released = dates[videos]
        is_found_since = (videos >= slots) & ((released > since - BACKLOG) | (released == -np.inf))
        uploads: Ints = videos[is_found_since | (released > since)]
        return uploads

    def pool(self, channel: int) -> int:
        """Where its uploads lie at present."""
        pool: int = self.metadata.pool.item(self.videos([channel]).item(0))
        return pool

    def paces(self, now: float) -> Ints:
        recent = self._slots[self.metadata.released[self._slots] > now - LATELY]
        return np.digitize(np.bincount(self.of[recent], minlength=len(self._starts) - 1), PACES)

    def line_up(self, channel: int, tied: Collection[int], views: Floats, now: float) -> list[int]:
        """The channels that could stand in for this one, itself among them, so that neighbours are alike.

        They are of its pool, and in no tie. They upload if it does: one that has fallen silent hides nothing. `views`
        are the provider's counts by slot, for as many slots as have been read.
        """
        paces, pool = self.paces(now), self.pool(channel)
        counted = self._slots[self._slots < len(views)]
        videos = np.diff(self._starts).clip(1)
        popularity = np.bincount(self.of[counted], views[counted], len(videos)) / videos
        free = (each for each in self.in_pool(pool) if each == channel or each not in tied)
        alike = (each for each in free if self.pool(each) == pool and (paces[each] > 0) == (paces[channel] > 0))
        return sorted(alike, key=lambda each: (-paces.item(each), -popularity.item(each), self.name(each)))

    def in_pool(self, pool: int) -> list[int]:
        channels: list[int] = np.unique(self.of[self._slots[self.metadata.pool[self._slots] == pool]]).tolist()
        return channels


def find_stand_ins(
    table: ChannelTable, line: Sequence[int], known: Sequence[int], size: int, rng: RandomGenerator
) -> list[int]:
    """Fill `known` up to `size` channels. `line` is theirs from `ChannelTable.line_up`.

    The line is cut into ties from its head, so each channel of a tie leads to that same tie, on any edge. The last
    cut takes in the few that are left over, and any of its channels draws the others from it evenly.
    """
    first = min(line.index(each) for each in known if each in line)
    last_cut = max(len(line) // size - 1, 0) * size
    start = min(first // size * size, last_cut)
    cut = line[start:] if start == last_cut else line[start : start + size]
    found = [*known, *rng.shuffled(cut)]
    if len(set(found)) < size:  # these hide nothing, but a miss needs its decoys
        found += rng.shuffled(table.in_pool(table.pool(line[first])))
    return list(dict.fromkeys(found))[: max(size, len(known))]


def tie_misses(table: ChannelTable, chooser: Chooser, channels: Collection[int]) -> None:
    """Make the channels stand in for each other in misses too, on each media host that several of them use."""
    by_pool: dict[int, dict[int, int]] = {}
    for video in table.videos(channels).tolist():
        by_pool.setdefault(table.metadata.pool.item(video), {}).setdefault(table.of.item(video), video)
    for newest in by_pool.values():
        if len(newest) > 1:
            chooser.tie(sorted(newest.values()))
