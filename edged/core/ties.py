"""Following: a channel is fetched together with its stand-ins, as one *tie*.

The stand-ins are those of the channel's misses. With two sets, the channel would be the one that is in both.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from edged.core.arrays import Ints
from edged.core.components import Chooser
from edged.core.metadata import CatalogMetadata
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY

LATELY = 90 * DAY  # over which a channel's pace of uploads is taken
PACES = (1, 4, 16, 64)  # uploads in that time, at which a channel counts as of the next pace
MOST_MATCHES = 500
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

    def uploads(self, channels: Collection[int], since: float, slots: int) -> Ints:
        """What they have published since a moment at which the edge had given out so many slots."""
        videos = self.videos(channels)
        released = self.metadata.released[videos]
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

    def in_pool(self, pool: int) -> list[int]:
        channels: list[int] = np.unique(self.of[self._slots[self.metadata.pool[self._slots] == pool]]).tolist()
        return channels


def find_stand_ins(
    table: ChannelTable,
    chooser: Chooser | None,
    members: Sequence[int],
    tied: Collection[int],
    size: int,
    now: float,
    rng: RandomGenerator,
) -> list[int]:
    """Fill `members` up to `size` channels, from the media host of one of them.

    The best stand in for no other, and upload at the same pace: one that has fallen silent hides nothing.
    """
    like = rng.shuffled(members)[0]
    newest, paces = table.videos([like]).item(0), table.paces(now)
    matches = table.channels(chooser.matches(newest, now, MOST_MATCHES) if chooser else ())
    rank = {channel: place for place, channel in enumerate(matches)}

    def badness(channel: int) -> tuple[bool, int, int]:
        return *_unlikeness(channel, like, paces, tied), rank.get(channel, len(rank))

    others = [channel for channel in rng.shuffled(table.in_pool(table.pool(like))) if channel not in members]
    return [*members, *sorted(others, key=badness)[: max(size - len(members), 0)]]


def count_suspects(table: ChannelTable, members: Sequence[int], tied: Collection[int], now: float) -> int:
    """For how many of these channels `find_stand_ins` could have found the others. The provider can work that out.

    A channel that uploads far more than all the rest is never a stand-in, so a tie with it was made for it.
    """
    paces = table.paces(now)
    outside = [channel for channel in table.in_pool(table.pool(members[0])) if channel not in members]

    def could_have_found(like: int) -> bool:
        worst = max(_unlikeness(channel, like, paces, tied) for channel in members)
        return like not in tied and all(worst <= _unlikeness(channel, like, paces, tied) for channel in outside)

    return sum(map(could_have_found, members))


def _unlikeness(channel: int, like: int, paces: Ints, tied: Collection[int]) -> tuple[bool, int]:
    return channel in tied, abs(paces.item(channel) - paces.item(like))


def tie_misses(table: ChannelTable, chooser: Chooser, channels: Collection[int]) -> None:
    """Make the channels stand in for each other in misses too, on each media host that several of them use."""
    by_pool: dict[int, dict[int, int]] = {}
    for video in table.videos(channels).tolist():
        by_pool.setdefault(table.metadata.pool.item(video), {}).setdefault(table.of.item(video), video)
    for newest in by_pool.values():
        if len(newest) > 1:
            chooser.tie(sorted(newest.values()))
