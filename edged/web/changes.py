"""The routes that change the household's lists.

They take only PUT and DELETE. No form or link can send those, and a script of another site must first ask, which
`playback/guards.py` refuses.
"""

import math
from collections.abc import Awaitable, Callable
from urllib.parse import unquote_plus

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from edged.lists.history import HomeHistory
from edged.lists.household import HouseholdLists
from edged.lists.limits import DoesNotFit
from edged.live.catalog import LiveCatalog
from edged.store.lists import FollowKind
from edged.store.writer import WriteFailed
from edged.web.indexer import Indexer

Change = Callable[[web.Request, str], Awaitable[None]]


class ListChanges:
    def __init__(self, catalog: LiveCatalog, lists: HouseholdLists, indexer: Indexer) -> None:
        self._catalog, self._lists, self._indexer = catalog, lists, indexer

    def routes(self) -> list[web.RouteDef]:
        changes: dict[str, tuple[Change, Change]] = {
            "later": (self._keep, self._let_go),
            "following": (self._follow, self._unfollow),
            "hidden": (self._hide, self._unhide),
            "history": (self._save_position, self._drop_position),
        }
        return [
            web.route(method, rf"/{name}/{{name:[\s\S]+}}", _handler(change))
            for name, pair in changes.items()
            for method, change in zip((hdrs.METH_PUT, hdrs.METH_DELETE), pair, strict=True)
        ] + [web.delete("/history", _handler(self._clear_history))]

    async def _keep(self, _: web.Request, video: str) -> None:
        self._require_video(video)
        await self._lists.later.add(video)

    async def _let_go(self, _: web.Request, video: str) -> None:
        if video not in self._lists.later.items:
            self._require_video(video)
        await self._lists.later.remove(video)

    async def _follow(self, request: web.Request, name: str) -> None:
        index = await self._indexer.current()
        for spelling in _spellings(request, name):
            for kind in _kinds(request):
                if spelling in index.facets[kind].code_of:
                    return await self._lists.following.follow(kind, spelling, index.slots_in(kind, spelling))
        raise web.HTTPNotFound(text="There is no such channel or show in the catalog.\n")

    async def _unfollow(self, request: web.Request, name: str) -> None:
        following, facets = self._lists.following, (await self._indexer.current()).facets
        for spelling in _spellings(request, name):
            if kind := next((kind for kind in _kinds(request) if following.has(kind, spelling)), None):
                return await following.unfollow(kind, spelling)
            if any(spelling in facets[kind].code_of for kind in _kinds(request)):
                return None
        raise web.HTTPNotFound(text="There is no such channel or show in the catalog.\n")

    async def _hide(self, _: web.Request, channel: str) -> None:
        if channel not in (await self._indexer.current()).channels.code_of:
            raise web.HTTPNotFound(text="There is no such channel in the catalog.\n")
        await self._lists.hide(channel)

    async def _unhide(self, _: web.Request, channel: str) -> None:
        await self._lists.hidden.write(channel, None)

    async def _save_position(self, request: web.Request, video: str) -> None:
        history = self._history()
        self._require_video(video)
        try:
            time, duration = float(request.query["time"]), float(request.query["duration"])
        except (KeyError, ValueError):
            time = duration = math.nan
        if not (0 <= time < math.inf and 0 < duration < math.inf):
            raise web.HTTPBadRequest(text="Give the time and the duration, in seconds.\n")
        history.save(video, min(time, duration), duration)

    async def _drop_position(self, _: web.Request, video: str) -> None:
        await self._history().items.write(video, None)

    async def _clear_history(self, _: web.Request, __: str) -> None:
        await self._history().items.clear()

    def _history(self) -> HomeHistory:
        if not self._lists.history:
            raise web.HTTPNotFound(text="This edge keeps no history for the home: library.history is off.\n")
        return self._lists.history

    def _require_video(self, video: str) -> None:
        if not self._catalog.entry(video):
            raise web.HTTPNotFound(text="There is no such video in the catalog.\n")


def _spellings(request: web.Request, name: str) -> list[str]:
    """As a path has it, and as if copied from `/?channel=`, where a plus is a space."""
    return [name, unquote_plus(request.rel_url.raw_path.split("/", 2)[2])]


def _kinds(request: web.Request) -> list[FollowKind]:
    """A name is a channel's if there is one, unless `?kind=` says otherwise."""
    kinds: list[FollowKind] = ["channel", "show"]
    return [kind for kind in kinds if request.query.get("kind", kind) == kind]


def _handler(change: Change) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            await change(request, request.match_info.get("name", ""))
        except DoesNotFit as error:
            return web.Response(status=409, text=f"{error}\n")
        except WriteFailed as error:
            return web.Response(status=503, text=f"Nothing was changed: the edge {error}.\n")
        return web.Response(status=204)

    return handle
