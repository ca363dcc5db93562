"""The media files, kept in step with the live edge's cache index, and the room that is reserved for members."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from pathlib import Path

from edged.fetch.members.body import Body, Disk
from edged.fetch.members.member import Member
from edged.fetch.members.storage import StorageEvent
from edged.live.cache_index import CacheIndex
from edged.store.media import MediaStore, StoredVideo
from edged.store.unfinished import UnfinishedStore

MAX_OPEN_VIDEOS = 64

logger = logging.getLogger(__name__)


class MediaCache:
    def __init__(self, index: CacheIndex, folder: Path) -> None:
        self.disk = Disk()
        self.unfinished = UnfinishedStore(folder)
        self._index, self._store = index, MediaStore(folder)
        self._reserved: dict[Member, int] = {}  # bytes; for one member of a video at most
        self._open: OrderedDict[str, StoredVideo] = OrderedDict()

    async def reconcile(self) -> None:
        for video in await asyncio.to_thread(self._store.reconcile, self._index.sizes(), keep_unfinished=True):
            self._drop(video)
            self._index.report_lost(video)

    def stored(self, video: str) -> StoredVideo | None:
        if stored := self._open.get(video):
            self._open.move_to_end(video)
            return stored
        if video not in self._index:
            return None
        if stored := self._store.open(video):
            self._open[video] = stored
            if len(self._open) > MAX_OPEN_VIDEOS:
                self._open.popitem(last=False)
        else:
            logger.warning("A cached video was damaged or deleted, and will be fetched again")
            self._drop(video)
        return stored

    def reserve(self, sizes: Mapping[Member, int]) -> set[Member]:
        """Offer members together, and return those that get room. A reservation that one had is replaced."""
        pinned = {other.video for other in self._reserved if other not in sizes}
        offered = [member for member in sizes if member.video not in pinned and member.video not in self._index]
        kept, evicted = self._index.admit({member.video: sizes[member] for member in offered}, pinned)
        for video in evicted:
            self._drop(video)
        for member in offered:
            self._reserved.pop(member, None)
        accepted = {member: sizes[member] for member in offered if member.video in kept}
        self._reserved |= accepted
        return set(accepted)

    def has_outgrown(self, member: Member) -> bool:
        return member in self._reserved and member.download.body.end > self._reserved[member]

    def release(self, member: Member) -> None:
        """Give up a member's reservation, if it has one."""
        if self._reserved.pop(member, None) is not None:
            self._index.drop(member.video)
            member.download.body.note(StorageEvent.WITHDRAWN)

    def vacate(self, video: str) -> None:
        """The video needs a batch although it is on its way. A member that loses its reservation is offered again."""
        for member in [member for member in self._reserved if member.video == video]:
            self.release(member)
        self._index.drop(video)

    def find_room(self, member: Member, size: int, *, is_watched: bool) -> bool:
        """Whether the disk can take a member of this size.

        The disk may be smaller than the cache. The oldest videos then make way for one that is watched or promised.
        """
        needed = size - member.download.body.arrived.count()
        for other, reserved in self._reserved.items():
            needed += 0 if other is member else reserved - other.download.body.arrived.count()
        if self._store.has_room(needed):
            return True
        oldest_first = self._index.spare()
        may_evict = is_watched or self._index.is_promised(member.video)
        if not may_evict or not self._store.has_room(needed - sum(oldest_first.values())):
            return False
        for video in oldest_first:
            if not self._store.has_room(needed):
                self._drop(video)
        return True

    def room(self) -> int:
        """The bytes that the disk could take if the cache were empty."""
        return self._store.free() + self._index.used

    def was_short_of_room(self, members: Sequence[Member]) -> bool:
        """Whether the disk has kept one of them out, or would have if the cache had wanted it."""
        bodies = [member.download.body for member in members]
        return any(body.has_lacked_room for body in bodies) or max(body.end for body in bodies) > self._store.free()

    def open_draft(self, body: Body) -> None:
        try:
            body.keep_in(*self.unfinished.create_draft())
        except OSError as error:
            logger.warning("A media file could not be created: %s", error.strerror)
            body.note(StorageEvent.NO_ROOM)

    def remove_draft(self, body: Body) -> None:
        """Its viewers keep the open file."""
        if body.draft:
            self.unfinished.remove_drafts([body.draft.name])
            body.draft = None

    async def store(self, member: Member) -> None:
        """Put a whole member, which has a reservation, in the cache."""
        body = member.download.body
        assert body.file and body.draft
        stored = StoredVideo(body.file, member.download.layout())
        try:
            await asyncio.to_thread(self._store.commit, member.video, stored, body.draft)
        except OSError as error:
            logger.warning("A video could not be cached: %s", error.strerror)
            return
        self._reserved.pop(member, None)
        body.note(StorageEvent.STORED)
        body.draft = None
        await self._index.complete(member.video, stored.layout.size)

    def _drop(self, video: str) -> None:
        self._open.pop(video, None)
        self._index.drop(video)
        self._store.remove(video)
