"""The tiles of a grid: a picture and a few lines for a video, a show or a channel."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

import numpy as np

from edged.parsing.naming import SEASON, WIDE, WIDE_SEASON
from edged.store.thumbnails import ThumbnailStore
from edged.web import wording
from edged.web.facet import Rows
from edged.web.index import LibraryIndex
from edged.web.video import LibraryVideo


class VideoCard(NamedTuple):
    video: LibraryVideo
    picture: str  # empty where the edge holds none
    is_cached: bool


class GroupCard(NamedTuple):
    name: str
    link: str
    picture: str
    detail: str


def link(path: str, **parameters: object) -> str:
    return f"{path}?{urlencode(parameters, errors='replace')}"


def item_path(list_name: str, name: str) -> str:
    """Where an item is put on one of the household's lists, or taken off it."""
    return f"/{list_name}/{quote(name, safe='', errors='replace')}"


def seasons_of(index: LibraryIndex, rows: Rows) -> Rows:
    """The season of each row; 0 for one that has none."""
    codes = np.maximum(index.episodes[rows], 0)
    return np.where(codes < WIDE, codes // SEASON, (codes - WIDE) // WIDE_SEASON).astype(np.int32)


class Cards:
    """Makes the cards of one page."""

    def __init__(self, index: LibraryIndex, thumbnails: ThumbnailStore, cached: Collection[str]) -> None:
        self._index, self._thumbnails, self._cached = index, thumbnails, cached
        self.made: set[str] = set()  # the videos that have got one

    async def videos(self, rows: Iterable[int]) -> list[VideoCard]:
        entries = [self._index.entry(row) for row in rows]
        held = await self._thumbnails.held([entry.thumbnail for entry in entries if entry.thumbnail])
        self.made.update(entry.id for entry in entries)
        videos = map(LibraryVideo.of, entries)
        return [
            VideoCard(video, video.thumbnail if entry.thumbnail in held else "", video.id in self._cached)
            for entry, video in zip(entries, videos, strict=True)
        ]

    async def groups(self, kind: str, codes: Sequence[int]) -> list[GroupCard]:
        """`kind` is `show` or `channel`."""
        make = self._show if kind == "show" else self._channel
        return [await make(self._index.facets[kind].names[code]) for code in codes]

    async def _show(self, name: str) -> GroupCard:
        episodes = self._index.episodes_of(name)
        seasons = np.count_nonzero(np.unique(seasons_of(self._index, episodes)))
        detail = wording.counted(len(episodes), "episode")
        if seasons > 1:
            detail = f"{seasons} seasons \N{MIDDLE DOT} {detail}"
        return GroupCard(name, link("/show", name=name), await self._picture(episodes[[0, -1]]), detail)

    async def _channel(self, name: str) -> GroupCard:
        rows = np.flatnonzero(self._index.channels.has_name(name)).astype(np.int32)
        picture = await self._picture(rows[[int(self._index.catalog.views[rows].argmax()), 0, -1]])
        return GroupCard(name, link("/", channel=name), picture, wording.counted(len(rows), "video"))

    async def _picture(self, rows: Rows) -> str:
        return next((card.picture for card in await self.videos(rows.tolist()) if card.picture), "")
