"""What an edge remembers of its own batches, so that later ones agree with them."""

import math
from collections.abc import Iterator

import numpy as np

from edged.core.arrays import Ints, Saved, grown
from edged.core.metadata import CatalogMetadata
from edged.core.plus.density_ratio import NEVER, DensityRatio
from edged.core.randomness import RandomGenerator

HISTORY = 1 << 15  # members remembered


class BatchMemory(Saved):
    """A group's first miss *ties* it for good to its decoys' groups, which stand in for each other from then on.

    Ties are stored as the slots of that batch, since groups are numbered afresh for each catalog.
    """

    SAVED = ("history", "written", "watched_at", "watches", "ties", "likeness")

    def __init__(self, decoys: int) -> None:
        self._width = decoys + 1
        self.history = np.zeros(HISTORY, np.int32)  # a ring of batches, each with its real video first
        self.written = 0
        self.likeness = DensityRatio()
        self.watched_at = np.zeros(0, np.int64)  # where in the history each video was last the real one
        self.watches = np.zeros(0, np.uint8)  # how often it was, up to 2
        self.ties: list[int] = []  # the batches that tied groups together, each ended by -1
        self.fetched_at = np.zeros(0, np.int64)  # where each was last a member; and last NEVER for the slot -1
        self.fetches = np.zeros(0, np.int32)  # how often each was a member
        self.tied = np.zeros(1, np.bool_)  # for each group, and last False for a video in none
        self.group_watches = np.zeros(1)  # the sum of `watches`
        self._lags = np.zeros(0, np.int64)
        self._tie_of: dict[int, list[int]] = {}
        self._tie_of_channel: dict[int, list[int]] = {}
        self._group = self._channel = np.zeros(0, np.int32)
        self._group_watched_at = np.zeros(1, np.int64)

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        videos, self._group, self._channel = len(metadata), metadata.group, metadata.channel
        self.watched_at, self.watches = grown(self.watched_at, videos, NEVER), grown(self.watches, videos)
        self.likeness.set_metadata(metadata)
        positions = np.arange(max(self.written - HISTORY, 0), self.written)
        self.fetched_at = np.full(videos + 1, NEVER)
        np.maximum.at(self.fetched_at, self.history[positions % HISTORY], positions)
        self.fetches = np.bincount(self.history[positions % HISTORY], minlength=videos).astype(np.int32)
        self.tied, self._tie_of = np.zeros(self._group.max(initial=-1) + 2, np.bool_), {}
        self._tie_of_channel = {}
        self._group_watched_at = np.full(len(self.tied), NEVER)
        np.maximum.at(self._group_watched_at, self._group, self.watched_at)
        self.group_watches = np.roll(np.bincount(self._group + 1, self.watches, len(self.tied)), -1)
        for tie in self.each_tie():
            self._tie(tie)

    def each_tie(self) -> Iterator[list[int]]:
        start = 0
        while start < len(self.ties):
            stop = self.ties.index(-1, start)
            yield self.ties[start:stop]
            start = stop + 1

    def add_tie(self, videos: list[int]) -> None:
        """Unless each of their groups is tied already."""
        if not self.tied[self._group[videos]].all():
            self.ties += [*videos, -1]
            self._tie(videos)

    def record(self, real: int, decoys: list[int]) -> None:
        before = self.watches.item(real)
        self.watched_at[real], self.watches[real] = self.written, min(before + 1, 2)
        if (group := self._group.item(real)) >= 0:
            self._group_watched_at[group] = self.written
            self.group_watches[group] = self.group_watches.item(group) + (before < 2)
            if group not in self._tie_of and decoys:
                self.add_tie([real, *decoys])
        history, fetched_at, fetches = self.history.data, self.fetched_at.data, self.fetches.data  # quicker than numpy
        padding = [real] * (self._width - 1 - len(decoys))  # so that a short batch ends where others do
        for at, video in enumerate((real, *decoys, *padding), self.written):
            history[at % HISTORY], fetched_at[video] = video, at
            fetches[video] += 1
        self.written = at + 1

    @property
    def batches(self) -> int:
        return self.written // self._width

    def batches_since(self, video: int) -> float:
        """Since it was last the real video; infinite if that batch is not remembered, and for the slot -1."""
        members = self.written - self.watched_at.item(video)
        return members / self._width if members <= HISTORY and video >= 0 else math.inf

    def batches_since_group(self, group: int) -> float:
        """Since one of its videos was last the real one."""
        return (self.written - self._group_watched_at.item(group)) / self._width

    def recall(self, lags: Ints) -> Ints:
        """The members that were fetched so many members ago: at least 1, and at most as many as are remembered."""
        return self.history.take(self.written % HISTORY - lags, mode="wrap").astype(np.int64)

    def recall_any(self, count: int, rng: RandomGenerator) -> Ints:
        """Members at random, as many from the last 10 batches as from the 100 or the 1,000 before those."""
        if not self.written:
            return np.zeros(0, np.int64)
        if len(self._lags) < count:  # drawn for many misses at once, as soon as one more changes the reach little
            reach = min(self.written, HISTORY)
            self._lags = (4 * (reach / 4 + 1) ** rng.uniform(max(count, reach // 8))).astype(np.int64) - 3
        lags, self._lags = self._lags[:count], self._lags[count:]
        return self.recall(lags)

    def decoys_of(self, video: int) -> list[int]:
        """Of the last batch in which it was the real video."""
        first = self.watched_at.item(video) + 1
        decoys = (self.history.item(at % HISTORY) for at in range(first, min(first + self._width - 1, self.written)))
        return [decoy for decoy in decoys if decoy != video]

    def mates_of(self, video: int) -> list[int]:
        """The others in the last batch where it was the real video, or if it never was, where it was a decoy."""
        if self.batches_since(video) < math.inf:
            return self.decoys_of(video)
        later_batches = (self.written - 1 - self.fetched_at.item(video)) // self._width
        start = self.written - (later_batches + 1) * self._width
        if start < max(self.written - HISTORY, 0):
            return []
        members = dict.fromkeys(self.history.item(at % HISTORY) for at in range(start, start + self._width))
        return [member for member in members if member != video]

    def stand_ins(self, group: int) -> list[int]:
        """The other groups that this one is tied to."""
        return [other for other in self._tie_of.get(group, ()) if other != group]

    def channels_tied_to(self, channel: int) -> list[int]:
        """By its first tie. A channel that is in several pools has a group, and so a tie, in each."""
        return [other for other in self._tie_of_channel.get(channel, ()) if other != channel]

    def _tie(self, videos: list[int]) -> None:
        channels = [channel for channel in map(self._channel.item, videos) if channel >= 0]
        for channel in channels:
            self._tie_of_channel.setdefault(channel, channels)
        groups = [group for group in dict.fromkeys(map(self._group.item, videos)) if group >= 0]
        for group in groups:
            self._tie_of.setdefault(group, groups)
            self.tied[group] = True
