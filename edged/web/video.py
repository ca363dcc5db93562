"""One video as the household sees it, on a page, in the playlist or in an export."""

import base64
import math
import re

import msgspec

from edged.parsing.naming import season_and_number
from edged.playback.addresses import play_path
from edged.sources.entry import Entry

MAX_TITLE = 300  # characters shown
MAX_DESCRIPTION = 5000
_SHOW_AND_EPISODE = re.compile(r"(.*?)[ :,-]+S\d+E\d+[ :.\u2013\u2014-]+(?=\w)", re.IGNORECASE)


class LibraryVideo(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """Its addresses are paths on the edge. It holds none of the provider's, so no template can leak one."""

    id: str
    title: str
    path: str
    thumbnail: str = ""
    show: str = ""
    season: int = 0  # 0 where the show has no seasons, and for specials
    episode: int | None = None  # within the season
    channel: str = ""
    category: str = ""
    language: str = ""
    duration: float | None = None
    released: float | None = None
    views: int | None = None
    description: str = ""

    @classmethod
    def of(cls, entry: Entry) -> "LibraryVideo":
        season, episode = (0, None) if entry.episode is None else season_and_number(entry.episode)
        key = base64.urlsafe_b64encode(entry.id.encode()).decode().rstrip("=")
        return cls(
            entry.id,
            shortened(entry.title or entry.id),
            play_path(entry),
            f"/thumbnails/{key}.jpg" if entry.thumbnail else "",
            shortened(entry.series),
            season,
            episode,
            shortened(entry.channel),
            shortened(entry.category),
            shortened(entry.language),
            entry.duration if entry.duration and 0 < entry.duration < math.inf else None,
            entry.released,
            entry.views,
            shortened(entry.description, MAX_DESCRIPTION),
        )

    @property
    def marker(self) -> str:
        return episode_marker(self.season, self.episode) if self.show and self.episode is not None else ""

    @property
    def own_title(self) -> str:
        """`Crabs` for `Tide Pools S01E03 - Crabs`, for where the show and the episode are shown anyway."""
        lead = _SHOW_AND_EPISODE.match(self.title)
        return self.title[lead.end() :] if lead and lead[1].casefold() == self.show.casefold() else self.title


def episode_marker(season: int, episode: int) -> str:
    """`S01E03`, or `Episode 3` where there is no season."""
    return f"S{season:02}E{episode:02}" if season else f"Episode {episode}"


def shortened(text: str, limit: int = MAX_TITLE) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "\N{HORIZONTAL ELLIPSIS}"
