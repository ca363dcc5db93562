"""Fetching ahead: which videos to fetch before anyone asks, on public grounds alone.

The plan depends on the catalog, the view counts, the cache's capacity, the batches that were sent and the ties that are
followed. It never looks at what was watched or kept: passing over a popular video because it is cached would tell the
provider that it was kept.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from edged.core.arrays import Bools, Floats, Ints, Saved, grown
from edged.core.counts import Forecast
from edged.core.metadata import USUAL_BYTES_A_SECOND, CatalogMetadata
from edged.core.settings import DAY

SHARE = 0.9  # of the cache that the plan may fill, unless a whole source fits
TRAFFIC = 0.24  # popular videos fetched ahead, for each member of a batch
TRAFFIC_IN_LANGUAGE = 0.44  # where the plan keeps to some languages, and so more of it is watched
MOST_CREDIT = 50.0  # videos
BETTER = 1.5  # a popular video displaces another only if it is this many times as popular
FAVOUR = 6.0  # times the utility, for a video in the plan: a miss on one has few decoys that are as popular
NEW_FOR = 7 * DAY
FOLLOWED_FOR = 30 * DAY  # a followed upload is kept past NEW_FOR while such videos fill at most half of the room
USUAL_SIZE = 500_000_000  # where the catalog gives neither a size nor a duration
HEARD_IN, HEARD_SHARE = 200, 0.05  # a language counts if it has this share of its host's part in so many batches
MOST_POPULAR = 4096  # videos in the plan

Uploads = Callable[[Floats], Iterable[int]]  # is given each video's date of release


class AheadPlan(Saved):
    """It *promises* the videos of "all", "new" and following, which the cache must keep. A popular one is offered."""

    SAVED = ("fetched", "ever", "credit", "first_listed", "measured", "heard", "under_way", "dated")

    def __init__(self, capacity: int, usual_mode: str, *, in_bytes: bool, popular: bool) -> None:
        """Without `popular`, the mode of that name fetches nothing."""
        self.fetched = np.zeros(0, np.bool_)  # fetched ahead, and still in the plan
        self.ever = np.zeros(0, np.bool_)  # fetched ahead for its popularity, at any time
        self.credit = 0.0
        self.first_listed = np.zeros(0)  # serves as a release date; -inf in a source's first catalog
        self.measured = np.zeros(0, np.int64)  # the bytes of a promised video that has arrived
        self.under_way = -1  # only in a snapshot from before the queue: the video that was being fetched
        self.dated = np.zeros(0)  # the latest that each can have come out, by what the catalog has said so far
        self.heard: list[int] = []  # the lowest slot of each recent batch
        self.released = np.zeros(0)  # the catalog's dates, or earlier ones that it has given
        self.promised: frozenset[int] = frozenset()
        self.followed: frozenset[int] = frozenset()  # the recent uploads of the followed ties, promised or not
        self.whole: frozenset[str] = frozenset()  # sources set to "all" that fit
        self.unfit: frozenset[str] = frozenset()  # and those that do not, and so count as "new"
        self.good_until = -np.inf  # when time alone changes the plan
        self._capacity, self._usual_mode, self._in_bytes, self._popular = capacity, usual_mode, in_bytes, popular
        self._modes: Mapping[str, str] = {}
        self._metadata = CatalogMetadata.plain(0)
        self._forecast: Forecast | None = None
        self._due: list[int] = []  # promised and not yet fetched, the first last
        self._uploads: Uploads | None = None
        self._hot: list[int] | None = None  # popular and not yet fetched, the first last; None until needed
        self._foreign: tuple[int, ...] = ()  # the pools that `_hot` leaves out
        self._room = 0  # for popular videos
        self._lost: set[int] = set()

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.fetched, self.ever = grown(self.fetched, len(metadata)), grown(self.ever, len(metadata))
        self._metadata, self._forecast, self.good_until = metadata, None, -np.inf
        self.released = metadata.released

    def set_modes(self, modes: Mapping[str, str]) -> None:
        """By the name of the source."""
        if modes != self._modes:
            self._modes, self.good_until = dict(modes), -np.inf

    def set_followed(self, uploads: Uploads) -> None:
        """`uploads` gives those of the followed ties, whole. It is asked anew for each catalog."""
        self._uploads, self.good_until = uploads, -np.inf

    def set_forecast(self, forecast: Forecast | None) -> None:
        self._forecast, self._hot = forecast, None

    @property
    def is_by_popularity(self) -> bool:
        return self._popular and self._forecast is not None

    def resume(self) -> None:
        """After a crash, the video that was cut short is due again, whether or not an earlier copy is cached."""
        self.lose([self.under_way])
        self.under_way = -1

    def lose(self, videos: Iterable[int]) -> None:
        """Those of these that are promised are due again. Their loss must have nothing to do with viewing."""
        self._lost.update(videos)
        self.good_until = -np.inf

    def earn(self, members: int) -> None:
        """A batch pays for a little fetching of popular videos, so that an idle edge costs nothing."""
        traffic = TRAFFIC_IN_LANGUAGE if self._foreign_pools() else TRAFFIC
        self.credit = min(self.credit + traffic * members, MOST_CREDIT)

    def hear(self, members: Sequence[int]) -> None:
        """A batch shows the provider its language, so the plan may keep to the languages of recent ones."""
        self.heard.append(min(members))
        del self.heard[:-HEARD_IN]

    def update(self, now: float) -> None:
        if now >= self.good_until:
            self._plan(now)

    def awaits(self, video: int) -> bool:
        """Whether it is promised, and has yet to arrive."""
        return video in self.promised and self._is_due(video)

    def has_arrived(self, video: int) -> bool:
        """Of a followed upload."""
        return bool(self.measured.item(video))

    def take(self, now: float, passed_over: Container[int] = ()) -> int | None:
        """The next video to fetch, even if it is cached. It then counts as fetched."""
        self.update(now)
        for number in reversed(range(len(self._due))):  # those that are passed over stay due
            if (video := self._due[number]) not in passed_over and self._is_due(video):
                self.fetched[self._due.pop(number)] = True
                return video
        while self.credit >= 1 and (hot := self._popular_videos()):
            if (video := hot.pop()) not in passed_over and self._make_room(video):
                self.fetched[video] = self.ever[video] = True
                self.credit -= 1
                return video
        return None

    def arrived(self, video: int, size: int) -> None:
        """Whether a source fits may be known only from the sizes of its first videos."""
        self.fetched[video] |= video in self.promised
        is_news = video in self.promised and size != self._metadata.size.item(video)
        if size and (is_news or video in self.followed):
            self.measured[video], self.good_until = size, -np.inf

    def source_sizes(self) -> dict[str, int]:
        """The bytes that each source would take whole. Sizes that neither the catalog nor a fetch gives are guessed."""
        metadata, known = self._metadata, self._promised_sizes()
        guess = np.where(metadata.duration > 0, metadata.duration * USUAL_BYTES_A_SECOND, USUAL_SIZE)
        sizes = np.where(known > 0, known, guess) * metadata.listed
        totals = np.bincount(metadata.source, sizes, len(metadata.source_names))
        return {name: int(total) for name, total in zip(metadata.source_names, totals, strict=True)}

    def _sources(self, *modes: str) -> list[int]:
        names = enumerate(self._metadata.source_names)
        return [source for source, name in names if self._modes.get(name, self._usual_mode) in modes]

    def _plan(self, now: float) -> None:
        self._due, self._hot, self.good_until, self._room = [], None, np.inf, int(SHARE * self._capacity)
        if self._uploads or self._sources("all", "new"):
            self._note_dates(now)
            self.followed = frozenset(self.recent(self._uploads(self.released) if self._uploads else (), now))
        if self.promised or self.followed or self._sources("all", "new"):
            self._promise(now)

    def _note_dates(self, now: float) -> None:
        """A site that gives its archive a new date has published nothing, so the earliest date of each stands."""
        metadata, self.dated = self._metadata, grown(self.dated, len(self._metadata), np.inf)
        is_out = metadata.listed & (metadata.released <= now)
        latest = np.where(metadata.released > -np.inf, metadata.released, now)
        np.minimum(self.dated, latest, out=self.dated, where=is_out)
        self.released = np.minimum(metadata.released, self.dated)

    def recent(self, videos: Iterable[int], now: float) -> list[int]:
        """Those that are young enough to be followed uploads."""
        released = self.released.item
        return [video for video in videos if released(video) == -np.inf or released(video) > now - FOLLOWED_FOR]

    def _choose_followed(self, candidates: Bools, sizes: Ints, room: int, now: float) -> list[int]:
        """The newest first. Of those without a date, the last to be listed is the newest."""
        released, chosen, used = self.released.item, [], 0
        for video in sorted(self.followed, key=lambda video: (released(video), video), reverse=True):
            is_new = released(video) > now - NEW_FOR or not self.has_arrived(video)
            if candidates.item(video) and used + sizes.item(video) <= (room if is_new else room // 2):
                chosen.append(video)
                used += sizes.item(video)
        return chosen

    def _is_due(self, video: int) -> bool:
        """A followed upload comes once, also if it leaves the plan and finds room in it again."""
        if video in self.followed:
            return not self.has_arrived(video)
        return not self.fetched.item(video)

    def _promise(self, now: float) -> None:
        """Whole sources that fit, and then the followed and the newest videos while there is room."""
        metadata, sizes, free = self._metadata, self._promised_sizes(), self._capacity
        out, whole, unfit = metadata.available(now), [], []
        chosen: list[int] = []
        for source in self._sources("all"):
            videos = np.flatnonzero(out & (metadata.source == source))
            if (size := int(sizes[videos].sum())) <= free:
                chosen, free = chosen + videos.tolist(), free - size
                whole.append(source)
            else:
                unfit.append(source)
        date, room = self._dates(now), int(SHARE * free)
        out[chosen] = False
        self.measured[list(self._lost & self.followed)] = 0
        followed = self._choose_followed(out, sizes, room, now)
        out[followed] = False
        chosen, room = chosen + followed, room - int(sizes[followed].sum())
        new = np.flatnonzero(out & (date > now - NEW_FOR) & np.isin(metadata.source, [*self._sources("new"), *unfit]))
        for video in new[np.argsort(-date[new], kind="stable")].tolist():
            if sizes.item(video) <= room:
                chosen.append(video)
                room -= sizes.item(video)
        self.fetched[list(self.promised.difference(chosen))] = False
        self.fetched[list(self._lost.intersection(chosen))] = False
        self.promised, self._room, self._lost = frozenset(chosen), room, set()
        self.whole, self.unfit = (frozenset(metadata.source_names[each] for each in part) for part in (whole, unfit))
        self._due = [video for video in reversed(chosen) if self._is_due(video)]
        self.good_until = float(metadata.released[metadata.released > now].min(initial=now + DAY))

    def _promised_sizes(self) -> Ints:
        """A video of unknown size counts as the mean of those that have arrived, and before the first as nothing."""
        self.measured = grown(self.measured, len(self._metadata))
        if not self._in_bytes:
            return np.ones(len(self._metadata), np.int64)
        sizes, arrived = np.where(self.measured > 0, self.measured, self._metadata.size), self.measured > 0
        return np.where(sizes > 0, sizes, self.measured.sum() // max(arrived.sum(), 1))

    def _dates(self, now: float) -> Floats:
        metadata = self._metadata
        self.first_listed = grown(self.first_listed, len(metadata), np.inf)
        for source in self._sources("all", "new"):
            own = metadata.listed & (metadata.source == source)
            unseen = own & (self.first_listed == np.inf)
            self.first_listed[unseen] = now if (own & ~unseen).any() else -np.inf
        return np.where(self.released > -np.inf, self.released, self.first_listed)

    def _popular_videos(self) -> list[int]:
        if self._hot is None:
            self._hot = []
            if self._forecast and self._popular:
                sources = tuple(self._sources("popular"))
                self._foreign = foreign = self._foreign_pools()
                ranking = _most_popular(self._forecast, self._metadata, sources, foreign, self._room, self._in_bytes)
                self._hot = ranking[~self.fetched[ranking]][::-1].tolist()
        return self._hot

    def _foreign_pools(self) -> tuple[int, ...]:
        """Those in languages that few of their host's recent batches were in."""
        if not _has_languages(self._metadata):
            return ()
        host_of = _host_of_pools(self._metadata)
        batches = np.bincount(self._metadata.pool[self.heard], minlength=len(host_of))
        return tuple(np.flatnonzero(batches < HEARD_SHARE * np.bincount(host_of, batches)[host_of]).tolist())

    def _make_room(self, video: int) -> bool:
        """Drop less popular videos from the plan to fit this one. If they are nearly as popular, wait for a reading."""
        assert self._forecast is not None
        share, held = self._forecast.share, np.flatnonzero(self.fetched)
        if self._foreign:
            share = share * _is_heard(self._metadata, self._foreign)
        if self.promised:
            held = held[[each not in self.promised for each in held.tolist()]]
        held, sizes = held[share[held].argsort(kind="stable")], _sizes(self._metadata, self._room, self._in_bytes)
        excess = sizes[held].sum() + sizes[video] - self._room
        dropped = held[: sizes[held].cumsum().searchsorted(excess) + 1 if excess > 0 else 0]
        if len(dropped) and BETTER * share[dropped[-1]] > share[video]:
            self._hot = []
            return False
        self.fetched[dropped] = False
        return True


