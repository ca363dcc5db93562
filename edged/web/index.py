"""The catalog arranged for browsing: a few arrays with one item for each *place*, a video's position in the catalog."""

import asyncio
from array import array
from collections.abc import Iterable

import msgspec
import numpy as np
from numpy.typing import NDArray

from edged.daemon.catalog_index import Catalog
from edged.parsing.naming import SEASON
from edged.slices import in_slices
from edged.sources.entry import Entry
from edged.web.grouping import DisplayGrouper
from edged.web.search import SearchText, natural_key
from edged.web.video import LibraryVideo, episode_marker, shortened

UNKNOWN = -1
_NEVER = -1e18  # stands for a missing date, and sorts before any real one
_KEY_BYTES = 64  # of a name decide its order

Places = NDArray[np.int32]


class Facet:
    """A way to group videos, such as by channel. Each name has a code, and each place the code of its group."""

    def __init__(self) -> None:
        self.code_of: dict[str, int] = {}
        self.text = SearchText()  # a line for each code
        self._added, self._keys = array("i"), bytearray()

    def add(self, name: str) -> None:
        name = shortened(name)
        if name and name not in self.code_of:
            self.code_of[name] = len(self.code_of)
            self.text.add(name)
            self._keys += _sort_key(name)
        self._added.append(self.code_of[name] if name else UNKNOWN)

    def finish(self) -> None:
        self.names = list(self.code_of)
        self.codes = np.frombuffer(self._added, np.int32)
        self.sizes = np.bincount(self.codes[self.codes != UNKNOWN], minlength=len(self.names))
        self.by_name = _order_of_keys(self._keys)
        del self._keys

    def name_at(self, place: int) -> str:
        code = self._added[place]
        return "" if code == UNKNOWN else self.names[code]

    def members(self, name: str) -> NDArray[np.bool_]:
        """Whether each place is in the group."""
        members: NDArray[np.bool_] = self.codes == self.code_of.get(name, len(self.names))
        return members

    def in_order_of(self, places: Places) -> Places:
        """The codes, each where its first video comes among `places`, which must be all of them."""
        first = np.full(len(self.names) + 1, len(places))  # the last is for videos in no group
        np.minimum.at(first, self.codes[places], np.arange(len(places)))
        return _order(first[:-1])


class LibraryIndex:
    """Made by `build`. Afterwards only its order by views changes."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.readings = -1  # the catalog's, when it was last sorted by views
        self.text = SearchText()
        self.facets = {name: Facet() for name in ("show", "channel", "category", "language", "source")}
        self.shows, self.channels = self.facets["show"], self.facets["channel"]
        self.orders: dict[str, Places] = {}  # only those that this catalog has the facts for
        self._hashes, self._episodes = array("q"), array("q")
        self._released, self._durations = array("d"), array("f")
        self._keys = bytearray()

    @classmethod
    async def build(cls, catalog: Catalog) -> "LibraryIndex":
        index, grouper = cls(catalog), DisplayGrouper()
        async for entry in in_slices(catalog):
            grouper.count(entry)
        async for entry in in_slices(catalog):
            index._add(grouper.grouped(entry))
        await asyncio.to_thread(index._finish)  # numpy sorts without the interpreter's lock
        await index.sort_by_views()
        return index

    async def sort_by_views(self) -> None:
        """The catalog's view counts change in place, at each reading."""
        readings, views = self.catalog.readings, self.catalog.views
        if readings != self.readings and (views > 0).any():
            self.orders["popular"] = await asyncio.to_thread(_order, -views)
        self.readings = readings

    def __len__(self) -> int:
        return len(self.catalog)

    def entry(self, place: int) -> Entry:
        """With its show, episode and channel, also where those were inferred."""
        episode = self._episodes[place]
        return msgspec.structs.replace(
            self.catalog[place],
            series=self.shows.name_at(place),
            channel=self.channels.name_at(place),
            episode=None if episode == UNKNOWN else episode,
        )

    def video(self, place: int) -> LibraryVideo:
        return LibraryVideo.of(self.entry(place))

    def place_of(self, video: str) -> int | None:
        alike = np.flatnonzero(np.frombuffer(self._hashes, np.int64) == hash(video)).tolist()
        return next((place for place in alike if self.catalog[place].id == video), None)

    def among(self, videos: Iterable[str]) -> NDArray[np.bool_]:
        """Whether each place holds one of `videos`."""
        return np.isin(np.frombuffer(self._hashes, np.int64), np.fromiter(map(hash, videos), np.int64))

    def episodes_of(self, show: str) -> Places:
        """In the order of watching. Those without a number come last, by date."""
        places = np.flatnonzero(self.shows.members(show)).astype(np.int32)
        numbers = self.episodes[places]
        return places[np.lexsort((np.frombuffer(self._released)[places], numbers, numbers == UNKNOWN))]

    def _add(self, entry: Entry) -> None:
        facets, title = self.facets, shortened(entry.title or entry.id)
        facets["show"].add(entry.series)
        facets["channel"].add(entry.channel)
        facets["category"].add(entry.category)
        facets["language"].add(entry.language)
        facets["source"].add(entry.source)
        marker = episode_marker(*divmod(entry.episode, SEASON)) if entry.series and entry.episode is not None else ""
        self.text.add(title, shortened(f"{entry.series} {marker} {entry.channel} {entry.category}") + f" {entry.id}")
        self._keys += _sort_key(f"{entry.series} {marker} {title}" if entry.series else title)
        self._hashes.append(hash(entry.id))
        self._episodes.append(UNKNOWN if entry.episode is None else min(entry.episode, 2**62))
        self._released.append(_NEVER if entry.released is None else entry.released)
        self._durations.append(min(entry.duration or 0, 1e12))

    def _finish(self) -> None:
        for facet in self.facets.values():
            facet.finish()
        self.episodes, self.durations = np.frombuffer(self._episodes, np.int64), np.frombuffer(self._durations, "f")
        released = np.frombuffer(self._released)
        if (released != _NEVER).any():
            self.orders["new"] = _order(-released)
        self.orders["title"] = _order_of_keys(self._keys)
        if self.durations.any():
            self.orders["longest"] = _order(-self.durations)
            self.orders["shortest"] = _order(np.where(self.durations > 0, self.durations, np.inf))
        self.orders["listed"] = np.arange(len(self), dtype=np.int32)
        del self._keys


def _order(keys: NDArray[np.generic]) -> Places:
    return np.argsort(keys, kind="stable").astype(np.int32)


def _sort_key(name: str) -> bytes:
    return natural_key(name[:_KEY_BYTES])[:_KEY_BYTES].ljust(_KEY_BYTES, b"\0")


def _order_of_keys(keys: bytearray) -> Places:
    return _order(np.frombuffer(keys, f"S{_KEY_BYTES}"))
