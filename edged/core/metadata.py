"""What the catalog says about each video. The provider knows all of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints

USUAL_BYTES_A_SECOND = 400_000  # to guess a size from a duration, or a duration from a size


@dataclass(frozen=True, eq=False)
class CatalogMetadata:
    """One entry for each slot. A slot names one video for good, also after it has left the catalog.

    Series, channels, hosts, pools and sources are numbered from 0, afresh for each catalog: never store the numbers.
    """

    listed: Bools  # in the catalog now, so it may be a decoy
    next_episode: Ints  # the slot that comes next in the series, or -1
    released: Floats  # Unix seconds, or -inf where unknown
    series: NDArray[np.int32]  # stated or inferred, with its episodes in order or not; or -1
    is_episode: Bools  # by the catalog's word or its own name; the rest of a series only begin alike
    episode: Ints  # its number in the series, or -1
    channel: NDArray[np.int32]  # stated or inferred; or -1
    duration: NDArray[np.float32]  # seconds, or 0 where unknown
    size: Ints  # bytes, or 0 where unknown
    host: NDArray[np.int32]  # its source, and in it its media host
    pool: NDArray[np.int32]  # decoys come from the real video's pool: its host, and there its language
    source: NDArray[np.int32]  # a position in `source_names`
    source_names: tuple[str, ...] = ("",)
    series_names: tuple[str, ...] = ()  # by number, for the library
    channel_names: tuple[str, ...] = ()

    @classmethod
    def plain(cls, videos: int) -> "CatalogMetadata":
        """A catalog that says nothing but that the videos exist."""
        return cls(
            listed=np.ones(videos, np.bool_),
            next_episode=np.full(videos, -1, np.int64),
            released=np.full(videos, -np.inf),
            series=np.full(videos, -1, np.int32),
            is_episode=np.zeros(videos, np.bool_),
            episode=np.full(videos, -1, np.int64),
            channel=np.full(videos, -1, np.int32),
            duration=np.zeros(videos, np.float32),
            size=np.zeros(videos, np.int64),
            host=np.zeros(videos, np.int32),
            pool=np.zeros(videos, np.int32),
            source=np.zeros(videos, np.int32),
        )

    def __len__(self) -> int:
        return len(self.listed)

    def available(self, now: float) -> Bools:
        """Which videos are listed and already released."""
        return self.listed & (self.released <= now)

    def is_in_order(self, video: int) -> bool:
        """Whether it has an episode before it or after it."""
        return bool(self.next_episode.item(video) >= 0 or self.previous_episode.item(video) >= 0)

    def seconds(self, video: int) -> float:
        """Its duration, or else a guess from its size, or else 0."""
        return float(self.duration.item(video) or self.size.item(video) / USUAL_BYTES_A_SECOND)

    def is_available(self, video: int, now: float) -> bool:
        return bool(self.listed.item(video) and self.released.item(video) <= now)

    @cached_property
    def previous_episode(self) -> Ints:
        """The slot that comes before in the series, or -1."""
        previous = np.full(len(self), -1, np.int64)
        with_next = np.flatnonzero(self.next_episode >= 0)
        previous[self.next_episode[with_next]] = with_next
        return previous

    @cached_property
    def group(self) -> NDArray[np.int32]:
        """What a household returns to: the video's channel, or without one its series; or -1. None spans two pools."""
        named = np.where(self.channel >= 0, 2 * self.channel, 2 * self.series + 1)
        group = np.full(len(self), -1, np.int32)
        group[named >= 0] = np.unique((self.pool.astype(np.int64) << 32 | named)[named >= 0], return_inverse=True)[1]
        return group
