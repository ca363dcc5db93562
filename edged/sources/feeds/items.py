"""The items of an RSS, Media RSS, Atom or podcast feed."""

import calendar
import io
import re
from contextlib import suppress
from typing import Any

import feedparser
from lxml import etree

from edged.sources.entry import Caption, Entry
from edged.sources.feeds.feed import Feed, FeedHead, FeedItem
from edged.sources.feeds.fields import moment, ordinal, seconds, whole, without_tags
from edged.sources.markup import Markup
from edged.sources.records import ItemFacts
from edged.sources.renditions import ListedFile, shorter_side

THUMBNAIL_WIDTH = 280
MOST_SALVAGED = 50  # fields of one damaged item

_REGISTERED_RELATION = "http://www.iana.org/assignments/relation/"  # may stand before "next", says RFC 4287
_NO_SHOW = re.compile(r"film|mixed|publisher|\w+L")  # values of podcast:medium; those that end in L are lists
_FIELDS = rb"title|guid|id|pubDate|published|updated|date|duration|episode|season|episodeType|rating|language"
_EMPTY_FIELDS = rb"enclosure|link|content|thumbnail|image"
_FIELD = re.compile(
    rb"<((?:\w++:)?(?:%s))(?:\s[^<>]*+)?>(?:<!\[CDATA\[[^<]*+|[^<]++)*+</\1>|(<(?:\w++:)?(?:%s)\s[^<>]*+>)"
    % (_FIELDS, _EMPTY_FIELDS),
    re.IGNORECASE,
)
_OPENING = re.compile(rb"(<[^<>]*+>)\s*+(<(?:\w++:)?(?:item|entry)\b[^<>]*+>)?")
_CLOSING = re.compile(rb"(?:</(?:\w+:)?(?:item|entry)>)?</[^<>]*>$")


def read_xml(markup: Markup) -> Feed:
    markup.check_whole()
    outside, spans = markup.split(b"entry" if markup.root == "feed" else b"item")
    document = markup.enclose(outside)
    found = _parse(document).get("feed") or _parse(_salvaged(document)).get("feed", {})
    links = {
        link.get("rel", "").removeprefix(_REGISTERED_RELATION): link.get("href", "")
        for link in reversed(_dicts(found, "links"))
    }
    medium = _plain(found, "podcast_medium")
    names = found.keys() - {"podcast_txt"}  # with which PeerTube's other feeds point to its podcast feed
    has_podcast_elements = any(name.startswith(("itunes_", "podcast_")) for name in names) or b"<itunes:" in outside
    return Feed(
        links.get("self") or found.get("link") or found.get("title", ""),
        FeedHead(_text(found, "title"), _plain(found, "language"), _category(found), _thumbnail(found)),
        len(spans),
        markup.parts(spans),
        _item,
        next_page=links.get("next") or links.get("prev-archive", ""),
        new_address=_plain(found, "itunes_new-feed-url"),
        is_podcast=not _NO_SHOW.fullmatch(medium) if has_podcast_elements else None,
        knows_podcasts=b"itunes.com/dtds/podcast" in markup.enclose(b"").lower(),
    )


def _parse(document: bytes) -> Any:
    try:
        # Given bytes, feedparser would try them as the name of a file.
        return feedparser.parse(io.BytesIO(document), sanitize_html=False, resolve_relative_uris=False)
    except Exception:  # it has no error of its own, and on odd input raises nearly any
        return {}


def _salvaged(document: bytes) -> bytes:
    """With only those plain fields that matter, and that can each be read alone."""
    opening, closing = _OPENING.match(document), _CLOSING.search(document[-200:])
    if not (opening and closing):
        return b""
    start, end = (opening[0], closing[0]) if opening[2] else (opening[0] + b"<channel>", b"</channel>" + closing[0])
    fields = [field[0][:-1].rstrip(b"/") + b"/>" if field[2] else field[0] for field in _FIELD.finditer(document)]
    return start + b"".join(field for field in fields[:MOST_SALVAGED] if _parse(start + field + end)) + end


def _item(document: bytes, head: FeedHead) -> FeedItem | None:
    parsed = _parse(document)
    found = _first_entry(parsed)
    if not (found.get("title") and _enclosures(found)) and (parsed.get("bozo", True) or b"<enclosure" in document):
        found = _first_entry(_parse(_salvaged(document))) | {
            name: value for name, value in found.items() if value and (name != "links" or _enclosures(found))
        }
    return _described(found, document, head) if found or parsed.get("entries") else None


def _first_entry(parsed: Any) -> dict[str, Any]:
    return dict(next(iter(parsed.get("entries", ())), {}))


