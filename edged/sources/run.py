"""One sync of one source: all that the module for its kind is given to work with."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from edged.core.settings import DAY, HOUR
from edged.sources.access import Access
from edged.sources.client import ListingClient, SyncError, Unavailable, Unsuited
from edged.sources.config import SourceConfig
from edged.sources.describe import cleaned
from edged.sources.records import Need, Record, SourceRecords
from edged.units import show_duration

MAX_VIDEOS = 200_000  # of one source
WHOLE_SECONDS = DAY - 1800  # so that the hourly syncs do not drift to 25 hours
RESUME_SECONDS = 6 * HOUR  # after which a whole sync that was broken off begins anew, unless it is the first
HOURLY_REQUESTS = 20
WHOLE_REQUESTS = 450
BEYOND_LISTS = 250  # requests that a whole sync has at least, however long the site's lists are
MISSING_REQUESTS = 2000  # beyond the lists, for videos that have no URL yet, and in a first sync their captions
MAX_CONFIRMED = 100  # videos that a list lacked, and that are asked about one by one
FEWEST_TO_SHRINK = 4  # a source with fewer videos may lose all but one
BELIEVE_SHRINKING_SECONDS = 3 * DAY

Reporter = Callable[[str, int, int | None], Awaitable[None]]


async def silently(step: str, done: int, total: int | None) -> None:
    await asyncio.sleep(0)


class Caps(NamedTuple):
    """How many requests a sync of a site may have made in all, and still begin one for each kind of work."""

    missing: int  # URLs of videos that have none
    repairs: int  # URLs that seem to have changed
    upkeep: int  # videos that play as far as is known, and captions

    def less(self, requests: int) -> "Caps":
        return Caps(*(cap - requests for cap in self))


class SyncRun:
    def __init__(
        self, config: SourceConfig, access: Access, client: ListingClient, records: SourceRecords, report: Reporter
    ) -> None:
        self.config, self.access, self.client, self.records = config, access, client, records
        self.progress = records.progress
        self.warnings: list[str] = []
        self._report = report
        last = self.progress.whole_at
        self.whole_is_due = last is None or not 0 <= time.time() - last < WHOLE_SECONDS  # this is the daily sync

    def begin_whole(self, *, resume: bool = True) -> None:
        progress, now = self.progress, time.time()
        is_recent = 0 <= now - progress.began_at < RESUME_SECONDS
        if not (progress.under_way and resume and (is_recent or progress.whole_at is None)):
            progress.generation += 1
            progress.under_way, progress.began_at, progress.steps, progress.unreadable = True, now, {}, {}

    def end(self) -> None:
        """A sync of a site has done all that its caps allow."""
        progress, missing = self.progress, self.records.count("need = ?", Need.URL)
        progress.is_behind = bool(missing) and (progress.under_way or progress.is_behind)
        if progress.is_behind:
            self.warnings.append(f"it reached its cap on requests, and the next sync goes on with {missing:,} videos")
        if progress.under_way and self.whole_is_due:
            progress.whole_at = progress.began_at
        progress.under_way = False

    def caps(self) -> Caps:
        """Call it once the site's lists have been read."""
        if not (self.progress.under_way or self.progress.is_behind):
            return Caps(HOURLY_REQUESTS, HOURLY_REQUESTS, HOURLY_REQUESTS)
        made = self.client.requests
        whole = max(WHOLE_REQUESTS, made + BEYOND_LISTS)
        return Caps(made + MISSING_REQUESTS, whole, whole if self.whole_is_due else HOURLY_REQUESTS)

    def left(self, cap: int) -> int:
        return max(cap - self.client.requests, 0)

    def has_asked_about(self, record: Record) -> bool:
        """Whether its URL was asked for since this whole sync began."""
        return self.progress.began_at <= record.resolved <= time.time()

    def unchecked(self) -> list[str]:
        """The videos not left out that this whole sync has not asked about, the longest unread first."""
        unread = [
            (record.resolved, record.entry.id)
            for record in self.records.where()
            if not record.left_out and not self.has_asked_about(record)
        ]
        return [video for _, video in sorted(unread, key=lambda row: row[0])]

    async def keep_unless_gone(self, is_gone: Callable[["SyncRun", Record], Awaitable[bool]]) -> None:
        """After a list with gaps, a known video that it did not show is removed only if the site says that it is gone.

        Of very many, a random few are asked about each time.
        """
        unlisted = "seen != ?", self.progress.generation
        gone, cap = set[str](), self.client.requests + MAX_CONFIRMED
        for record in list(self.records.where(*unlisted, order=f"random() LIMIT {MAX_CONFIRMED}")):
            try:
                if self.left(cap) and await is_gone(self, record):
                    gone.add(record.entry.id)
            except Unsuited:
                pass
            except Unavailable as fault:
                if fault.wait is not None:
                    raise
        self.records.keep(*unlisted)
        for video in gone:
            self.records.remove("id = ?", video)

    def listed(self) -> int:
        """How many videos this whole sync has met."""
        return self.records.count("seen = ?", self.progress.generation)

    def put(self, record: Record, *, counted: bool = False) -> None:
        """Keep what the source has just said of a video."""
        self.clean(record)
        self.records.put(record, counted=time.time() if counted and record.entry.views is not None else None)

    def clean(self, record: Record, base: str = "", access: Access | None = None) -> None:
        """Relative URLs start from `base`, or else from the site."""
        base = base or self.progress.site
        had_url = bool(record.entry.url)
        record.entry, problem = cleaned(record.entry, base, access or self.access.starting_at(base))
        if had_url and problem:
            record.left_out = problem

    def skip(self, reason: str) -> None:
        """Count an item that cannot even have a record."""
        self.progress.unreadable[reason] = self.progress.unreadable.get(reason, 0) + 1

    async def checkpoint(self, step: str, done: int, total: int | None = None) -> None:
        """Make the work so far durable, and show it."""
        self.records.save()
        await self._report(step, done, total)

    def check_size(self, videos: int) -> None:
        if videos > MAX_VIDEOS:
            raise SyncError(f"it lists more than the limit of {MAX_VIDEOS:,} videos")

    def doubt(self, part: str, videos: int) -> str | None:
        """Why not to believe that the source, or one `part` of it, now has so few videos. None accepts the number."""
        progress, now = self.progress, time.time()
        before = progress.sizes.get(part, 0)
        if before >= FEWEST_TO_SHRINK and videos < before * (1 - self.config.max_loss):
            left = BELIEVE_SHRINKING_SECONDS - (now - progress.shrunk.setdefault(part, now))
            if left > 0:
                return (
                    f"it shrank from {before:,} videos to {videos:,}; that is believed in {show_duration(left)},"
                    " or at once with max_loss = 1"
                )
        progress.shrunk.pop(part, None)
        progress.sizes[part] = videos
        return None
