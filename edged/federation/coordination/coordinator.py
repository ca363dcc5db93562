"""The coordinator's side of one cohort's rounds: packets and clock ticks in, events out.

    idle    -> when the window is due, call the roll
    calling -> when all have answered or time is up, publish a roster
    summing -> when every vector is in, take a step; then ask again, or publish the model and end the window

Anything else ends the window as void, and the model stays what it was before it.
"""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Floats
from edged.core.model import LONGEST_SPAN, Learner, Model
from edged.federation import dummies, framing, noise
from edged.federation.coordination.aggregation import Aggregator, choose_roster
from edged.federation.coordination.attendance import Attendance
from edged.federation.framing import MessagePart, Packet, Reason, Refused, RoundId, Topic
from edged.federation.keys import Card, Cohort, Identity
from edged.federation.messages import Answer, Call, End, GlobalModel, Outcome, Roster, pack, unpack, vector_words

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 15.0, 900.0  # after a roll call that made no roster
_LONGEST_ROLL_SECONDS = 30.0


@dataclass(frozen=True)
class Timing:
    period: float | None = None  # seconds between windows; None leaves it to the model
    patience: float = 120.0  # seconds to wait for one iteration's vectors


@dataclass
class Progress:
    """All of a cohort that must survive a restart. Times are Unix seconds."""

    global_model: GlobalModel
    number: int = 0  # the last one given to a window or a model
    closed_at: float | None = None  # when the last roster was published


class Finished(NamedTuple):
    """A window has ended. Save the progress before sending the packets after it."""

    window: int
    outcome: Outcome
    roster: tuple[str, ...]
    missing: Sequence[str]


Event = Packet | Finished


@dataclass
class _Window:
    at: RoundId
    global_model: GlobalModel
    span: float | None
    waiting_since: float
    answers: dict[Card, Answer] = field(default_factory=dict)
    roster: Roster | None = None
    aggregator: Aggregator | None = None


