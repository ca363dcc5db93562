"""The items of a JSON Feed. A field that is null, or of another type than the standard says, counts as missing."""

import json
from collections.abc import Iterable
from typing import Any

import msgspec

from edged.sources.client import Unsuited
from edged.sources.entry import Entry
from edged.sources.feeds.feed import Feed, FeedHead, FeedItem
from edged.sources.feeds.fields import moment, ordinal, seconds, whole, without_tags
from edged.sources.records import ItemFacts
from edged.sources.renditions import ListedFile


def read_json(body: bytes | bytearray) -> Feed:
    """`body` is UTF-8."""
    items: Any
    parts: Iterable[bytes]
    try:
        fields = msgspec.json.decode(body, type=dict[str, msgspec.Raw])
        items = msgspec.json.decode(fields.pop("items", b"null"), type=list[msgspec.Raw] | None) or []
        feed, parts = {name: _decoded(bytes(raw)) for name, raw in fields.items()}, map(bytes, items)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        # The slower reader takes a raw line end, or half an emoji, in a string.
        feed = _decoded(body)
        if not isinstance(feed, dict) or not isinstance(items := feed.get("items"), list):
            raise Unsuited("its JSON is malformed or cut short") from None
        parts = (json.dumps(item).encode() for item in items)
    return Feed(
        _text(feed, "feed_url") or _text(feed, "title"),
        FeedHead(_text(feed, "title"), _text(feed, "language"), thumbnail=_text(feed, "icon")),
        len(items),
        parts,
        _item,
        next_page=_text(feed, "next_url"),
        is_podcast=True if "_itunes" in feed else None,
        knows_podcasts=True,
    )


def _decoded(text: bytes | bytearray) -> Any:
    try:
        return json.JSONDecoder(strict=False).raw_decode(text.decode(errors="replace").lstrip())[0]
    except (ValueError, RecursionError):
        return None


def _item(part: bytes, head: FeedHead) -> FeedItem | None:
    if not isinstance(found := _decoded(part), dict):
        return None
    files, podcast = _objects(found, "attachments"), next(iter(_objects(found, "_itunes")), {})
    title, released = _text(found, "title"), moment(found.get("date_published"), found.get("date_modified"))
    entry = Entry(
        _text(found, "id") or (f"{title} {released}" if title and released else ""),
        title=title,
        duration=seconds(*(file.get("duration_in_seconds") for file in files), podcast.get("duration")),
        released=released,
        channel=head.title,
        language=_text(found, "language") or head.language,
        thumbnail=_text(found, "image") or head.thumbnail,
        description=_text(found, "summary")
        or _text(found, "content_text")
        or without_tags(_text(found, "content_html")),
    )
    renditions = [
        ListedFile(_text(file, "url"), _text(file, "mime_type"), 0, whole(file.get("size_in_bytes"))) for file in files
    ]
    authors = _objects(found, "authors") or _objects(found, "author")
    facts = ItemFacts(
        season=ordinal(podcast.get("season")),
        number=ordinal(podcast.get("episode")),
        publisher=_text(authors[0], "name") if authors else "",
        has_podcast_elements=bool(podcast),
        is_enclosed=True,
    )
    return FeedItem(entry, renditions, facts, _text(found, "url"))


def _text(fields: dict[str, Any], name: str) -> str:
    value = fields.get(name)
    is_text = isinstance(value, str | int | float) and not isinstance(value, bool)
    return str(value).encode(errors="replace").decode() if is_text else ""


def _objects(fields: dict[str, Any], name: str) -> list[dict[str, Any]]:
    value = fields.get(name)
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)]
