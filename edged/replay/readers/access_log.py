"""Turns the lines of an nginx, Apache or Squid access log into plays."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from edged.parsing.naming import NAMELESS_MANIFEST
from edged.parsing.table import Row, TextFile

PLAY_GAP = 1800  # seconds without a request, after which the same title is a new play

_REQUEST = r"(?P<method>[A-Z_-]+) (?P<url>\S+)"
_FORMATS = (
    re.compile(
        rf'(?:\S+ )?(?P<client>\S+) \S+ \S+ \[(?P<time>[^]]{{20,32}})\] "(?:{_REQUEST}[^"]*|[^"]*)" (?P<status>\d+)'
    ),
    re.compile(rf"(?P<time>\d+\.\d+) +-?\d+ (?P<client>\S+) \w+/(?P<status>\d+) \d+ {_REQUEST}"),  # Squid's own
)
_PAGE_PART = re.compile(
    r"(?:\.(?:html?|css|m?js|json|map|txt|xml|php|png|jpe?g|gif|webp|avif|svg|ico|woff2?|ttf|pdf|zip|gz|m3u)|/)$", re.I
)
_MANIFEST = re.compile(r"\.(?:m3u8|mpd)$", re.IGNORECASE)
_SEGMENT = re.compile(r"(?:\.(?:ts|m4s|cmf[av]|aac|m4a|vtt|srt|key)|(?:^|/)init[^/]*\.mp4)$", re.IGNORECASE)


def is_access_log(source: TextFile) -> bool:
    return any(form.match(line.strip()) for line in source.head[:5] for form in _FORMATS)


def log_rows(source: TextFile) -> Iterator[Row]:
    """Time, path and client of each answered GET. The query goes at once, since it may carry a key."""
    for number, raw in enumerate(source.lines(), 1):
        line = raw.strip()
        request = _FORMATS[0].match(line) or _FORMATS[1].match(line)
        if not request:
            if line and not line.startswith("```"):
                source.reject(number, "not a line of an nginx, Apache or Squid access log")
        elif request["method"] != "GET" or request["status"] not in ("200", "206", "304"):
            source.skipped["not a successful GET"] += 1
        elif _PAGE_PART.search(path := request["url"].partition("?")[0]):
            source.skipped["pages, images and scripts"] += 1
        else:
            yield number, [request["time"], unquote(path), request["client"]]


def title_of_each(paths: Sequence[str]) -> list[str]:
    """The title that each path is a part of: a file is its own, and an HLS or DASH title is one for all its files."""
    manifests: dict[str, set[str]] = {}
    for path in filter(_MANIFEST.search, paths):
        folder, _, name = path.rpartition("/")
        manifests.setdefault(folder, set()).add(name)
    # A folder with a manifest such as master.m3u8 is one title.
    whole = {folder for folder, names in manifests.items() if any(map(NAMELESS_MANIFEST.fullmatch, names))}
    return [_title(path, manifests, whole) for path in paths]


def play_starts(times: NDArray[np.float64], videos: NDArray[np.int32], users: NDArray[np.int64]) -> NDArray[np.intp]:
    """The rows that begin a play, in their order."""
    order = np.lexsort((times, videos, users))
    goes_on = (np.diff(users[order]) == 0) & (np.diff(videos[order]) == 0) & (np.diff(times[order]) <= PLAY_GAP)
    return np.sort(order[np.concatenate([[True], ~goes_on])])


def _title(path: str, manifests: dict[str, set[str]], whole: set[str]) -> str:
    is_segment = bool(_SEGMENT.search(path))
    is_part = is_segment or bool(_MANIFEST.search(path))
    for slash in re.finditer("/", path[:2000]):  # the shallowest manifest is the top one
        folder, rest = path[: slash.start()], path[slash.end() :]
        if folder in whole and (folder or (is_part and "/" not in rest)):
            return folder or "/"
        if is_part and (owner := _owner(rest, manifests.get(folder, set()), is_segment)):
            return f"{folder}/{owner}"
    return (path.rpartition("/")[0] or "/") if is_segment else path


def _owner(rest: str, names: set[str], is_segment: bool) -> str | None:
    """Of a folder's manifests, the one whose name `rest` starts with: film.m3u8 for film_720p.m3u8 or film7.ts."""
    ends = [mark.start() for mark in re.finditer(r"[._/-]", rest[:200])]
    for stem in (rest[:end] for end in ends):
        rendition = re.match(r"[_-](?:\d{3,4}[pk]|audio|video|subs?)|[./]", rest[len(stem) :])
        if rendition and (owner := _named(stem, names)):
            return owner
    if not is_segment:
        return None
    for end in range(min(len(rest), 200), 0, -1):
        if owner := _named(rest[:end], names):
            return _owner(owner, names, is_segment=False)
    return next(iter(names)) if len(names) == 1 else None


def _named(stem: str, names: set[str]) -> str | None:
    return next((stem + suffix for suffix in (".m3u8", ".mpd") if stem + suffix in names), None)
