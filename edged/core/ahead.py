"""Fetching ahead: which videos to fetch before anyone asks, on public grounds alone.

The plan depends on the catalog, the view counts, the cache's capacity and the number of batches, all of which the
provider knows. It never looks into the cache: passing over a cached video would tell the provider that it was kept.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from edged.core.arrays import Ints, Saved, grown
from edged.core.counts import Forecast
from edged.core.metadata import CatalogMetadata
from edged.core.settings import DAY

SHARE = 0.9  # of the cache that the plan may fill, unless a whole source fits
TRAFFIC = 0.24  # popular videos fetched ahead, for each member of a batch
MOST_CREDIT = 50.0  # videos
BETTER = 1.5  # a popular video displaces another only if it is this many times as popular
NEW_FOR = 7 * DAY
USUAL_SIZE, USUAL_BYTES_A_SECOND = 500_000_000, 400_000  # for planning, where the catalog gives no size
MOST_POPULAR = 4096  # videos that the plan looks at


def planning_sizes(metadata: CatalogMetadata) -> Ints:
    """Each video's size in bytes: the catalog's, or else a guess from its duration."""
    guess = np.where(metadata.duration > 0, metadata.duration * USUAL_BYTES_A_SECOND, USUAL_SIZE)
    return np.where(metadata.size > 0, metadata.size, np.maximum(guess, 1).astype(np.int64))


class AheadPlan(Saved):
    SAVED = ("fetched", "credit", "first_listed")

    def __init__(self, capacity: int, usual_mode: str, *, in_bytes: bool, popular: bool) -> None:
        """Without `popular`, the mode of that name fetches nothing."""
        self.fetched = np.zeros(0, np.bool_)  # fetched ahead, and still in the plan
        self.credit = 0.0
        self.first_listed = np.zeros(0)  # stands in for a release date; -inf for the first catalog, +inf until planned
        self.promised: frozenset[int] = frozenset()  # fetched under "new" or "all": the cache must keep them
        self.unfit: frozenset[str] = frozenset()  # sources set to "all" that do not fit, and so count as "new"
        self._capacity, self._usual_mode, self._in_bytes, self._popular = capacity, usual_mode, in_bytes, popular
        self._modes: Mapping[str, str] = {}
        self._metadata = CatalogMetadata.plain(0)
        self._forecast: Forecast | None = None
        self._due: list[int] = []  # promised and not yet fetched, the first last
        self._hot: list[int] = []  # popular and not yet fetched, the first last
        self._room = 0  # for popular videos
        self._sizes = np.zeros(0, np.int64)
        self.good_until = -np.inf  # when time alone changes the plan

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.fetched = grown(self.fetched, len(metadata))
        self.first_listed = grown(self.first_listed, len(metadata), np.inf)
        self._sizes = planning_sizes(metadata) if self._in_bytes else np.broadcast_to(np.int64(1), len(metadata))
        self._metadata, self._forecast, self.good_until = metadata, None, -np.inf

    def set_modes(self, modes: Mapping[str, str]) -> None:
        self._modes, self.good_until = dict(modes), -np.inf

    def follow(self, forecast: Forecast | None) -> None:
        self._forecast, self.good_until = forecast, -np.inf

    def earn(self, members: int) -> None:
        """A batch pays for a little fetching ahead, so that an idle edge costs nothing."""
        self.credit = min(self.credit + TRAFFIC * members, MOST_CREDIT)

    def take(self, now: float) -> int | None:
        """The next video to fetch, even if it is cached. It then counts as fetched."""
        if now >= self.good_until:
            self._plan(now)
        if self._due:
            video = self._due.pop()
        elif self._hot and self.credit >= 1 and self._make_room(self._hot[-1]):
            video, self.credit = self._hot.pop(), self.credit - 1
        else:
            return None
        self.fetched[video] = True
        return video

    def give_back(self, video: int) -> None:
        """The fetch did not end well. The next plan has the video again."""
        self.fetched[video] = False

    def _sources(self, *modes: str) -> Iterator[int]:
        for source, name in enumerate(self._metadata.source_names):
            if self._modes.get(name, self._usual_mode) in modes:
                yield source

    def _plan(self, now: float) -> None:
        metadata, forecast, sizes = self._metadata, self._forecast, self._sizes
        self._due, self._hot, self.good_until, self._room = [], [], np.inf, int(SHARE * self._capacity)
        if self.promised or any(True for _ in self._sources("all", "new")):
            self._promise(now)
        sources = list(self._sources("popular"))
        if forecast is None or not self._popular or not sources:
            return
        ranking = most_popular(forecast, metadata)
        if len(sources) < len(metadata.source_names):
            ranking = ranking[np.isin(metadata.source[ranking], sources)]
        ranking = ranking[sizes[ranking] <= self._room // 2]  # one long film must not be the whole plan
        ranking = ranking[: sizes[ranking].cumsum().searchsorted(self._room, "right")]
        self._hot = ranking[~self.fetched[ranking]][::-1].tolist()

    def _promise(self, now: float) -> None:
        """Whole sources that fit, and then the newest videos while there is room."""
        metadata, sizes = self._metadata, self._sizes
        out, free, unfit = metadata.available(now), self._capacity, []
        chosen: list[int] = []
        for source in self._sources("all"):
            videos = np.flatnonzero(out & (metadata.source == source))
            if (size := int(sizes[videos].sum())) <= free:
                chosen, free = chosen + videos.tolist(), free - size
            else:
                unfit.append(source)
        for source in self._sources("all", "new"):
            own = metadata.listed & (metadata.source == source)
            unseen = own & (self.first_listed == np.inf)
            self.first_listed[unseen] = now if (own & ~unseen).any() else -np.inf
        date = np.where(metadata.released > -np.inf, metadata.released, self.first_listed)
        new = np.flatnonzero(out & (date > now - NEW_FOR) & np.isin(metadata.source, [*self._sources("new"), *unfit]))
        room = int(SHARE * free)
        for video in new[np.argsort(-date[new], kind="stable")].tolist():
            if sizes.item(video) <= room:
                chosen.append(video)
                room -= sizes.item(video)
        self.fetched[list(self.promised.difference(chosen))] = False
        self.promised, self._room = frozenset(chosen), room
        self.unfit = frozenset(metadata.source_names[source] for source in unfit)
        self._due = [video for video in reversed(chosen) if not self.fetched.item(video)]
        self.good_until = float(metadata.released[metadata.released > now].min(initial=now + DAY))

    def _make_room(self, video: int) -> bool:
        """Drop less popular videos from the plan to fit this one. If they are nearly as popular, wait for a reading."""
        assert self._forecast is not None
        share, held = self._forecast.share, np.flatnonzero(self.fetched)
        if self.promised:
            held = held[[each not in self.promised for each in held.tolist()]]
        held = held[share[held].argsort(kind="stable")]
        excess = self._sizes[held].sum() + self._sizes[video] - self._room
        dropped = held[: self._sizes[held].cumsum().searchsorted(excess) + 1 if excess > 0 else 0]
        if len(dropped) and BETTER * share[dropped[-1]] > share[video]:
            self._hot = []
            return False
        self.fetched[dropped] = False
        return True


@lru_cache(maxsize=1)
def most_popular(forecast: Forecast, metadata: CatalogMetadata) -> Ints:
    """The videos that have views, the most popular first."""
    videos = np.flatnonzero(metadata.available(forecast.time) & (forecast.lasting > 0))
    return videos[np.argsort(-forecast.share[videos], kind="stable")[:MOST_POPULAR]]
