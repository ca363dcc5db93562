"""One video, as its source describes it. The provider knows all of this."""

from typing import NamedTuple

import msgspec

MAX_DESCRIPTION = 300  # characters: the whole catalog is held in memory


class Caption(NamedTuple):
    """Subtitles that lie in a file of their own."""

    language: str
    url: str


class Entry(msgspec.Struct, frozen=True, gc=False, array_like=True, omit_defaults=True):
    id: str
    url: str = ""  # absolute, http or https; empty only where URLs are not needed
    title: str = ""  # the readers put the id here if the catalog has no title
    size: int | None = None  # bytes
    duration: float | None = None  # seconds
    series: str = ""
    episode: int | None = None  # with its season, as `naming.episode_code` joins them
    released: float | None = None  # Unix seconds
    views: int | None = None  # the provider's running total
    channel: str = ""
    language: str = ""
    category: str = ""
    thumbnail: str = ""  # a URL
    description: str = ""  # plain text; an empty line parts its paragraphs
    captions: tuple[Caption, ...] = ()
    source: str = ""  # the name of the source that lists it; empty for the `catalog` setting
