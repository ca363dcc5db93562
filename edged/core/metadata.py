"""What the catalog says about each video. The provider knows all of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edged.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class CatalogMetadata:
    """One entry for each slot. A slot names one video for good, also after it has left the catalog."""

    listed: Bools  # in the catalog now, so it may be a decoy
    next_episode: Ints  # the slot that follows in the series, or -1
    released: Floats  # Unix seconds, or -inf where unknown

    @classmethod
    def plain(cls, videos: int) -> "CatalogMetadata":
        """A catalog that says nothing but that the videos exist."""
        return cls(np.ones(videos, np.bool_), np.full(videos, -1, np.int64), np.full(videos, -np.inf))

    def __len__(self) -> int:
        return len(self.listed)

    def available(self, now: float) -> Bools:
        """Which videos are listed and already released."""
        return self.listed & (self.released <= now)

    @cached_property
    def previous_episode(self) -> Ints:
        """The slot that comes before in the series, or -1."""
        previous = np.full(len(self), -1, np.int64)
        followed = np.flatnonzero(self.next_episode >= 0)
        previous[self.next_episode[followed]] = followed
        return previous
