"""Gets a video under way that a player wants and cannot read: by a new batch, or by an earlier one of its own."""

import asyncio
import logging
from typing import Protocol

from edged.config import Players
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.dispatch import Dispatch, Dispatcher
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.whereabouts import Arriving, Broken, Ending, PutAway, Whereabouts
from edged.fetch.failures import STOPPING, TOLD_TO_WAIT, Failure
from edged.fetch.members.member import Member
from edged.fetch.origin import backoff
from edged.live.allowance import Allowance
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.decisions import Decisions
from edged.playback.limits import MissLimits, require_allowance
from edged.playback.views import View, Viewer
from edged.store.log import Batch
from edged.store.writer import WriteFailed

RETRY_SECONDS = 1.0  # between the retries of one batch, so that a looping player floods nobody
REFETCH_SECONDS = (0, 5, 15, 60, 300)  # after the first, second, ... time that the edge could not hold a whole video
LEFT_CATALOG = "this video has just left the catalog"

logger = logging.getLogger(__name__)


class CircleWishes(Protocol):
    """What an edge in a circle asks before it sends any batch of its own."""

    async def bring(self, video: str, found: Whereabouts) -> BatchFetch | None:
        """The circle's fetch of the video, or None if the edge is to fetch it alone. Raises Failure for neither."""

    async def bring_next(self, after: int) -> bool:
        """The episode after this slot's, whole. False if that is for an early batch of the edge's own."""


class Misses:
    def __init__(
        self,
        players: Players,
        batches: Batches,
        dispatcher: Dispatcher,
        catalog: LiveCatalog,
        decisions: Decisions,
        allowance: Allowance,
        clock: Clock,
    ) -> None:
        self._batches, self._dispatcher, self._catalog = batches, dispatcher, catalog
        self._decisions, self._allowance, self._clock = decisions, allowance, clock
        self.circle: CircleWishes | None = None
        self._limits = MissLimits(players, batches.in_foreground, batches.change)
        self._starting: dict[str, asyncio.Future[Failure | None]] = {}

    def locate(self, video: str, name: str, view: View) -> Whereabouts:
        """Where a request for this part goes. A player that asks again for a lost segment wants a retry."""
        reading = view.source if isinstance(view.source, Member) else None
        found = self._batches.locate(video, reading, needs_steering=view.needs_steering)
        if isinstance(found, Arriving) and name in found.member.download.refused and not found.fetch.is_ahead:
            return Broken(found.member, found.fetch)
        return found

    async def remedy(self, video: str, name: str, viewer: Viewer, view: View, found: Whereabouts) -> None:
        """Returns when the video is worth locating again. Whoever asks for it meanwhile shares the outcome."""
        if starting := self._starting.get(video):
            if failure := await asyncio.shield(starting):
                raise failure.copy()
            return
        self._limits.spend(viewer, self._clock.uptime())
        starting = self._starting[video] = asyncio.get_running_loop().create_future()
        failure = None
        try:
            await self._await_retry(video, found)
            self._batches.move_on(viewer.address)
            async with self._limits.turn(viewer.address):
                await self._begin(video, name, viewer.address, view)
        except Failure as error:
            failure = error.copy()
            raise
        finally:
            del self._starting[video]
            starting.set_result(failure)

    async def _await_retry(self, video: str, found: Whereabouts) -> None:
        failed, now = self._batches.failed.of(video), self._clock.uptime()
        if failed and video in failed.whole:
            wait = failed.time + REFETCH_SECONDS[min(failed.attempts, len(REFETCH_SECONDS)) - 1] - now
            if wait > 0:
                raise Failure(str(failed.failure), failed.failure.status, wait)
        embargo = self._batches.link.embargo(video)
        if embargo > backoff.MAX_RETRY_AFTER:
            raise Failure(TOLD_TO_WAIT, 502, embargo)
        if failed and failed.attempts > 1:
            await asyncio.sleep(failed.time + RETRY_SECONDS - now)
        if isinstance(found, Broken):
            await asyncio.sleep(max(0, found.fetch.retried_at + RETRY_SECONDS - asyncio.get_running_loop().time()))

    async def _begin(self, video: str, name: str, device: str, view: View) -> None:
        while isinstance(found := self.locate(video, name, view), Ending) and not self._batches.is_stopping:
            await self._batches.change.wait(0.1)
        self._require_wanted(video)
        if self.circle and isinstance(found, Broken | PutAway | None) and await self.circle.bring(video, found):
            if not view.is_counted:
                self._decisions.join(video, device, hit=False)
            view.is_counted, view.began_as_hit = True, False
            return
        async with self._dispatcher.deciding:
            await self._send_alone(video, device, view, self.locate(video, name, view))

    async def _send_alone(self, video: str, device: str, view: View, found: Whereabouts) -> None:
        if isinstance(found, Broken):
            view.began_as_hit = False
            found.fetch.playhead.steering.retry()
        elif isinstance(found, PutAway | None):
            self._require_wanted(video)
            require_allowance(self._allowance)
            is_bare, view.began_as_hit = self._allowance.is_spent, False
            if not is_bare and (earlier := self._dispatcher.earlier(video)):
                failed = self._batches.failed.of(video)
                view.is_counted |= bool(failed and video == failed.batch.real and not found)  # a retry is no new view
                self._dispatcher.start(earlier, device)
            elif batch := await self._draw(video, device, is_bare=is_bare):
                view.is_counted = True
                self._dispatcher.start(Dispatch.drawn(batch), device)

    async def _draw(self, video: str, device: str, *, is_bare: bool) -> Batch | None:
        """None if the video has been cached meanwhile."""
        self._batches.cache.vacate(video)
        try:
            batch = await self._decisions.view(video, device, bare=is_bare)
        except WriteFailed as error:
            raise Failure(f"nothing can be fetched: {error}", 503) from None
        if is_bare:
            logger.warning("A video is fetched without decoys, because today's decoy allowance is spent")
        try:
            self._require_wanted(video)  # things may have changed while the batch's charges were written
        except Failure:
            if batch:
                self._decisions.withdraw(batch)
            raise
        return batch

    def _require_wanted(self, video: str) -> None:
        if self._batches.is_stopping:
            raise Failure(STOPPING, 503)
        if not self._catalog.entry(video):
            raise Failure(LEFT_CATALOG, 404)
