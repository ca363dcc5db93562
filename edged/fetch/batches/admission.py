"""Says where each member's bytes go, and keeps the media files in step with the live edge's cache index."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path

from edged.fetch.members.body import Disk, StorageDecision
from edged.fetch.members.member import Member
from edged.live.edge import LiveEdge
from edged.store.media import MediaStore, StoredVideo
from edged.store.unfinished import UnfinishedStore

MAX_OPEN_VIDEOS = 64
_TRIAL_BYTES = 16 << 20  # free on the disk, for a member to begin its trial there
_HEADROOM = 1.1  # on an estimate, so that it need not be raised at every segment

logger = logging.getLogger(__name__)


class CacheAdmission:
    def __init__(self, edge: LiveEdge, folder: Path) -> None:
        self.disk = Disk()
        self.unfinished = UnfinishedStore(folder)
        self.drafts: dict[Member, Path] = {}
        self.watched: set[Member] = set()  # stored for their viewers even if the cache declines them
        self._edge, self._store = edge, MediaStore(folder)
        self._offered: set[Member] = set()
        self._cached: dict[str, int] = {}  # sizes, oldest first
        self._reserved: dict[Member, int] = {}
        self._open: OrderedDict[str, StoredVideo] = OrderedDict()

    async def reconcile(self) -> None:
        self._cached = dict(self._edge.cached())
        for video in await asyncio.to_thread(self._store.reconcile, self._cached, keep_unfinished=True):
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

    def is_cached(self, video: str) -> bool:
        return video in self._cached

    def has_whole(self, member: Member) -> bool:
        """Whether a member is in the cache, or lacks only the wait for the disk."""
        download = member.download
        is_kept = member in self._reserved or member.video in self._cached
        return is_kept and download.is_verified and download.body.storage is StorageDecision.FILE and download.is_whole

    def awaits_offer(self, member: Member) -> bool:
        is_storable = member.download.body.storage in (StorageDecision.UNDECIDED, StorageDecision.FILE)
        return is_storable and member not in self._offered

    def keep_on_trial(self, member: Member) -> None:
        """Keep a member's bytes outside the cache, until its batch commits."""
        self._open_file(member, _TRIAL_BYTES, in_draft=True)
        if member.download.body.storage is StorageDecision.WINDOW and member not in self.watched:
            member.download.body.discard()

    def decide(self, members: Sequence[Member], *, in_drafts: bool = False) -> None:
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
            is_wanted = member in self._reserved or member in self.watched
            if is_wanted and member.download.body.storage is StorageDecision.UNDECIDED:
                self._open_file(member, size, in_draft=in_drafts)
            elif is_wanted and member not in self._offered and not self._find_room(member, size - _held(member)):
                self.release(member)
            self._offered.add(member)
            if member not in self._reserved and member not in self.watched:
                self.disown(member)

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
                await asyncio.to_thread(self._store.commit, member.video, stored, self.drafts.get(member))
            except OSError as error:
                logger.warning("A video could not be cached: %s", error.strerror)
            else:
                self._reserved.pop(member, None)
                self.drafts.pop(member, None)
                self._cached[member.video] = stored.layout.size
                await self._edge.complete(member.video, stored.layout.size)
        elif download.body.storage is StorageDecision.WINDOW:
            logger.warning("A video could not be stored: the disk is full or failing")
        self.release(member)

    def _open_file(self, member: Member, size: int, *, in_draft: bool) -> None:
        body = member.download.body
        try:
            if self._find_room(member, size):
                if in_draft:
                    self.drafts[member], file = self.unfinished.create_draft()
                elif member in self._reserved:
                    file = self._store.create(member.video)
                else:
                    file = self._store.create_nameless()
                body.keep_in(file)
                return
        except OSError as error:
            logger.warning("A media file could not be created: %s", error.strerror)
        self.release(member)
        body.storage = StorageDecision.WINDOW

    def _find_room(self, member: Member, size: int) -> bool:
        """On a disk that is smaller than the cache, a watched video takes the room of the oldest cached ones."""
        size += sum(room - _held(other) for other, room in self._reserved.items() if other is not member)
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

    def withdraw(self, member: Member) -> None:
        """It has failed. Its draft stays, and it is offered anew if it goes on."""
        self.release(member)
        self._offered.discard(member)

    def forget(self, member: Member) -> None:
        """Give up all that is kept of a member."""
        self.withdraw(member)
        if draft := self.drafts.pop(member, None):
            self.unfinished.remove_drafts([draft.name])

    def disown(self, member: Member) -> None:
        """From now on its bytes are thrown away. Its fetch goes on as before."""
        self.forget(member)
        member.download.body.discard()

    def let_go(self, member: Member, *, keeps_draft: bool) -> None:
        """Its batch has ended."""
        self.watched.discard(member)
        if keeps_draft:
            self.drafts.pop(member, None)
        self.forget(member)

    def _drop(self, video: str) -> None:
        self._cached.pop(video, None)
        self._open.pop(video, None)
        self._edge.drop(video)
        self._store.remove(video)


def _held(member: Member) -> int:
    return member.download.body.arrived.count()


def _expected_size(member: Member) -> int:
    download = member.download
    end, parts = download.body.end, download.parts.values()
    if download.is_finished or not download.schedule or all(part.size is not None for part in parts):
        return end
    if download.is_file:  # a file that came without a length
        return member.entry.size if member.entry.size and member.entry.size >= end else 2 * end
    return round(_HEADROOM * max(end, download.schedule.estimate_size()))
