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
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.steering import order
from edged.fetch.batches.whereabouts import Arriving
from edged.fetch.failures import Gone
from edged.live.allowance import Allowance
from edged.live.edge import LiveEdge
from edged.sources.entry import Entry

MAX_CATCHING_UP = 2
MAX_LINGERING = 8
FAILURE_SECONDS = 600  # for which an edge votes that its fetch has failed


class CircleFetches:
    def __init__(
        self, edge: LiveEdge, config: Config, batches: Batches, allowance: Allowance, minutes: Minutes
    ) -> None:
        self.agreement = Agreement(minutes, self.vote, self._workload, os.urandom)
        self.tags, self.backlog = TagIndex(edge.catalog), Backlog(minutes, config.cache_size)
        self.awaited: dict[bytes, asyncio.Future[BatchFetch | Denial]] = {}  # by tag; told of a start, and nothing more
        self._edge, self._players, self._batches, self._allowance = edge, config.players, batches, allowance
        self._relays: dict[bytes, Relay] = {}
        self._lingering: dict[bytes, Relay] = {}  # whole here, while others may still be fetching
        self._catching_up: set[bytes] = set()
        self._starts: deque[float] = deque(maxlen=config.players.misses_per_minute)  # uptimes

    def adopt(self, fetch: BatchFetch) -> None:
        """A new fetch of the circle's, or one that is taken up from its record."""
        tag = tag_of(fetch.members[0].entry)
        self._lingering.pop(tag, None)
        self._relays[tag] = Relay(fetch, tag, self.agreement)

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
        entry, now = self.tags.entry(wish.tag), self._edge.clock.uptime()
        is_full = not relay and self._batches.working() >= self._players.max_batches
        if entry is None or is_full or not self._can_begin():
            return Tally()
        failed = self._batches.failed.of(entry.id)
        has_failed = relay.has_failed if relay else failed is not None and now - failed.time < FAILURE_SECONDS
        return Tally(willing=1, failed=has_failed)

    def follow(self, now: float) -> None:
        """After each round, or when one is overdue."""
        for relay in list(self._relays.values()):
            if relay.outgrows_trial and not relay.has_called_finish:
                relay.has_called_finish = True
                self.agreement.finish(relay.tag, now)
        outcomes, self.agreement.outcomes = self.agreement.outcomes, []
        for outcome in outcomes:
            if not isinstance(outcome, Granted):
                if outcome.wish.verb is Verb.START:
                    self._tell(outcome.wish.tag, outcome.why)
            elif not self._batches.is_stopping:
                self._carry_out(outcome)
        self._retire_ended(now)
        self._catch_up(now)
        for relay in (*self._relays.values(), *self._lingering.values()):
            relay.review()

    def close(self, now: float) -> None:
        """The edge is stopping. A committed fetch that will leave no record is caught up on after the next start."""
        self.follow(now)
        for tag, relay in self._relays.items():
            leaves_record = relay.fetch.size > 0 and relay.fetch.is_worth_saving
            if relay.fetch.life.has_committed and not leaves_record and not relay.member.download.is_finished:
                self.backlog.add(tag)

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
        is_flooded = len(self._starts) == self._starts.maxlen and self._edge.clock.uptime() - self._starts[0] < 60
        return not (is_flooded or self._batches.is_stopping) and not self._allowance.is_spent

    def _begin(self, entry: Entry, joined: int) -> BatchFetch:
        """Start the video, go on with it, or try it again. `joined` is 0 where this edge catches up by itself."""
        batches, tag = self._batches, tag_of(entry)
        self._starts.append(self._edge.clock.uptime())
        if relay := self._running(tag):
            fetch = relay.fetch
            relay.carry_out(Wish(Verb.START, tag))
            relay.has_called_finish = False
            if relay.has_failed:
                fetch.retry()
        else:
            records = (key for key, saved in batches.records.holding(entry.id) if saved.edges)
            taken_up = batches.take_up(key) if (key := next(records, None)) else None
            is_retry = batches.failed.of(entry.id) is not None
            fetch = taken_up or batches.start(self._edge.decisions.join_circle(entry.id, joined, is_retry=is_retry))
        self._tell(tag, fetch)
        return fetch

    def _retire_ended(self, now: float) -> None:
        if not self.agreement.workload.unfinished:
            self._lingering.clear()
        for tag, relay in list(self._relays.items()):
            if self._batches.has(relay.fetch.key):
                continue
            del self._relays[tag]
            self._catching_up.discard(tag)
            relay.withdraw()
            if not relay.member.download.failure:
                self._lingering = dict([*self._lingering.items(), (tag, relay)][-MAX_LINGERING:])
            elif (failed := self._batches.failed.of(relay.member.video)) and not isinstance(failed.failure, Gone):
                self.backlog.add_failed(tag, failed.attempts, now + failed.failure.retry_after)

    def _catch_up(self, now: float) -> None:
        while len(self._catching_up) < MAX_CATCHING_UP and (tag := self.backlog.next(now, self._relays)):
            if not (self._can_begin() and self.tags.is_ready):
                return
            entry = self.tags.entry(tag)
            if entry is None and self.agreement.minutes.mentions(tag):
                self.backlog.await_listing(tag, now)
                continue
            if entry is None or entry.id in self._edge.cached:
                self.backlog.remove(tag)
                continue
            self.backlog.remove(tag, entry.size or 0)
            self._catching_up.add(tag)
            self._begin(entry, 0).go_on(order())
            self._relays[tag].has_called_finish = True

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
