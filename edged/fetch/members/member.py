"""One video of a batch. Nothing that a member holds says whether the video is watched."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import NamedTuple, Protocol

from edged.fetch.failures import Failure
from edged.fetch.members.body import Body, Disk
from edged.fetch.members.download import Download
from edged.fetch.members.ration import Ration
from edged.fetch.members.storage import Storage, StorageEvent
from edged.fetch.origin.client import OriginClient
from edged.sources.entry import Entry
from edged.store.unfinished import SavedMember

SILENCE_SECONDS = 1.0  # after which a member holds the others back no longer
_LEAST_BYTES_A_SECOND = 32 << 10  # assumed of segments not yet seen, since a film may open on a black screen


class MemberProgress(NamedTuple):
    """What the provider knows of a member too."""

    reached: float  # seconds of playing time from the batch's position; infinite once it is whole or has failed
    length: float | None  # seconds; None while unknown
    size: int | None
    is_silent: bool = False  # the origin has kept it waiting for SILENCE_SECONDS
    is_timed: bool = True  # false if its length is only a guess from its size
    has_failed: bool = False


class Conductor(Protocol):
    """What a member needs of its batch."""

    def make_room(self, member: "Member") -> None:
        """The member's download is about to grow to `body.end`."""

    def start_over(self, member: "Member", cause: Failure) -> None:
        """What the member has fetched is worthless. It gets a new download."""

    async def turn(self, member: "Member") -> None:
        """Returns when the member may ask for more."""

    async def pace(self, member: "Member", size: int, *, can_drop: bool = False) -> None:
        """The member has read `size` bytes. Returns when it may read on, or else should drop its request."""

    @property
    def horizon(self) -> float:
        """The playing time up to which the members may run. It is infinite once the batch has committed."""

    @property
    def gives_way(self) -> bool:
        """Whether requests under way should be dropped. Merely unread, they would fill the buffers on the way."""


class Member:
    def __init__(
        self,
        entry: Entry,
        url: Callable[[], str],
        look_up: Callable[[], Awaitable[bool]],
        client: OriginClient,
        disk: Disk,
    ) -> None:
        """`url` gives its latest URL, whose token may have been renewed. `look_up` says if its site has a new one."""
        self.look_up = look_up
        self.video, self.entry, self.url, self.client = entry.id, entry, url, client
        self.download = Download(Body(disk))
        self.saved: SavedMember | None = None  # an earlier fetch, until the origin has shown that it can go on
        self.was_fetched = False  # whole, by the batch that this one repeats
        self.ration = Ration()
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
        if old.body.storage is Storage.DISCARDED:
            self.download.body.note(StorageEvent.DECLINED)
        return old

    def reached(self) -> float:
        download = self.download
        return math.inf if download.is_finished else download.schedule.reached() if download.schedule else 0

    def progress(self) -> MemberProgress:
        schedule, quiet_since = self.download.schedule, self.client.caller.quiet_since
        if schedule and schedule.has_begun and self._size is None and (size := schedule.estimate_size()):
            least = 0 if self.download.is_file else _LEAST_BYTES_A_SECOND * (schedule.length or 0)
            self._size = max(size, round(least))
        is_silent = quiet_since is not None and asyncio.get_running_loop().time() - quiet_since >= SILENCE_SECONDS
        is_timed = not (schedule and self.download.is_file and schedule.stated_seconds is None)
        length, has_failed = schedule.length if schedule else None, self.download.failure is not None
        return MemberProgress(self.reached(), length, self._size, is_silent, is_timed, has_failed)
