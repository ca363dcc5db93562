"""One edge's part in the rounds, as a state machine with no I/O and no clock.

When it sends, and how much, follows from when the others' messages came and from nothing else. The broker's log of a
circle that is watching is that of a circle that is asleep.
"""

import math
from collections import Counter

from edged.circle.agreement import Agreement
from edged.circle.epoch import Epoch
from edged.circle.gathering import Gathering
from edged.circle.membership import Circle
from edged.circle.messages import HELLO, Hello, check_form, echo_of, read_hello, sign_hello
from edged.federation.framing import Reason, Refused
from edged.federation.keys import Identity
from edged.federation.noise import Entropy

PAUSE_SECONDS = 0.5  # from reading one round to sending the next
TIMEOUT_SECONDS = 2.5  # for the others' shares, after which the epoch is over
HELLO_SECONDS = 1.0  # between hellos that say nothing new
NEWS_SECONDS = 0.05  # between those that do
FORMING_SECONDS = 2.0  # after an epoch, in which the next is expected


class RoundKeeper:
    """After each `receive`, and at `deadline`, call `advance` and publish what it returns."""

    def __init__(
        self, identity: Identity, circle: Circle, min_size: int, agreement: Agreement, entropy: Entropy, now: float
    ) -> None:
        self.circle, self.seat, self.agreement = circle, circle.seat(identity.card), agreement
        self.refusals: Counter[str] = Counter()
        self.epoch: Epoch | None = None
        self._identity, self._min_size, self._entropy = identity, min_size, entropy
        self._gathering = Gathering(circle, self.seat, min_size, entropy, now, {})
        self._early: dict[int, bytes] = {}  # shares of edges that have begun the epoch sooner
        self._greeted = -math.inf
        self._owes_answer = False
        self._due = math.inf  # of this edge's share, and once that is sent, of the others'

    @property
    def present(self) -> frozenset[int]:
        return self.epoch.roster if self.epoch else frozenset({self.seat})

    def is_short(self, now: float) -> bool:
        """Whether too few edges are in the rounds, and no more are expected."""
        is_forming = self.epoch is None and now - self._gathering.began < FORMING_SECONDS
        return not (self.agreement.has_quorum or is_forming)

    @property
    def deadline(self) -> float:
        return min(self._due if self.epoch else self._gathering.agreed_at(), self._hello_due())

    def receive(self, sender: int, payload: bytes, now: float) -> None:
        try:
            if sender == self.seat or not 0 <= sender < len(self.circle):
                raise Refused(Reason.TOPIC)
            check_form(payload, self.circle)
            if payload[0] == HELLO:
                self._hear(sender, read_hello(payload, sender, self.circle), now)
            elif self.epoch:
                self._owes_answer |= sender not in self.epoch.roster  # it may have an epoch of its own, to be joined
                self.epoch.take(sender, payload)
            else:
                self._early[sender] = payload
        except Refused as refusal:
            self.refusals[refusal.reason] += 1

    def advance(self, now: float) -> list[bytes]:
        outgoing = []
        if self.epoch:
            self._read_round(self.epoch, now)
        if self.epoch and self.epoch.has_spoken and now >= self._due:
            self.regather(now)
        if not self.epoch:
            self._gathering.forget_silent(now)
        if now >= self._hello_due():
            self._greeted, self._owes_answer = now, False
            hello = self._gathering.hello(is_gathering=not self.epoch)
            outgoing.append(sign_hello(hello, self._identity, self.circle))
        if not self.epoch and now >= self._gathering.agreed_at():
            self._begin(now)
        if self.epoch and not self.epoch.has_spoken and now >= self._due:
            outgoing.append(self.epoch.seal(*self.agreement.compose(now)))
            self._due = now + TIMEOUT_SECONDS
            self._read_round(self.epoch, now)
        return outgoing

    def regather(self, now: float) -> None:
        """End the epoch, if there is one, and start over with a new key. The next hello tells the others at once."""
        if self.epoch:
            self.agreement.interrupt(now)
        self.epoch, self._early, self._greeted = None, {}, -math.inf
        self._gathering = Gathering(self.circle, self.seat, self._min_size, self._entropy, now, self._gathering.echoes)

    def _hear(self, sender: int, hello: Hello, now: float) -> None:
        self._gathering.check_new(hello)
        if self.epoch is None:
            self._gathering.hear(sender, hello, now)
            return
        if not hello.is_gathering:
            if sender in self.epoch.roster:
                return
            self._gathering.echoes[sender] = echo_of(hello.key)  # so that the answer ends its epoch
        is_in_epoch = sender in self.epoch.roster and self.epoch.keys[sender].public == hello.key
        if self._gathering.is_echoed(hello) and not is_in_epoch:
            self.regather(now)
            self._gathering.echoes[sender] = echo_of(hello.key)
        else:  # a recording, or an edge that hears nothing, must not disturb the rounds
            self._owes_answer = True

    def _hello_due(self) -> float:
        if self.epoch:
            return self._greeted + HELLO_SECONDS / 2 if self._owes_answer else math.inf
        return self._greeted + (NEWS_SECONDS if self._gathering.has_news else HELLO_SECONDS)

    def _begin(self, now: float) -> None:
        self.epoch, self._due = self._gathering.epoch(), now
        self.agreement.begin(self.epoch.roster, self.epoch.quorum)
        for sender, payload in self._early.items():
            self.receive(sender, payload, now)

    def _read_round(self, epoch: Epoch, now: float) -> None:
        if total := epoch.complete():
            self.agreement.conclude(total, now)
            self._due = now + PAUSE_SECONDS
