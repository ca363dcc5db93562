"""One sync of one source: all that the module for its kind is given to work with."""

import time
from collections.abc import Awaitable, Callable

from edged.core.settings import DAY
from edged.sources.access import Access
from edged.sources.client import ListingClient, SyncError
from edged.sources.config import SourceConfig
from edged.sources.describe import cleaned
from edged.sources.records import Record, SourceRecords
from edged.units import show_duration

MAX_VIDEOS = 200_000  # of one source
WHOLE_SECONDS = DAY - 1800  # so that the hourly syncs do not drift to 25 hours
HOURLY_REQUESTS = 20
WHOLE_REQUESTS = 450  # past this, only what is needed to play a video is asked
FEWEST_TO_SHRINK = 4  # a source with fewer videos may lose all but one
BELIEVE_SHRINKING_SECONDS = 3 * DAY

Reporter = Callable[[str, int, int | None], Awaitable[None]]


class SyncRun:
    def __init__(
        self, config: SourceConfig, access: Access, client: ListingClient, records: SourceRecords, report: Reporter
    ) -> None:
        self.config, self.access, self.client, self.records = config, access, client, records
        self.progress = records.progress
        self.warnings: list[str] = []
        self._report = report

    @property
    def whole_is_due(self) -> bool:
        """Whether to list every video, and not only the new and the trending ones."""
        last = self.progress.whole_at
        return last is None or not 0 <= time.time() - last < WHOLE_SECONDS

    def begin_whole(self, *, resume: bool = True) -> None:
        progress = self.progress
        if not (progress.under_way and resume):
            progress.generation += 1
            progress.under_way, progress.steps, progress.unreadable = True, {}, {}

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
