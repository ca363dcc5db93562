"""A batch on the wire: its members start in their shuffled order, and run as far as its life allows.

They share the link as equals. Priority is between batches, and never within one.
"""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence

from edged.fetch.batches import life
from edged.fetch.batches.admission import CacheAdmission
from edged.fetch.batches.life import BatchLife, BatchState, Priority
from edged.fetch.batches.placement import Placement
from edged.fetch.batches.seeks import SeekGate
from edged.fetch.batches.steering import Steering
from edged.fetch.batches.uplink import Uplink
from edged.fetch.failures import STOPPING, TOLD_TO_WAIT, Changed, Failure, Gone, Unsupported
from edged.fetch.members.body import StorageDecision
from edged.fetch.members.member import Member
from edged.fetch.members.transfer import fetch_member, touch
from edged.fetch.origin import backoff
from edged.live.edge import LiveEdge
from edged.pulse import Pulse
from edged.store.log import Batch

TICK_SECONDS = 0.25

logger = logging.getLogger(__name__)


class BatchFetch:
    def __init__(
        self,
        batch: Batch | None,
        members: Sequence[Member],
        edge: LiveEdge,
        admission: CacheAdmission,
        link: Uplink,
        *,
        is_committed: bool = False,
    ) -> None:
        """Without `batch`, the member is fetched ahead."""
        self.batch, self.members = batch, members
        self._edge, self._admission, self._link = edge, admission, link
        self._loop = asyncio.get_running_loop()
        self.life = BatchLife(self._loop.time(), is_committed=is_committed or batch is None)
        self.placement = Placement(members, self.life, admission, may_keep=batch is not None, review=self.review)
        self._seeks = SeekGate(members, self._move_all)
        self.steering = Steering(self._seeks.move)
        self.change = Pulse()
        self.is_stopped = False
        self.fetched: Counter[str] = Counter()
        self._tasks: dict[asyncio.Task[None], Member] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}

    @property
    def priority(self) -> Priority:
        return self.life.priority if self.batch else Priority.AHEAD

    @property
    def size(self) -> int:
        """The bytes of all members that have arrived, before a restart too."""
        return sum(member.download.body.arrived.count() for member in self.members)

    @property
    def gives_way(self) -> bool:
        return self.priority >= Priority.LEFT and not self._link.allows(self.priority)

    async def run(self) -> None:
        for member in () if self.is_stopped else self.members:
            self._spawn(member, self._run(member))
        self._tick()
        try:
            while self._tasks:
                for task in (await asyncio.wait(self._tasks))[0]:
                    del self._tasks[task]
                    if not task.cancelled() and (error := task.exception()):
                        logger.error("A video could not be put away", exc_info=error)
        finally:
            self.life.end()
            self._link.claim(self, None)
            self.placement.close()
            self._seeks.close()
            for timer in self._timers.values():
                timer.cancel()
            for member in self.members:
                if not member.download.is_finished:  # it was stopped before it began
                    member.download.finish(Failure(STOPPING, 503))
            self.report()

    def stop(self) -> None:
        """Cut the fetches short. A committed member that is already whole still goes into the cache."""
        self.is_stopped = True
        self.placement.close()
        for task, member in self._tasks.items():
            download = member.download
            if task.get_name() == "touch" or not (
                download.is_finished or (download.is_whole and download.has_all_captions)
            ):
                task.cancel()
        self.change.send()  # a whole member may be waiting for the link, which it no longer needs

    def retry(self) -> None:
        """A viewer asks again for what has failed. All that failed are tried again, and all the others show too."""
        self.report()
        self.batch, self.fetched = self.batch and self._edge.repeat(self.batch), Counter()
        for member in self.members:
            download = member.download
            if not download.failure:
                if download.failed_parts():
                    download.forgive()
                    member.move(member.position)
                self._spawn(member, touch(member), "touch")
                continue
            is_usable = self.placement.is_kept and not isinstance(download.failure, Changed | Unsupported)
            if is_usable and download.body.storage is not StorageDecision.WINDOW:
                download.forgive()
                member.move(member.position)
            else:
                member.renew()
                self.start_over(member)
            self._spawn(member, self._run(member))
        self.review()

    def report(self) -> None:
        """Bring the request log up to date."""
        if self.batch:
            failures = {member.video: member.download.failure for member in self.members}
            failed = [video for video, failure in failures.items() if failure and str(failure) != STOPPING]
            self._edge.finish(self.batch, self.fetched, failed)

    def review(self) -> None:
        if self.life.state is BatchState.ENDED or self.is_stopped:
            return
        now, state, was_level = self._loop.time(), self.life.state, self.life.is_level
        progress = [member.progress() for member in self.members]
        self.life.review(now, progress, self.steering.viewing(now))
        if self.life.is_level and not was_level:
            self._call_later("reaction", life.REACTION_SECONDS + 0.001, self.review)
        if self.life.state is not state and self.life.state is BatchState.PAUSED:
            self.report()
        uses_link = False
        for member, its in zip(self.members, progress, strict=True):
            member.client.caller.priority = self.priority
            has_work = its.reached < math.inf and self.life.allows(its.reached)
            uses_link |= has_work and not (its.is_silent or member.client.caller.is_queued)
        self._link.claim(self, self.priority if uses_link else None)
        if self.life.state is not state and self.life.state is BatchState.COMMITTED:
            self.placement.place_all()
        self.change.send()

    def make_room(self, member: Member) -> None:
        self.placement.make_room(member)

    def start_over(self, member: Member) -> None:
        self._admission.forget(member)

    async def turn(self, member: Member) -> None:
        self._seeks.check_openings()
        self.review()
        while not (self.is_stopped or (self._link.allows(self.priority) and self._is_within_horizon(member))):
            member.client.caller.quiet_since = None
            await self.change.wait()

    async def pace(self, member: Member, size: int, *, can_drop: bool = False) -> None:
        self.fetched[member.video] += size
        if not self.batch or member.video != self.batch.real:
            self._edge.add_decoy_bytes(size)
        self._seeks.check_openings()
        member.client.caller.quiet_since = None
        await self._link.rate.spend(size)
        await self._admission.disk.room()
        while not (self.is_stopped or self._link.allows(self.priority) or (can_drop and self.gives_way)):
            await self.change.wait()
        member.client.caller.quiet_since = self._loop.time()

    def _is_within_horizon(self, member: Member) -> bool:
        return (reached := member.reached()) == math.inf or self.life.allows(reached)

    async def _run(self, member: Member) -> None:
        failure: Failure | None = Failure(STOPPING, 503)
        try:
            await self._keep_embargo(member)
            await fetch_member(member, self)
            failure = None
        except Failure as error:
            failure = error.copy()
            if failure.retry_after:
                self._link.set_embargo(member.video, failure.retry_after)
            if isinstance(failure, Gone):
                self._edge.report_dead(member.video)
        except Exception:  # a fault in one member must not show in the traffic of the others
            logger.exception("A fetch ended unexpectedly")
            failure = Failure("the edge could not read the origin's answer")
        finally:
            member.download.finish(failure)
            self._seeks.check_openings()
            self.review()
            await self.placement.conclude(member)

    async def _keep_embargo(self, member: Member) -> None:
        if (wait := self._link.embargo(member.video)) > backoff.MAX_RETRY_AFTER:
            raise Failure(TOLD_TO_WAIT, 502, wait)
        if wait:
            member.client.caller.quiet_since = self._loop.time()
            await asyncio.sleep(wait)

    def _spawn(self, member: Member, work: Coroutine[None, None, None], name: str = "member") -> None:
        self._tasks[asyncio.create_task(work, name=name)] = member

    def _tick(self) -> None:
        self._call_later("tick", TICK_SECONDS, self._tick)
        self.review()

    def _call_later(self, name: str, seconds: float, callback: Callable[[], None]) -> None:
        if earlier := self._timers.get(name):
            earlier.cancel()
        self._timers[name] = self._loop.call_later(seconds, callback)

    def _move_all(self, position: float) -> None:
        if self.life.state is not BatchState.ENDED:
            for member in self.members:
                member.move(position)
            self.life.move(self._loop.time(), position)
            self.review()
