"""A source that is one document, on disk or at a URL: a feed, a list of feeds or a catalog."""

import gzip
import io
import re
import time
import zlib
from contextlib import suppress
from pathlib import Path

from edged.parsing.text import MIB
from edged.sources.access import Forbidden
from edged.sources.catalogs.reader import open_catalog, read_entries
from edged.sources.client import Document, SyncError, Unsuited
from edged.sources.describe import FORBIDDEN, reachable
from edged.sources.health import Kind
from edged.sources.markup import Markup, starts_as_markup
from edged.sources.records import Record
from edged.sources.run import SyncRun

MAX_DOCUMENT_BYTES = 32 * MIB  # unpacked
FEED_ROOTS = ("rss", "feed", "rdf")


def read_file(path: Path) -> Document:
    try:
        with path.open("rb") as stream:
            return unpacked(Document(bytearray(stream.read(MAX_DOCUMENT_BYTES + 1)), ""))
    except OSError as error:
        raise SyncError(f"cannot read {path}: {error.strerror}") from None


def unpacked(document: Document) -> Document:
    body = document.body
    if body.startswith(b"\x1f\x8b"):
        try:
            body = bytearray(gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_DOCUMENT_BYTES + 1))
        except (OSError, EOFError, zlib.error):
            raise SyncError("its gzip data is damaged or cut short") from None
    if len(body) > MAX_DOCUMENT_BYTES:
        raise SyncError(f"it is over the limit of {MAX_DOCUMENT_BYTES // MIB} MiB")
    return document._replace(body=body)


def is_json_feed(body: bytes | bytearray) -> bool:
    return bool(re.match(rb'\s*\{.*?"version"\s*:\s*"https?:[\\/]+jsonfeed\.org', body[:2000], re.DOTALL))


def is_feed_file(path: Path) -> bool:
    """Whether it starts as XML or a JSON Feed does. A pipe can be read only once, and is taken for a catalog."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(4096)
    with suppress(zlib.error):
        start = zlib.decompressobj(31).decompress(start, 4096)
    return starts_as_markup(start) or is_json_feed(start)


def kind_of(document: Document, markup: Markup | None) -> Kind:
    """Raises Unsuited for a web page."""
    if markup is None:
        return "feed" if is_json_feed(document.body) else "catalog"
    if markup.root not in (*FEED_ROOTS, "opml"):
        raise Unsuited(
            "it is a web page or other XML, and not a PeerTube site, media.ccc.de, a feed, an OPML list or a catalog"
        )
    return "opml" if markup.root == "opml" else "feed"


async def sync_document(run: SyncRun, document: Document, markup: Markup | None) -> None:
    run.begin_whole(resume=False)
    if run.progress.kind == "catalog":
        await _sync_catalog(run, document)
    else:
        from edged.sources.feeds import sync as feeds  # only an edge with feeds pays for its libraries

        if markup and run.progress.kind == "opml":
            await feeds.sync_list(run, document, markup)
        else:
            await feeds.sync_feed(run, document, markup)
    run.records.remove_unlisted()
    run.progress.under_way, run.progress.whole_at = False, time.time()


async def _sync_catalog(run: SyncRun, document: Document) -> None:
    """Its counts are a reading only if one has changed: a file that was not rewritten says nothing of the last hour."""
    text = open_catalog(io.BufferedReader(io.BytesIO(document.body)), "the catalog")
    entries = read_entries(text, need_urls=True, base_url=document.url)
    run.check_size(len(entries))
    run.progress.unreadable = dict(text.skipped)
    before = dict(run.records.select("SELECT id, views FROM records"))
    counted = time.time() if any(entry.views != before.get(entry.id) for entry in entries) else None
    for number, entry in enumerate(entries, 1):
        record = Record(entry)
        try:
            reachable(entry.url, "", run.access)
        except (Forbidden, ValueError):
            record.left_out = FORBIDDEN
        run.records.put(record, counted=None if entry.views is None else counted)
        if number % 1000 == 0:
            await run.checkpoint("reading the catalog", number, len(entries))
