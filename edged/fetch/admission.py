"""Says where each member's bytes go, and keeps the media files in step with the live edge's cache index."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Sequence

from edged.daemon.live_edge import LiveEdge
from edged.fetch.body import Disk, StorageDecision
from edged.fetch.member import Member
from edged.store.media import MediaStore, StoredVideo

MAX_OPEN_VIDEOS = 64
_HEADROOM = 1.1  # on an estimate, so that it need not be raised at every segment

logger = logging.getLogger(__name__)


class CacheAdmission:
    def __init__(self, edge: LiveEdge, store: MediaStore) -> None:
        self.disk = Disk()
        self.watched: set[Member] = set()  # stored for their viewers even if the cache declines them
        self._edge, self._store = edge, store
        self._cached: dict[str, int] = {}  # sizes, oldest first
        self._reserved: dict[Member, int] = {}
        self._open: OrderedDict[str, StoredVideo] = OrderedDict()

    async def reconcile(self) -> None:
        self._cached = dict(self._edge.cached())
        for video in await asyncio.to_thread(self._store.reconcile, self._cached):
            self._drop(video)

    def stored(self, video: str) -> StoredVideo | None:
        if stored := self._open.get(video):
            self._open.move_to_end(video)
            return stored
        if video not in self._cached:
            return None
        if stored := self._store.open(video):
            self._open[video] = stored
            if len(self._open) > MAX_OPEN_VIDEOS:
                self._open.popitem(last=False)
        else:
            logger.warning("A cached video was damaged or deleted, and will be fetched again")
            self._drop(video)
        return stored

    def has_whole(self, member: Member) -> bool:
        """Whether a member is in the cache, or lacks only the wait for the disk."""
        download = member.download
        is_kept = member in self._reserved or member.video in self._cached
        return is_kept and download.is_verified and download.body.storage is StorageDecision.FILE and download.is_whole

    def decide(self, members: Sequence[Member]) -> None:
        """Offer members to the cache together, or offer one again that has outgrown its reservation."""
        sizes = {member: _expected_size(member) for member in members}
        pinned = [member.video for member in self._reserved if member not in sizes]
        kept, evicted = self._edge.admit({member.video: size for member, size in sizes.items()}, pinned)
        for video in evicted:
            self._drop(video)
        for member, size in sizes.items():
            if member.video in kept:
                self._reserved[member] = size
            else:
                self.release(member)
            if member.download.body.storage is StorageDecision.UNDECIDED:
                self._open_file(member, size)
            if member not in self._reserved and member not in self.watched:
                member.download.body.discard()

    def follow(self, member: Member) -> None:
        """Keep a decided member's reservation ahead of its bytes."""
        if member in self._reserved and member.download.body.end > self._reserved[member]:
            self.decide([member])

    async def conclude(self, member: Member) -> None:
        """Put a finished member in the cache if it is whole and has a place there."""
        download = member.download
        self.follow(member)
        await self.disk.flush()
        file = download.body.file if download.body.storage is StorageDecision.FILE else None
        if member in self._reserved and file and download.is_verified and not download.failure:
            stored = StoredVideo(file, download.layout())
            try:
                await asyncio.to_thread(self._store.commit, member.video, stored)
            except OSError as error:
                logger.warning("A video could not be cached: %s", error.strerror)
            else:
                del self._reserved[member]
                self._cached[member.video] = stored.layout.size
                await self._edge.complete(member.video, stored.layout.size)
        elif download.body.storage is StorageDecision.WINDOW:
            logger.warning("A video could not be stored: the disk is full or failing")
        self.release(member)

    def _open_file(self, member: Member, size: int) -> None:
        body = member.download.body
        if member not in self._reserved and member not in self.watched:
            return
        try:
            if self._find_room(member, size):
                reserved = member in self._reserved
                body.keep_in(self._store.create(member.video) if reserved else self._store.create_nameless())
                return
        except OSError as error:
            logger.warning("A media file could not be created: %s", error.strerror)
        self.release(member)
        body.storage = StorageDecision.WINDOW

    def _find_room(self, member: Member, size: int) -> bool:
        """On a disk that is smaller than the cache, a watched video takes the room of the oldest cached ones."""
        size += sum(room - other.download.received for other, room in self._reserved.items() if other is not member)
        if self._store.has_room(size):
            return True
        if member not in self.watched or not self._store.has_room(size - sum(self._cached.values())):
            return False
        while self._cached and not self._store.has_room(size):
            self._drop(next(iter(self._cached)))
        return True

    def release(self, member: Member) -> None:
        """Give up a member's place in the cache, if it has one. Its viewers keep the open file."""
        if self._reserved.pop(member, None) is not None:
            self._drop(member.video)

    def _drop(self, video: str) -> None:
        self._cached.pop(video, None)
        self._open.pop(video, None)
        self._edge.drop(video)
        self._store.remove(video)


def _expected_size(member: Member) -> int:
    download = member.download
    end, parts = download.body.end, download.parts.values()
    if download.is_finished or not download.schedule or all(part.size is not None for part in parts):
        return end
    if len(parts) == 1:  # a file that came without a length
        return member.catalog_size if member.catalog_size and member.catalog_size >= end else 2 * end
    return round(_HEADROOM * max(end, download.schedule.estimate_size()))
