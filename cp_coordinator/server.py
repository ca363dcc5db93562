"""`cp-coordinator serve`: keeps the service in step with the state directory and the catalog."""

import asyncio
import logging
import signal
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from cp_coordinator.state import CoordinatorState
from edged import notify
from edged.core.model import Learner
from edged.errors import UserError
from edged.federation import files, framing
from edged.federation.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.keys import Cohort
from edged.federation.link import Broker, keep_trying
from edged.federation.messages import GlobalModel, vector_words
from edged.federation.service import Service
from edged.sources.download import load_catalog

log = logging.getLogger(__name__)

_RESCAN_SECONDS = 1.0


@dataclass(frozen=True)
class ServerOptions:
    broker: Broker
    catalog: str
    refresh: float  # seconds between readings of the catalog
    learner: Learner
    timing: Timing


class Server:
    def __init__(self, state: CoordinatorState, options: ServerOptions) -> None:
        self._state, self._options, self._identity = state, options, state.identity()
        self._service = Service(options.broker, self._on_finish)
        self._videos: list[str] = []
        self._read: dict[Path, tuple[int, int]] = {}  # each cohort file's inode and time when it was last read

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT. What is wrong at the start is an error; later it is only logged."""
        self._options.broker.check_files()
        self._videos = await self._load_videos()
        self._follow_cohorts()
        if not self._service.cohorts:
            log.warning("There is no cohort yet: add edges with `cp-coordinator enroll`")
        stop = asyncio.Event()
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with asyncio.TaskGroup() as group:
            tasks = [
                group.create_task(keep_trying(self._service.session, self._on_offline), name="rounds"),
                group.create_task(self._watch_cohorts(), name="cohorts"),
                group.create_task(self._watch_catalog(), name="catalog"),
                group.create_task(notify.feed_watchdog(), name="watchdog"),
            ]
            notify.ready()
            await stop.wait()
            notify.stopping()
            for task in tasks:
                task.cancel()

    async def _load_videos(self) -> list[str]:
        videos = sorted(entry.id for entry in await load_catalog(self._options.catalog, need_urls=False))
        learner = self._options.learner
        model_bytes = sum(len(video.encode()) + 3 + 4 * (learner.columns + 1) for video in videos) + 4096
        if not videos:
            raise UserError("the catalog lists no video")
        if max(model_bytes, 8 * vector_words(learner, len(videos))) > framing.MAX_MESSAGE_BYTES:
            limit = framing.MAX_MESSAGE_BYTES >> 20
            raise UserError(f"under this policy {len(videos):,} videos make messages past the limit of {limit} MiB")
        return videos

    async def _watch_catalog(self) -> None:
        while True:
            await asyncio.sleep(self._options.refresh)
            try:
                self._videos = await self._load_videos()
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
        log.info("Cohort %s has %d members", cohort.name, len(cohort.members))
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
        refusals: Counter[str] = coordinator.refusals + self._service.refusals
        refused = ", ".join(f"{count} {reason}" for reason, count in sorted(refusals.items())) or "nothing"
        size = f"{len(finished.roster)} of {len(coordinator.cohort.members)} edges"
        log.info("Cohort %s, window %d: %s, %s%s; refused so far: %s", name, *finished[:2], size, missing, refused)

    def _on_offline(self, error: str) -> None:
        log.warning("Trying again: %s", error)
