"""A feed and its items, whatever their format."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from edged.sources.entry import Entry
from edged.sources.records import ItemFacts
from edged.sources.renditions import ListedFile


class FeedHead(NamedTuple):
    """What the items take from the feed itself."""

    title: str = ""
    language: str = ""
    category: str = ""
    thumbnail: str = ""


class FeedItem(NamedTuple):
    entry: Entry  # its id is the feed's own name for it, or empty; it has no URL and no series yet
    renditions: list[ListedFile]
    facts: ItemFacts
    page: str = ""  # where it is watched on the web
    nsfw: bool = False


class Feed(NamedTuple):
    """One page of it."""

    identity: str  # what it calls itself, for a feed that has no address
    head: FeedHead
    length: int
    parts: Iterable[bytes | None]  # one for each item; None if it is too large or never closed
    read: Callable[[bytes, FeedHead], FeedItem | None]
    next_page: str = ""
    new_address: str = ""
    is_podcast: bool | None = None  # None if it does not say
    knows_podcasts: bool = False  # its format, or a namespace that it declares, is that of podcasts
