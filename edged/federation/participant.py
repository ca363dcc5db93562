"""An edge's side of a round: packets in, events out.

    call    -> answer with a fresh key
    roster  -> check it, emit a Release; the caller takes the window durably and passes it to `release`
    roster of a later iteration -> the same views, under the same roster, against the next model
    end     -> forget the keys

Views leave only through `release`, and a window's key is used up by the first roster that is accepted.
"""

import math
import os
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from edged.core.arrays import Ints
from edged.core.model import Learner, Model, Window
from edged.federation import fixedpoint, framing, masks, noise, vectors
from edged.federation.edge import Release
from edged.federation.framing import MessagePart, Packet, Reason, Refused, RoundId, Topic
from edged.federation.keys import Cohort, Identity
from edged.federation.messages import NO_HISTORY, Answer, Call, End, GlobalModel, Offer, Outcome, Roster, pack, unpack

_SLACK = 0.9  # of the minimum window, for a coordinator whose period is the same but whose messages jitter


@dataclass(frozen=True)
class Rules:
    """What an edge insists on, whatever the coordinator says."""

    learner: Learner
    noise: float
    min_roster: int = 3
    min_window: float = 600.0  # seconds


class Ended(NamedTuple):
    window: int
    outcome: Outcome


class Send(NamedTuple):
    packets: Iterable[Packet]


Event = Send | Model | Release | Ended


class _Answered(NamedTuple):
    key: masks.WindowKey
    offer: Offer


@dataclass
class _RoundState:
    """This edge's place on a roster."""

    window: int
    roster: Roster
    digest: bytes
    secrets: dict[str, bytes]  # emptied when the window ends
    iteration: int = 0
    views: Window | None = None


