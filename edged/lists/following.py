"""The followed channels and shows. The plan that fetches them is given whole ties, and never the followed channel."""

import asyncio
import itertools
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from edged.core.ahead import NEW_FOR
from edged.core.arrays import Floats, Ints
from edged.core.components import ShowChooser
from edged.core.metadata import USUAL_BYTES_A_SECOND
from edged.core.settings import DAY
from edged.core.ties import LATELY
from edged.lists.limits import MAX_FOLLOWED, require_room
from edged.lists.ties import Ties
from edged.live.edge import LiveEdge
from edged.store.lists import Follow, FollowKind, FollowStart

MONTH = 30 * DAY


class FollowTerms(NamedTuple):
    """What following something costs and hides."""

    monthly: int | None  # bytes; None where the catalog gives no dates, or neither sizes nor durations
    crowd: int  # channels of which the provider cannot tell which is followed
    is_shared: bool  # its channels are all fetched already, for an earlier follow
    covers_misses: bool  # a miss on one of its videos has the same stand-ins


class Following:
    def __init__(self, edge: LiveEdge) -> None:
        self.items = edge.lists.following
        self._stored_ties, self._catalog, self._core = edge.lists.ties, edge.catalog, edge.core
        self._health, self._clock = edge.health, edge.clock
        self._ties: Ties | None = None
        self._changing = asyncio.Lock()
        edge.core.ahead.set_followed(self._uploads)
        self.keep_up()

    def ties(self) -> Ties:
        """Of the present catalog."""
        if self._ties is None or self._ties.catalog_index is not self._catalog.index:
            self._ties = Ties(
                self._stored_ties, self._catalog.index, self._core, self._health.prefetch + 1, self._clock
            )
        return self._ties

    def keep_up(self) -> None:
        """Carry the ties over to a new catalog, also those that nobody follows at present."""
        if self._stored_ties:
            self.ties()

    def has(self, kind: FollowKind, name: str) -> bool:
        return f"{kind}/{name}" in self.items

    async def follow(self, kind: FollowKind, name: str, videos: Ints) -> None:
        """`videos` are its slots. Nothing leaves the edge now. Raises DoesNotFit or WriteFailed."""
        async with self._changing:
            if self.has(kind, name):
                return
            require_room(self.items, MAX_FOLLOWED, "followed channels and shows")
            keys = [
                await self.ties().tie(channel) for video in self._one_of_each(videos) for channel in self._of(video)
            ]
            starts, now = self._starts(), FollowStart(self._clock.now(), len(self._catalog.index.ids))
            await self._write(kind, name, Follow(kind, name, {key: starts.get(key, now) for key in keys}))

    async def unfollow(self, kind: FollowKind, name: str) -> None:
        async with self._changing:
            await self._write(kind, name, None)

    def terms(self, kind: FollowKind, name: str, videos: Ints) -> FollowTerms:
        """It changes nothing. Stand-ins that are yet to be chosen count as the channel's like."""
        ties, own = self.ties(), self.items.get(f"{kind}/{name}")
        channels = [channel for video in self._one_of_each(videos) for channel in self._of(video)]
        earlier = itertools.takewhile(lambda follow: follow is not own, self.items.values())
        others = {key for follow in earlier for key in follow.ties}
        costs = []
        for channel in channels:
            known = ties.known(channel)
            size = 0 if ties.key_of(channel) else min(ties.size, len(ties.table.in_pool(ties.table.pool(channel))))
            if (cost := self._monthly(known)) is not None:
                costs.append(cost * max(size, len(known)) // len(known))
        crowd = min(map(ties.crowd, channels), default=1)
        is_shared = bool(channels) and all(ties.key_of(channel) in others for channel in channels)
        covers_misses = isinstance(self._core.chooser, ShowChooser) and not self._health.circle
        return FollowTerms(sum(costs) if costs else None, crowd, is_shared, covers_misses)

    def without_room(self) -> int:
        """How many uploads the cache has no room for, or has had to let go on arrival."""
        plan, cache, now = self._core.ahead, self._core.cache, self._clock.now()
        recent, released = plan.recent(plan.followed, now), plan.released
        owed = [video for video in recent if not plan.has_arrived(video) or released.item(video) > now - NEW_FOR]
        skipped = sum(video not in plan.promised and video not in cache for video in owed)
        promised = plan.promised.intersection(recent)
        return skipped + sum(plan.has_arrived(video) and video not in cache for video in promised)

    async def _write(self, kind: FollowKind, name: str, follow: Follow | None) -> None:
        before = self._starts()
        await self.items.write(f"{kind}/{name}", follow)
        if self._starts() != before:  # a new plan could change the order of its retries
            self._core.ahead.set_followed(self._uploads)

    def _one_of_each(self, videos: Ints) -> list[int]:
        """Channels of one name on several sources are one in the library. Slots, unlike numbers, outlast a sync."""
        firsts: list[int] = videos[np.unique(self.ties().table.of[videos], return_index=True)[1]].tolist()
        return firsts

    def _of(self, video: int) -> list[int]:
        return self.ties().table.channels([video])

    def _starts(self) -> dict[str, FollowStart]:
        """By tie. A second follow in a tie takes over the first one's start, so that neither's end shows."""
        return {key: start for follow in self.items.values() for key, start in follow.ties.items()}

    def _uploads(self, dates: Floats) -> Iterable[int]:
        for key, start in self._starts().items():
            yield from (
                self.ties().table.uploads(self.ties().channels.get(key, ()), dates, start.time, start.slots).tolist()
            )

    def _monthly(self, channels: Collection[int]) -> int | None:
        """At the pace of their last three months."""
        metadata, videos, now = self.ties().table.metadata, self.ties().table.videos(channels), self._clock.now()
        released = metadata.released[videos]
        sizes = np.where(
            metadata.size[videos] > 0, metadata.size[videos], metadata.duration[videos] * USUAL_BYTES_A_SECOND
        )
        if not sizes.any() or released.max() == -np.inf:
            return None
        span = min(max(now - released[released > -np.inf].min(), MONTH), LATELY)
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].mean())
        return round(float(sizes[released >= now - span].sum()) * MONTH / span)
