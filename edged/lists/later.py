"""Watch later: the list, and the batch that each of its videos needs. The queue sees those batches through."""

import asyncio
import secrets

from msgspec.structs import replace

from edged.background import downloads
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.dispatch import Dispatch
from edged.fetch.batches.failed import failure_of
from edged.fetch.batches.steering import order
from edged.fetch.batches.whereabouts import Arriving, Broken, InBatch, Whereabouts, is_on_trial
from edged.fetch.failures import Failure
from edged.fetch.members.storage import Storage
from edged.kinds import BatchKind
from edged.lists.limits import MAX_LATER, DoesNotFit, require_room
from edged.lists.standings import Stage, Standings
from edged.live.edge import LiveEdge
from edged.playback.misses import CircleWishes
from edged.playback.playback import Playback
from edged.store.lists import LaterVideo, QueueState
from edged.store.writer import WriteFailed
from edged.units import show_size

NO_ROOM = "the cache or the disk has no room for it"
ASK_AGAIN_SECONDS = 60  # after the circle could not fetch a video
_RANDOM = secrets.SystemRandom()


class WatchLater:
    def __init__(self, edge: LiveEdge, playback: Playback) -> None:
        self.items, self.hours = edge.lists.later, playback.downloads.hours
        self._catalog, self._cached, self._plan = edge.catalog, edge.cached, edge.plan
        self._decisions, self._clock = edge.decisions, edge.clock
        self._batches, self._dispatcher, self._downloads = playback.batches, playback.dispatcher, playback.downloads
        self._misses = playback.misses
        self._put_off: dict[str, float] = {}  # the videos that the circle could not fetch, and until what uptime
        self.standings = Standings(
            self.items, self._put_off, edge.catalog, edge.cached, edge.plan, self._batches, self._downloads
        )
        self._batches.on_end.append(self._note_end)

    async def add(self, video: str) -> None:
        """A video that has failed gets another try. Raises DoesNotFit or WriteFailed."""
        item, standing = self.items.get(video), self.standings.of(video)
        if standing and standing.stage is not Stage.FAILED:
            return
        if not item:
            require_room(self.items, MAX_LATER, "videos in Watch later")
        self._require_cache(video)
        added = item.added if item else self._clock.now()
        await self.items.write(video, LaterVideo(added, is_served=video in self._cached))

    async def remove(self, video: str) -> None:
        """Its batch goes on, if it has begun."""
        await self.items.write(video, None)

    def room(self) -> int:
        """The bytes of the cache that fetching ahead leaves. It never makes way, or its gaps would give sizes away."""
        promised = sum(self._cached.size_of(video) for video in self._plan.promised() if video not in self.items)
        return max(self._cached.capacity - promised, 0)

    def size(self) -> int:
        """Of the videos that have room or are to get it, as far as their sizes are known."""
        return sum(self._cached.size_of(each.video) for each in self.standings.all() if each.stage is not Stage.FAILED)

    async def step(self) -> None:
        """Begin at most one batch. Call it on the queue's beat."""
        unserved = [video for video, item in self.items.items() if not item.is_served]
        if self._batches.is_stopping or not unserved:
            return
        for video in [video for video, until in self._put_off.items() if until <= self._clock.uptime()]:
            del self._put_off[video]
        for video in unserved:
            self._use_batch_under_way(video)
        conditions = self._downloads.conditions()
        waiting = (video for video in unserved if self._needs_batch(video) and video not in self._put_off)
        ready = (video for video in waiting if not self._downloads.obstacle(BatchKind.LATER, video, conditions))
        if (first := next(ready, None)) is None:
            return
        if self._misses.circle and await self._is_left_to(self._misses.circle, first):
            return
        try:
            async with self._dispatcher.deciding:
                if self._needs_batch(first):
                    await self._send(first)
        except WriteFailed as error:
            self._serve(first, str(error))

    def _use_batch_under_way(self, video: str) -> None:
        """One that is running may be throwing the video away. Then the video gets its own when that has ended."""
        found = self._batches.locate(video)
        if video in self._cached or self._state_in_queue(video) in (QueueState.WAITING, QueueState.OFFLINE):
            self._serve(video)
        elif isinstance(found, Arriving) and not is_on_trial(found) and _can_be_kept(found):
            self._adopt(found)  # at once, or its batch would be tried again only if this member failed

    def _needs_batch(self, video: str) -> bool:
        item, found = self.items.get(video), self._batches.locate(video)
        if not item or item.is_served or not self._catalog.entry(video) or self.standings.is_planned(video):
            return False
        is_queued = self._state_in_queue(video) not in (None, QueueState.GIVEN_UP)
        return _has_no_batch_to_its_end(found) and not is_queued and video not in self._cached

    def _state_in_queue(self, video: str) -> QueueState | None:
        queued = self._downloads.owing(video)
        return queued.state if queued and queued.kind is not BatchKind.AHEAD else None

    async def _send(self, video: str) -> None:
        """The batch that a play would send, and all of it. Raises WriteFailed, and then nothing has left."""
        if isinstance(found := self._batches.locate(video), InBatch):
            self._adopt(found)
            return
        dispatch = self._dispatcher.earlier(video)
        if dispatch is None:
            self._batches.cache.vacate(video)
            dispatch = Dispatch.drawn(await self._decisions.draw_for_later(video))
        try:
            await self._downloads.store(BatchKind.LATER, dispatch)
        except WriteFailed:
            if dispatch.is_drawn:
                self._decisions.withdraw(dispatch.batch)
            raise
        self._downloads.send(BatchKind.LATER, dispatch)
        self._serve(video)

    async def _is_left_to(self, circle: CircleWishes, video: str) -> bool:
        """The wish leaves at a random point of the beat, whose phase would name this edge: lone batches show it."""
        await asyncio.sleep(_RANDOM.uniform(0, downloads.BEAT_SECONDS))
        if not self._needs_batch(video):
            return True
        try:
            fetch = await circle.bring(video, self._batches.locate(video))
        except Failure:
            self._put_off[video] = self._clock.uptime() + ASK_AGAIN_SECONDS
            return True
        if fetch:
            self._adopt(InBatch(fetch.members[0], fetch))
        return fetch is not None

    def _adopt(self, found: InBatch) -> None:
        fetch = found.fetch
        fetch.placement.keep(found.member)
        if fetch.kind is BatchKind.CIRCLE:
            fetch.playhead.steering.go_on(order())
        else:
            if isinstance(found, Broken):
                fetch.retry()
            self._downloads.adopt(BatchKind.LATER, fetch)
        self._serve(found.member.video)

    def _serve(self, video: str, problem: str = "") -> None:
        if item := self.items.get(video):
            self.items.write_soon(video, replace(item, is_served=True, problem=problem))

    def _note_end(self, fetch: BatchFetch) -> None:
        """A video whose fetch ahead was given up gets no batch unasked: it would stand out in it."""
        for member in fetch.members if not fetch.life.was_stopped else ():
            item, queued = self.items.get(member.video), self._downloads.owing(member.video)
            is_given_up = queued and queued.state is QueueState.GIVEN_UP
            if item and (item.is_served or (fetch.is_ahead and is_given_up)) and not member.was_fetched:
                self._serve(member.video, "" if member.video in self._cached else str(failure_of(member) or NO_ROOM))

    def _require_cache(self, video: str) -> None:
        room, size = self.room(), self._cached.size_of(video)
        free = max(room - self.size(), 0)
        if self._cached.is_promised(video) or 0 < free >= size:
            return
        needs = f"This video takes {show_size(size)}, and" if size else "The cache is full:"
        remedy = "Watch or remove another video" if 0 < room >= size else "Ask the edge's owner for a larger cache_size"
        raise DoesNotFit(f"{needs} Watch later has {show_size(free)} of the cache left. {remedy}.")


def _has_no_batch_to_its_end(found: Whereabouts) -> bool:
    return not isinstance(found, InBatch) or is_on_trial(found) or isinstance(found, Broken)


def _can_be_kept(found: Arriving) -> bool:
    download = found.member.download
    is_declined_for_good = download.is_finished and download.body.storage is Storage.SPOOLED
    return not (found.fetch.is_ahead or is_declined_for_good or download.body.storage is Storage.TAIL)