class Participant:
    def __init__(
        self,
        identity: Identity,
        cohort: Cohort,
        rules: Rules,
        slots_of: Callable[[Collection[str]], Ints],
        last_release: tuple[int, float] | None = None,
        entropy: noise.Entropy = os.urandom,
    ) -> None:
        self.identity, self.cohort, self._rules = identity, cohort, rules
        self._slots_of, self._entropy = slots_of, entropy
        self._window, self._released_at = last_release or (-1, -math.inf)
        self._assembly = framing.Assembly()
        self._global_model: GlobalModel | None = None
        self._model_digest = b""
        self._waiting: tuple[str, MessagePart] | None = None  # a message that may have overtaken its model
        self._answered: _Answered | None = None
        self._round_state: _RoundState | None = None
        self._earlier: Window | None = None
        self._trouble = ""
        self.refusals: Counter[str] = Counter()

    @property
    def trouble(self) -> str:
        """Why this edge is sending nothing; empty if it is taking part."""
        if len(self.cohort.members) < self._rules.min_roster:
            return self._too_few(len(self.cohort.members), "pinned, this one included")
        return self._trouble

    @property
    def has_model(self) -> bool:
        return self._global_model is not None

    def receive(self, packet: Packet, now: float) -> list[Event]:
        """Never raises for what is in the packet. `now` is in Unix seconds."""
        events: list[Event] = []
        try:
            address = Topic.parse(packet.topic)
            if address.edge or address.cohort != self.cohort.name:
                raise Refused(Reason.TOPIC)
            part = framing.unseal(self.cohort.coordinator, packet)
            if address.kind == "model":
                events += self._on_model(part)
            elif packet.retained:
                raise Refused(Reason.STALE)
            else:
                return self._dispatch(address.kind, part, now)
            if self._waiting and self._assembly.complete:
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

    def _note(self, refusal: Refused) -> None:
        self.refusals[refusal.reason.value] += 1
        self._trouble = refusal.detail or self._trouble

    def _too_few(self, count: int, what: str) -> str:
        return f"its minimum roster is {self._rules.min_roster} edges, and only {count} {what}"

    def _dispatch(self, kind: str, part: MessagePart, now: float) -> list[Event]:
        if part.total != 1:
            raise Refused(Reason.OVERSIZED)
        if part.round.window < self._window:
            raise Refused(Reason.STALE)
        if kind == "end":
            return self._on_end(part.round.window, unpack(part.body, End))
        return self._on_call(part, now) if kind == "call" else self._on_roster(part, now)

    def _on_model(self, part: MessagePart) -> list[Event]:
        body = self._assembly.add(part)
        if body is None:
            return []
        learner = self._rules.learner
        self._global_model, self._model_digest = None, b""  # so that two large models are never held at once
        self._global_model, self._model_digest = GlobalModel.unpack(body, learner), part.digest
        del body
        if part.round.iteration:
            return []  # a step within a window, which may yet be void
        return [vectors.in_slots(learner, self._global_model.model, self._slots_of(self._global_model.videos))]

    def _require_model(self, wanted: bytes, kind: str, part: MessagePart) -> None:
        if wanted != self._model_digest:
            self._waiting = kind, part
            raise Refused(Reason.OTHER_MODEL, self._trouble or "it lacks the model that the coordinator names")

    def _on_call(self, part: MessagePart, now: float) -> list[Event]:
        if part.round.window == self._window:
            raise Refused(Reason.STALE)
        self._require_model(unpack(part.body, Call).model, "call", part)
        self._window, self._answered = part.round.window, None
        if len(self.cohort.members) < self._rules.min_roster:
            raise Refused(Reason.SMALL_ROSTER)
        self._released_at = min(self._released_at, now)  # the clock may have stepped back
        self._require_length(now - self._released_at)
        key = masks.WindowKey(self._entropy(32))
        history = self._round_state.digest if self._round_state and self._round_state.views else NO_HISTORY
        wanted = self._rules.learner.applied_noise(self._rules.noise)
        offer = Offer(self.identity.card.name, key.public, wanted, history, b"")
        offer = replace(offer, signature=self.identity.sign(offer.statement(self.cohort.name, self._window)))
        self._answered = _Answered(key, offer)
        answer = Answer(offer, self._rules.min_roster, [card.digest for card in self.cohort.members])
        return [Send(self._seal("here", RoundId(self._window), pack(answer)))]

    def _require_length(self, seconds: float) -> None:
        if seconds < _SLACK * self._rules.min_window:
            raise Refused(Reason.TOO_SOON, f"it was asked sooner than its minimum window, {self._rules.min_window:g} s")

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
        if self._answered is None or window != self._window or iteration:
            return []  # a round that this edge is not in
        if self._answered.offer not in roster.offers:
            self._trouble = "it was left off the roster: it and the other members may not all have pinned each other"
            return []
        self._require_model(roster.model, "roster", part)
        return [self._take_seat(roster, self._answered.key, now)]

    def _require_pinned(self, roster: Roster, window: int) -> None:
        cards = {card.name: card for card in self.cohort.members}
        for offer in roster.offers:
            card = cards.get(offer.name)
            if card is None or not card.signed(offer.signature, offer.statement(self.cohort.name, window)):
                raise Refused(Reason.UNPINNED, f"the roster named {offer.name} with a key that is not pinned")

    def _take_seat(self, roster: Roster, key: masks.WindowKey, now: float) -> Release:
        names, last = roster.names, self._round_state
        if list(names) != sorted(set(names)):
            raise Refused(Reason.MALFORMED)
        if len(names) < self._rules.min_roster:
            raise Refused(Reason.SMALL_ROSTER, self._too_few(len(names), "were on the roster"))
        self._require_length(roster.span)
        self._require_pinned(roster, self._window)
        try:
            secrets = {peer.name: key.agree(peer.key) for peer in roster.offers if peer.name != self.identity.card.name}
        except ValueError:
            raise Refused(Reason.MALFORMED) from None
        # All members keep their history or none does: one who alone dropped it would show it by the difference.
        unchanged = last and last.roster.names == names and all(peer.history == last.digest for peer in roster.offers)
        self._earlier = last.views if last and unchanged else None
        self._round_state = _RoundState(self._window, roster, roster.digest(self.cohort.name, self._window), secrets)
        self._answered, self._released_at, self._trouble = None, now, ""
        epsilon = noise.epsilon(roster.noise, len(names)) if self._rules.learner.clip else math.inf
        if epsilon == math.inf:
            return Release(self._window, roster.span, names, None, None)
        return Release(self._window, roster.span, names, epsilon, noise.DELTA)

    def _vector(self, round_state: _RoundState, views: Window) -> Iterable[Packet]:
        assert self._global_model, "a roster is accepted only with its model"
        learner, global_model = self._rules.learner, self._global_model
        vector = vectors.exact_vector(learner, global_model.model, views, self._slots_of(global_model.videos))
        noised = learner.noised(len(global_model.videos))
        vector[:noised] += noise.share(noised, round_state.roster.noise, len(round_state.roster.offers), self._entropy)
        try:
            words = fixedpoint.encode(vector)
        except ValueError:
            raise Refused(Reason.BAD_MODEL, "the coordinator's model gives numbers too large to send") from None
        context = (
            f"{framing.ROOT} mask\0".encode()
            + round_state.digest
            + struct.pack(">H", round_state.iteration)
            + self._model_digest
        )
        masks.apply(words, self.identity.card.name, round_state.secrets, context)
        return self._seal(
            "up", RoundId(round_state.window, round_state.iteration), words.astype("<u8", copy=False).data.cast("B")
        )

    def _on_end(self, window: int, end: End) -> list[Event]:
        if self._answered and window == self._window and end.outcome == Outcome.FEW:
            enough = end.answered >= self._rules.min_roster
            too_few = self._too_few(end.answered, "answered the roll call")
            self._trouble = "too few of the edges that answered accept each other" if enough else too_few
        self._window, self._answered, self._waiting = window, None, None
        if not (self._round_state and self._round_state.window == window and self._round_state.secrets):
            return []
        self._round_state.secrets = {}
        return [Ended(window, end.outcome)]

    def _seal(self, kind: str, at: RoundId, body: bytes | memoryview) -> Iterable[Packet]:
        return framing.seal(self.identity, Topic(self.cohort.name, kind, self.identity.card.name), at, body)
