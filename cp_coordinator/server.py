"""`cp-coordinator serve`: keeps the service in step with the state directory and the sources."""

import asyncio
import logging
import signal
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from cp_coordinator.state import CoordinatorState
from cp_coordinator.videos import CoveredVideos
from edged import notify
from edged.core.model import Learner
from edged.errors import UserError
from edged.federation import files
from edged.federation.coordination.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.coordination.service import Service
from edged.federation.keys import Cohort
from edged.federation.link import Broker, keep_trying
from edged.federation.messages import GlobalModel
from edged.sources.config import SourceConfig

log = logging.getLogger(__name__)

_RESCAN_SECONDS = 1.0


@dataclass(frozen=True)
class ServerOptions:
    broker: Broker
    catalog: str | None
    sources: Sequence[SourceConfig]
    refresh: float  # seconds between readings of the catalog and the sources
    learner: Learner
    timing: Timing


class Server:
    def __init__(self, state: CoordinatorState, options: ServerOptions) -> None:
        self._state, self._options, self._identity = state, options, state.identity()
        self._service = Service(options.broker, self._on_finish)
        self._videos: list[str] = []
        self._read: dict[Path, tuple[int, int]] = {}  # each cohort file's inode and time when it was last read

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT; SIGHUP reads the sources again. Only a fault at the start is an error."""
        options, stop, refresh = self._options, asyncio.Event(), asyncio.Event()
        options.broker.check_files()
        for number, event in (signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, refresh):
            asyncio.get_running_loop().add_signal_handler(number, event.set)
        covered = CoveredVideos(options.catalog, options.sources, self._state.folder / "sources", options.learner)
        try:
            with closing(covered):
                async with asyncio.TaskGroup() as group:
                    serving = group.create_task(self._serve_cohorts(covered, refresh), name="serve")
                    await stop.wait()
                    notify.stopping()
                    serving.cancel()
        except ExceptionGroup as failures:
            raise _first(failures) from None

    async def _serve_cohorts(self, covered: CoveredVideos, refresh: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as group:
            if not self._options.sources:  # a site's first sync can take longer than systemd waits
                await self._start(covered)
            notify.ready()
            group.create_task(notify.feed_watchdog(), name="watchdog")
            if self._options.sources:
                await self._start(covered)
            group.create_task(keep_trying(self._service.session, self._on_offline), name="rounds")
            group.create_task(self._watch_cohorts(), name="cohorts")
            await self._watch_videos(covered, refresh)

    async def _start(self, covered: CoveredVideos) -> None:
        self._videos = await covered.load()
        log.info("The model covers %s videos", f"{len(self._videos):,}")
        self._follow_cohorts()
        if not self._service.cohorts:
            log.warning("There is no cohort yet: add edges with `cp-coordinator enroll`")

    async def _watch_videos(self, covered: CoveredVideos, refresh: asyncio.Event) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._options.refresh):
                    await refresh.wait()
            refresh.clear()
            try:
                self._videos = await covered.load()
            except UserError as error:
                log.warning("Keeping the last catalog: %s", error)
            for coordinator in self._service.cohorts.values():
                coordinator.videos = self._videos

    async def _watch_cohorts(self) -> None:
        while True:
            await asyncio.sleep(_RESCAN_SECONDS)
            try:
                self._follow_cohorts()
            except (UserError, OSError) as error:
                log.warning("Ignoring a changed cohort: %s", error)

    def _follow_cohorts(self) -> None:
        paths = self._state.cohort_files()
        for gone in self._read.keys() - paths:
            del self._read[gone]
            self._service.cohorts.pop(gone.stem, None)
        for path in paths:
            status = path.stat()
            if self._read.get(path) != (version := (status.st_ino, status.st_mtime_ns)):
                self._read[path] = version
                cohort = files.read_cohort(path)
                if (cohort.name, cohort.coordinator) != (path.stem, self._identity.card):
                    raise UserError(f"{path} belongs to another cohort or to another coordinator's key")
                self._serve(cohort)

    def _serve(self, cohort: Cohort) -> None:
        log.info("Cohort %s has %d members", cohort.name, len(cohort.edges))
        if coordinator := self._service.cohorts.get(cohort.name):
            self._service.dispatch(coordinator, coordinator.enrol(cohort, time.time()))
            return
        learner = self._options.learner
        progress = self._state.load_progress(cohort.name, learner)
        progress = progress or Progress(GlobalModel(learner.initial(len(self._videos)), self._videos))
        coordinator = Coordinator(self._identity, cohort, learner, progress, self._options.timing)
        coordinator.videos = self._videos
        self._service.add(coordinator)

    def _on_finish(self, coordinator: Coordinator, finished: Finished) -> None:
        name = coordinator.cohort.name
        try:
            if finished.roster:
                self._state.save_progress(name, coordinator.progress)
        except OSError as error:
            log.error("Cohort %s: the model is not saved: %s", name, error)
        missing = f"; no vector from {', '.join(finished.missing)}" if finished.missing else ""
        if resting := coordinator.attendance.resting:
            missing += f"; resting: {', '.join(resting)}"
        refusals: Counter[str] = coordinator.refusals + self._service.refusals
        refused = ", ".join(f"{count} {reason}" for reason, count in sorted(refusals.items())) or "nothing"
        size = f"{len(finished.roster)} of {len(coordinator.cohort.edges)} edges"
        log.info("Cohort %s, window %d: %s, %s%s; refused so far: %s", name, *finished[:2], size, missing, refused)

    def _on_offline(self, error: str) -> None:
        log.warning("Trying again: %s", error)


def _first(error: Exception) -> Exception:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error
