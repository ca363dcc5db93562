"""Runs the queue: begins the batches that it names, and tells it how each try has ended."""

import asyncio
from collections import Counter
from urllib.parse import urlsplit

from msgspec.structs import replace

from edged.background.outcome import outcome_of
from edged.background.queue import BatchQueue, Conditions, Obstacle, QueueEvent, allowance_to_leave
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.dispatch import Dispatch, Dispatcher
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.steering import order
from edged.fetch.members.ration import Ration
from edged.kinds import BatchKind
from edged.live.ahead import LivePlan
from edged.live.allowance import Allowance
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.sources.entry import Entry
from edged.store.lists import QueuedBatch, QueueState, StoredList
from edged.units import Hours

BEAT_SECONDS = 1.0


async def next_beat() -> None:
    """Background batches begin on a steady beat, so that no moment depends on the disk."""
    await asyncio.sleep(BEAT_SECONDS - asyncio.get_running_loop().time() % BEAT_SECONDS)


class Downloads:
    def __init__(
        self,
        stored: StoredList[QueuedBatch],
        batches: Batches,
        dispatcher: Dispatcher,
        catalog: LiveCatalog,
        plan: LivePlan,
        allowance: Allowance,
        hours: Hours | None,
        clock: Clock,
    ) -> None:
        self.queue, self.hours = BatchQueue(stored, stored.write_soon), hours
        self._catalog, self._plan, self._allowance, self._clock = catalog, plan, allowance, clock
        self._stored, self._batches, self.dispatcher = stored, batches, dispatcher
        batches.on_end.append(self._note_end)

    def conditions(self) -> Conditions:
        now, fetching, sending = self._clock.now(), Counter[BatchKind](), set[str]()
        busy = self._batches.fetching()
        for fetch in busy:
            if (queued := self._stored.get(fetch.key)) and queued.state is QueueState.RUNNING:
                fetching[queued.kind] += 1
                sending.update([queued.host] if fetch.has_gained else ())
            elif fetch.life.is_left and fetch.life.has_committed:
                fetching[BatchKind.PLAY] += 1
        is_in_hours, is_link_busy = not self.hours or self.hours.contain(now), not all(one.is_ahead for one in busy)
        daily, left, room = self._allowance.daily, self._allowance.left(), self._batches.room()
        return Conditions(now, is_in_hours, daily, left, room, fetching, is_link_busy, sending)

    def obstacle(self, kind: BatchKind, video: str, conditions: Conditions) -> Obstacle | None:
        """What keeps a new batch for this video from beginning. One of its kind that is queued already goes first."""
        obstacle = self.queue.obstacle(self._describe(kind, (video,), video), conditions)
        is_behind = not obstacle and any(self._stored[key].kind is kind for key in self.queue.ready(conditions))
        return Obstacle.LINK if is_behind else obstacle

    def owing(self, video: str) -> QueuedBatch | None:
        """The queued batch that has yet to bring this video. One that was given up comes last."""
        owing = [batch for batch in self._stored.values() if video in batch.members and video not in batch.whole]
        return min(owing, key=lambda batch: batch.state is QueueState.GIVEN_UP, default=None)

    async def store(self, kind: BatchKind, dispatch: Dispatch) -> None:
        """Have the batch on disk before `send`, so that it outlasts a power cut. Raises WriteFailed."""
        queued = self._describe(kind, dispatch.batch.members, dispatch.batch.real, dispatch.whole)
        await self._stored.write(dispatch.key, replace(queued, state=QueueState.RUNNING))  # so that no step begins it

    def add(self, key: str, kind: BatchKind, members: tuple[str, ...], real: str, edges: int = 0) -> None:
        """Queue a batch, unless the queue is seeing it through already."""
        if (queued := self._stored.get(key)) is None or queued.state is QueueState.GIVEN_UP:
            self._stored.write_soon(key, self._describe(kind, members, real, edges=edges))

    def send(self, kind: BatchKind, dispatch: Dispatch) -> BatchFetch | None:
        """Begin a batch now. The queue sees it through to its end, whatever becomes of the wish for its video."""
        self.add(dispatch.key, kind, dispatch.batch.members, dispatch.batch.real, dispatch.batch.edges)
        return None if self._batches.is_stopping else self._begin(dispatch)

    def adopt(self, kind: BatchKind, fetch: BatchFetch) -> None:
        """The same for a batch that a player has begun."""
        self.add(fetch.key, kind, fetch.batch.members, fetch.batch.real)
        self._take_over(fetch)

    def release(self, fetch: BatchFetch) -> None:
        """The circle's rounds steer it from now on."""
        self._stored.write_soon(fetch.key, None)
        fetch.is_queued = False

    def begin_next(self, kind: BatchKind) -> BatchFetch | None:
        """Begin the first batch of this kind that may."""
        for key in self.queue.ready(self.conditions()) if not self._batches.is_stopping else ():
            if self._stored[key].kind is kind and (fetch := self._begin(self.dispatcher.again(key))):
                return fetch
        return None

    def step(self) -> None:
        """Call it on the beat."""
        self._queue_put_away()
        self._drop_needless()
        self.queue.expire(self._clock.now())
        for kind in {batch.kind: None for batch in self._stored.values()}:
            while self.begin_next(kind):
                pass

    def _describe(
        self, kind: BatchKind, members: tuple[str, ...], real: str, whole: tuple[str, ...] = (), edges: int = 0
    ) -> QueuedBatch:
        entries = [entry for video in members if (entry := self._catalog.entry(video))]
        host = _host_of(entries[0]) if entries else ""
        size = min((entry.size or 0 for entry in entries), default=0)
        return QueuedBatch(real, members, whole, kind=kind, host=host, size=size, edges=edges)

    def _begin(self, dispatch: Dispatch) -> BatchFetch | None:
        fetch = self._batches.live(dispatch.key) or self.dispatcher.start(dispatch)
        if fetch is None:
            self._stored.write_soon(dispatch.key, None)
        elif fetch.life.is_running:
            self._take_over(fetch)
            return fetch
        return None

    def _take_over(self, fetch: BatchFetch) -> None:
        queued = self._stored[fetch.key]
        self.queue.note(fetch.key, QueueEvent.BEGINS, host=_host_of(fetch.members[0].entry))
        if fetch.is_queued:
            return
        fetch.is_queued, fetch.pauses_at = True, allowance_to_leave(queued, self._allowance.daily)
        for member in fetch.members:
            member.ration = Ration(*queued.costs.get(member.video, (0, 0)), is_limited=True)
        if not fetch.life.has_committed:
            fetch.go_on(order(), fetch.device)
        if not (fetch.is_ahead or fetch.kind is BatchKind.CIRCLE or fetch.playhead.has_players):
            fetch.leave()

    def _queue_put_away(self) -> None:
        """They go on unasked: if only a viewer took them up, that would show that the real video was unfinished."""
        for key, saved in list(self._batches.records.put_away.items()):
            if saved.is_committed and not saved.has_ended:
                self.add(key, saved.kind, tuple(member.video for member in saved.members), saved.real, saved.edges)

    def _drop_needless(self) -> None:
        for key, batch in list(self._stored.items()):
            if self._is_needless(batch.kind, batch.members[0]) and not self._batches.live(key):
                self._stored.write_soon(key, None)
                self._batches.records.discard(key)

    def _is_needless(self, kind: BatchKind, video: str) -> bool:
        """Without a circle, a circle's batch would go bare. A second fetch would take the rounds from the first."""
        if kind is BatchKind.CIRCLE:
            shared = (fetch.batch.members for fetch in self._batches.fetching() if fetch.kind is kind)
            return not self._batches.circle or (video,) in shared
        return kind is BatchKind.AHEAD and not self._plan.has(video)

    def _note_end(self, fetch: BatchFetch) -> None:
        queued, now, batch = self._stored.get(fetch.key), self._clock.now(), fetch.batch
        outcome = outcome_of(fetch, queued.whole if queued else ())
        if outcome.event is QueueEvent.ARRIVES and fetch.has_gained:
            self.queue.note_arrival(_host_of(fetch.members[0].entry), now)
            if fetch.is_ahead:
                self._plan.arrived(batch.real, fetch.members[0].download.body.end)
        # The others have it, so an edge that fetched it again only for its own viewer would be named.
        is_owed_to_circle = fetch.kind is BatchKind.CIRCLE and (fetch.life.has_committed or not fetch.life.was_stopped)
        if not queued and is_owed_to_circle and outcome.event is not QueueEvent.ARRIVES:
            self.add(fetch.key, fetch.kind, batch.members, batch.real, batch.edges)
            self.queue.note(fetch.key, QueueEvent.BEGINS)
        if fetch.key in self._stored:
            self.queue.end(fetch.key, outcome, now)


def _host_of(entry: Entry) -> str:
    return urlsplit(entry.url).netloc.rpartition("@")[2]
