"""Gathers what goes into the request log, and counts it for /metrics. Playback never waits for the log."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

from edged.config import Log
from edged.core.settings import HOUR
from edged.kinds import BatchKind
from edged.live.clock import Clock
from edged.store.log import Batch, LogFile, Records
from edged.store.schema import LOG
from edged.store.writer import WriterThread


class Recorder:
    def __init__(self, directory: Path, config: Log, clock: Clock) -> None:
        self.writer = WriterThread(LOG.file)
        self.records = Records()
        self.refusals: Counter[str] = Counter()
        self.origin_answered: float | None = None  # as in `Health`
        self.origin_failed: float | None = None
        self._clock, self._names_clients = clock, config.name_clients
        self._file = LogFile(directory, config.keep, config.max_size)
        self._written: Counter[str] = Counter()
        self._writing = Records()
        self._pruned_at: float | None = None  # uptime

    def viewed(self, video: str, client: str, *, hit: bool) -> None:
        self.records.add_view(self._clock.now(), video, client if self._names_clients else None, hit)

    def repeat(self, batch: Batch) -> Batch:
        """The same members again: a new draw would show which one they have in common."""
        again = Batch(self._clock.now(), batch.members, batch.real, (), "repeat", kind=batch.kind, edges=batch.edges)
        if batch.kind is not BatchKind.AHEAD:
            self.records.add_batch(again, 0)
        return again

    def finish(self, batch: Batch, fetched: Mapping[str, int], failed: Collection[str]) -> None:
        """Record the bytes of each member, and those that failed."""
        if batch.kind is BatchKind.AHEAD:
            return
        batch.fetched, batch.failed = dict(fetched), tuple(failed)
        self.records.batches.append(batch)
        if len(failed) < len(batch.members):
            self.origin_answered = self._clock.now()
        else:
            self.origin_failed = self._clock.now()

    def served(self, count: int, *, hit: bool) -> None:
        """Count bytes sent to a player."""
        self.records.totals(self._clock.now())["hit_bytes" if hit else "miss_bytes"] += count

    def fetched_unplayed(self, count: int) -> None:
        self.records.totals(self._clock.now())["decoy_bytes"] += count

    def refused(self, reason: str) -> None:
        """Count a request that was turned away. `reason` is one of a few fixed words."""
        self.refusals[reason] += 1
        self.records.totals(self._clock.now())["refused"] += 1

    def totals(self) -> Counter[str]:
        """Since the start, by the names of the hourly table."""
        return sum((*self._writing.hours.values(), *self.records.hours.values()), self._written.copy())

    async def flush(self) -> None:
        """Write what has gathered, and keep the file within its limits. One call at a time."""
        now, uptime = self._clock.now(), self._clock.uptime()
        if self.records:
            self._writing, self.records = self.records, Records()
            written = await self.writer.try_write(partial(self._file.write, self._writing))
            records, self._writing = self._writing, Records()
            if not written:
                self.records.put_back(records)
                return
            self._written = sum(records.hours.values(), self._written)
            await self.writer.try_write(self._file.prune)
        due = self._pruned_at is None or uptime - self._pruned_at >= HOUR
        if due and await self.writer.try_write(partial(self._tidy, now, first=self._pruned_at is None)):
            self._pruned_at = uptime

    def close(self) -> None:
        self.writer.close()
        self._file.close()

    def _tidy(self, now: float, *, first: bool) -> None:
        self._file.prune(now)
        if first and not self._names_clients:
            self._file.unname_clients()
