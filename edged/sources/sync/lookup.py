"""Asks a site about one video, outside any sync. The source's records learn nothing of it."""

from collections.abc import Awaitable, Callable
from contextlib import closing
from typing import NamedTuple

from edged.sources.access import Access
from edged.sources.ccc import sync as ccc
from edged.sources.client import ListingClient
from edged.sources.config import SourceConfig
from edged.sources.entry import Entry
from edged.sources.filters import Filter
from edged.sources.health import Kind
from edged.sources.peertube import details as peertube
from edged.sources.records import Record, SourceRecords
from edged.sources.run import SyncRun, silently

LOOK_UPS: dict[Kind, Callable[[SyncRun, Record], Awaitable[None]]] = {"peertube": peertube.look_up, "ccc": ccc.look_up}


class SyncedSite(NamedTuple):
    config: SourceConfig
    access: Access
    kind: Kind
    origin: str  # of its API


async def current_url(site: SyncedSite, client: ListingClient, entry: Entry) -> str | None:
    """What a sync would now put in the catalog: None if it would leave the video out. Raises UserError."""
    with closing(SourceRecords(None)) as records:
        records.progress.site, record = site.origin, Record(entry)
        records.put(record)
        await LOOK_UPS[site.kind](SyncRun(site.config, site.access, client, records, silently), record)
        found = records.get(entry.id)
    if found is None or found.left_out or Filter(site.config).why_not(found):
        return None
    return found.entry.url
