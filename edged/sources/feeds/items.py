"""The items of an RSS, Media RSS, Atom or podcast feed, or of a JSON Feed."""

import calendar
import html
import io
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import feedparser
from lxml import etree
from msgspec import Raw, Struct

from edged.parsing.naming import SEASON
from edged.sources.client import item
from edged.sources.describe import unix_time
from edged.sources.entry import Caption, Entry
from edged.sources.markup import Markup
from edged.sources.renditions import ListedFile

THUMBNAIL_WIDTH = 280

_TAGS = re.compile(r"<(script|style)\b.*?(?:</\1>|\Z)|</?(?:p|br|div|li|h\d)\b[^<>]*>|(</?[a-z!][^<>]*>)", re.I | re.S)
_CLOCK = re.compile(r"(?:(?:(\d{1,4}):)?(\d{1,4}):)?(\d{1,7}(?:\.\d*)?)")


class FeedItem(NamedTuple):
    entry: Entry  # its id is the feed's own name for it, and it has no URL yet
    renditions: list[ListedFile]
    nsfw: bool = False


class Feed(NamedTuple):
    identity: str  # what it calls itself, for a feed that has no address
    length: int
    shared: str  # what its items take from the feed itself
    parts: Iterable[bytes | None]  # one for each item; None if it is too large or never closed
    read: Callable[[bytes], FeedItem | None]


def read_xml(markup: Markup) -> Feed:
    markup.check_whole()
    outside, spans = markup.split(b"entry" if markup.root == "feed" else b"item")
    head = _parse(markup.enclose(outside)).get("feed", {})
    own = (link.get("href") for link in head.get("links", ()) if link.get("rel") == "self")
    identity = next(own, None) or head.get("link") or head.get("title", "")
    shared = repr((head.get("title"), head.get("language"), head.get("tags"), _thumbnail(head)))
    return Feed(identity, len(spans), shared, markup.parts(spans), lambda part: _item(part, head))


def _parse(document: bytes) -> Any:
    try:
        # Given bytes, feedparser would try them as the name of a file.
        return feedparser.parse(io.BytesIO(document), sanitize_html=False, resolve_relative_uris=False)
    except Exception:  # it has no error of its own, and on odd input raises nearly any
        return {}


def _item(document: bytes, head: Any) -> FeedItem | None:
    entries = _parse(document).get("entries")
    if not entries:
        return None
    found, (alternates, captions) = entries[0], _podcast_elements(document, head.get("language", ""))
    contents = found.get("media_content", [])
    described = {one.url: one for one in (*map(_media_content, contents), *alternates)}
    for link in found.get("enclosures", ()):
        same = described.get(link.get("href", ""), ListedFile(link.get("href", "")))
        size = _whole(link.get("length")) or same.size
        described[same.url] = ListedFile(same.url, link.get("type") or same.media_type, same.height, size, True)
    moment = found.get("published_parsed") or dict.get(found, "updated_parsed")
    number = _whole(found.get("itunes_episode"))
    show = _text(head, "title")
    lengths = (found.get("itunes_duration"), *(content.get("duration") for content in contents))
    tag: Any = next(iter(found.get("tags") or head.get("tags") or ()), {})
    statistics = found.get("media_statistics")
    entry = Entry(
        found.get("id") or "",
        title=_text(found, "title"),
        duration=next(filter(None, map(_seconds, lengths)), None),
        series="" if number is None else show,
        episode=None if number is None else (_whole(found.get("itunes_season")) or 0) * SEASON + number,
        released=float(calendar.timegm(moment)) if moment else None,
        views=_whole(statistics.get("views")) if isinstance(statistics, dict) else None,
        # A whole site's feed names the channel as each item's author.
        channel=found.get("author", show) if statistics else show,
        language=head.get("language") or "",
        category=tag.get("label") or tag.get("term") or "",
        thumbnail=_thumbnail(found) or _thumbnail(head),
        description=_text(found, "summary"),
        captions=captions,
    )
    return FeedItem(entry, list(described.values()), found.get("rating") == "adult")