@lru_cache(maxsize=1)
def _sizes(metadata: CatalogMetadata, room: int, in_bytes: bool) -> Ints:
    """What each popular video takes of the room: 1, or its size, which is guessed if the catalog has none."""
    if not in_bytes:
        return np.ones(len(metadata), np.int64)
    guess = np.where(metadata.duration > 0, metadata.duration * USUAL_BYTES_A_SECOND, min(USUAL_SIZE, room // 8))
    return np.where(metadata.size > 0, metadata.size, guess.clip(1, 2**50).astype(np.int64))


@lru_cache(maxsize=1)
def _host_of_pools(metadata: CatalogMetadata) -> Ints:
    hosts = np.zeros(metadata.pool.max(initial=-1) + 1, np.int64)
    hosts[metadata.pool] = metadata.host
    return hosts


@lru_cache(maxsize=1)
def _has_languages(metadata: CatalogMetadata) -> bool:
    """Whether some host has more than one pool."""
    return bool(metadata.pool.max(initial=0) > metadata.host.max(initial=0))


def _is_heard(metadata: CatalogMetadata, foreign: tuple[int, ...]) -> Bools:
    is_heard = np.ones(len(_host_of_pools(metadata)), np.bool_)
    is_heard[list(foreign)] = False
    return is_heard[metadata.pool]


@lru_cache(maxsize=1)
def _most_popular(
    forecast: Forecast,
    metadata: CatalogMetadata,
    sources: tuple[int, ...],
    foreign: tuple[int, ...],
    room: int,
    in_bytes: bool,
) -> Ints:
    """As many as fit the room, the most popular first. The edges of a replay share the result."""
    sizes, wanted = _sizes(metadata, room, in_bytes), np.isin(np.arange(len(metadata.source_names)), sources)
    # An undated video without a view may not exist yet, in a replay whose catalog is only its trace's videos.
    known = metadata.available(forecast.time) & forecast.counted & (forecast.appeared < np.inf)
    if foreign:
        known &= _is_heard(metadata, foreign)
    videos = np.flatnonzero(known & wanted[metadata.source] & (sizes <= (room + 1) // 2))  # one film is not a plan
    if len(videos) > (most := min(MOST_POPULAR, room)):
        videos = np.sort(videos[np.argpartition(-forecast.share[videos], most)[:most]])
    ranking = videos[np.argsort(-forecast.share[videos], kind="stable")]
    return ranking[: sizes[ranking].cumsum().searchsorted(room, "right")]