def _enclosures(found: dict[str, Any]) -> list[dict[str, str]]:
    return [link for link in _dicts(found, "links") if link.get("rel") == "enclosure"]


def _described(found: dict[str, Any], document: bytes, head: FeedHead) -> FeedItem:
    alternates, captions = _podcast_elements(document, head.language)
    contents, enclosures = _dicts(found, "media_content"), _enclosures(found)
    described = {one.url: one for one in (*map(_media_content, contents), *alternates)}
    for link in enclosures:
        same = described.get(link.get("href", ""), ListedFile(link.get("href", "")))
        size = whole(link.get("length")) or same.size
        described[same.url] = ListedFile(same.url, link.get("type") or same.media_type, same.height, size, True)
    statistics = found.get("media_statistics")
    title, author = _text(found, "title") or _plain(found, "itunes_title"), _plain(found, "author")
    lengths = (_plain(found, name) for name in ("itunes_duration", "duration", "media_duration", "blip_runtime"))
    entry = Entry(
        _plain(found, "id") or _dated(_text(found, "title"), found),
        title=title,
        duration=seconds(*lengths, *(file.get("duration") for file in (*contents, *enclosures))),
        released=moment(*map(found.get, ("published", "updated", "created"))),
        views=whole(statistics.get("views")) if isinstance(statistics, dict) else None,
        # A whole site's feed names the channel as each item's author.
        channel=author if statistics and author else head.title,
        language=head.language,
        category=_category(found) or head.category,
        thumbnail=_thumbnail(found) or head.thumbnail,
        description=_text(found, "summary"),
        captions=captions,
    )
    source = found.get("source")
    facts = ItemFacts(
        season=_number(found, document, "season"),
        number=_number(found, document, "episode"),
        is_extra=_plain(found, "itunes_episodetype").lower() in ("trailer", "bonus"),
        publisher=author,
        taken_from=_plain(source, "title") if isinstance(source, dict) else "",
        has_podcast_elements=b"<itunes:" in document or b"<podcast:" in document,
        is_enclosed=bool(enclosures) and not contents,
    )
    return FeedItem(entry, list(described.values()), facts, _plain(found, "link"), found.get("rating") == "adult")


def _dated(title: str, found: dict[str, Any]) -> str:
    """Without a guid, a title and a date outlast a change of URL. Ids rest on the date as feedparser reads it."""
    with suppress(ValueError, OverflowError, TypeError):
        if title and (date := calendar.timegm(found.get("published_parsed") or found.get("updated_parsed", ()))):
            return f"{title} {float(date)}"
    return ""


def _number(found: dict[str, Any], document: bytes, name: str) -> int | None:
    """feedparser drops the text of an element that has attributes, as `podcast:season` often has."""
    if (number := ordinal(found.get(f"itunes_{name}"))) is not None:
        return number
    written = re.search(rb"<(?:podcast|itunes):%s(?:\s[^<>]*+)?>\s*(\d{1,9})[\s.<]" % name.encode(), document)
    return int(written[1]) if written else None


def _media_content(content: dict[str, str]) -> ListedFile:
    medium = content.get("medium", "")
    media_type = content.get("type") or (f"{medium}/unknown" if medium else "")
    height, size = (
        shorter_side(whole(content.get("width")), whole(content.get("height"))),
        whole(content.get("filesize")),
    )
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
            whole(enclosure.get("height")) or whole(enclosure.get("title", "").removesuffix("p")) or 0,
            whole(enclosure.get("length")),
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
        width = whole(picture.get("width")) or THUMBNAIL_WIDTH
        return width < THUMBNAIL_WIDTH, abs(width - THUMBNAIL_WIDTH)

    chosen: Any = min(_dicts(element, "media_thumbnail"), key=fit, default={})
    image = element.get("image")
    return str(chosen.get("url") or (image.get("href", "") if isinstance(image, dict) else ""))


def _category(element: Any) -> str:
    return next((tag.get("label") or tag.get("term") or "" for tag in _dicts(element, "tags")), "")


def _text(element: Any, name: str) -> str:
    text, detail = _plain(element, name), element.get(f"{name}_detail")
    return text if isinstance(detail, dict) and detail.get("type") == "text/plain" else without_tags(text)


# feedparser files an element that it does not know under its name, even if that is the name of a list of its own.


def _plain(element: Any, name: str) -> str:
    return value if isinstance(value := element.get(name), str) else ""


def _dicts(element: Any, name: str) -> list[dict[str, str]]:
    return values if isinstance(values := element.get(name), list) else []
