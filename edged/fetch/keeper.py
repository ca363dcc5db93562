"""Says where each member's bytes go, and keeps the media files in step with the node's cache index."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Sequence

from edged.daemon.node import Node
from edged.fetch.body import Disk, Fate
from edged.fetch.member import Member
from edged.store.media import MediaStore, StoredTitle

MAX_OPEN_TITLES = 64
_HEADROOM = 1.1  # on an estimate, so that it need not be raised at every segment

logger = logging.getLogger(__name__)


class Keeper:
    def __init__(self, node: Node, store: MediaStore) -> None:
        self.disk = Disk()
        self.watched: set[Member] = set()  # stored for their viewers even if the cache declines them
        self._node, self._store = node, store
        self._cached: dict[str, int] = {}  # sizes, oldest first
        self._reserved: dict[Member, int] = {}
        self._open: OrderedDict[str, StoredTitle] = OrderedDict()

    async def reconcile(self) -> None:
        self._cached = dict(self._node.cached())
        for video in await asyncio.to_thread(self._store.reconcile, self._cached):
            self._drop(video)

    def stored(self, video: str) -> StoredTitle | None:
        if title := self._open.get(video):
            self._open.move_to_end(video)
            return title
        if video not in self._cached:
            return None
        if title := self._store.open(video):
            self._open[video] = title
            if len(self._open) > MAX_OPEN_TITLES:
                self._open.popitem(last=False)
        else:
            logger.warning("A cached title was damaged or deleted, and will be fetched again")
            self._drop(video)
        return title

    def has_whole(self, member: Member) -> bool:
        """Whether a member is in the cache, or lacks only the wait for the disk."""
        download = member.download
        is_kept = member in self._reserved or member.video in self._cached
        return is_kept and download.is_verified and download.body.fate is Fate.FILE and download.is_whole

    def decide(self, members: Sequence[Member]) -> None:
        """Offer members to the cache together, or offer one again that has outgrown its reservation."""
        sizes = {member: _expected_size(member) for member in members}
        pinned = [member.video for member in self._reserved if member not in sizes]
        kept, evicted = self._node.admit({member.video: size for member, size in sizes.items()}, pinned)
        for video in evicted:
            self._drop(video)
        for member, size in sizes.items():
            if member.video in kept:
                self._reserved[member] = size
            else:
                self.release(member)
            if member.download.body.fate is Fate.UNDECIDED:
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
        file = download.body.file if download.body.fate is Fate.FILE else None
        if member in self._reserved and file and download.is_verified and not download.failure:
            title = StoredTitle(file, download.layout())
            try:
                await asyncio.to_thread(self._store.commit, member.video, title)
            except OSError as error:
                logger.warning("A title could not be cached: %s", error.strerror)
            else:
                del self._reserved[member]
                self._cached[member.video] = title.layout.size
                await self._node.complete(member.video, title.layout.size)
        elif download.body.fate is Fate.WINDOW:
            logger.warning("A title could not be stored: the disk is full or failing")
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
        body.fate = Fate.WINDOW

    def _find_room(self, member: Member, size: int) -> bool:
        """On a disk that is smaller than the cache, a watched title takes the room of the oldest cached ones."""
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
        self._node.drop(video)
        self._store.remove(video)


def _expected_size(member: Member) -> int:
    download = member.download
    end, parts = download.body.end, download.parts.values()
    if download.is_finished or not download.course or all(part.size is not None for part in parts):
        return end
    if len(parts) == 1:  # a file that came without a length
        return member.catalog_size if member.catalog_size and member.catalog_size >= end else 2 * end
    return round(_HEADROOM * max(end, download.course.estimate_size()))
