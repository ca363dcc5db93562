"""Watch later: the list, where each of its videos stands, and when the next batch may begin."""

import asyncio
import secrets
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from edged.config import Config
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.failed import failure_of
from edged.fetch.batches.steering import order
from edged.fetch.batches.whereabouts import Arriving, Broken, Ending, InBatch, Whereabouts
from edged.fetch.failures import Failure
from edged.fetch.members.member import Member
from edged.fetch.members.storage import Storage
from edged.lists.later_batches import LaterBatches
from edged.lists.limits import MAX_LATER, DoesNotFit, require_place
from edged.live.edge import LiveEdge
from edged.playback.misses import CircleWishes
from edged.playback.playback import Playback
from edged.store.lists import LaterVideo
from edged.store.writer import WriteFailed
from edged.units import show_size

NO_ROOM = "the cache or the disk has no room for it"
LOST = "its download was cut short, or it is no longer in the cache, which may have become too small"
ASK_AGAIN_SECONDS = 60  # after the circle could not fetch a video
BEAT_SECONDS = 1.0
_RANDOM = secrets.SystemRandom()


class Stage(Enum):
    READY = auto()
    FETCHING = auto()
    QUEUED = auto()
    AWAITS_LINK = auto()
    AWAITS_HOURS = auto()
    AWAITS_ALLOWANCE = auto()
    AWAITS_PLAN = auto()  # it is to be fetched ahead, which needs no decoys
    AWAITS_CIRCLE = auto()
    AWAITS_RETRY = auto()
    FAILED = auto()
    UNLISTED = auto()


class Standing(NamedTuple):
    video: str
    stage: Stage
    share: float = 0  # of it that has arrived
    problem: str = ""


