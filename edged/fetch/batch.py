"""A batch on the wire: its members start in their shuffled order, and each runs to its own end.

No member waits for another, or stops with it. They share the link as equals, so a huge decoy takes one share of it
and no more.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence

from edged.daemon.live_edge import LiveEdge
from edged.fetch.admission import CacheAdmission
from edged.fetch.body import StorageDecision
from edged.fetch.failures import Failure
from edged.fetch.member import Member
from edged.fetch.steering import Steering
from edged.fetch.upstream import RateLimit
from edged.store.log import Batch

# Members are offered to the cache together, unless waiting for the slowest one's size takes more than this.
SETTLE_SECONDS = 1.0
SETTLE_BYTES = 4 << 20
# A player that resumes seeks as soon as it has read its video's opening, and that moment would point to the video.
# So a seek waits until every member has its opening and a player could have reacted, or for this long from the start.
OPENING_SECONDS = 3.0
REACTION_SECONDS = 0.15

logger = logging.getLogger(__name__)


class BatchFetch:
    def __init__(
        self, batch: Batch, members: Sequence[Member], edge: LiveEdge, admission: CacheAdmission, rate: RateLimit
    ) -> None:
        self.batch, self.members = batch, members
        self.steering: Steering | None = Steering(self._move_all)  # None once it has ended
        self._edge, self._admission, self._rate = edge, admission, rate
        self._tasks: dict[Member, asyncio.Task[None]] = {}
        self._unheard = set(members)
        self._duplicates = {member for member in members if member.download.body.storage is StorageDecision.DISCARDED}
        self._settled = asyncio.Event()
        self._timers: list[asyncio.TimerHandle] = []
        self._have_opened = False
        self._follows_seeks = False
        self._early_seek: float | None = None
        self._fetched: Counter[str] = Counter()

    async def run(self) -> None:
        self._call_later(SETTLE_SECONDS, self._settle)
        self._call_later(OPENING_SECONDS, self._follow_seeks)
        try:
            async with asyncio.TaskGroup() as group:
                self._tasks = {member: group.create_task(self._run(member), name="member") for member in self.members}
        finally:
            for timer in self._timers:
                timer.cancel()
            self.steering, self._tasks = None, {}
            self._admission.watched.difference_update(self.members)
            failed = [member.video for member in self.members if member.download.failure]
            if self.batch.real:
                self._edge.finish(self.batch, self._fetched, failed)

    def stop(self) -> None:
        """Cut the fetches short. A member that is already whole still goes into the cache."""
        for member, task in self._tasks.items():
            if not member.download.is_finished and not member.download.is_whole:
                task.cancel()

    def make_room(self, member: Member) -> None:
        if member.download.body.storage is not StorageDecision.UNDECIDED:
            self._admission.follow(member)
        elif self._settled.is_set() and _has_size(member):
            self._admission.decide([member])
        if not self._settled.is_set():
            if _has_size(member) or member.download.is_finished:
                self._unheard.discard(member)
            if not self._unheard or sum(other.download.body.in_memory for other in self.members) > SETTLE_BYTES:
                self._settle()

    def start_over(self, member: Member) -> None:
        self._admission.release(member)
        if member in self._duplicates:
            member.download.body.discard()

    async def pace(self, member: Member, size: int) -> None:
        self._fetched[member.video] += size
        if member.video != self.batch.real:
            self._edge.add_decoy_bytes(size)
        self._check_openings()
        await self._rate.spend(size)
        await self._admission.disk.room()

    async def _run(self, member: Member) -> None:
        failure: Failure | None = Failure("the edge is stopping", 503)
        try:
            await member.fetch(self)
            failure = None
        except Failure as error:
            failure = error.copy()
        except Exception:  # a fault in one member must not show in the traffic of the others
            logger.exception("A fetch ended unexpectedly")
            failure = Failure("the edge could not read the origin's answer")
        finally:
            member.download.finish(failure)
            self._check_openings()
            self.make_room(member)
            await self._settled.wait()
            await self._admission.conclude(member)

    def _settle(self) -> None:
        if self._settled.is_set():
            return
        self._settled.set()
        undecided = [member for member in self.members if member.download.body.storage is StorageDecision.UNDECIDED]
        if offers := [member for member in undecided if _has_size(member)]:
            self._admission.decide(offers)

    def _call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        self._timers.append(asyncio.get_running_loop().call_later(seconds, callback))

    def _check_openings(self) -> None:
        if not self._have_opened and all(map(_has_opened, self.members)):
            self._have_opened = True
            self._call_later(REACTION_SECONDS, self._follow_seeks)

    def _follow_seeks(self) -> None:
        self._follows_seeks, position, self._early_seek = True, self._early_seek, None
        if position is not None:
            self._move_all(position)

    def _move_all(self, position: float) -> None:
        if not self._follows_seeks:
            self._early_seek = position
            return
        for member in self.members:
            member.move(position)


def _has_opened(member: Member) -> bool:
    download = member.download
    return download.is_finished or bool(download.schedule and download.schedule.has_opened())


def _has_size(member: Member) -> bool:
    """Whether enough has arrived to estimate the video's size."""
    download = member.download
    if download.is_finished:
        return not download.failure
    return bool(download.schedule and download.schedule.has_begun) or download.body.in_memory > SETTLE_BYTES
