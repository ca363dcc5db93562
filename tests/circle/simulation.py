"""A circle's state machines on a virtual clock, behind a broker that does what a test tells it to."""

import heapq
import itertools
import random
from typing import NamedTuple

from edged.circle.agreement import Agreement, Denial, Granted
from edged.circle.ballots import Tally, Workload
from edged.circle.membership import Circle
from edged.circle.minutes import Minutes
from edged.circle.rounds import RoundKeeper
from edged.circle.wishes import Verb, Wish
from edged.federation.keys import Identity

FILM, OTHER_FILM = b"the film", b"another."
LATENCY = 0.01
PATIENCE = 6.0
IDENTITIES = [Identity(f"home-{number:02}", bytes([number]) * 32) for number in range(12)]


class Sighting(NamedTuple):
    """What the origin sees an edge do."""

    time: float
    seat: int
    wish: Wish | None  # None: the film among decoys


class SimulatedEdge:
    def __init__(self, world, seat):
        self.world, self.seat = world, seat
        self.minutes = Minutes(1, world.circle.digest)
        self.entropy = random.Random(f"{world.seed} {seat}").randbytes
        self.vote = Tally(willing=1)
        self.fetching, self.denials, self.early_wishes = set(), [], []
        self.waits_until = None
        self.restart()

    def restart(self):
        world, self.is_on = self.world, True
        self.agreement = Agreement(self.minutes, lambda wish: self.vote, Workload, self.entropy)
        identity, min_size = IDENTITIES[self.seat], world.min_sizes[self.seat]
        self.rounds = RoundKeeper(identity, world.circle, min_size, self.agreement, self.entropy, world.now)

    def play(self):
        self.waits_until = self.world.now + PATIENCE
        self.agreement.wish(Wish(Verb.START, FILM))
        self.wait()

    def steer(self, wish):
        if wish.tag in self.fetching:
            self.agreement.wish(wish)
        else:
            self.early_wishes.append(wish)

    def advance(self):
        for payload in self.rounds.advance(self.world.now):
            self.world.publish(self.seat, payload)
        outcomes, self.agreement.outcomes = self.agreement.outcomes, []
        for outcome in outcomes:
            if not isinstance(outcome, Granted):
                self.denials.append(outcome)
            elif outcome.wish.verb in (Verb.START, Verb.FINISH) or outcome.wish.tag in self.fetching:
                self.fetching.add(outcome.wish.tag)
                self.world.see(self.seat, outcome.wish)
        while self.early_wishes and FILM in self.fetching:
            self.agreement.wish(self.early_wishes.pop(0))
        self.wait()

    def wait(self):
        if self.waits_until is None:
            return
        is_denied = any(denial.why is Denial.TOO_FEW for denial in self.denials)
        goes_alone = (is_denied or self.rounds.is_short(self.world.now)) and self.agreement.may_go_alone(FILM)
        if goes_alone and FILM not in self.fetching:
            self.world.see(self.seat, None)
        if goes_alone or FILM in self.fetching or self.world.now > self.waits_until:
            self.waits_until = None
            self.agreement.withdraw(Verb.START, FILM)


def honest_broker(world, sender, receiver):
    return [LATENCY]


class World:
    """`broker(world, sender, receiver)` gives the delay of each copy of a message that it delivers."""

    def __init__(self, size=5, broker=honest_broker, seed=0, min_sizes=None):
        self.circle = Circle(identity.card for identity in IDENTITIES[:size])
        self.now, self.seed, self.broker, self.min_sizes = 0.0, seed, broker, min_sizes or [3] * size
        self.published, self.sightings = [], []
        self._agenda, self._order = [], itertools.count()
        self.edges = [SimulatedEdge(self, seat) for seat in range(size)]

    def at(self, time, action, *arguments):
        heapq.heappush(self._agenda, (time, next(self._order), action, arguments))

    def publish(self, sender, payload):
        self.published.append((self.now, sender, payload))
        for receiver in set(range(len(self.edges))) - {sender}:
            for delay in self.broker(self, sender, receiver):
                self.at(self.now + delay, self.deliver, sender, receiver, payload)

    def deliver(self, sender, receiver, payload):
        if (edge := self.edges[receiver]).is_on:
            edge.rounds.receive(sender, payload, self.now)
            edge.advance()

    def see(self, seat, wish):
        self.sightings.append(Sighting(round(self.now, 6), seat, wish))

    def run(self, seconds):
        end = self.now + seconds
        while True:
            due, seat = min((edge.rounds.deadline, edge.seat) for edge in self.edges if edge.is_on)
            planned = self._agenda[0][0] if self._agenda else end
            self.now = max(self.now, min(due, planned, end))
            if self.now >= end:
                return self
            if planned <= due:
                _, _, action, arguments = heapq.heappop(self._agenda)
                action(*arguments)
            else:
                self.edges[seat].advance()

    def seats(self, wish):
        return sorted(sighting.seat for sighting in self.sightings if sighting.wish == wish)

    def present(self):
        return [len(edge.rounds.present) for edge in self.edges if edge.is_on]