class WatchLater:
    def __init__(self, edge: LiveEdge, playback: Playback, config: Config) -> None:
        self.items, self.hours = edge.lists.later, config.origin.background_hours
        self._edge, self._batches, self._allowance = edge, playback.batches, playback.allowance
        self._misses = playback.misses
        self._put_off: dict[str, float] = {}  # the videos that the circle could not fetch, and until what uptime
        self._sent = LaterBatches(edge, self._batches)
        self._batches.on_end.append(self._note_end)

    async def add(self, video: str) -> None:
        """A video that has failed gets another try. Raises DoesNotFit or WriteFailed."""
        item = self.items.get(video)
        if item and self._standing(video, Stage.QUEUED).stage is not Stage.FAILED:
            return
        if not item:
            require_place(self.items, MAX_LATER, "videos in Watch later")
        self._require_room(video)
        added = item.added if item else self._edge.clock.now()
        await self.items.write(video, LaterVideo(added, is_served=video in self._edge.cached))

    async def remove(self, video: str) -> None:
        """Its batch goes on, if it has begun."""
        await self.items.write(video, None)

    def standings(self) -> list[Standing]:
        """In the order of fetching."""
        standings, waiting = [], self._obstacle() or Stage.QUEUED
        for video in self.items:
            standings.append(self._standing(video, waiting))
            if standings[-1].stage is Stage.FETCHING and waiting is Stage.AWAITS_LINK:
                waiting = Stage.QUEUED
        return standings

    def standing(self, video: str) -> Standing | None:
        return self._standing(video, self._obstacle() or Stage.QUEUED) if video in self.items else None

    def room(self) -> int:
        """The bytes of the cache that fetching ahead leaves. It never makes way, or its gaps would give sizes away."""
        plan, ids = self._edge.core.ahead, self._edge.catalog.index.ids
        promised = sum(self._size(ids[slot]) for slot in plan.promised if ids[slot] not in self.items)
        return max(self._edge.core.cache.capacity - promised, 0)

    def size(self) -> int:
        """Of the videos that have room or are to get it, as far as their sizes are known."""
        standings = (self._standing(video, Stage.QUEUED) for video in self.items)
        return sum(self._size(each.video) for each in standings if each.stage is not Stage.FAILED)

    async def step(self) -> None:
        """Begin at most one batch. Call it on a steady beat, so that no moment depends on the disk."""
        if self._batches.is_stopping or not (self.items or self._sent.items):
            return
        now = self._edge.clock.uptime()
        self._put_off = {video: until for video, until in self._put_off.items() if now < until}
        waiting = [(video, found) for video, found in self._unserved() if video not in self._put_off]
        if self._obstacle() or self._sent.resume_one() or not waiting:
            return
        video, found = waiting[0]
        if self._misses.circle:
            if await self._is_left_to(self._misses.circle, video):
                return
            if video not in (still_waiting := dict(self._unserved())):  # the circle may have taken its time
                return
            found = still_waiting[video]
        if isinstance(found, InBatch):
            self._adopt(found)
            return
        try:
            await self._sent.begin(video, found)
        except WriteFailed as error:
            self._serve(video, str(error))
        else:
            self._serve(video)

    async def _is_left_to(self, circle: CircleWishes, video: str) -> bool:
        """The wish leaves at a random point of the beat, whose phase would name this edge: lone batches show it."""
        await asyncio.sleep(_RANDOM.uniform(0, BEAT_SECONDS))
        if video not in (waiting := dict(self._unserved())):
            return True
        try:
            fetch = await circle.bring(video, waiting[video])
        except Failure:
            self._put_off[video] = self._edge.clock.uptime() + ASK_AGAIN_SECONDS
            return True
        if fetch:
            self._adopt(InBatch(fetch.members[0], fetch))
        return fetch is not None

    def _unserved(self) -> Iterator[tuple[str, Whereabouts]]:
        """The videos that need a batch. Those that turn out to have one are struck off on the way."""
        for video in [video for video, item in self.items.items() if not item.is_served]:
            if video in self._edge.cached or self._sent.owing(video):
                self._serve(video)
            elif self._edge.catalog.entry(video) and not self._is_planned(video):
                found = self._batches.locate(video)
                if not isinstance(found, InBatch) or _is_on_trial(found) or isinstance(found, Broken):
                    yield video, found
                elif found.fetch.batch and _can_be_kept(found):
                    self._adopt(found)  # at once, or its batch would be tried again only if this member failed

    def _adopt(self, found: InBatch) -> None:
        found.fetch.placement.keep(found.member)
        if found.fetch.batch and found.fetch.batch.edges:  # only the circle's rounds may steer it
            found.fetch.playhead.steering.go_on(order())
        else:
            self._sent.adopt(found)
        self._serve(found.member.video)

    def _serve(self, video: str, problem: str = "") -> None:
        if item := self.items.get(video):
            self.items.write_soon(video, replace(item, is_served=True, problem=problem))

    def _note_end(self, fetch: BatchFetch) -> None:
        is_of_circle = fetch.batch and fetch.batch.edges
        if (is_of_circle or fetch.key in self._sent.items) and not fetch.life.was_stopped:
            for member in fetch.members:
                if (item := self.items.get(member.video)) and item.is_served and not member.was_fetched:
                    is_cached = member.video in self._edge.cached
                    self._serve(member.video, "" if is_cached else str(failure_of(member) or NO_ROOM))
        self._sent.note_end(fetch)

    def _obstacle(self) -> Stage | None:
        """With the allowance spent it waits, also where a play would go without decoys."""
        if self.hours and not self.hours.contain(self._edge.clock.now()):
            return Stage.AWAITS_HOURS
        if self._allowance.is_spent:
            return Stage.AWAITS_ALLOWANCE
        return Stage.AWAITS_LINK if self._batches.are_fetching() else None

    def _standing(self, video: str, waiting: Stage) -> Standing:
        item = self.items[video]
        if not self._edge.catalog.entry(video):
            return Standing(video, Stage.UNLISTED)
        if video in self._edge.cached:
            return Standing(video, Stage.READY, 1)
        found = self._batches.locate(video)
        if isinstance(found, Arriving) and (item.is_served or not _is_on_trial(found)):
            return Standing(video, Stage.FETCHING, _share_of(found.member))
        if batch := self._sent.owing(video):
            return Standing(video, Stage.AWAITS_RETRY if batch.failures else waiting, problem=item.problem)
        if self._is_planned(video):
            return Standing(video, Stage.AWAITS_PLAN)
        if video in self._put_off:
            return Standing(video, Stage.AWAITS_CIRCLE)
        return (
            Standing(video, Stage.FAILED, problem=item.problem or LOST) if item.is_served else Standing(video, waiting)
        )

    def _is_planned(self, video: str) -> bool:
        return self._edge.core.ahead.awaits(self._edge.catalog.index.slots[video])

    def _size(self, video: str) -> int:
        core, slot = self._edge.core, self._edge.catalog.index.slots.get(video)
        return 0 if slot is None else core.cache.sizes.get(slot) or core.metadata.size.item(slot)

    def _require_room(self, video: str) -> None:
        room, size = self.room(), self._size(video)
        free = max(room - self.size(), 0)
        is_promised = self._edge.catalog.index.slots[video] in self._edge.core.ahead.promised
        if is_promised or 0 < free >= size:
            return
        needs = f"This video takes {show_size(size)}, and" if size else "The cache is full:"
        remedy = "Watch or remove another video" if 0 < room >= size else "Ask the edge's owner for a larger cache_size"
        raise DoesNotFit(f"{needs} Watch later has {show_size(free)} of the cache left. {remedy}.")


def _is_on_trial(found: InBatch) -> bool:
    return bool(found.fetch.batch) and not found.fetch.life.has_committed and not isinstance(found, Ending)


def _can_be_kept(found: InBatch) -> bool:
    download = found.member.download
    is_lost = download.body.storage is Storage.TAIL or (
        download.is_finished and download.body.storage is Storage.SPOOLED
    )
    return isinstance(found, Arriving) and not is_lost


def _share_of(member: Member) -> float:
    download = member.download
    size = download.schedule.estimate_size() if download.schedule else 0
    return min(download.body.arrived.count() / size, 0.99) if size else 0
