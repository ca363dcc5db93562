"""Gathers what goes into the request log, and counts it for /metrics. Playback never waits for the log."""

from collections import Counter
from functools import partial
from pathlib import Path

from edged.config import Log
from edged.core.settings import HOUR
from edged.store.log import LogFile, Records
from edged.store.schema import LOG
from edged.store.writer import WriterThread


class Recorder:
    def __init__(self, directory: Path, config: Log) -> None:
        self.writer = WriterThread(LOG.file)
        self.records = Records()
        self.names_clients = config.name_clients
        self._file = LogFile(directory, config.keep, config.max_size)
        self._written: Counter[str] = Counter()
        self._writing = Records()
        self._pruned_at: float | None = None  # uptime

    def totals(self) -> Counter[str]:
        """Since the start, by the names of the hourly table."""
        return sum((*self._writing.hours.values(), *self.records.hours.values()), self._written.copy())

    async def flush(self, now: float, uptime: float) -> None:
        """Write what has gathered, and keep the file within its limits. One call at a time."""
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
        if first and not self.names_clients:
            self._file.unname_clients()
