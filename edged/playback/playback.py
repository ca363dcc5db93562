"""Finds the bytes that a player asks for: in the cache, in a batch on its way, or by starting one."""

import asyncio
import logging
from collections import Counter

from edged.config import Config
from edged.core.settings import DAY
from edged.fetch.batches.admission import CacheAdmission
from edged.fetch.batches.life import BatchState
from edged.fetch.batches.registry import RETRY_SECONDS, Batches, FailedBatch, failure_of
from edged.fetch.batches.steering import Steering
from edged.fetch.failures import STOPPING, TOLD_TO_WAIT, Failure
from edged.fetch.members.member import Member
from edged.fetch.origin import backoff
from edged.fetch.urls import TOP
from edged.live.edge import LiveEdge
from edged.playback.limits import AllowanceSpent, MissLimits
from edged.playback.views import Playable, View, Viewer, Views
from edged.store.log import Batch
from edged.store.state import MEDIA_FOLDER
from edged.store.writer import WriteFailed

EXPIRY_SECONDS = 10
REFETCH_SECONDS = (0, 5, 15, 60, 300)  # after the first, second, ... time that the edge could not hold a whole video
LEFT_CATALOG = "this video has just left the catalog"

logger = logging.getLogger(__name__)


class Playback:
    def __init__(self, edge: LiveEdge, config: Config) -> None:
        self.edge = edge
        self.admission = CacheAdmission(edge, config.state_dir / MEDIA_FOLDER)
        self.batches = Batches(edge, config, self.admission)
        self.connections: Counter[str] = Counter()  # by address
        self.views = Views()
        self._origin = config.origin
        self._limits = MissLimits(config.players, self.batches.in_foreground, self.batches.change)
        self._starting: dict[str, asyncio.Future[Failure | None]] = {}

    def gauges(self) -> dict[str, int]:
        return {"batches": self.batches.working(), "connections": self.connections.total()}

    async def start(self) -> None:
        await self.admission.reconcile()
        await self.batches.start()

    async def idle(self) -> None:
        """Wait until every batch has ended, or rests at its horizon."""
        await self.batches.idle()

    async def expire_views(self) -> None:
        while True:
            await asyncio.sleep(EXPIRY_SECONDS)
            self.views.expire(self.edge.clock.uptime())
            self.batches.tidy()

    async def stop(self) -> None:
        await self.batches.stop()
        self.admission.disk.close()

    def at_hand(self, video: str) -> Playable | None:
        """A video that can be read without a new batch. One whose batch still runs is read through that batch."""
        member, live = self.batches.arriving(video) or (None, None)
        if member and live and not member.download.failure and not live.fetch.is_stopped:
            return member
        return self.admission.stored(video)

    def steering(self, member: Member) -> Steering | None:
        """None if its batch has ended, and for a video that is fetched ahead: no viewer may show in that fetch."""
        current, live = self.batches.arriving(member.video) or (None, None)
        return live.fetch.steering if live and live.fetch.batch and current is member else None

    async def open(self, video: str, name: str, viewer: Viewer, view: View) -> Playable:
        """Find the video, and count the view if it is new."""
        source = self.at_hand(video) or (view.source if _can_serve(view.source, name) else None)
        if isinstance(source, Member) and name in source.download.refused and self.steering(source):
            source = None  # the player asks again for a segment that was lost
        while source is None:
            if starting := self._starting.get(video):
                if failure := await asyncio.shield(starting):
                    raise failure.copy()
            else:
                await self._miss(video, viewer, view)
            source = self.at_hand(video)
        member, live = self.batches.arriving(video) or (None, None)
        if member and live and member is source:
            if live.fetch.life.state is BatchState.PAUSED and not view.is_counted:
                self._must_go_bare()  # or the trials of a day could all run to their ends on a spent allowance
            self.admission.watched.add(member)
            self.batches.attend(live, viewer.address)
        if not view.is_counted:
            view.is_counted = True
            self.edge.join(video, viewer.address)
        self.views.hold(view, source)
        view.has_segments |= name != TOP
        return source

    async def fetch_ahead(self, video: str) -> bool:
        """Fetch a video on public grounds, even if it is cached. False if it failed or the allowance is spent."""
        entry, left = self.edge.entry(video), self._allowance_left()
        if not entry or self.batches.is_stopping or left <= 0 or left < (entry.size or 0):
            return False
        live = self.batches.launch_ahead(entry)
        while not (await asyncio.wait([live.task], timeout=0.25))[0]:
            if self._allowance_left() <= 0:
                live.fetch.stop()
        return not live.fetch.members[0].download.failure

    async def _miss(self, video: str, viewer: Viewer, view: View) -> None:
        """Start a batch, or take one up again. Whoever asks for the same video meanwhile shares the outcome."""
        self._limits.spend(viewer, self.edge.clock.uptime())
        starting = self._starting[video] = asyncio.get_running_loop().create_future()
        failure = None
        try:
            await self._await_retry(video)
            self.batches.move_on(viewer.address)
            async with self._limits.turn(viewer.address):
                await self._begin(video, viewer.address, view)
        except Failure as error:
            failure = error.copy()
            raise
        finally:
            del self._starting[video]
            starting.set_result(failure)

    async def _await_retry(self, video: str) -> None:
        failed, now = self.batches.failed.get(video), self.edge.clock.uptime()
        if failed and video in failed.whole:
            wait = failed.time + REFETCH_SECONDS[min(failed.count, len(REFETCH_SECONDS)) - 1] - now
            if wait > 0:
                raise Failure(str(failed.failure), failed.failure.status, wait)
        embargo = self.batches.link.embargo(video)
        if embargo > backoff.MAX_RETRY_AFTER:
            raise Failure(TOLD_TO_WAIT, 502, embargo)
        if failed and failed.count > 1:
            await asyncio.sleep(failed.time + RETRY_SECONDS - now)
        if found := self.batches.arriving(video):
            await asyncio.sleep(found[1].retried + RETRY_SECONDS - asyncio.get_running_loop().time())

    async def _begin(self, video: str, address: str, view: View) -> None:
        while (found := self.batches.arriving(video)) and not found[1].can_retry:
            if self.at_hand(video):
                return
            await asyncio.wait([found[1].task], timeout=0.1)  # it is ending, and may leave a record
        if self.batches.is_stopping:
            raise Failure(STOPPING, 503)
        if not self.edge.entry(video):
            raise Failure(LEFT_CATALOG, 404)
        if found:
            if found[0].download.failure or found[0].download.refused:
                found[1].retry()
        elif not self.at_hand(video):
            bare = self._must_go_bare()
            failed = self.batches.failed.get(video)
            if not bare and (key := self.batches.records.find(video)):
                self.batches.take_up(key, address)
            elif batch := await self._draw(video, address, None if bare else failed, bare=bare):
                view.is_counted, view.began_as_hit = True, False
                self._launch(video, batch, address, failed.whole if failed and video not in failed.whole else set())

    async def _draw(self, video: str, address: str, failed: FailedBatch | None, *, bare: bool) -> Batch | None:
        if failed:
            return self.edge.repeat(failed.batch)
        self.edge.drop(video)
        try:
            batch = await self.edge.view(video, address, bare=bare)
        except WriteFailed as error:
            raise Failure(f"nothing can be fetched: {error}", 503) from None
        if bare:
            logger.warning("A video is fetched without decoys, because today's decoy allowance is spent")
        return batch

    def _launch(self, video: str, batch: Batch, address: str, whole: set[str]) -> None:
        """Things may have changed while the batch's charges were written."""
        if self.batches.is_stopping or not self.edge.entry(video):
            self.edge.withdraw(batch)
            raise Failure(STOPPING, 503) if self.batches.is_stopping else Failure(LEFT_CATALOG, 404)
        self.batches.launch(batch, address, whole)

    def _allowance_left(self) -> float:
        allowance = self._origin.daily_decoy_allowance
        return float("inf") if allowance is None else allowance - self.edge.decoy_bytes_today()

    def _must_go_bare(self) -> bool:
        if self._allowance_left() > 0:
            return False
        if self._origin.when_spent == "refuse":
            message = "today's decoy allowance is spent, so only cached videos play until midnight UTC"
            raise AllowanceSpent(message, 503, DAY - self.edge.clock.now() % DAY)
        return True


def _can_serve(source: Playable | None, name: str) -> bool:
    """Of a video that failed, the segments that did arrive still play."""
    if not isinstance(source, Member):
        return source is not None
    download = source.download
    if download.body.file is None and not download.body.in_memory:
        return False
    if not failure_of(source):
        return download.is_finished
    part = download.parts.get(name)
    return bool(part and name != TOP and download.available(part, 0) == part.size and not download.body.has_lost_bytes)
