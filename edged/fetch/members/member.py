"""One video of a batch. Nothing that a member holds says whether the video is watched."""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol

from edged.fetch.batches import life
from edged.fetch.batches.life import MemberProgress
from edged.fetch.members.body import Body, Disk, StorageDecision
from edged.fetch.members.download import Download
from edged.fetch.origin.client import OriginClient
from edged.sources.entry import Entry
from edged.store.unfinished import SavedMember

_LEAST_BYTES_A_SECOND = 32 << 10  # assumed of segments not yet seen, since a film may open on a black screen


class Conductor(Protocol):
    """What a member needs of its batch."""

    def make_room(self, member: "Member") -> None:
        """The member's download is about to grow to `body.end`."""

    def start_over(self, member: "Member") -> None:
        """What the member has fetched is worthless."""

    async def turn(self, member: "Member") -> None:
        """Returns when the member may ask for more."""

    async def pace(self, member: "Member", size: int, *, can_drop: bool = False) -> None:
        """The member has read `size` bytes. Returns when it may read on, or else should drop its request."""

    @property
    def gives_way(self) -> bool:
        """Whether requests under way should be dropped. Merely unread, they would fill the buffers on the way."""


class Member:
    def __init__(self, entry: Entry, url: Callable[[], str], client: OriginClient, disk: Disk) -> None:
        """`url` gives the catalog's latest URL, whose token may have been renewed."""
        self.video, self.entry, self.url, self.client = entry.id, entry, url, client
        self.download = Download(Body(disk))
        self.saved: SavedMember | None = None  # an earlier fetch, until the origin has shown that it can go on
        self.was_fetched = False  # whole, by the batch that this one repeats
        self.position = 0.0  # of the batch, as a share of each member's length
        self._disk = disk
        self._size: int | None = None

    def move(self, position: float) -> None:
        self.position = position
        if self.download.schedule:
            self.download.schedule.move(position)

    def renew(self) -> Download:
        """Begin a new, empty download, and return the old one."""
        old, self.download, self.saved, self._size = self.download, Download(Body(self._disk)), None, None
        if old.body.storage is StorageDecision.DISCARDED:
            self.download.body.discard()
        return old

    def reached(self) -> float:
        download = self.download
        return math.inf if download.is_finished else download.schedule.reached() if download.schedule else 0

    def progress(self) -> MemberProgress:
        schedule, quiet_since = self.download.schedule, self.client.caller.quiet_since
        if schedule and schedule.has_begun and self._size is None and (size := schedule.estimate_size()):
            least = 0 if self.download.is_file else _LEAST_BYTES_A_SECOND * (schedule.length or 0)
            self._size = max(size, round(least))
        is_silent = quiet_since is not None and asyncio.get_running_loop().time() - quiet_since >= life.SILENCE_SECONDS
        is_timed = not (schedule and self.download.is_file and schedule.stated_seconds is None)
        length, has_failed = schedule.length if schedule else None, self.download.failure is not None
        return MemberProgress(self.reached(), length, self._size, is_silent, is_timed, has_failed)
