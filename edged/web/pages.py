"""The library's pages. They come from the catalog and the stored thumbnails, so browsing tells the provider nothing."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler

from edged.fetch.members.captions import MAX_CAPTIONS
from edged.fetch.urls import caption_path
from edged.live.edge import LiveEdge
from edged.playback.addresses import site_of
from edged.slices import in_slices
from edged.store.thumbnails import ThumbnailStore
from edged.web import wording
from edged.web.cards import Cards, link, seasons_of
from edged.web.facet import Places
from edged.web.index import LibraryIndex
from edged.web.indexer import Indexer
from edged.web.selection import LENGTHS, PAGE_SIZE, SORTS, Selection

ROW_SIZE = 10  # cards in a row of the front page
MOST_CHOICES = 100  # in the menu of a filter
MOST_AT_ONCE = 4  # pages being made, so that a crowd of visitors cannot multiply the memory of one
_HEADERS = {
    # Even a URI hidden in a video or a manifest cannot make the browser call anyone but the edge.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; media-src 'self' blob:; object-src 'none';"
    " form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-DNS-Prefetch-Control": "off",
    "Cache-Control": "no-store",
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("edged.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(link=link, wording=wording, SORTS=SORTS)


@dataclass(frozen=True)
class Visit:
    """What a page is made from."""

    request: web.Request
    index: LibraryIndex
    selection: Selection
    cards: Cards
    cached: Collection[str] | None  # None unless the owner lets the household see it


Filled = tuple[str, dict[str, Any]]  # a template's name, and its variables


class LibraryPages:
    def __init__(
        self, edge: LiveEdge, indexer: Indexer, thumbnails: ThumbnailStore, cached: Callable[[], Collection[str] | None]
    ) -> None:
        self._edge, self._indexer, self._thumbnails, self._cached = edge, indexer, thumbnails, cached
        self._turns = asyncio.Semaphore(MOST_AT_ONCE)

    def routes(self) -> list[web.RouteDef]:
        pages = {"/": _videos, "/shows": _groups, "/channels": _groups, "/show": _show, "/watch": _watch}
        return [web.get(path, self._handler(fill)) for path, fill in pages.items()]

    def _handler(self, fill: Callable[[Visit], Awaitable[Filled]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            index, selection = await self._indexer.recent(), Selection.read(request.query)
            async with self._turns:
                cached = self._cached()
                cards = Cards(index, self._thumbnails, cached or ())
                name, variables = await fill(Visit(request, index, selection, cards, cached))
                pieces = _TEMPLATES.get_template(f"{name}.html").generate(
                    variables, index=index, selection=selection, path=request.path, sources=self._edge.health.sources
                )
                body = "".join([piece async for piece in in_slices(pieces)]).encode(errors="replace")
            status = 404 if name == "missing" else 200
            return web.Response(status=status, body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

        return handle


async def _videos(visit: Visit) -> Filled:
    """The front page, a search, a channel: a grid of videos, under rows of other things where those help."""
    index, selection = visit.index, visit.selection
    sort = selection.sort_in(index)
    places = await selection.places(index, sort, visit.cached)
    is_plain = not selection.filters and selection.page == 1
    is_front = is_plain and not selection.query and not selection.sort
    rows, groups = [], []
    if is_front and len(index) > ROW_SIZE:
        for heading, order in (("New", "new"), ("Popular", "popular")):
            if index.has(order):
                rows.append((heading, order, await visit.cards.videos((await index.order(order))[:ROW_SIZE].tolist())))
    if is_front or (is_plain and selection.query):
        for kind in ("show", "channel"):
            if len(codes := await _find_groups(visit, kind, "popular" if index.has("popular") else "new")):
                groups.append((kind, await visit.cards.groups(kind, codes[:ROW_SIZE].tolist())))
    return "videos", {
        **_paging(places),
        "cards": await visit.cards.videos(selection.this_page(places)),
        "is_front": is_front,
        "rows": rows,
        "groups": groups,
        "sort": sort,
        "sorts": {each: SORTS[each] for each in selection.sorts(index)},
        "menus": _menus(visit),
    }


async def _groups(visit: Visit) -> Filled:
    kind, selection = visit.request.path.strip("/").removesuffix("s"), visit.selection
    sorts = {sort: SORTS[sort] for sort in ("title", "new", "popular") if visit.index.has(sort)}
    sort = selection.sort if selection.sort in sorts else "title"
    codes = await _find_groups(visit, kind, sort)
    cards = await visit.cards.groups(kind, selection.this_page(codes))
    return "groups", {**_paging(codes), "kind": kind, "cards": cards, "sort": sort, "sorts": sorts}


async def _show(visit: Visit) -> Filled:
    index, name = visit.index, visit.request.query.get("name", "")
    episodes = index.episodes_of(name)
    if not len(episodes):
        return "missing", {"kind": "show"}
    season_of = seasons_of(index, episodes)
    seasons = sorted(np.unique(season_of).tolist(), key=lambda season: season or math.inf)  # specials go last
    season = next((season for season in seasons if str(season) == visit.request.query.get("season")), seasons[0])
    places = episodes[season_of == season]
    return "show", {
        **_paging(places),
        "show": (await visit.cards.groups("show", [index.shows.code_of[name]]))[0],
        "first": index.video(episodes[season_of == seasons[0]][0]),
        "seasons": seasons,
        "season": season,
        "cards": await visit.cards.videos(visit.selection.this_page(places)),
    }


async def _watch(visit: Visit) -> Filled:
    index = visit.index
    place = index.place_of(visit.request.query.get("v", ""))
    if place is None:
        return "missing", {"kind": "video"}
    (card,) = await visit.cards.videos([place])
    video, captions, following = card.video, index.catalog[place].captions[:MAX_CAPTIONS], None
    if video.show:
        episodes = index.episodes_of(video.show)
        later = episodes[np.flatnonzero(episodes == place)[0] + 1 :]
        if video.episode is not None:  # another cut of this episode is not the next one
            later = later[index.episodes[later] != index.episodes[place]]
        following = index.video(later[0]) if len(later) else None
    if following:
        heading, others = "Next episodes", later
    else:
        order = await index.order("new")
        others = order[index.channels.members(video.channel)[order] & (order != place)]
        heading = f"More from {video.channel}"
        if not len(others):
            heading, others = "More videos", order[order != place]
    return "watch", {
        "card": card,
        "video": video,
        "captions": [(each.language, caption_path(video.id, number)) for number, each in enumerate(captions)],
        "site": site_of(visit.request),
        "following": following,
        "heading": heading,
        "cards": await visit.cards.videos(others[:ROW_SIZE].tolist()),
    }


async def _find_groups(visit: Visit, kind: str, sort: str) -> Places:
    """The codes of the shows or channels that match the search. By date or views, each goes by its foremost video."""
    index, facet = visit.index, visit.index.facets[kind]
    codes = facet.in_order_of(await index.order(sort)) if sort != "title" and index.has(sort) else await facet.by_name()
    return codes[(await facet.text.scores(visit.selection.query))[codes] > 0] if visit.selection.query else codes


def _paging(items: Places) -> dict[str, int]:
    return {"found": len(items), "pages": math.ceil(len(items) / PAGE_SIZE)}


def _menus(visit: Visit) -> dict[str, dict[str, str]]:
    """For each filter that this catalog gives a choice in, the label of each value."""
    menus = {}
    for name in ("category", "language", "source"):
        facet = visit.index.facets[name]
        values = {facet.names[code] for code in np.argsort(-facet.sizes, kind="stable")[:MOST_CHOICES]}
        if chosen := visit.selection.filters.get(name):
            values.add(chosen)
        if chosen or (values and facet.sizes.max() < len(visit.index)):
            menus[name] = {value: value for value in sorted(values, key=str.casefold)}
    if visit.index.has("longest"):
        menus["length"] = {value: label for value, (label, _, _) in LENGTHS.items()}
    if visit.cached is not None:
        menus["cached"] = {"yes": "Cached only"}
    return menus