class Coordinator:
    def __init__(
        self, identity: Identity, cohort: Cohort, learner: Learner, progress: Progress, timing: Timing
    ) -> None:
        self.cohort, self.progress = cohort, progress
        self.videos = progress.global_model.videos  # the catalog, which the model takes up at the next roll call
        self.refusals: Counter[str] = Counter()
        self._identity, self._learner, self._timing = identity, learner, timing
        self._window: _Window | None = None
        self._model_digest = b""
        self._retry: tuple[float, float] | None = None  # when the last roll call failed, and how long to wait
        self.attendance = Attendance()

    def connected(self, now: float) -> list[Event]:
        """Start afresh on a new connection: messages were lost, and the broker may have lost the retained model."""
        return [*self._finish(Outcome.INTERRUPTED, now), *self._announce(now)]

    def enrol(self, cohort: Cohort, now: float) -> list[Event]:
        """Take up a changed list of edges."""
        self.cohort, window = cohort, self._window
        if window and any(card not in cohort.edges for card in window.answers):
            return self._finish(Outcome.INTERRUPTED, now)
        return []

    def tick(self, now: float) -> list[Event]:
        window, period = self._window, self._period
        if window is None:
            since, wait = self._retry or (self.progress.closed_at, period)
            # A clock that has stepped back must not put the next window off for years.
            return self.call(now) if since is None or not since <= now < since + min(wait, period) else []
        window.waiting_since = min(window.waiting_since, now)
        waited = now - window.waiting_since
        if window.roster:
            return self._finish(Outcome.MISSING, now) if waited >= self._timing.patience else []
        roll = min(self._timing.patience, _LONGEST_ROLL_SECONDS, max(period / 4, 1.0))
        return self._close_roll(window, now) if waited >= roll else []

    def call(self, now: float, span: float | None = None) -> list[Event]:
        """Open a window over the last `span` seconds; by default, over the time since the last one."""
        events = self._take_up_catalog(now)
        self._window = _Window(RoundId(self._next_number(now)), self.progress.global_model, span, now)
        return [*events, *self._seal("call", self._window.at, pack(Call(self._model_digest, dummies=True)))]

    def receive(self, packet: Packet, now: float) -> list[Event]:
        """Never raises for what is in the packet."""
        try:
            address = Topic.parse(packet.topic)
            if address.edge is None or address.cohort != self.cohort.name:
                raise Refused(Reason.TOPIC)
            card = next((card for card in self.cohort.edges if card.name == address.edge), None)
            if card is None:
                raise Refused(Reason.STRANGER)
            part, window = framing.unseal(card, packet), self._window
            if packet.retained or window is None or part.round != window.at:
                raise Refused(Reason.STALE)
            handle = self._on_answer if address.kind == "here" else self._on_vector
            return handle(window, card, part, now)
        except Refused as refusal:
            self.refusals[refusal.reason.value] += 1
            return []

    @property
    def _period(self) -> float:
        return self._timing.period or self.progress.global_model.model.span

    def _next_number(self, now: float) -> int:
        """Edges expect numbers to rise. Going by the clock lets a restored backup catch up at once."""
        self.progress.number = max(self.progress.number + 1, math.floor(now * 1000))
        return self.progress.number

    def _seal(self, kind: str, at: RoundId, body: bytes) -> list[Packet]:
        retained = kind == "model" and not at.iteration
        return list(framing.seal(self._identity, Topic(self.cohort.name, kind), at, body, retained=retained))

    def _publish(self, global_model: GlobalModel, at: RoundId) -> list[Packet]:
        body = global_model.pack()
        self._model_digest = framing.digest(body)
        return self._seal("model", at, body)

    def _announce(self, now: float) -> list[Packet]:
        return self._publish(self.progress.global_model, RoundId(self._next_number(now)))

    def _take_up_catalog(self, now: float) -> list[Packet]:
        old = self.progress.global_model
        if list(old.videos) == list(self.videos):
            return []
        rows = {video: row for row, video in enumerate(old.videos)}
        source = np.array([rows.get(video, -1) for video in self.videos], np.int64)
        self.progress.global_model = GlobalModel(self._learner.reindexed(old.model, source), self.videos)
        return self._announce(now)

    def _on_answer(self, window: _Window, card: Card, part: MessagePart, now: float) -> list[Event]:
        if window.roster or card in window.answers:
            raise Refused(Reason.STALE)
        answer = unpack(part.body, Answer)
        statement = answer.offer.statement(self.cohort.name, window.at.window)
        if answer.offer.name != card.name or not card.signed(answer.offer.signature, statement):
            raise Refused(Reason.FORGED)
        window.answers[card] = answer
        return self._close_roll(window, now) if len(window.answers) == len(self.cohort.edges) else []

    def _close_roll(self, window: _Window, now: float) -> list[Event]:
        resting = self.attendance.resting
        reliable = {card: answer for card, answer in window.answers.items() if card.name not in resting}
        offers = choose_roster(reliable) or choose_roster(window.answers)
        if not offers:
            return self._finish(Outcome.FEW, now)
        last = self.progress.closed_at
        elapsed = now - last if last is not None and last < now else self._period
        span = window.span or min(elapsed, 2 * self._period, LONGEST_SPAN)
        self.progress.closed_at, self._retry = now, None
        return [*self._ask(window, Roster(self._model_digest, float(span), offers), now)]

    def _ask(self, window: _Window, roster: Roster, now: float) -> list[Packet]:
        window.roster, window.waiting_since = roster, now
        window.aggregator = Aggregator(roster.names, vector_words(self._learner, len(window.global_model.videos)))
        return self._seal("roster", window.at, pack(roster))

    def _on_vector(self, window: _Window, card: Card, part: MessagePart, now: float) -> list[Event]:
        if window.roster is None or window.aggregator is None:
            raise Refused(Reason.STALE)
        window.aggregator.add(card.name, part)
        return [] if window.aggregator.missing else self._step(window, window.roster, window.aggregator, now)

    def _step(self, window: _Window, roster: Roster, aggregator: Aggregator, now: float) -> list[Event]:
        learner, total = self._learner, aggregator.decode()
        if total is None:
            return self._finish(Outcome.UNCANCELLED, now)
        with np.errstate(all="ignore"):  # `accepts` refuses what overflows
            model = self._next_model(window, roster, total)
        if not model or not learner.accepts(model):
            return self._finish(Outcome.IMPLAUSIBLE, now)
        window.global_model = GlobalModel(model, window.global_model.videos)
        window.at = RoundId(window.at.window, window.at.iteration + 1)
        if window.at.iteration == learner.iterations:
            self.progress.global_model = window.global_model
            return self._finish(Outcome.DONE, now)
        packets = self._publish(window.global_model, window.at)
        return [*packets, *self._ask(window, replace(roster, model=self._model_digest), now)]

    def _next_model(self, window: _Window, roster: Roster, total: Floats) -> Model | None:
        learner, model, edges = self._learner, window.global_model.model, len(roster.offers)
        terms = total, roster.span / 3600, edges, noise.deviation(roster.noise, edges)
        if not learner.plausible(*terms):
            return None
        if roster.noise and learner.clip:
            senders, videos = roster.dummy_senders, len(model.rows)
            added = senders * dummies.share(roster.noise, videos, senders)
            if senders < 2:  # first-release edges add none, and a lone sender knows all of its own
                dummies.add(learner.fetches(total), dummies.mean(roster.noise, videos), os.urandom)
                added += dummies.mean(roster.noise, videos)
            dummies.remove(learner, model, total, added)
        return learner.step(model, *terms, window.at.iteration)

    def _finish(self, outcome: Outcome, now: float) -> list[Event]:
        window, self._window = self._window, None
        if window is None:
            return []
        names = window.roster.names if window.roster else ()
        missing = window.aggregator.missing if window.aggregator and outcome == Outcome.MISSING else []
        first_failed_roll = not names and self._retry is None
        if names:
            self.attendance.record(missing)
        else:
            self._retry = now, min(2 * self._retry[1], _LAST_RETRY_SECONDS) if self._retry else _FIRST_RETRY_SECONDS
        # Edges hold the last step's model. One that has not answered may hold none, and be needed for a roster.
        model = self._announce(now) if window.at.iteration or first_failed_roll or not window.answers else []
        end = self._seal("end", RoundId(window.at.window), pack(End(outcome, len(window.answers))))
        return [Finished(window.at.window, outcome, names, missing), *model, *end]
