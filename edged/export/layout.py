"""Which files an export has, and where. Both media centres go by the names of files as well as by what is in them."""

import hashlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from edged.export import nfo
from edged.web.video import LibraryVideo
from edged.web.wording import date_of

FILMS, SHOWS = "Films", "Shows"
MAX_LABEL = 80  # bytes
_TAG_LETTERS = "bcdfghjkmnqrtvwz"  # no digit, s, e, p or x: a tag must not read as an episode or a year
# A name with one of these would be skipped as a sample, or taken for another episode or for one part of a film.
_MISREAD = re.compile(r"\bsample\b|s\d+ ?x? ?e\d+|\b\d+x\d+|\b(?:cd|dvd|part|pt|dis[ck]) ?(?:\d+|[a-d])\b", re.I)

ExportFile = tuple[str, bytes]  # a path inside the folder, and its content


def files_of(videos: Iterable[LibraryVideo], site: str) -> Iterator[ExportFile]:
    shows: defaultdict[str, list[LibraryVideo]] = defaultdict(list)
    for video in videos:
        if video.show:
            shows[video.show].append(video)
            continue
        date = date_of(video.released) if video.released is not None else None
        name = f"{label(video.title)}{f' ({date.year})' if date else ''} [{tag(video.id)}]"
        yield from _pair(f"{FILMS}/{name}/{name}", video, nfo.film(video, site), site)
    for show, episodes in shows.items():
        folder, numbered = f"{SHOWS}/{label(show)} [{tag(show)}]", _numbered(episodes)
        yield f"{folder}/tvshow.nfo", nfo.show(numbered, tag(show), site)
        for video in numbered:
            name = f"{label(show)} S{video.season:02}E{video.episode:02} [{tag(video.id)}]"
            yield from _pair(f"{folder}/Season {video.season:02}/{name}", video, nfo.episode(video, site), site)


def label(title: str) -> str:
    """Only the letters and digits of a title, as a help to people. The tag is what makes a name one video's own."""
    kept = "".join(c if unicodedata.category(c)[0] in "LNM" else " " for c in title.replace("'", "")[: 4 * MAX_LABEL])
    words = " ".join(unicodedata.normalize("NFC", kept).split()).encode()[:MAX_LABEL].decode(errors="ignore")
    while _MISREAD.search(words):
        words = " ".join(_MISREAD.sub(" ", words).split())
    return words.strip() or "Untitled"


def tag(name: str) -> str:
    return "".join(_TAG_LETTERS[byte % 16] for byte in hashlib.sha256(name.encode()).digest()[:12])


def _pair(stem: str, video: LibraryVideo, description: bytes, site: str) -> Iterator[ExportFile]:
    yield f"{stem}.nfo", description  # first, or a scan in between would look the video up online
    yield f"{stem}.strm", f"{site}{video.path}\n".encode()


def _numbered(episodes: list[LibraryVideo]) -> list[LibraryVideo]:
    """Media centres need a number for each, and keep season 0 for specials. Episodes without one are added by date."""
    spare = 0 if any(video.season for video in episodes) else 1
    known = [replace(video, season=video.season or spare) for video in episodes if video.episode is not None]
    last = max((video.episode or 0 for video in known if video.season == spare), default=0)
    others = sorted((video for video in episodes if video.episode is None), key=lambda video: video.released or 0)
    known += (replace(video, season=spare, episode=number) for number, video in enumerate(others, last + 1))
    return sorted(known, key=lambda video: (not video.season, video.season, video.episode))
