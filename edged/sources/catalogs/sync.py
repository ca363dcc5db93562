"""A catalog as a source."""

import io
import time

from edged.net.faults import Forbidden
from edged.sources.catalogs.reader import open_catalog, read_entries
from edged.sources.client import Document
from edged.sources.describe import FORBIDDEN, reachable
from edged.sources.records import Record
from edged.sources.run import SyncRun


async def sync_catalog(run: SyncRun, document: Document) -> None:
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
