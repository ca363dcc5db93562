"""The files that the pages load. All lie in the package, so a page needs no server but the edge."""

from pathlib import Path

from aiohttp import hdrs, web

FOLDER = Path(__file__).with_name("static")
_SCRIPT = "text/javascript; charset=utf-8"
ASSETS = {  # each address, with its file and type
    "/player.css": ("player.css", "text/css; charset=utf-8"),
    "/player.js": ("player.js", _SCRIPT),
    "/static/watch.js": ("watch.js", _SCRIPT),
    "/static/positions.js": ("positions.js", _SCRIPT),
    "/static/lists.js": ("lists.js", _SCRIPT),
    "/static/hls.js": ("hls/hls.min.js", _SCRIPT),
    "/static/icon.svg": ("icon.svg", "image/svg+xml"),
}


async def asset(request: web.Request) -> web.StreamResponse:
    """A browser asks each time whether its copy is still good, so an upgrade never mixes old files with new."""
    file, media_type = ASSETS[request.path]
    return web.FileResponse(FOLDER / file, headers={hdrs.CONTENT_TYPE: media_type, hdrs.CACHE_CONTROL: "no-cache"})
