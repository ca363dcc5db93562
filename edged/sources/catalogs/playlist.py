"""An M3U playlist as the rows of a catalog."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote

from edged.parsing.naming import split_episode
from edged.parsing.table import Row, TextFile
from edged.parsing.text import tidy

FIELDS = ("id", "url", "title", "duration", "series", "episode")

_INFO = re.compile(r'#EXTINF:\s*([^\s,]*+)((?:"[^"]*+"|[^,])*+),?(.*)', re.IGNORECASE)
_GIVEN_ID = re.compile(r'\btvg-id="([^"]+)"')
# Lists of videos borrow other HLS tags, such as ENDLIST and VERSION. These only a manifest has.
_MANIFEST_TAG = re.compile(r"#EXT-X-(?:TARGETDURATION|STREAM-INF|I-FRAME|MEDIA:|MAP|KEY|BYTERANGE|PART)", re.IGNORECASE)
_SEGMENT = re.compile(r"\.(?:ts|m4s)(?:\?|$)", re.IGNORECASE)
_OTHER_SCHEME = re.compile(r"(?!https?:)([a-z][a-z0-9+.-]{1,15})://", re.IGNORECASE)
_PATH = re.compile(r"(?:[^/?#]*//[^/?#]*)?/*([^?#]*)")


def is_playlist(source: TextFile) -> bool:
    first = source.start.lstrip()[:8].lower()
    return first.startswith(("#extm3u", "#extinf", "http://", "https://")) or source.name.lower().endswith(".m3u")


def playlist_rows(source: TextFile, most: int) -> Iterator[Row]:
    """Rows of `FIELDS`. The id is `tvg-id`, or the URL's path: a token in the query may change, and the video stays."""
    rows = list(islice(_items(source), most))
    uses = Counter(row[0] for _, row in rows)
    for line, row in rows:
        if uses[row[0]] > 1 or not row[0]:
            row[0] += "-" + hashlib.sha256(row[1].encode()).hexdigest()[:10]
        yield line, row


def _items(source: TextFile) -> Iterator[Row]:
    seen: set[str] = set()
    info: re.Match[str] | None = None
    info_line, borrows = 0, False
    for number, raw in enumerate(source.lines(), 1):
        line = raw.strip()
        borrows = borrows or line.startswith("#EXT-X-")
        if _MANIFEST_TAG.match(line) or (borrows and info and not info[3].strip() and _SEGMENT.search(line)):
            raise source.error(number, "this is the HLS manifest of one video, not a list of videos")
        if found := _INFO.match(line):
            if info:
                break
            info, info_line = found, number
        elif line and not line.startswith(("#", "```")):
            if scheme := _OTHER_SCHEME.match(line):
                source.skipped[f"at {scheme[1].lower()}:// addresses, which an edge cannot fetch"] += 1
            elif line in seen:
                source.skipped["repeating an earlier URL"] += 1
            else:
                seen.add(line)
                yield number, _row(line, *(info.groups() if info else ("", "", "")))
            info = None
    if info:
        raise source.error(info_line, "this #EXTINF line has no URL below it")


def _row(url: str, duration: str, attributes: str, title: str) -> list[str]:
    given = _GIVEN_ID.search(attributes)
    video = tidy(given[1] if given else unquote(_PATH.findall(url)[0]))
    series, episode = split_episode(title)
    if episode is None:
        series, episode = split_episode(video.rpartition("/")[2])
    unknown = duration.startswith("-") or duration == "0"
    return [video, url, title, "" if unknown else duration, series, "" if episode is None else str(episode)]
