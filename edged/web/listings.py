"""The library for programs: an M3U playlist for players, and JSON lines for `edged export`."""

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from itertools import chain

import msgspec
import numpy as np
from aiohttp import hdrs, web

from edged.playback.addresses import site_of
from edged.slices import in_slices
from edged.web.indexer import Indexer
from edged.web.selection import Selection
from edged.web.video import LibraryVideo

_WRITE_BYTES = 1 << 16
_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
# Some players look for `tvg-logo=` anywhere on the line, and would fetch a picture that a title names.
_ATTRIBUTE = re.compile(r"""(-\w+)=|=(?=["'])""")
# Players end a value at a quote, the attributes at a comma and a group at a semicolon, and none knows an escape.
_DELIMITERS = str.maketrans('",;\\=', "'    ")


class Listings:
    def __init__(self, indexer: Indexer, cached: Callable[[], Collection[str] | None], hidden: Collection[str]) -> None:
        self._indexer, self._cached, self._hidden = indexer, cached, hidden

    async def playlist(self, request: web.Request) -> web.StreamResponse:
        index, selection, site = await self._indexer.current(), Selection.read(request.query), site_of(request)
        for name, value in selection.filters.items():
            if name in index.facets and value not in index.facets[name].code_of:
                return web.Response(status=404, text=f"there is no such {name} in the catalog\n")
        rows = await selection.rows(index, selection.sort or "listed", self._cached(), self._hidden)
        if "show" in selection.filters and not selection.sort:
            episodes = index.episodes_of(selection.filters["show"])
            rows = episodes[np.isin(episodes, rows)]
        items = (_item(index.video(row), site).encode(errors="replace") for row in rows.data)
        return await _stream(request, "audio/x-mpegurl; charset=utf-8", chain([b"#EXTM3U\n"], items))

    async def videos(self, request: web.Request) -> web.StreamResponse:
        index = await self._indexer.current()
        lines = (msgspec.json.encode(index.video(row)) + b"\n" for row in range(len(index)))
        return await _stream(request, "application/jsonl", lines)


async def _stream(request: web.Request, media_type: str, pieces: Iterable[bytes]) -> web.StreamResponse:
    response, waiting = web.StreamResponse(headers={hdrs.CONTENT_TYPE: media_type}), bytearray()
    with suppress(ConnectionError):
        await response.prepare(request)
        if request.method == hdrs.METH_GET:
            async for piece in in_slices(pieces):
                waiting += piece
                if len(waiting) >= _WRITE_BYTES:
                    await response.write(bytes(waiting))
                    waiting.clear()
            await response.write(bytes(waiting))
    return response


def _item(video: LibraryVideo, site: str) -> str:
    group = " ".join(_as_text(video.show or video.channel or video.category).translate(_DELIMITERS).split())
    attributes = f' tvg-logo="{site}{video.thumbnail}"' if video.thumbnail else ""
    attributes += f' group-title="{group}"' if group else ""
    return f"#EXTINF:{round(video.duration or 0) or -1}{attributes},{_as_text(video.title)}\n{site}{video.path}\n"


def _as_text(text: str) -> str:
    return _ATTRIBUTE.sub(r"\1 = ", _BREAKS.sub(" ", text))
