"""The fields of a catalog: the names that their columns go by, and how their numbers are read."""

from typing import Any

import numpy as np

from edged.core.arrays import Floats
from edged.parsing import table, values
from edged.parsing.naming import SEASON, WIDE_SEASON, episode_code, split_episode
from edged.parsing.text import quoted

ALIASES = {
    "id": ("id", "videoid", "video", "itemid", "movieid", "contentid", "item"),
    "url": ("url", "videourl", "uri", "link", "href", "src"),
    "title": ("title", "videotitle", "name"),
    "size": ("size", "bytes", "sizebytes", "filesize"),
    "duration": ("duration", "durations", "durationseconds", "seconds"),
    "series": ("series", "show", "seriesname", "seriesid"),
    "season": ("season", "seasonnumber"),
    "episode": ("episode", "episodenumber", "ep"),
    "released": ("released", "releasedate", "release", "releasedat", "published", "publishedat"),
}
# No value in these refuses a catalog, since a file may well have such a column with another meaning.
DESCRIPTIVE = {
    "views": ("views", "viewcount", "viewscount", "totalviews", "plays", "playcount"),
    "channel": ("channel", "channelname", "channeltitle", "channelid", "uploader", "creator"),
    "language": ("language", "lang"),
    "category": ("category", "categoryname", "genre"),
    "thumbnail": ("thumbnail", "thumbnailurl", "thumb", "poster", "posterurl", "image", "imageurl"),
    "description": ("description", "summary"),
    "captions": ("captions",),
}
FIELDS = ALIASES | DESCRIPTIVE

_DESCRIPTIVE_NAMES = frozenset(name for names in DESCRIPTIVE.values() for name in names)
UNKNOWN = frozenset({"", "-", "n/a", "#n/a", "na", "nan", "none", "null", "unknown"})


def flattened(item: dict[str, Any]) -> dict[str, Any]:
    """A descriptive value that is a list counts as its first item, and one that is an object as its name."""
    for key, value in item.items():
        if not isinstance(value, str | None) and table.column_key(key) in _DESCRIPTIVE_NAMES:
            if isinstance(value, list):
                value = next(iter(value), None)
            if isinstance(value, dict):
                value = next(filter(None, map(value.get, ("displayName", "name", "label", "url"))), None)
            item[key] = value if isinstance(value, str) else None
    return item


def whole_number(text: str, field: str) -> int | None:
    if text.isdecimal() and len(text) < 16:
        return int(text)
    if text.lower() in UNKNOWN:
        return None
    whole = [int(value) for value in values.read_number(text) if 0 <= value < 2**53 and value.is_integer()]
    if not whole:
        raise ValueError(f"{field} {quoted(text)} is not a whole number of zero or more")
    return max(whole)  # a count has no decimals, so 1.000 is a thousand


def episode_number(season: str, episode: str) -> int | None:
    if episode and not episode.isdigit() and (marked := split_episode(episode)[1]) is not None:
        return marked
    number = whole_number(episode, "episode")
    if number is None or (in_season := whole_number(season, "season")) is None:
        return number  # a code already: 2005 is S02E05
    return episode_code(in_season, number) if max(in_season, number) < WIDE_SEASON else in_season * SEASON + number


def release_seconds(numbers: Floats) -> Floats:
    if numbers.min() >= 1880 and numbers.max() <= 2100:  # years
        return (numbers - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(np.float64)
    return values.in_seconds(numbers, values.SPREADSHEET if values.could_be_spreadsheet_days(numbers) else None)
