"""From what a site or a feed says of a video to an entry that is safe to keep."""

import hashlib
import math
import re
from datetime import UTC, datetime

from yarl import URL

from edged.net.faults import Forbidden
from edged.net.urls import absolute_url
from edged.parsing.text import tidy, tidy_lines
from edged.parsing.values import EARLIEST, LATEST
from edged.sources.access import Access
from edged.sources.entry import MAX_DESCRIPTION, Caption, Entry

MAX_NAME = 300  # characters of a title, a channel and the like
MAX_CAPTIONS = 50
SMALLEST_FILE = 1000  # bytes; feeds write 0 or 1 for a size that they do not know

UNREADABLE = "unreadable"
NO_MEDIA = "without a playable URL"
LIVE = "live"
FORBIDDEN = "at a private address"


def id_prefix(url: str) -> str:
    """An id starts with the host that lists the video, so that no source can claim another's."""
    host = (URL(url).host_port_subcomponent or "").lower().removeprefix("www.")
    return re.sub(r"[^\w.-]", "_", host) + "~"


def own_name(video: str) -> str:
    """What a site itself calls the video that has this id."""
    return video.rpartition("~")[2]


def fingerprint(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()[:24]


def one_line(text: str, limit: int = MAX_NAME) -> str:
    return _cut(tidy(" ".join(text[: 4 * limit].split())), limit)


def paragraphs(text: str, limit: int) -> str:
    return _cut(tidy_lines(re.sub(" +", " ", text[: 4 * limit])), limit)


def _cut(words: str, limit: int) -> str:
    return words if len(words) <= limit else words[: limit - 1].rstrip() + "…"


def unix_time(written: str | None) -> float | None:
    """From ISO 8601, to the second."""
    try:
        moment = datetime.fromisoformat(written or "")
        return float(math.floor(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))
    except (ValueError, OverflowError):
        return None


def reachable(url: str, base: str, access: Access) -> str:
    """The whole URL. Raises ValueError or Forbidden."""
    if not url.strip():
        raise ValueError
    url = absolute_url(url.strip(), base)
    access.check(URL(url, encoded=True))
    return url


def cleaned(entry: Entry, base: str, access: Access) -> tuple[Entry, str]:
    """The entry with whole URLs, tidy text and sane numbers; and why its URL is of no use, if it is not."""

    def optional(url: str) -> str:
        try:
            return reachable(url, base, access)
        except (ValueError, Forbidden):
            return ""

    try:
        url, problem = reachable(entry.url, base, access), ""
    except ValueError:
        url, problem = "", NO_MEDIA
    except Forbidden:
        url, problem = "", FORBIDDEN
    captions = {re.sub(r"[^\w-]", "", code)[:35]: optional(link) for code, link in entry.captions[:MAX_CAPTIONS]}
    return Entry(
        entry.id,
        url,
        one_line(entry.title) or entry.id,
        entry.size if entry.size and SMALLEST_FILE <= entry.size < 2**53 else None,
        float(entry.duration) if entry.duration and 0 < entry.duration < 1e7 else None,
        one_line(entry.series),
        entry.episode if entry.episode is not None and 0 <= entry.episode < 2**62 else None,
        entry.released if entry.released is not None and EARLIEST <= entry.released <= LATEST else None,
        entry.views if entry.views is not None and 0 <= entry.views < 2**53 else None,
        one_line(entry.channel),
        one_line(entry.language, 35),
        one_line(entry.category),
        optional(entry.thumbnail),
        paragraphs(entry.description, MAX_DESCRIPTION),
        tuple(Caption(code, link) for code, link in sorted(captions.items()) if link),
    ), problem
