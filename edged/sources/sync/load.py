"""Syncs a source and gives its entries. The daemon, `edged catalog` and the coordinator all come through here."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import aclosing, closing
from pathlib import Path

from msgspec.structs import replace

from edged.core.settings import DAY
from edged.errors import UserError
from edged.parsing.table import reasons
from edged.sources.access import Access
from edged.sources.catalogs.folder import Listing
from edged.sources.catalogs.sync import read_setting
from edged.sources.client import ListingClient, SyncError, Unavailable
from edged.sources.config import CatalogSetting, SourceConfig, is_url
from edged.sources.describe import fingerprint
from edged.sources.entry import Entry
from edged.sources.filters import Filter
from edged.sources.health import Kind
from edged.sources.records import SourceRecords
from edged.sources.run import Reporter, SyncRun, silently
from edged.sources.sync.detect import SITES, detect
from edged.sources.sync.documents import sync_document
from edged.units import show_duration

UNRESOLVED = "whose media URL is not known yet"


def records_name(config: SourceConfig) -> str:
    """It changes with the settings that decide which URLs are recorded."""
    return fingerprint(config.url, str(config.max_height))


def records_file(folder: Path, config: SourceConfig) -> Path:
    return folder / f"{records_name(config)}.db"


class Loader:
    """Its work blocks the event loop for tens of milliseconds at a time, so the daemon gives it a thread."""

    def __init__(self, config: SourceConfig, folder: Path | None = None, *, base_url: str = "") -> None:
        """With a `folder`, a sync can resume in another process. A file's relative URLs start from `base_url`."""
        self.config, self._base_url = config, base_url
        self.records = SourceRecords(records_file(folder, config) if folder else None)
        self.warnings: list[str] = []  # of the latest sync
        self.skipped: Counter[str] = Counter()  # as of the latest `entries`
        self.requests = 0  # of the latest sync

    def close(self) -> None:
        self.records.close()

    async def load(self, report: Reporter = silently) -> Listing:
        if isinstance(self.config, CatalogSetting):
            return Listing(list(await read_setting(self.config, Access(self.config))), Counter())
        await self.sync(Access(self.config), report)
        entries = list(self.entries())
        return Listing(entries, self.skipped)

    async def sync(self, access: Access, report: Reporter = silently) -> None:
        """Raises UserError if it fails, or if its result is not to be believed. The work so far is kept either way."""
        progress = self.records.progress
        if 0 < (pause := progress.not_before - time.time()) <= DAY:
            raise Unavailable(f"it has asked for a pause, of which {show_duration(pause)} remain", pause)
        progress.accepted = False
        async with aclosing(ListingClient(access, self.config.requests_per_second)) as client:
            run = SyncRun(self.config, access, client, self.records, report)
            try:
                await self._sync(run)
                self._check(run)
            except UserError as error:
                progress.failures += 1
                if isinstance(error, Unavailable) and error.wait:
                    progress.not_before = time.time() + error.wait
                raise
            else:
                progress.accepted, progress.failures, progress.synced = True, 0, time.time()
            finally:
                self.warnings, self.requests = run.warnings, client.requests
                self.records.save()

    def entries(self) -> Iterator[Entry]:
        """Those that pass the owner's filters. `skipped` is right once they have all been taken."""
        config, wanted, taken = self.config, Filter(self.config), 0
        skipped = Counter(self.records.progress.unreadable)
        for record in self.records.where(order="released DESC, rowid" if config.max_videos else "rowid"):
            reason = record.left_out or ("" if record.entry.url else UNRESOLVED) or wanted.why_not(record)
            if reason or taken == config.max_videos:
                skipped[reason or "past max_videos"] += 1
            else:
                taken += 1
                yield replace(record.entry, source=config.name)
        self.skipped = skipped

    async def _sync(self, run: SyncRun) -> None:
        progress = run.progress
        await run.checkpoint("asking what it is", 0)
        if progress.kind == "feed" and progress.moves:
            await sync_document(run, None, None)
            return
        if progress.kind not in SITES:
            found = await detect(run.client, self.config.url, progress.kind, self._base_url)
            progress.kind, progress.site = found.kind, found.site
            if found.document:
                await sync_document(run, found.document, found.markup)
                return
        await run.checkpoint("listing videos", 0)
        await SITES[progress.kind][1](run)

    def _check(self, run: SyncRun) -> None:
        left_out = Counter(run.progress.unreadable)
        left_out.update(record.left_out or ("" if record.entry.url else UNRESOLVED) for record in self.records.where())
        playable = left_out.pop("", 0)
        if not playable:
            raise SyncError("it has no videos to play" + (f". Left out: {reasons(left_out)}" if left_out else ""))
        if is_url(self.config.url) and (doubt := run.doubt("", playable)):  # a file is changed by its owner
            raise SyncError(doubt)


async def load_source(config: SourceConfig) -> Listing:
    with closing(Loader(config)) as loader:
        return await loader.load()


async def probe(config: SourceConfig, moved_to: str = "") -> Kind:
    """What the source is, at the price of a few requests. Raises UserError with the cause if it is of no use."""
    async with aclosing(ListingClient(Access(config), config.requests_per_second)) as client:
        if moved_to:
            try:
                return (await detect(client, moved_to, "feed")).kind
            except UserError as fault:
                raise SyncError(f"it has moved, and its new address fails: {fault}") from None
        return (await detect(client, config.url)).kind
