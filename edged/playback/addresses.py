"""The addresses that players are given, in the playlist, the library and an export."""

import re
from collections.abc import Callable

from aiohttp import hdrs, web

from edged.fetch.formats.media_types import known_extension
from edged.fetch.urls import video_path
from edged.sources.entry import Entry

_FILE_NAME = re.compile(r"/play\.[a-z0-9]{2,6}\Z")
_HOST = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+)(:[0-9]{1,5})?")


def play_path(entry: Entry) -> str:
    """`/v/ID/play.m3u8`: some players choose how to read an address by its extension alone."""
    path, suffix = video_path(entry.id), known_extension(entry.url)
    return path if path.endswith(suffix) or not path.startswith("/v/") else f"{path}/play{suffix}"


def entry_at(name: str, entry_of: Callable[[str], Entry | None]) -> Entry | None:
    """The video that `/v/NAME` stands for: the one with that id, or else the one that `play_path` gave it to."""
    return entry_of(name) or entry_of(_FILE_NAME.sub("", name))


def site_of(request: web.Request) -> str:
    """The edge as the player reached it, such as `https://edge.home` behind a TLS proxy.

    Anyone can send the headers that a proxy would, and changes only the answer that they get themselves.
    """
    forwarded = request.forwarded[0] if request.forwarded else {}
    scheme = forwarded.get("proto") or _first(request, hdrs.X_FORWARDED_PROTO) or request.scheme
    hosts = (forwarded.get("host", ""), _first(request, hdrs.X_FORWARDED_HOST), request.host)
    host = next((host for host in hosts if _HOST.fullmatch(host)), "localhost")
    return f"{'https' if scheme.lower() == 'https' else 'http'}://{host}"


def _first(request: web.Request, header: str) -> str:
    """Each proxy on the way appends its own."""
    return request.headers.get(header, "").partition(",")[0].strip()
