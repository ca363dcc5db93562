"""An edge's side of a round: packets in, events out.

    call    -> answer with a fresh key
    roster  -> check it, emit a Release; the caller takes the window durably and passes it to `release`
    roster of a later iteration -> the same views, under the same roster, against the next model
    end     -> forget the keys

Views leave only through `release`, and a window's key is used up by the first roster that is accepted.
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.core.model import Learner, Window
from edged.federation import framing, masks, noise
from edged.federation.edge import Release
from edged.federation.framing import MessagePart, Packet, Reason, Refused, RoundId, Topic
from edged.federation.keys import Cohort, Identity
from edged.federation.messages import ADDS_DUMMIES, NO_HISTORY, Answer, Call, End, Offer, Outcome, Roster, pack, unpack
from edged.federation.participation import vectors
from edged.federation.participation.held_model import HeldModel, Published
from edged.federation.participation.ordering import WindowOrder
from edged.federation.participation.round_state import RoundState

_SLACK = 0.9  # of the minimum window, for a coordinator whose period is the same but whose messages jitter


@dataclass(frozen=True)
class Rules:
    """What an edge insists on, whatever the coordinator says."""

    learner: Learner
    noise: float
    min_roster: int = 3
    min_window: float = 600.0  # seconds

    def offered_noise(self, edges: int) -> float:
        """Never far below what the fewest coins give, or a first-release coordinator finds the sum implausible."""
        wanted = self.learner.applied_noise(self.noise)
        return wanted and max(wanted, 0.99 * noise.deviation(noise.STEP / 2, edges))


class Ended(NamedTuple):
    window: int
    outcome: Outcome


class Send(NamedTuple):
    packets: Iterable[Packet]


Event = Send | Published | Release | Ended


class _Answered(NamedTuple):
    key: masks.WindowKey
    offer: Offer


class Participant:
    def __init__(
        self,
        identity: Identity,
        cohort: Cohort,
        rules: Rules,
        slots_of: Callable[[Collection[str]], Ints],
        last_release: tuple[int, float] | None = None,
        entropy: noise.Entropy = os.urandom,
        model_signed_at: float | None = None,
    ) -> None:
        self.identity, self.cohort, self._rules = identity, cohort, rules
        self._slots_of, self._entropy = slots_of, entropy
        window, self._released_at = last_release or (-1, -math.inf)
        self._order = WindowOrder(window)
        self.model = HeldModel(rules.learner, slots_of, model_signed_at)
        self.fault = ""  # why the edge could not record a window now; it answers no call meanwhile
        self._waiting: tuple[str, MessagePart] | None = None  # a message that may have overtaken its model
        self._answered: _Answered | None = None
        self._round_state: RoundState | None = None
        self._earlier: Window | None = None
        self._trouble = ""
        self.refusals: Counter[str] = Counter()

    @property
    def trouble(self) -> str:
        """Why this edge is sending nothing; empty if it is taking part."""
        if len(self.cohort.edges) < self._rules.min_roster:
            return self._too_few(len(self.cohort.edges), "pinned, this one included")
        return self.fault or self._trouble

    def receive(self, packet: Packet, now: float) -> list[Event]:
        """Never raises for what is in the packet. `now` is in Unix seconds."""
        events: list[Event] = []
        try:
            address = Topic.parse(packet.topic)
            if address.edge or address.cohort != self.cohort.name:
                raise Refused(Reason.TOPIC)
            part = framing.unseal(self.cohort.coordinator, packet)
            if address.kind == "model":
                events += self.model.add(part, now)
            elif packet.retained:
                raise Refused(Reason.STALE)
            else:
                return self._dispatch(address.kind, part, now)
            if self._waiting and self.model.complete:
                waiting, self._waiting = self._waiting, None
                events += self._dispatch(*waiting, now)
        except Refused as refusal:
            self._note(refusal)
        return events

    def release(self, views: Window) -> Iterable[Packet]:
        """The first vector of the window that the last Release announced."""
        round_state = self._round_state
        if round_state is None or round_state.views is not None:
            raise RuntimeError("no roster is waiting for views")
        round_state.views, self._earlier = vectors.with_history(views, self._earlier), None
        try:
            return self._vector(round_state, round_state.views)
        except Refused as refusal:
            self._note(refusal)
            return []

    def abstain(self) -> Iterable[Packet]:
        """In place of `release`, if the window could not be recorded: noise and masks alone, which save the round.

        Exact sums get nothing, since the peers would then hide among fewer households than they agreed to.
        """
        if not (self._round_state and self._round_state.roster.noise and self._rules.learner.clip):
            return []
        nothing = np.zeros(0, np.int64)
        return self.release(Window(self._round_state.roster.span / 3600, np.zeros(0), nothing, nothing))

    def _note(self, refusal: Refused) -> None:
        self.refusals[refusal.reason.value] += 1
        self._trouble = refusal.detail or self._trouble

    def _too_few(self, count: int, what: str) -> str:
        return f"its minimum roster is {self._rules.min_roster} edges, and only {count} {what}"

    def _dispatch(self, kind: str, part: MessagePart, now: float) -> list[Event]:
        if part.total != 1:
            raise Refused(Reason.OVERSIZED)
        if kind == "call":
            return self._on_call(part, now)
        self._order.check(part.round.window, now)
        return self._on_end(part.round.window, unpack(part.body, End)) if kind == "end" else self._on_roster(part, now)

    def _require_model(self, wanted: bytes, kind: str, part: MessagePart) -> None:
        if wanted != self.model.digest:
            self._waiting = kind, part
            raise Refused(Reason.OTHER_MODEL, self._trouble or "it lacks the model that the coordinator names")

    def _on_call(self, part: MessagePart, now: float) -> list[Event]:
        window = part.round.window
        self._order.check_call(window, now)
        call = unpack(part.body, Call)
        self.model.count_from(window)
        self._require_model(call.model, "call", part)
        self._order.move_to(window)
        self._answered = None
        if len(self.cohort.edges) < self._rules.min_roster:
            raise Refused(Reason.SMALL_ROSTER)
        self._released_at = min(self._released_at, now)  # the clock may have stepped back
        if now - self._released_at < _SLACK * self._rules.min_window:
            raise Refused(Reason.TOO_SOON, f"it was asked sooner than its minimum window, {self._rules.min_window:g} s")
        if self.fault:
            return []
        key = masks.WindowKey(self._entropy(32))
        history = self._round_state.digest if self._round_state and self._round_state.views else NO_HISTORY
        if call.dummies and self._rules.learner.clip:
            history = ADDS_DUMMIES
        offer = Offer(
            self.identity.card.name, key.public, self._rules.offered_noise(len(self.cohort.edges)), history, b""
        )
        offer = replace(offer, signature=self.identity.sign(offer.statement(self.cohort.name, window)))
        self._answered = _Answered(key, offer)
        answer = Answer(offer, self._rules.min_roster, [card.digest for card in self.cohort.edges])
        return [Send(self._seal("here", RoundId(window), pack(answer)))]

    def _on_roster(self, part: MessagePart, now: float) -> list[Event]:
        (window, iteration), roster, round_state = part.round, unpack(part.body, Roster), self._round_state
        if round_state and round_state.window == window:
            if roster.digest(self.cohort.name, window) != round_state.digest:
                raise Refused(Reason.SECOND_ROSTER)
            # One vector an iteration: a second would reuse the masks, or give a second draw of the noise.
            if not (
                round_state.secrets
                and round_state.views
                and round_state.iteration < iteration < self._rules.learner.iterations
            ):
                raise Refused(Reason.STALE)
            self._require_pinned(roster, window)
            self._require_model(roster.model, "roster", part)
            round_state.iteration = iteration
            return [Send(self._vector(round_state, round_state.views))]
        if self._answered is None or window != self._order.current or iteration:
            return []  # a round that this edge is not in
        if self._answered.offer not in roster.offers:
            self._trouble = (
                "it was left off the roster: it failed two rounds, or a member has yet to pin it or be pinned"
            )
            return []
        self._require_model(roster.model, "roster", part)
        return [self._join_roster(roster, window, self._answered.key, now)]

    def _require_pinned(self, roster: Roster, window: int) -> None:
        cards = {card.name: card for card in self.cohort.edges}
        for offer in roster.offers:
            card = cards.get(offer.name)
            if card is None or not card.signed(offer.signature, offer.statement(self.cohort.name, window)):
                raise Refused(Reason.UNPINNED, f"the roster named {offer.name} with a key that is not pinned")

    def _join_roster(self, roster: Roster, window: int, key: masks.WindowKey, now: float) -> Release:
        names, last = roster.names, self._round_state
        if list(names) != sorted(set(names)):
            raise Refused(Reason.MALFORMED)
        if len(names) < self._rules.min_roster:
            raise Refused(Reason.SMALL_ROSTER, self._too_few(len(names), "were on the roster"))
        self._require_pinned(roster, window)
        try:
            secrets = {peer.name: key.agree(peer.key) for peer in roster.offers if peer.name != self.identity.card.name}
        except ValueError:
            raise Refused(Reason.MALFORMED) from None
        # All edges keep their history or none does: one that alone dropped it would show it by the difference.
        unchanged = last and last.roster.names == names and all(peer.history == last.digest for peer in roster.offers)
        self._earlier = last.views if last and unchanged else None
        self._round_state = RoundState(window, roster, roster.digest(self.cohort.name, window), secrets)
        self._answered, self._released_at, self._trouble = None, now, ""
        self.model.trust_numbers()
        # Refusing a short span would void the window for all. An edge that skips calls has the earlier views to give.
        short = roster.span < _SLACK * self._rules.min_window
        span = roster.span + self._rules.min_window * short
        epsilon = noise.epsilon(roster.noise, len(names)) if self._rules.learner.clip else math.inf
        if epsilon == math.inf:
            return Release(window, span, names, None, None)
        return Release(window, span, names, epsilon, noise.DELTA)

    def _vector(self, round_state: RoundState, views: Window) -> Iterable[Packet]:
        learner, global_model, roster = self._rules.learner, self.model.global_model, round_state.roster
        assert global_model, "a roster is accepted only with its model"
        vector = vectors.exact_vector(learner, global_model.model, views, self._slots_of(global_model.videos))
        pledged = roster.offers[roster.names.index(self.identity.card.name)].history == ADDS_DUMMIES
        vectors.add_noise(learner, vector, len(global_model.videos), roster, pledged, self._entropy)
        words = round_state.masked(vector, self.identity.card.name, self.model.digest)
        return self._seal(
            "up", RoundId(round_state.window, round_state.iteration), words.astype("<u8", copy=False).data.cast("B")
        )

    def _on_end(self, window: int, end: End) -> list[Event]:
        if self._answered and window == self._order.current and end.outcome == Outcome.FEW:
            enough = end.answered >= self._rules.min_roster
            too_few = self._too_few(end.answered, "answered the roll call")
            self._trouble = "too few of the edges that answered accept each other" if enough else too_few
        self._order.move_to(window)
        self._answered, self._waiting = None, None
        if not (self._round_state and self._round_state.window == window and self._round_state.secrets):
            return []
        self._round_state.secrets = {}
        return [Ended(window, end.outcome)]

    def _seal(self, kind: str, at: RoundId, body: bytes | memoryview) -> Iterable[Packet]:
        return framing.seal(self.identity, Topic(self.cohort.name, kind, self.identity.card.name), at, body)
