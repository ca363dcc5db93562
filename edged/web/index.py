"""The catalog arranged for browsing: a few arrays with one item for each *row*, a video's position in the catalog."""

import asyncio
from array import array
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edged.live.catalog_index import CatalogIndex
from edged.parsing.naming import as_words, season_and_number
from edged.slices import in_slices
from edged.sources.entry import Entry
from edged.web.facet import UNKNOWN, Facet, Rows
from edged.web.search import SearchText, order_of_names
from edged.web.video import MAX_TITLE, LibraryVideo, episode_marker


class LibraryIndex:
    """Made by `build`. An order is worked out when it is first asked for."""

    facets: dict[str, Facet]
    shows: Facet
    channels: Facet
    episodes: NDArray[np.int64]
    durations: NDArray[np.float32]
    _released: NDArray[np.float64]
    _slot_at: NDArray[np.int32]

    def __init__(self, catalog_index: CatalogIndex) -> None:
        self.catalog, self._slots = catalog_index.catalog, catalog_index.slots
        self.text = SearchText()
        self._orders: dict[str, Rows] = {}
        self._readings = self.catalog.readings  # when the order by views was worked out
        self._sorting = asyncio.Lock()

    @classmethod
    async def build(cls, catalog_index: CatalogIndex) -> "LibraryIndex":
        index, metadata = cls(catalog_index), catalog_index.metadata
        shows, channels = _GroupNames(metadata.series_names), _GroupNames(metadata.channel_names)
        categories, languages = dict[str, int](), dict[str, int]()
        columns = array("i")
        async for entry in in_slices(index.catalog):
            slot, show, channel, marker = catalog_index.slots[entry.id], UNKNOWN, UNKNOWN, ""
            if metadata.is_episode.item(slot):
                show = shows.named(metadata.series.item(slot), entry.series, entry)
                episode = metadata.episode.item(slot)
                marker = "" if episode == UNKNOWN else episode_marker(*season_and_number(episode))
            if entry.channel or show == UNKNOWN:  # a show's own folder is no channel
                channel = channels.named(metadata.channel.item(slot), entry.channel, entry)
            category = categories.setdefault(entry.category, len(categories))
            columns.extend((slot, show, channel, category, languages.setdefault(entry.language, len(languages))))
            # A site's ids are random, and would match words such as "face" by chance.
            more = f"{shows[show]} {marker} {channels[channel]} {entry.category}"[:MAX_TITLE]
            index.text.add((entry.title or entry.id)[:MAX_TITLE], more if entry.source else f"{more} {entry.id}")
        slots, *numbers = np.frombuffer(columns, np.int32).reshape(-1, 5).T
        index._slot_at = slots.copy()
        index.episodes, index.durations = metadata.episode[slots], metadata.duration[slots]
        index._released = metadata.released[slots]
        index.facets = {
            "show": await Facet.build(shows, numbers[0]),
            "channel": await Facet.build(channels, numbers[1]),
            "category": await Facet.build(list(categories), numbers[2]),
            "language": await Facet.build(list(languages), numbers[3]),
            "source": await Facet.build(metadata.source_names, metadata.source[slots]),
        }
        index.shows, index.channels = index.facets["show"], index.facets["channel"]
        return index

    def __len__(self) -> int:
        return len(self.catalog)

    def entry(self, row: int) -> Entry:
        """With its show, episode and channel, also where those were inferred."""
        episode = self.episodes.item(row)
        return replace(
            self.catalog[row],
            series=self.shows.name_at(row),
            channel=self.channels.name_at(row),
            episode=None if episode == UNKNOWN else episode,
        )

    def video(self, row: int) -> LibraryVideo:
        return LibraryVideo.of(self.entry(row))

    def row_of(self, video: str) -> int | None:
        return next(iter(np.flatnonzero(self._slot_at == self._slots.get(video, UNKNOWN)).tolist()), None)

    def among(self, videos: Iterable[str]) -> NDArray[np.bool_]:
        """Whether each row holds one of `videos`."""
        return np.isin(self._slot_at, [self._slots.get(video, UNKNOWN) for video in videos])

    def episodes_of(self, show: str) -> Rows:
        """In the order of watching. Those without a number come last, by date."""
        rows = np.flatnonzero(self.shows.has_name(show)).astype(np.int32)
        numbers = self.episodes[rows]
        return rows[np.lexsort((self._released[rows], numbers, numbers == UNKNOWN))]

    def episodes_after(self, row: int) -> Rows:
        """The rest of its show. Another cut of the same episode is not among them."""
        if not (show := self.shows.name_at(row)):
            return np.zeros(0, np.int32)
        episodes = self.episodes_of(show)
        later: Rows = episodes[np.flatnonzero(episodes == row)[0] + 1 :]
        return later if self.episodes[row] == UNKNOWN else later[self.episodes[later] != self.episodes[row]]

    def newest_of(self, chosen: NDArray[np.bool_]) -> Rows:
        """Their rows, the newest first. Of those without a date, the last that the edge has found is the newest."""
        rows = np.flatnonzero(chosen).astype(np.int32)
        return rows[np.lexsort((-self._slot_at[rows], -self._released[rows]))]

    def slots_in(self, kind: str, name: str) -> NDArray[np.int64]:
        """The core's slots of a channel's or a show's videos."""
        return self._slot_at[self.facets[kind].has_name(name)].astype(np.int64)

    def has(self, sort: str) -> bool:
        """Whether the catalog has the facts for this order."""
        if sort == "new":
            return bool(self._released.max(initial=-np.inf) > -np.inf)
        if sort == "popular":
            return bool(self.catalog.views.max(initial=0) > 0)
        return bool(self.durations.any()) if sort in ("longest", "shortest") else sort in ("title", "listed")

    async def order(self, *sorts: str) -> Rows:
        """Every row, by the first of `sorts` that the catalog has the facts for, or else as listed."""
        sort = next(filter(self.has, sorts), "listed")
        if self._readings != self.catalog.readings:  # view counts change in place
            self._readings = self.catalog.readings
            self._orders.pop("popular", None)
        if (order := self._orders.get(sort)) is None:
            async with self._sorting:
                if (order := self._orders.get(sort)) is None:
                    order = self._orders[sort] = await self._sorted(sort)
        return order

    async def _sorted(self, sort: str) -> Rows:
        if sort == "listed":
            return np.arange(len(self), dtype=np.int32)
        if sort == "title":
            return await order_of_names(map(self._sorting_name, range(len(self))))
        if sort == "shortest":
            keys = np.where(self.durations > 0, self.durations, np.inf)
        else:
            keys = np.negative({"new": self._released, "popular": self.catalog.views}.get(sort, self.durations))
        return (await asyncio.to_thread(np.argsort, keys, kind="stable")).astype(np.int32)

    def _sorting_name(self, row: int) -> str:
        entry, show = self.catalog[row], self.shows.name_at(row)
        return f"{show} {self.episodes.item(row)} {entry.title}" if show else entry.title or entry.id


class _GroupNames(list[str]):
    """The names of the core's series or channels as people would write them, by number. The last, empty, is for -1."""

    def __init__(self, inferred: tuple[str, ...]) -> None:
        super().__init__([""] * (len(inferred) + 1))
        self._inferred = inferred
        self._paths: dict[str, str] = {}  # the first folder to have each name

    def named(self, number: int, stated: str, entry: Entry) -> int:
        """Gives the group its name, if this is its first video, and returns `number`."""
        if number != UNKNOWN and not self[number]:
            self[number] = stated or self._readable(self._inferred[number], entry)
        return number

    def _readable(self, name: str, entry: Entry) -> str:
        """A folder goes by its own name. Another of the same name takes its parent's too, so the two stay apart."""
        is_titled = name in entry.title and entry.title != entry.id
        if is_titled or (entry.channel and entry.channel in name):
            return name
        parts = [as_words(part) or part for part in name.split("/")]
        return parts[-1] if self._paths.setdefault(parts[-1], name) == name else " / ".join(parts[-2:])