def _media_content(content: dict[str, str]) -> ListedFile:
    medium = content.get("medium", "")
    media_type = content.get("type") or (f"{medium}/unknown" if medium else "")
    height, size = _whole(content.get("height")) or 0, _whole(content.get("filesize"))
    return ListedFile(content.get("url", ""), media_type, height, size, content.get("isdefault") == "true")


def _podcast_elements(document: bytes, language: str) -> tuple[list[ListedFile], tuple[Caption, ...]]:
    """Of an element that it does not know, feedparser keeps the last one only."""
    if not re.search(rb"alternateEnclosure|transcript|subTitle", document):
        return [], ()
    root = etree.fromstring(document, etree.XMLParser(recover=True, resolve_entities=False))
    if root is None:
        return [], ()
    renditions = [
        ListedFile(
            source.get("uri", ""),
            source.get("contentType") or enclosure.get("type", ""),
            _whole(enclosure.get("height")) or 0,
            _whole(enclosure.get("length")),
            enclosure.get("default") == "true",
        )
        for enclosure in root.iter("{*}alternateEnclosure")
        for source in enclosure.iter("{*}source")
    ]
    captions = tuple(
        Caption(track.get("language") or track.get("lang") or language, track.get("url") or track.get("href", ""))
        for media_type in ("application/srt", "application/x-subrip", "text/vtt")  # the last of a language is kept
        for track in root.iter("{*}transcript", "{*}subTitle")
        if track.get("type") == media_type
    )
    return renditions, captions


def _thumbnail(element: Any) -> str:
    def fit(picture: dict[str, str]) -> tuple[bool, int]:
        width = _whole(picture.get("width")) or THUMBNAIL_WIDTH
        return width < THUMBNAIL_WIDTH, abs(width - THUMBNAIL_WIDTH)

    chosen: Any = min(element.get("media_thumbnail", ()), key=fit, default={})
    image = element.get("image")
    return str(chosen.get("url") or (image.get("href", "") if isinstance(image, dict) else ""))


def _text(element: Any, name: str) -> str:
    text = str(element.get(name) or "")
    return text if element.get(f"{name}_detail", {}).get("type") == "text/plain" else _without_tags(text)


def _without_tags(text: str) -> str:
    return html.unescape(_TAGS.sub(lambda tag: "" if tag[2] else " ", text[:20_000]))


def _whole(written: object) -> int | None:
    return int(written) if isinstance(written, str) and re.fullmatch(r"\s*[0-9]{1,15}\s*", written) else None


def _seconds(written: object) -> float | None:
    clock = _CLOCK.fullmatch(written.strip()) if isinstance(written, str) else None
    return int(clock[1] or 0) * 3600 + int(clock[2] or 0) * 60 + float(clock[3]) if clock else None


class JsonFeed(Struct):
    items: list[Raw]
    title: str = ""
    feed_url: str = ""
    language: str = ""


class _Attachment(Struct):
    url: str
    mime_type: str = ""
    size_in_bytes: int | None = None
    duration_in_seconds: float | None = None


class _JsonItem(Struct):
    id: str | int
    title: str = ""
    summary: str = ""
    image: str = ""
    date_published: str | None = None
    attachments: list[_Attachment] = []


def read_json(feed: JsonFeed) -> Feed:
    def convert(part: bytes) -> FeedItem | None:
        if (found := item(Raw(part), _JsonItem)) is None:
            return None
        entry = Entry(
            str(found.id),
            title=found.title,
            duration=next(filter(None, (file.duration_in_seconds for file in found.attachments)), None),
            released=unix_time(found.date_published),
            channel=feed.title,
            language=feed.language,
            thumbnail=found.image,
            description=found.summary,
        )
        return FeedItem(
            entry, [ListedFile(file.url, file.mime_type, 0, file.size_in_bytes) for file in found.attachments]
        )

    return Feed(
        feed.feed_url or feed.title, len(feed.items), feed.title + feed.language, map(bytes, feed.items), convert
    )
