"""A source that is one document, on disk or at a URL: a feed, a list of feeds or a catalog."""

import time
from contextlib import suppress
from pathlib import Path

from edged.net.faults import BadPacking
from edged.net.unpacking import Unpacker
from edged.sources.catalogs.sync import sync_catalog
from edged.sources.client import MAX_DOCUMENT_BYTES, Document, SyncError, Unsuited, unpacked
from edged.sources.health import Kind
from edged.sources.markup import FEED_ROOTS, Markup, json_feed_in, starts_as_feed
from edged.sources.run import SyncRun


def read_file(path: Path) -> Document:
    try:
        with path.open("rb") as stream:
            return unpacked(Document(bytearray(stream.read(MAX_DOCUMENT_BYTES + 1)), ""))
    except OSError as error:
        raise SyncError(f"cannot read {path}: {error.strerror}") from None


def is_feed_file(path: Path) -> bool:
    """Whether it starts as XML or a JSON Feed does. A pipe can be read only once, and is taken for a catalog."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        start = stream.read(4096)
    with suppress(BadPacking):
        start = next(Unpacker().feed(start), start)
    return starts_as_feed(start)


def kind_of(document: Document, markup: Markup | None) -> Kind:
    """Raises Unsuited for a web page."""
    if markup and markup.root in (*FEED_ROOTS, "opml"):
        return "opml" if markup.root == "opml" else "feed"
    if (markup is None or markup.root != "html") and json_feed_in(document.body):
        return "feed"
    if markup:
        raise Unsuited(
            "it is a web page or other XML, and not a PeerTube site, media.ccc.de, a feed, an OPML list or a catalog"
        )
    return "catalog"


async def sync_document(run: SyncRun, document: Document | None, markup: Markup | None) -> None:
    """A feed that has moved comes without a `document`."""
    run.begin_whole(resume=False)
    if document and run.progress.kind == "catalog":
        await sync_catalog(run, document)
    else:
        from edged.sources.feeds import sync as feeds  # only an edge with feeds pays for its libraries

        if document and markup and run.progress.kind == "opml":
            await feeds.sync_list(run, document, markup)
        else:
            await feeds.sync_feed(run, document, markup)
    run.records.remove_unlisted()
    run.progress.under_way, run.progress.whole_at = False, time.time()
