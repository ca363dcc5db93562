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
from edged.federation import fixedpoint, masks, noise, vectors, wire
from edged.federation.host import Release
from edged.federation.keys import Cohort, Identity
from edged.federation.messages import NO_HISTORY, Answer, Call, Edition, End, Offer, Outcome, Roster, pack, unpack
from edged.federation.wire import Address, Packet, Part, Reason, Refused, Round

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
class _Seat:
    """This edge's place on a roster."""

    window: int
    roster: Roster
    digest: bytes
    secrets: dict[str, bytes]  # emptied when the window ends
    iteration: int = 0
    views: Window | None = None


class Member:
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
        self._assembly = wire.Assembly()
        self._edition: Edition | None = None
        self._model_digest = b""
        self._waiting: tuple[str, Part] | None = None  # a message that may have overtaken its model
        self._answered: _Answered | None = None
        self._seat: _Seat | None = None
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
        return self._edition is not None

    def receive(self, packet: Packet, now: float) -> list[Event]:
        """Never raises for what is in the packet. `now` is in Unix seconds."""
        events: list[Event] = []
        try:
            address = Address.parse(packet.topic)
            if address.edge or address.cohort != self.cohort.name:
                raise Refused(Reason.TOPIC)
            part = wire.unseal(self.cohort.coordinator, packet)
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
        seat = self._seat
        if seat is None or seat.views is not None:
            raise RuntimeError("no roster is waiting for views")
        seat.views, self._earlier = vectors.with_history(views, self._earlier), None
        try:
            return self._vector(seat, seat.views)
        except Refused as refusal:
            self._note(refusal)
            return []

    def _note(self, refusal: Refused) -> None:
        self.refusals[refusal.reason.value] += 1
        self._trouble = refusal.detail or self._trouble

    def _too_few(self, count: int, what: str) -> str:
        return f"its minimum roster is {self._rules.min_roster} edges, and only {count} {what}"

    def _dispatch(self, kind: str, part: Part, now: float) -> list[Event]:
        if part.total != 1:
            raise Refused(Reason.OVERSIZED)
        if part.round.window < self._window:
            raise Refused(Reason.STALE)
        if kind == "end":
            return self._on_end(part.round.window, unpack(part.body, End))
        return self._on_call(part, now) if kind == "call" else self._on_roster(part, now)

    def _on_model(self, part: Part) -> list[Event]:
        body = self._assembly.add(part)
        if body is None:
            return []
        learner = self._rules.learner
        self._edition, self._model_digest = None, b""  # so that two large models are never held at once
        self._edition, self._model_digest = Edition.unpack(body, learner), part.digest
        del body
        if part.round.iteration:
            return []  # a step within a window, which may yet be void
        return [vectors.in_slots(learner, self._edition.model, self._slots_of(self._edition.videos))]

    def _require_model(self, wanted: bytes, kind: str, part: Part) -> None:
        if wanted != self._model_digest:
            self._waiting = kind, part
            raise Refused(Reason.OTHER_MODEL, self._trouble or "it lacks the model that the coordinator names")

    def _on_call(self, part: Part, now: float) -> list[Event]:
        if part.round.window == self._window:
            raise Refused(Reason.STALE)
        self._require_model(unpack(part.body, Call).model, "call", part)
        self._window, self._answered = part.round.window, None
        if len(self.cohort.members) < self._rules.min_roster:
            raise Refused(Reason.SMALL_ROSTER)
        self._released_at = min(self._released_at, now)  # the clock may have stepped back
        self._require_length(now - self._released_at)
        key = masks.WindowKey(self._entropy(32))
        history = self._seat.digest if self._seat and self._seat.views else NO_HISTORY
        wanted = self._rules.learner.applied_noise(self._rules.noise)
        offer = Offer(self.identity.card.name, key.public, wanted, history, b"")
        offer = replace(offer, signature=self.identity.sign(offer.statement(self.cohort.name, self._window)))
        self._answered = _Answered(key, offer)
        answer = Answer(offer, self._rules.min_roster, [card.digest for card in self.cohort.members])
        return [Send(self._seal("here", Round(self._window), pack(answer)))]

    def _require_length(self, seconds: float) -> None:
        if seconds < _SLACK * self._rules.min_window:
            raise Refused(Reason.TOO_SOON, f"it was asked sooner than its minimum window, {self._rules.min_window:g} s")

    def _on_roster(self, part: Part, now: float) -> list[Event]:
        (window, iteration), roster, seat = part.round, unpack(part.body, Roster), self._seat
        if seat and seat.window == window:
            if roster.digest(self.cohort.name, window) != seat.digest:
                raise Refused(Reason.SECOND_ROSTER)
            # One vector an iteration: a second would reuse the masks, or give a second draw of the noise.
            if not (seat.secrets and seat.views and seat.iteration < iteration < self._rules.learner.iterations):
                raise Refused(Reason.STALE)
            self._require_pinned(roster, window)
            self._require_model(roster.model, "roster", part)
            seat.iteration = iteration
            return [Send(self._vector(seat, seat.views))]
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
        names, last = roster.names, self._seat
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
        self._seat = _Seat(self._window, roster, roster.digest(self.cohort.name, self._window), secrets)
        self._answered, self._released_at, self._trouble = None, now, ""
        epsilon = noise.epsilon(roster.noise, len(names)) if self._rules.learner.clip else math.inf
        if epsilon == math.inf:
            return Release(self._window, roster.span, names, None, None)
        return Release(self._window, roster.span, names, epsilon, noise.DELTA)

    def _vector(self, seat: _Seat, views: Window) -> Iterable[Packet]:
        assert self._edition, "a roster is accepted only with its model"
        learner, edition = self._rules.learner, self._edition
        vector = vectors.exact_vector(learner, edition.model, views, self._slots_of(edition.videos))
        noised = learner.noised(len(edition.videos))
        vector[:noised] += noise.share(noised, seat.roster.noise, len(seat.roster.offers), self._entropy)
        try:
            words = fixedpoint.encode(vector)
        except ValueError:
            raise Refused(Reason.BAD_MODEL, "the coordinator's model gives numbers too large to send") from None
        context = f"{wire.ROOT} mask\0".encode() + seat.digest + struct.pack(">H", seat.iteration) + self._model_digest
        masks.apply(words, self.identity.card.name, seat.secrets, context)
        return self._seal("up", Round(seat.window, seat.iteration), words.astype("<u8", copy=False).data.cast("B"))

    def _on_end(self, window: int, end: End) -> list[Event]:
        if self._answered and window == self._window and end.outcome == Outcome.FEW:
            enough = end.answered >= self._rules.min_roster
            too_few = self._too_few(end.answered, "answered the roll call")
            self._trouble = "too few of the edges that answered accept each other" if enough else too_few
        self._window, self._answered, self._waiting = window, None, None
        if not (self._seat and self._seat.window == window and self._seat.secrets):
            return []
        self._seat.secrets = {}
        return [Ended(window, end.outcome)]

    def _seal(self, kind: str, at: Round, body: bytes | memoryview) -> Iterable[Packet]:
        return wire.seal(self.identity, Address(self.cohort.name, kind, self.identity.card.name), at, body)
