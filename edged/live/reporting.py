"""Keeps the daemon's record of its own health up to date, in memory and on disk."""

import asyncio
from collections.abc import Sequence
from functools import partial

import msgspec

from edged.config import Config
from edged.core.edge import EdgeCore
from edged.findings.disk import look_at_disk, write_fault
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.cover import GapReport
from edged.live.learning import Learning
from edged.live.recorder import Recorder
from edged.state_files import MEDIA_FOLDER
from edged.store.health import HEARTBEAT_SECONDS, Health, describe
from edged.store.lock import DistressSignal
from edged.store.media import media_fault
from edged.store.state import State
from edged.store.writer import WriterThread


class HealthReporter:
    def __init__(
        self,
        config: Config,
        core: EdgeCore,
        catalog: LiveCatalog,
        learning: Learning,
        recorder: Recorder,
        state: State,
        writers: Sequence[WriterThread],
        clock: Clock,
    ) -> None:
        self.health = describe("daemon", config.settings, core, clock.now())
        if config.origin.daily_decoy_allowance is not None:
            self.health.allowance = int(config.origin.daily_decoy_allowance)
        self.health.proxy, self.health.when_spent = config.origin.proxy, config.origin.when_spent
        self.media_fault: str | None = None  # as of the last report
        self.disk = look_at_disk(state.directory)  # likewise
        self._distress = DistressSignal(state.directory)
        self._core, self._catalog, self._learning, self._recorder = core, catalog, learning, recorder
        self._state, self._writers, self._clock = state, writers, clock
        self._gaps = GapReport(catalog.sources.fetch_ahead)
        self._saved: Health | None = None

    def faults(self) -> dict[str, str]:
        """Why each file that cannot be written cannot."""
        faults = {writer.file: fault for writer in self._writers if (fault := writer.fault)}
        if self.media_fault:
            faults[MEDIA_FOLDER] = f"cannot write {MEDIA_FOLDER}/: {self.media_fault}"
        return faults

    async def save(self, *, regardless: bool = False) -> None:
        is_suspect = bool(self.media_fault) or self._recorder.origin_failed != self.health.origin_failed
        await asyncio.to_thread(self._look_at_disk, is_suspect=is_suspect)
        health, now = self.health, self._clock.now()
        health.federation, health.model = self._learning.federation, self._learning.model_age
        health.origin_answered, health.origin_failed = self._recorder.origin_answered, self._recorder.origin_failed
        health.faults, health.dead = self.faults(), len(self._catalog.dead)
        health.proxy_outages = tuple(self._catalog.sources.proxy_outages.copy().values())
        health.cover = self._gaps.of(self._core, health.prefetch)
        if regardless or health != self._saved or not 0 <= now - health.time < HEARTBEAT_SECONDS:
            health.time = now
            self._saved = msgspec.structs.replace(health)
            if not await self._state.index_writer.try_write(partial(self._state.index.write_health, self._saved)):
                self._saved = None
            self._distress.set(is_raised=self._saved is None)

    def close(self) -> None:
        self._distress.close()

    def _look_at_disk(self, *, is_suspect: bool) -> None:
        """To spare a card, a write is tried only after a batch has failed, which the disk may have caused."""
        media = self._state.directory / MEDIA_FOLDER
        self.media_fault = media_fault(media) or (write_fault(media) if is_suspect else None)
        self.disk = look_at_disk(self._state.directory)
