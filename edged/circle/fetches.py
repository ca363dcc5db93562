"""Carries out what the rounds grant. Nothing here knows whether this edge's viewer was the one who wished."""

import asyncio
import os
from collections import deque

from edged.circle.agreement import Agreement, Denial, Granted
from edged.circle.backlog import Backlog
from edged.circle.ballots import Tally, Workload
from edged.circle.minutes import Minutes
from edged.circle.relay import Relay
from edged.circle.tags import TagIndex, tag_of
from edged.circle.wishes import Verb, Wish
from edged.config import Config
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.dispatch import Dispatch
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.whereabouts import Arriving
from edged.kinds import BatchKind
from edged.live.edge import LiveEdge
from edged.playback.playback import Playback
from edged.sources.entry import Entry
from edged.store.lists import QueuedBatch, QueueState

MAX_LINGERING = 8
FAILURE_SECONDS = 600  # for which an edge votes that its fetch has failed


class CircleFetches:
    def __init__(self, edge: LiveEdge, config: Config, playback: Playback, minutes: Minutes) -> None:
        self.agreement = Agreement(minutes, self.vote, self._workload, os.urandom)
        self.tags, self.backlog = TagIndex(edge.catalog), Backlog(minutes, config.cache_size)
        self.awaited: dict[bytes, asyncio.Future[BatchFetch | Denial]] = {}  # by tag; told of a start, and nothing more
        self._batches, self._dispatcher, self._downloads = playback.batches, playback.dispatcher, playback.downloads
        self._decisions, self._cached, self._allowance = edge.decisions, edge.cached, edge.allowance
        self._players, self._clock = config.players, edge.clock
        self._relays: dict[bytes, Relay] = {}
        self._lingering: dict[bytes, Relay] = {}  # whole here, while others may still be fetching
        self._starts: deque[float] = deque(maxlen=config.players.misses_per_minute)  # uptimes

    def adopt(self, fetch: BatchFetch) -> None:
        """A new fetch of the circle's, or one that is taken up from its record."""
        tag = tag_of(fetch.members[0].entry)
        self._lingering.pop(tag, None)
        self._relays[tag] = Relay(fetch, tag, self.agreement)
        self._tell(tag, fetch)

    def passing(self, video: str) -> Arriving | None:
        """Players of a video that is whole here still wish for seeks. Or only a slow edge's would, and be named."""
        relay = next((relay for relay in self._lingering.values() if relay.member.video == video), None)
        return Arriving(relay.member, relay.fetch) if relay else None

    def expect(self, tag: bytes) -> "asyncio.Future[BatchFetch | Denial]":
        return self.awaited.setdefault(tag, asyncio.get_running_loop().create_future())

    def vote(self, wish: Wish) -> Tally:
        relay = self._running(wish.tag)
        if wish.verb is Verb.SEEK:
            return Tally(willing=wish.tag in self._relays or wish.tag in self._lingering)
        entry, now = self.tags.entry(wish.tag), self._clock.uptime()
        is_full = not relay and self._batches.working() >= self._players.max_batches
        if entry is None or is_full or not self._can_begin():
            return Tally()
        failed = self._batches.failed.of(entry.id)
        has_failed = relay.has_failed if relay else failed is not None and now - failed.time < FAILURE_SECONDS
        return Tally(willing=1, failed=has_failed)

    def act(self, now: float) -> None:
        """After each round, or when one is overdue."""
        for relay in list(self._relays.values()):
            if relay.outgrows_trial and not (relay.has_called_finish or relay.fetch.is_queued):
                relay.has_called_finish = True
                self.agreement.finish(relay.tag, now)
        outcomes, self.agreement.outcomes = self.agreement.outcomes, []
        for outcome in outcomes:
            if not isinstance(outcome, Granted):
                if outcome.wish.verb is Verb.START:
                    self._tell(outcome.wish.tag, outcome.why)
            elif not self._batches.is_stopping:
                self._carry_out(outcome)
        self._retire_ended()
        self._catch_up()
        for relay in (*self._relays.values(), *self._lingering.values()):
            relay.review()

    def owes(self, entry: Entry) -> bool:
        """Whether this edge has yet to catch up on the video."""
        return tag_of(entry) in self.backlog or any(batch.members == (entry.id,) for batch in self._queued())

    def owed(self) -> int:
        return len(self.backlog) + len(self._queued())

    def _queued(self) -> list[QueuedBatch]:
        waiting = QueueState.WAITING, QueueState.OFFLINE
        batches = self._downloads.queue.batches.values()
        return [batch for batch in batches if batch.kind is BatchKind.CIRCLE and batch.state in waiting]

    def _carry_out(self, grant: Granted) -> None:
        wish, relay = grant.wish, self._running(grant.wish.tag)
        if wish.verb is Verb.START and (entry := self.tags.entry(wish.tag)):
            self.backlog.remove(wish.tag)
            self._begin(entry, grant.joined)
        elif steered := relay or (self._lingering.get(wish.tag) if wish.verb is Verb.SEEK else None):
            steered.carry_out(wish)
        elif wish.verb is Verb.FINISH and wish.tag not in self._relays and wish.tag not in self._lingering:
            self.backlog.add(wish.tag)

    def _can_begin(self) -> bool:
        """The whole circle gets as many misses a minute as one device does, since nobody knows whose they are."""
        is_flooded = len(self._starts) == self._starts.maxlen and self._clock.uptime() - self._starts[0] < 60
        return not (is_flooded or self._batches.is_stopping) and not self._allowance.is_spent

    def _begin(self, entry: Entry, joined: int) -> None:
        """Start the video, go on with it, or try it again. The rounds now steer it in place of the queue."""
        tag = tag_of(entry)
        self._starts.append(self._clock.uptime())
        if relay := self._running(tag):
            relay.carry_out(Wish(Verb.START, tag))
            relay.has_called_finish = False
            if relay.has_failed:
                relay.fetch.retry()
            self._tell(tag, relay.fetch)
        if fetch := relay.fetch if relay else self._dispatcher.start(self._dispatch(entry, joined)):
            self._downloads.release(fetch)

    def _dispatch(self, entry: Entry, joined: int) -> Dispatch:
        """`joined` is 0 where this edge catches up by itself."""
        earlier = self._dispatcher.earlier(entry.id, BatchKind.CIRCLE)
        return earlier or Dispatch.drawn(self._decisions.join_circle(entry.id, joined))

    def _retire_ended(self) -> None:
        if not self.agreement.workload.unfinished:
            self._lingering.clear()
        for tag, relay in list(self._relays.items()):
            if relay.fetch.ended.is_set():
                del self._relays[tag]
                relay.withdraw()
                if not relay.member.download.failure:
                    self._lingering = dict([*self._lingering.items(), (tag, relay)][-MAX_LINGERING:])

    def _catch_up(self) -> None:
        for tag in self.backlog.newest_first() if self.tags.is_ready and not self._batches.is_stopping else ():
            entry = self.tags.entry(tag)
            if tag in self._relays or tag not in self.backlog:
                continue
            if entry is None and self.agreement.minutes.mentions(tag):
                self.backlog.await_listing(tag)
            elif entry is None or entry.id in self._cached:
                self.backlog.remove(tag)
            elif not self._downloads.obstacle(BatchKind.CIRCLE, entry.id, self._downloads.conditions()):
                self.backlog.remove(tag, entry.size or 0)
                self._downloads.send(BatchKind.CIRCLE, self._dispatch(entry, 0))

    def _workload(self) -> Workload:
        lives = [relay.fetch.life for relay in self._relays.values()]
        is_behind = any(life.state is BatchState.TRIAL and not life.is_level for life in lives)
        return Workload(is_behind, any(life.state is BatchState.COMMITTED for life in lives))

    def _running(self, tag: bytes) -> Relay | None:
        relay = self._relays.get(tag)
        return relay if relay and relay.fetch.life.is_running else None

    def _tell(self, tag: bytes, news: BatchFetch | Denial) -> None:
        if awaited := self.awaited.pop(tag, None):
            awaited.set_result(news)
