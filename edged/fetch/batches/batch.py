"""A batch on the wire: its members start in their shuffled order, and run as far as its life allows.

They share the link as equals. Priority is between batches, and never within one.
"""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from typing import NamedTuple

from edged.fetch.batches import life
from edged.fetch.batches.cache import MediaCache
from edged.fetch.batches.life import BatchLife, Priority
from edged.fetch.batches.placement import Placement
from edged.fetch.batches.playhead import Playhead
from edged.fetch.batches.seeks import SeekGate
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.steering import Pacing, Viewers, Viewing, order
from edged.fetch.batches.uplink import Uplink
from edged.fetch.failures import STOPPING, TOLD_TO_WAIT, Changed, Failure, Gone, Unsupported
from edged.fetch.members.member import Member
from edged.fetch.members.transfer import fetch_member, touch
from edged.fetch.origin import backoff
from edged.kinds import BatchKind
from edged.live.allowance import Allowance
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.recorder import Recorder
from edged.pulse import Pulse
from edged.store.log import Batch

TICK_SECONDS = 0.25

logger = logging.getLogger(__name__)


class Surroundings(NamedTuple):
    """What all batches share."""

    cache: MediaCache
    link: Uplink
    catalog: LiveCatalog
    recorder: Recorder
    allowance: Allowance
    clock: Clock


