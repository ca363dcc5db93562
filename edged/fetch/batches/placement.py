"""Drives the storage of a batch's members. It is the one place that knows which of them are watched.

A batch on trial takes no room in the cache, or sampling a film would evict others. Its members are kept alike in
drafts, whatever other batches hold of the same videos, and are offered to the cache when it commits.
"""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable, Sequence

from edged.fetch.batches.cache import MediaCache
from edged.fetch.batches.life import BatchLife
from edged.fetch.members.member import Member
from edged.fetch.members.storage import Storage, StorageEvent

# Members are offered to the cache together, unless waiting for the slowest one's size takes more than this.
SETTLE_SECONDS = 1.0
SETTLE_BYTES = 4 << 20
_TRIAL_BYTES = 16 << 20  # free on the disk, for a member to begin its trial there
_HEADROOM = 1.1  # on an estimate, so that it need not be raised at every segment

logger = logging.getLogger(__name__)


class Placement:
    def __init__(
        self,
        members: Sequence[Member],
        life: BatchLife,
        cache: MediaCache,
        review: Callable[[], None],
        *,
        writes_all: bool,
    ) -> None:
        """With `writes_all`, even a declined member is written and synced, so that the disk sets the same pace."""
        self._members, self._life, self._cache = members, life, cache
        self._review, self._writes_all = review, writes_all
        self.is_settled = False
        self._watched: set[str] = set()
        self._unheard = set(members)
        self._offered = asyncio.Event()  # or never to be
        self._timer = asyncio.get_running_loop().call_later(SETTLE_SECONDS, self._settle)

    def watch(self, video: str) -> None:
        """Its bytes are kept for its viewer, even if the cache declines them."""
        self._watched.add(video)

    def keep(self, member: Member) -> None:
        """It has become wanted for later, so it is offered again if the cache has declined it."""
        self.watch(member.video)
        if member.download.body.storage is Storage.SPOOLED and not member.download.is_finished:
            self._offer({member: _expected_size(member)})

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
            if self._life.has_committed:
                self._offered.set()

    def forget(self, member: Member) -> None:
        """Give up all that is kept of a member outside the cache."""
        self._cache.release(member)
        self._cache.remove_draft(member.download.body)

    async def conclude(self, member: Member) -> None:
        """The member has ended. If it is whole, this returns once it is cached, or is known not to be."""
        download, body = member.download, member.download.body
        self.make_room(member)
        if not download.failure:
            await self._offered.wait()
            await self._cache.disk.flush()
            if body.storage is Storage.RESERVED and download.is_verified:
                await self._cache.store(member)
            elif body.storage is Storage.TAIL:
                logger.warning("A video could not be stored: the disk is full or failing")
            elif self._writes_all and body.file:
                with contextlib.suppress(OSError):
                    await asyncio.to_thread(os.fsync, body.file.descriptor)
            if body.storage is Storage.RESERVED:
                body.note(StorageEvent.DECLINED)
        self._cache.release(member)

    def hurry(self) -> None:
        """The batch is being stopped, and waits for nothing more."""
        self.is_settled = True
        self.place_all()
        self._offered.set()

    def close(self) -> None:
        self._timer.cancel()
        for member in self._members:
            self._cache.release(member)

    def _settle(self) -> None:
        if not self.is_settled:
            self._review()  # a small batch commits now, so that a declined member never touches the disk
            self.is_settled = True
            self.place_all()

    def _place(self, members: Sequence[Member]) -> None:
        sized = [member for member in members if _has_size(member)]
        if not self._life.has_committed:
            for member in sized:
                if member.download.body.storage is Storage.WAITING:
                    self._provide(member, _TRIAL_BYTES)
        elif offers := [member for member in sized if self._awaits_offer(member)]:
            self._offer({member: _expected_size(member) for member in offers})
        for member in members:
            body = member.download.body
            if not self._is_needed(member):
                body.note(StorageEvent.UNNEEDED)
            if body.storage in (Storage.TAIL, Storage.DISCARDED):
                self.forget(member)

    def _awaits_offer(self, member: Member) -> bool:
        storage = member.download.body.storage
        if storage is Storage.RESERVED:
            return self._cache.has_outgrown(member)
        return storage in (Storage.WAITING, Storage.DRAFT)

    def _offer(self, sizes: dict[Member, int]) -> None:
        reserved = self._cache.reserve(sizes)
        for member, size in sizes.items():
            body, is_accepted = member.download.body, member in reserved
            if body.storage is not Storage.RESERVED and (is_accepted or self._is_needed(member)):
                is_accepted &= self._provide(member, size)
            body.note(StorageEvent.ACCEPTED if is_accepted else StorageEvent.DECLINED)
            if body.storage is not Storage.RESERVED:
                self._cache.release(member)

    def _provide(self, member: Member, size: int) -> bool:
        """Give it a draft if it has none. Returns whether the disk has room for all of it."""
        body = member.download.body
        has_room = self._cache.find_room(member, size, is_watched=member.video in self._watched)
        if body.storage is Storage.WAITING and has_room:
            self._cache.open_draft(body)
        elif body.storage is Storage.WAITING:
            body.note(StorageEvent.NO_ROOM)
        return has_room

    def _is_needed(self, member: Member) -> bool:
        return self._writes_all or member.video in self._watched


def _has_size(member: Member) -> bool:
    """Whether enough has arrived to estimate the video's size."""
    download = member.download
    if download.is_finished:
        return not download.failure
    return bool(download.schedule and download.schedule.has_begun) or download.body.in_memory > SETTLE_BYTES


def _expected_size(member: Member) -> int:
    download = member.download
    end, parts = download.body.end, download.parts.values()
    if download.is_finished or not download.schedule or all(part.size is not None for part in parts):
        return end
    if download.is_file:  # a file that came without a length
        return member.entry.size if member.entry.size and member.entry.size >= end else 2 * end
    return round(_HEADROOM * max(end, download.schedule.estimate_size()))
