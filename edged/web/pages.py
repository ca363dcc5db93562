"""The library's pages. They come from the catalog and the stored thumbnails, so browsing tells the provider nothing."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from functools import partial

import jinja2
import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler

from edged.fetch.members.captions import MAX_CAPTIONS
from edged.fetch.urls import caption_path
from edged.lists.household import HouseholdLists
from edged.playback.addresses import site_of
from edged.slices import in_slices
from edged.store.health import Health
from edged.store.thumbnails import ThumbnailStore
from edged.units import show_size
from edged.web import wording
from edged.web.cards import Cards, VideoCard, item_path, link, seasons_of
from edged.web.facet import Rows
from edged.web.indexer import Indexer
from edged.web.list_pages import follow_offer, following_page, home_positions, later_page
from edged.web.outlook import Outlook
from edged.web.selection import LENGTHS, PAGE_SIZE, SORTS, Selection
from edged.web.visit import SHELF_SIZE, Filled, Visit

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
_TEMPLATES.globals.update(link=link, wording=wording, SORTS=SORTS, show_size=show_size, item_path=item_path)


Fill = Callable[[Visit], Awaitable[Filled]]
Shelf = tuple[str, str, Rows]  # a heading, the address of all its videos, and their rows


class LibraryPages:
    def __init__(
        self,
        health: Health,
        indexer: Indexer,
        thumbnails: ThumbnailStore,
        lists: HouseholdLists,
        outlook: Outlook,
    ) -> None:
        self._health, self._indexer, self._thumbnails = health, indexer, thumbnails
        self._lists, self._outlook = lists, outlook
        self._turns = asyncio.Semaphore(MOST_AT_ONCE)

    def routes(self) -> list[web.RouteDef]:
        pages: dict[str, Fill] = {"/": _videos, "/shows": _groups, "/channels": _groups, "/show": _show}
        pages |= {"/watch": _watch, "/later": later_page, "/following": following_page, "/dashboard": self._dashboard}
        return [web.get(path, partial(self._page, fill)) for path, fill in pages.items()]

    @web.middleware
    async def answer_unknown(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if isinstance(request.match_info.http_exception, web.HTTPNotFound):
            return await self._page(_unknown, request)
        return await handler(request)

    async def _dashboard(self, visit: Visit) -> Filled:
        if address := self._outlook.dashboard(visit.request):
            raise web.HTTPFound(address)
        return "dashboard", {}

    async def _page(self, fill: Fill, request: web.Request) -> web.Response:
        index, selection = await self._indexer.recent(), Selection.read(request.query)
        async with self._turns:
            cached = self._outlook.cached()
            cards = Cards(index, self._thumbnails, cached or ())
            visit = Visit(request, index, selection, cards, cached, self._lists, self._outlook.is_spent())
            name, variables = await fill(visit)
            pieces = _TEMPLATES.get_template(f"{name}.html").generate(
                variables,
                index=index,
                selection=selection,
                path=request.path,
                health=self._health,
                lists=self._lists,
                is_spent=visit.is_spent,
                is_overdrawn=self._outlook.is_overdrawn(),
                positions=home_positions(visit, variables),
                notices=self._outlook.notices(request.path),
            )
            body = "".join([piece async for piece in in_slices(pieces)]).encode(errors="replace")
        status = 404 if name == "missing" else 200
        return web.Response(status=status, body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)


async def _unknown(_: Visit) -> Filled:
    return "missing", {"kind": "page"}


async def _videos(visit: Visit) -> Filled:
    """The front page, a search, a channel: a grid of videos, under shelves of other things where those help."""
    index, selection = visit.index, visit.selection
    sort = selection.sort_in(index)
    rows = await selection.rows(index, sort, visit.cached, visit.lists.hidden)
    is_plain = not selection.filters and selection.page == 1
    is_front = is_plain and not selection.query and not selection.sort
    channel, groups = selection.filters.get("channel", ""), []
    if is_front or (is_plain and selection.query):
        for kind in ("show", "channel"):
            if len(codes := await _find_groups(visit, kind, "popular" if index.has("popular") else "new")):
                groups.append((kind, await visit.cards.groups(kind, codes[:SHELF_SIZE].tolist())))
    return "videos", {
        **_paging(rows),
        "cards": await visit.cards.videos(selection.this_page(rows)),
        "is_front": is_front,
        "leading_shelves": await _shelves(visit, await _leading_shelves(visit)) if is_front else [],
        "shelves": await _shelves(visit, await _catalog_shelves(visit)) if is_front else [],
        "offer": follow_offer(visit, "channel", channel) if channel in index.channels.code_of else None,
        "groups": groups,
        "sort": sort,
        "sorts": {each: SORTS[each] for each in selection.sorts(index)},
        "menus": _menus(visit),
    }


async def _leading_shelves(visit: Visit) -> list[Shelf]:
    order, shelves = await visit.order("new"), []
    if visit.is_spent:
        shelves.append(("Ready to play", link("/", cached="yes"), order[visit.index.among(visit.cached or ())[order]]))
    if visit.lists.following.items:
        shelves.append(("New in Following", "/following", visit.followed()))
    return shelves


async def _catalog_shelves(visit: Visit) -> list[Shelf]:
    sorts = {"new": "New", "popular": "Popular"} if len(visit.index) > SHELF_SIZE else {}
    return [(sorts[sort], link("/", sort=sort), await visit.order(sort)) for sort in sorts if visit.index.has(sort)]


async def _shelves(visit: Visit, shelves: list[Shelf]) -> list[tuple[str, str, list[VideoCard]]]:
    return [
        (heading, address, await visit.cards.videos(rows[:SHELF_SIZE].tolist()))
        for heading, address, rows in shelves
        if len(rows)
    ]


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
    rows = episodes[season_of == season]
    return "show", {
        **_paging(rows),
        "show": (await visit.cards.groups("show", [index.shows.code_of[name]]))[0],
        "first": index.video(episodes[season_of == seasons[0]][0]),
        "offer": follow_offer(visit, "show", name),
        "seasons": seasons,
        "season": season,
        "cards": await visit.cards.videos(visit.selection.this_page(rows)),
    }


async def _watch(visit: Visit) -> Filled:
    index = visit.index
    row = index.row_of(visit.request.query.get("v", ""))
    if row is None:
        return "missing", {"kind": "video"}
    (card,) = await visit.cards.videos([row])
    video, captions, later = card.video, index.catalog[row].captions[:MAX_CAPTIONS], index.episodes_after(row)
    up_next = index.video(later[0]) if len(later) else None
    if up_next:
        heading, others = "Next episodes", later
    else:
        order = await visit.order("new")
        others = order[index.channels.has_name(video.channel)[order] & (order != row)]
        heading = f"More from {video.channel}"
        if not len(others):
            heading, others = "More videos", order[order != row]
    return "watch", {
        "card": card,
        "video": video,
        "captions": [(each.language, caption_path(video.id, number)) for number, each in enumerate(captions)],
        "site": site_of(visit.request),
        "up_next": up_next,
        "standing": visit.lists.later.standings.of(video.id),
        "heading": heading,
        "cards": await visit.cards.videos(others[:SHELF_SIZE].tolist()),
    }


async def _find_groups(visit: Visit, kind: str, sort: str) -> Rows:
    """The codes of the shows or channels that match the search. By date or views, each goes by its foremost video."""
    index, facet = visit.index, visit.index.facets[kind]
    codes = facet.in_order_of(await index.order(sort)) if sort != "title" and index.has(sort) else await facet.by_name()
    if visit.lists.hidden:
        codes = codes[np.isin(codes, facet.codes[visit.unhidden])]
    return codes[(await facet.text.scores(visit.selection.query))[codes] > 0] if visit.selection.query else codes


def _paging(items: Rows) -> dict[str, int]:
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