class BatchFetch:
    """It is the `Steering` of those who want it, and the `Conductor` of its members."""

    def __init__(self, key: str, batch: Batch, members: Sequence[Member], around: Surroundings) -> None:
        """`key` names its record."""
        self.key, self.batch, self.members = key, batch, members
        self.kind, self.is_ahead = batch.kind, batch.kind is BatchKind.AHEAD
        self.began = around.clock.now()  # or earlier, if it was put away in between
        self.device = ""  # the address of its latest player
        self.is_queued = False  # the queue sees it through
        self.pauses_at = -math.inf  # what is left of the allowance when it stops
        self.ended = asyncio.Event()  # and all that follows from that has been noted
        self._disk, self._link, self._catalog = around.cache.disk, around.link, around.catalog
        self._recorder, self._allowance = around.recorder, around.allowance
        self._loop = asyncio.get_running_loop()
        self.life = BatchLife(self._loop.time())
        self.placement = Placement(members, self.life, around.cache, self.review, writes_all=self.is_ahead)
        self.playhead = Playhead(self)
        self.pacing: Pacing = self.life
        self.change = Pulse()
        self.wanted_at, self.retried_at = self._loop.time(), -math.inf
        self._viewers = order(0)
        self._seeks = SeekGate(members, self._move_all)
        self._fetched: Counter[str] = Counter()
        self._tasks: dict[asyncio.Task[None], Member] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}
        if not self.is_ahead:
            self.placement.watch(batch.real)

    def go_on(self, viewers: Viewers, device: str = "") -> None:
        self.life.attend(is_same_device=device == self.device)
        self.device, self.wanted_at = device, self._loop.time()
        if viewers != self._viewers:  # the moments of a player's later requests must not show
            self._viewers = viewers
            self.review()

    def seek(self, position: float) -> None:
        self._seeks.move(position)

    def leave(self) -> None:
        self.life.leave()
        self.review()

    def retry(self) -> None:
        """All that failed are tried again, and all the others show too."""
        if not self.life.is_running:
            return
        self._report()
        self.batch, self._fetched = self._recorder.repeat(self.batch), Counter()
        self.retried_at = self._loop.time()
        for member in self.members:
            failure, member.ration.is_limited = member.download.failure, False
            if failure and (isinstance(failure, Changed | Unsupported) or not self.is_worth_saving):
                self.start_over(member, failure)
            elif failure or member.download.failed_parts():
                member.download.forgive()
                member.move(member.position)
            if failure:
                self._spawn(member, self._run(member))
            else:
                self._spawn(member, touch(member), "touch")
        self.review()

    @property
    def priority(self) -> Priority:
        return Priority.AHEAD if self.is_ahead else self.life.priority

    @property
    def size(self) -> int:
        """The bytes of all members that have arrived, kept or not, before a restart too."""
        return sum(member.download.body.arrived.count() for member in self.members)

    @property
    def has_gained(self) -> bool:
        """Whether new bytes have come since it began or was taken up."""
        return any(member.download.received for member in self.members)

    @property
    def is_worth_saving(self) -> bool:
        """Whether its bytes outlast a failure or a restart. For a small one, only the queue's tries are worth it."""
        return self.is_queued or not self.life.is_small

    @property
    def is_in_background(self) -> bool:
        is_unattended = self.life.is_left or self.life.state is BatchState.PAUSED
        return self.placement.is_settled and self.is_worth_saving and is_unattended

    def viewing(self) -> Viewing:
        return self._viewers(self._loop.time())

    async def run(self) -> None:
        """Returns when every member has ended, and is cached if it is to be."""
        for member in self.members if self.life.is_running else ():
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
            self._seeks.close()
            for timer in self._timers.values():
                timer.cancel()
            for task in self._tasks:
                task.cancel()
            for member in self.members:
                if not member.download.is_finished:  # it was stopped before it began
                    member.download.finish(Failure(STOPPING, 503))
            self.placement.close()
            self._report()

    def stop(self) -> None:
        """Cut the fetches short. A committed member that is already whole still goes into the cache."""
        if not self.life.is_running:
            return
        self.life.stop()
        self.placement.hurry()
        for task, member in self._tasks.items():
            download = member.download
            has_all = download.is_finished or (download.is_whole and download.has_all_captions)
            if task.get_name() == "touch" or not has_all:
                task.cancel()
        self.change.send()  # a whole member may be waiting for the link, which it no longer needs

    def review(self) -> None:
        if not self.life.is_running:
            return
        now, state, was_level = self._loop.time(), self.life.state, self.life.is_level
        progress, viewing = [member.progress() for member in self.members], self.viewing()
        self.life.review(now, progress, viewing)
        if viewing.is_present:
            self.wanted_at = now
        if self.life.is_level and not was_level:
            self._call_later("reaction", life.REACTION_SECONDS + 0.001, self.review)
        if self.life.state is not state and self.life.state is BatchState.PAUSED:
            self._report()
        uses_link = False
        for member, its in zip(self.members, progress, strict=True):
            member.client.caller.priority = self.priority
            has_work = its.reached < math.inf and self.life.allows(its.reached)
            uses_link |= has_work and not (its.is_silent or member.client.caller.is_queued)
        self._link.claim(self, self.priority if uses_link else None)
        if self.life.state is not state and self.life.state is BatchState.COMMITTED:
            self.placement.place_all()
        self.change.send()

    @property
    def horizon(self) -> float:
        return math.inf if self.life.has_committed else self.life.horizon

    @property
    def gives_way(self) -> bool:
        return self.priority >= Priority.LEFT and not self._link.allows(self.priority)

    def make_room(self, member: Member) -> None:
        self.placement.make_room(member)

    def start_over(self, member: Member, cause: Failure) -> None:
        self.placement.forget(member)
        member.renew().finish(cause)

    async def turn(self, member: Member) -> None:
        self._seeks.check_openings()
        if not self.life.has_committed:  # with no horizon left to step, the tick is often enough
            self.review()
        while self.life.is_running and not (self._link.allows(self.priority) and self._is_within_horizon(member)):
            member.client.caller.quiet_since = None
            await self.change.wait()
        if not self.life.is_running:  # a library may have swallowed the task's cancellation
            raise Failure(STOPPING, 503)

    async def pace(self, member: Member, size: int, *, can_drop: bool = False) -> None:
        self._fetched[member.video] += size
        self._count_cost(member, size)
        self._seeks.check_openings()
        member.client.caller.quiet_since = None
        await self._link.rate.spend(size)
        await self._disk.room()
        while self.life.is_running and not (self._link.allows(self.priority) or (can_drop and self.gives_way)):
            await self.change.wait()
        member.client.caller.quiet_since = self._loop.time()

    def _count_cost(self, member: Member, size: int) -> None:
        """The allowance takes the decoys' share of every member's bytes. The decoys' own would give the real size."""
        if self.kind is BatchKind.CIRCLE:  # each edge takes the others' share, whoever's view it is
            share = unplayed = round(size * (1 - 1 / self.batch.edges)) or size
        else:
            share = size if self.is_ahead else round(size * (1 - 1 / len(self.members)))
            unplayed = 0 if self.device and member.video == self.batch.real else size  # or else among `miss_bytes`
        self._recorder.fetched_unplayed(unplayed)
        self._allowance.spend(share)
        if self.is_ahead and self._allowance.left() <= self.pauses_at:
            self.stop()

    def _report(self) -> None:
        """Bring the request log up to date."""
        failures = {member.video: member.download.failure for member in self.members}
        failed = [video for video, failure in failures.items() if failure and str(failure) != STOPPING]
        self._recorder.finish(self.batch, self._fetched, failed)

    def _is_within_horizon(self, member: Member) -> bool:
        return self.life.has_committed or (reached := member.reached()) == math.inf or self.life.allows(reached)

    async def _run(self, member: Member) -> None:
        failure: Failure | None = Failure(STOPPING, 503)
        try:
            await self._keep_embargo(member)
            await fetch_member(member, self)
            failure = None
            self._catalog.dead.clear(member.video)
        except Failure as error:
            failure = error.copy()
            if failure.retry_after:
                self._link.set_embargo(member.video, failure.retry_after)
            if isinstance(failure, Gone):
                self._catalog.report_dead(member.video)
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
            raise Failure(TOLD_TO_WAIT, 502, wait, is_outage=True)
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
        if self.life.is_running:
            for member in self.members:
                member.move(position)
            self.life.move(self._loop.time(), position)
            self.review()
