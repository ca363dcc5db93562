"""Which rows are one play: the files of a streamed video, and the sittings of a video that was resumed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats
from edged.parsing.naming import NAMELESS_MANIFEST

Numbers = NDArray[np.integer[Any]]

PLAY_GAP = 1800  # seconds without a request in an access log, after which the same video is a new play
SITTING_GAP = 86400  # the same between the rows of a history that has no bookmarks
BOOKMARK_GAP = 30 * 86400  # and of one that has
OPENING = 120  # seconds into a video, up to which a sitting starts from the beginning

MANIFEST = re.compile(r"\.(?:m3u8|mpd)$", re.IGNORECASE)
SEGMENT = re.compile(r"(?:\.(?:ts|m4s|cmf[av]|aac|m4a|vtt|srt|key)|(?:^|/)init[^/]*\.mp4)$", re.IGNORECASE)
_NO_PICTURE = re.compile(r"\.(?:cmfa|aac|m4a|vtt|srt|key)$", re.IGNORECASE)


def repeats(times: Floats, videos: Numbers, viewers: Numbers, gap: float) -> Bools:
    """Which rows come after one of the same viewer and video within `gap` seconds."""
    return _earlier(times, videos, viewers, gap) >= 0


def resumes(times: Floats, videos: Numbers, viewers: Numbers, played: Floats, bookmarks: Floats) -> Bools:
    """Which sittings take up an earlier one. A sitting began at its bookmark less its length.

    It is a new play if it began in the opening, and the one before had got at least half as far as any did.
    """
    earlier = _earlier(times, videos, viewers, BOOKMARK_GAP)
    furthest = np.zeros(videos.max(initial=0) + 1)
    np.fmax.at(furthest, videos, bookmarks)
    began, left = bookmarks - played, bookmarks[earlier]
    starts_over = (began <= OPENING) & (left > np.maximum(began, 0) + OPENING) & (left >= furthest[videos] / 2)
    goes_on = np.where(np.isnan(began + left), times - times[earlier] <= SITTING_GAP, ~starts_over)
    return np.asarray((earlier >= 0) & goes_on)


def _earlier(times: Floats, videos: Numbers, viewers: Numbers, gap: float) -> NDArray[np.intp]:
    """For each row, the one before it of the same viewer and video if that is within `gap`; else -1."""
    order = np.lexsort((times, videos, viewers))
    resumes = (np.diff(viewers[order]) == 0) & (np.diff(videos[order]) == 0) & (np.diff(times[order]) <= gap)
    earlier = np.full(len(order), -1, np.intp)
    earlier[order[1:][resumes]] = order[:-1][resumes]
    return earlier


def video_of_each(paths: Sequence[str]) -> list[str]:
    """The video that each path is a part of: a file is its own, and an HLS or DASH video is one for all its files.

    It is empty for subtitles, sound and keys that belong to no manifest.
    """
    manifests: dict[str, set[str]] = {}
    for path in filter(MANIFEST.search, paths):
        folder, _, name = path.rpartition("/")
        manifests.setdefault(folder, set()).add(name)
    # A folder with a manifest such as master.m3u8 is one video.
    whole = {folder for folder, names in manifests.items() if any(map(NAMELESS_MANIFEST.fullmatch, names))}
    return [_video(path, manifests, whole) for path in paths]


def _video(path: str, manifests: dict[str, set[str]], whole: set[str]) -> str:
    is_segment = bool(SEGMENT.search(path))
    is_part = is_segment or bool(MANIFEST.search(path))
    for slash in re.finditer("/", path[:2000]):  # the shallowest manifest is the top one
        folder, rest = path[: slash.start()], path[slash.end() :]
        if folder in whole and (folder or (is_part and "/" not in rest)):
            return folder or "/"
        if is_part and (owner := _owner(rest, manifests.get(folder, set()), is_segment)):
            return f"{folder}/{owner}"
    if _NO_PICTURE.search(path):
        return ""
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
