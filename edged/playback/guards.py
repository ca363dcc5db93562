"""Keeps web pages of other sites from asking the edge what it holds. A hit is a secret."""

import functools
from ipaddress import ip_address

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from edged.config import Players

_LOCAL_SUFFIXES = (".local", ".lan", ".home", ".home.arpa", ".internal", ".localdomain", ".localhost")
_VIDEO_PATHS = ("/v/", "/s/")
_MEDIA_PATHS = (*_VIDEO_PATHS, "/playlist.m3u")
_EXPOSED = "Accept-Ranges, Cache-Status, Content-Length, Content-Range, ETag, Retry-After"
_PREFLIGHT = {
    hdrs.ACCESS_CONTROL_ALLOW_METHODS: "GET, HEAD",
    hdrs.ACCESS_CONTROL_ALLOW_HEADERS: "Range, If-Range, If-Match, If-None-Match",
    hdrs.ACCESS_CONTROL_MAX_AGE: "3600",
}


class Guards:
    def __init__(self, players: Players) -> None:
        self._origins = {origin.lower().rstrip("/") for origin in players.cors_origins}
        self._names = frozenset(name.lower() for name in players.host_names)

    def install(self, app: web.Application) -> None:
        app.middlewares.append(self._middleware())
        app.on_response_prepare.append(self._add_headers)

    def _middleware(self) -> Middleware:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if not _is_own_name(request.headers.get(hdrs.HOST, ""), self._names):
                return web.Response(status=421, text="this name of the edge is not in players.host_names\n")
            if _is_from_another_site(request):
                if not self._is_welcome(request):
                    return web.Response(status=403, text="this page's origin is not in players.cors_origins\n")
                if request.method == hdrs.METH_OPTIONS:
                    return web.Response(status=204, headers=_PREFLIGHT)
            return await handler(request)

        return guard

    def _is_welcome(self, request: web.Request) -> bool:
        return request.headers.get(hdrs.ORIGIN) in self._origins and request.path.startswith(_MEDIA_PATHS)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        """For each answer, errors too, and never stored with a video."""
        headers = response.headers
        headers[hdrs.SERVER] = "edged"
        if headers.get(hdrs.CONTENT_TYPE) == "":  # not known; aiohttp would have called a missing one binary
            del headers[hdrs.CONTENT_TYPE]
        headers["Cross-Origin-Resource-Policy"] = "same-origin"
        headers["X-Content-Type-Options"] = "nosniff"
        if self._origins:
            headers.add(hdrs.VARY, "Origin")
            if self._is_welcome(request):
                headers[hdrs.ACCESS_CONTROL_ALLOW_ORIGIN] = request.headers[hdrs.ORIGIN]
                headers[hdrs.ACCESS_CONTROL_EXPOSE_HEADERS] = _EXPOSED


def _is_from_another_site(request: web.Request) -> bool:
    """Such a page is refused outright: denied only the answer, it could still time it."""
    headers = request.headers
    if origin := headers.get(hdrs.ORIGIN):
        return origin.partition("://")[2] != headers.get(hdrs.HOST)
    site = headers.get("Sec-Fetch-Site")
    if not request.path.startswith(_VIDEO_PATHS):  # a link may lead to the library's pages, which start no batch
        return site in ("cross-site", "same-site") and headers.get("Sec-Fetch-Dest") != "document"
    if site:
        return site in ("cross-site", "same-site") or "Sec-Purpose" in headers  # a page's prefetch is marked "none"
    referrer = headers.get(hdrs.REFERER, "").partition("://")[2].partition("/")[0]
    return "Mozilla/" in headers.get(hdrs.USER_AGENT, "") and referrer not in ("", headers.get(hdrs.HOST))


def is_unmarked_navigation(request: web.Request) -> bool:
    """Over plain HTTP, a browser does not say whether its user or another site's page has led it to an address."""
    return "Upgrade-Insecure-Requests" in request.headers and "Sec-Fetch-Site" not in request.headers


@functools.lru_cache(maxsize=64)
def _is_own_name(host: str, names: frozenset[str]) -> bool:
    """A site could point a public name of its own at the edge, and so become the same origin (DNS rebinding)."""
    name = (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).lower().rstrip(".")
    try:
        ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(_LOCAL_SUFFIXES) or name in names
    return True
