"""When a batch's members get their files and are offered to the cache.

A batch on trial takes no room in the cache, or sampling a film would evict others. Its members are kept alike in
drafts, and are offered when it commits.
"""

import asyncio
from collections.abc import Callable, Sequence

from edged.fetch.batches.admission import CacheAdmission
from edged.fetch.batches.life import BatchLife, BatchState
from edged.fetch.members.body import StorageDecision
from edged.fetch.members.member import Member

# Members are offered to the cache together, unless waiting for the slowest one's size takes more than this.
SETTLE_SECONDS = 1.0
SETTLE_BYTES = 4 << 20


class Placement:
    def __init__(
        self,
        members: Sequence[Member],
        life: BatchLife,
        admission: CacheAdmission,
        *,
        may_keep: bool,
        review: Callable[[], None],
    ) -> None:
        self._members, self._life, self._admission = members, life, admission
        self._may_keep, self._review = may_keep, review
        self.is_settled = False
        self._unheard = set(members)
        self._offered = asyncio.Event()  # or never to be
        self._timer = asyncio.get_running_loop().call_later(SETTLE_SECONDS, self._settle)

    @property
    def is_kept(self) -> bool:
        """Whether its bytes outlast a failure or a restart. Those of a small batch are not worth the writes."""
        return self._may_keep and not self._life.is_small

    def make_room(self, member: Member) -> None:
        if self.is_settled:
            self._place([member])
            return
        if _has_size(member) or member.download.is_finished:
            self._unheard.discard(member)
        if not self._unheard or sum(other.download.body.in_memory for other in self._members) > SETTLE_BYTES:
            self._settle()

    def place_all(self) -> None:
        if self.is_settled:
            self._place(self._members)
            if self._life.state is BatchState.COMMITTED:
                self._offered.set()

    async def conclude(self, member: Member) -> None:
        """The member has ended. If it is whole, this returns once it is cached, or is known not to be."""
        self.make_room(member)
        if member.download.failure:
            self._admission.withdraw(member)
        else:
            await self._offered.wait()
            await self._admission.conclude(member)

    def close(self) -> None:
        self._timer.cancel()
        self.is_settled = True
        self.place_all()
        self._offered.set()

    def _settle(self) -> None:
        if not self.is_settled:
            self._review()  # a small batch commits now, and needs no drafts
            self.is_settled = True
            self.place_all()

    def _place(self, members: Sequence[Member]) -> None:
        admission, is_committed = self._admission, self._life.state is BatchState.COMMITTED
        offers = []
        for member in members:
            if is_committed and admission.awaits_offer(member) and _has_size(member):
                offers.append(member)
            elif member.download.body.storage is StorageDecision.UNDECIDED and _has_size(member):
                admission.keep_on_trial(member)
            elif not member.download.failure:
                admission.follow(member)
        if offers:
            admission.decide(offers, in_drafts=self.is_kept)


def _has_size(member: Member) -> bool:
    """Whether enough has arrived to estimate the video's size."""
    download = member.download
    if download.is_finished:
        return not download.failure
    return bool(download.schedule and download.schedule.has_begun) or download.body.in_memory > SETTLE_BYTES
