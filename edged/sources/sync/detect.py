"""Tells what a source is by what its address answers, without asking for a page that names an interest."""

import re
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from edged.sources.ccc import sync as ccc
from edged.sources.client import MAX_DOCUMENT_BYTES, Document, ListingClient, Unavailable, Unsuited, unpacked
from edged.sources.config import is_url
from edged.sources.health import Kind
from edged.sources.markup import Markup
from edged.sources.peertube import sync as peertube
from edged.sources.run import SyncRun
from edged.sources.sync.documents import kind_of, read_file

# For each kind of site: how it is recognised, and how it is synced.
SITES: dict[Kind, tuple[Callable[[ListingClient, str], Awaitable[str]], Callable[[SyncRun], Awaitable[None]]]] = {
    "peertube": (peertube.recognise, peertube.sync),
    "ccc": (ccc.recognise, ccc.sync),
}

_FILE = re.compile(r"\.(?:xml|rss|atom|rdf|opml|csv|tsv|txt|json|jsonl|m3u8?|gz)$|/(?:feed|rss|atom)/?$", re.I)
_OF_INTEREST = re.compile(r"/(?:[wcavb]|accounts|video-channels|video-playlists|videos/(?:watch|embed))/|/search\b")


class Found(NamedTuple):
    kind: Kind
    site: str = ""
    document: Document | None = None
    markup: Markup | None = None


async def detect(client: ListingClient, location: str, known: Kind = "", base_url: str = "") -> Found:
    """Unless the address is a file's, its host is first asked whether it is a site: then the path is never sent."""
    if not is_url(location):
        return _document(read_file(Path(location))._replace(url=base_url))
    url = URL(location)
    site_first = not known and not _FILE.search(url.path)
    doubt = None
    try:
        if site_first and (site := await _site(client, url)):
            return site
    except Unavailable as fault:
        # Some hosts answer 500 for any path that they do not know. But so does a site that is down for a while.
        if fault.wait is not None or _OF_INTEREST.match(url.path):
            raise
        doubt = fault
    try:
        return _document(unpacked(await client.get(location, limit=MAX_DOCUMENT_BYTES)))
    except Unsuited as refusal:
        if refusal.status == 200 and not (site_first or known) and (site := await _site(client, url)):
            return site
        raise (doubt if doubt and refusal.status == 200 else refusal) from None


async def _site(client: ListingClient, url: URL) -> Found | None:
    for kind, (recognise, _) in SITES.items():
        try:
            return Found(kind, await recognise(client, str(url.origin())))
        except Unsuited as refusal:
            if refusal.status in (401, 403) and _OF_INTEREST.match(url.path):
                raise
    return None


def _document(document: Document) -> Found:
    markup = Markup.open(document.body, document.charset)
    return Found(kind_of(document, markup), "", document, markup)
