"""The player page and the playlist. Both come from the catalog alone, and neither says what is cached."""

import asyncio
import html
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib.resources import files
from itertools import islice
from string import Template
from urllib.parse import urlencode

from aiohttp import hdrs, web

from edged.daemon.live_edge import LiveEdge
from edged.fetch.urls import video_path
from edged.sources.entry import Entry

PAGE_SIZE = 50
_PLAYLIST_ROWS = 1000  # written at a time
_ASSETS = {"player.css": "text/css", "player.js": "text/javascript"}
_HEADERS = {
    # Even a URI hidden in a video or a manifest cannot make the browser call anyone but the edge.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


class Pages:
    def __init__(self, edge: LiveEdge) -> None:
        self._edge = edge
        self._searching = asyncio.Lock()  # searches queue here, and leave the loop's threads to the fetches
        self._template = Template(_read("player.html"))

    def install(self, app: web.Application) -> None:
        app.router.add_get("/", self._page)
        app.router.add_get("/playlist.m3u", self._playlist)
        for name in _ASSETS:
            app.router.add_get(f"/{name}", _asset)

    async def _page(self, request: web.Request) -> web.Response:
        query, page = request.query.get("q", "")[:200], request.query.get("page", "")
        number = max(1, int(page)) if page.isdecimal() and len(page) < 9 else 1
        async with self._searching:
            found, shown = await asyncio.to_thread(_search, self._edge.entries(), query, (number - 1) * PAGE_SIZE)
        steps = [("Previous", number - 1)] * (number > 1) + [("Next", number + 1)] * (number * PAGE_SIZE < found)
        text = self._template.substitute(
            query=html.escape(query),
            count=f"{found:,} video{'s' * (found != 1)}" if found else "No video matches.",
            videos="\n".join(map(_list_item, shown)),
            steps=" ".join(
                f'<a href="/?{html.escape(urlencode({"q": query, "page": n}))}">{to}</a>' for to, n in steps
            ),
        )
        return web.Response(
            body=text.encode(errors="replace"), content_type="text/html", charset="utf-8", headers=_HEADERS
        )

    async def _playlist(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={hdrs.CONTENT_TYPE: "audio/x-mpegurl; charset=utf-8"})
        site, entries = f"{request.scheme}://{request.host}", iter(self._edge.entries())
        rows = ["#EXTM3U\n"] if request.method == hdrs.METH_GET else []
        with suppress(ConnectionError):
            await response.prepare(request)
            while rows:
                await response.write("".join(rows).encode(errors="replace"))
                await asyncio.sleep(0)
                rows = [_playlist_item(entry, site) for entry in islice(entries, _PLAYLIST_ROWS)]
        return response


def _read(name: str) -> str:
    return (files("edged.web") / "page" / name).read_text(encoding="utf-8")


async def _asset(request: web.Request) -> web.Response:
    name = request.path[1:]
    return web.Response(text=_read(name), content_type=_ASSETS[name])


def _search(entries: Iterable[Entry], query: str, skip: int) -> tuple[int, list[Entry]]:
    """How many entries have every word of the query, and one page of them."""
    words, found, shown = query.casefold().split(), 0, []
    for entry in entries:
        text = f"{entry.title} {entry.series} {entry.id}".casefold()
        if all(word in text for word in words):
            if skip <= found < skip + PAGE_SIZE:
                shown.append(entry)
            found += 1
    return found, shown


def _list_item(entry: Entry) -> str:
    details = [entry.series, f"episode {entry.episode}" if entry.episode else "", _length(entry.duration)]
    title, detail = html.escape(entry.title or entry.id), html.escape(" · ".join(filter(None, details)))
    return f'<li><a href="{video_path(entry.id)}"><b>{title}</b> <small>{detail}</small></a></li>'


def _length(seconds: float | None) -> str:
    if not seconds:
        return ""
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _playlist_item(entry: Entry, site: str) -> str:
    title = _BREAKS.sub(" ", entry.title or entry.id)
    return f"#EXTINF:{round(entry.duration or 0) or -1},{title}\n{site}{video_path(entry.id)}\n"
