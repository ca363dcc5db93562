"""A catalog as a source: among the others, or as the `catalog` setting."""

import asyncio
import io
import time
from collections.abc import Iterator
from contextlib import aclosing
from pathlib import Path

from edged.errors import UserError
from edged.net.faults import Forbidden
from edged.net.route import Route
from edged.net.urls import on_the_wire
from edged.sources.catalogs.reader import MAX_BYTES, check_size, open_catalog, read_entries, stream_entries
from edged.sources.client import Document, ListingClient
from edged.sources.config import CatalogSetting, is_url, parsed_url
from edged.sources.describe import FORBIDDEN, reachable
from edged.sources.entry import Entry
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


async def read_setting(setting: CatalogSetting, access: Route) -> Iterator[Entry]:
    """Every failure is a UserError. Relative URLs resolve against where it came from."""
    if not is_url(setting.url):
        try:
            return await asyncio.to_thread(_read_file, setting)
        except OSError as error:
            raise UserError(f"cannot read the catalog {setting.url}: {error.strerror}") from None
    url = parsed_url(setting.url)
    name = str(url.with_user(None).with_query(None))  # messages reach logs, and the rest may be a key
    try:
        async with aclosing(ListingClient(access.at_home(), None)) as client, client.open(setting.url) as answer:
            data, base = bytes(await answer.body(MAX_BYTES)), str(on_the_wire(answer.url))
    except Forbidden as error:
        raise UserError(f"{name}: {error}") from None
    except UserError as error:
        raise UserError(f"{name}: {str(error).replace(url.host_port_subcomponent or '', 'the server', 1)}") from None
    text = open_catalog(io.BufferedReader(io.BytesIO(data)), name)
    return await asyncio.to_thread(stream_entries, text, need_urls=setting.needs_urls, base_url=base)


def _read_file(setting: CatalogSetting) -> Iterator[Entry]:
    with (path := Path(setting.url)).open("rb") as stream:
        check_size(path)
        return stream_entries(open_catalog(stream, str(path)), need_urls=setting.needs_urls)
