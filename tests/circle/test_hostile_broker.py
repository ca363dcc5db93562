"""Whatever the broker does, `min_size` edges could each have been the watcher behind what the origin sees.

One story runs with the viewer at each edge in turn, under the same seeded broker. The provider does not know when a
viewer presses a button, so the other viewers may press in time for any round that the real one's wish was sent in.
"""

import functools
import itertools
import os
import random

import pytest

from edged.circle.agreement import Agreement
from edged.circle.ballots import Tally
from edged.circle.messages import SHARE, SHARE_HEADER
from edged.circle.wishes import Verb, Wish
from edged.federation.keys import Card, Identity
from edged.federation.masks import WindowKey
from tests.circle.simulation import FILM, LATENCY, SimulatedEdge, World

SEEDS = int(os.environ.get("CIRCLE_SEEDS", 20))
SEATS, MIN_SIZE = range(5), 3
PLAY_AT, SEEK_AT, END = 1.0, 3.0, 14.0
START, SEEK = Wish(Verb.START, FILM), Wish(Verb.SEEK, FILM, 1000)


@pytest.fixture(autouse=True)
def curves_computed_once(monkeypatch):
    """All stories with one seed have the same keys, and mostly the same hellos."""
    secrets = {}

    def agree_once(key, public, agree=WindowKey.agree):
        if (key.public, public) not in secrets:
            secrets[key.public, public] = agree(key, public)
        return secrets[key.public, public]

    monkeypatch.setattr(WindowKey, "agree", agree_once)
    monkeypatch.setattr(Identity, "sign", functools.cache(Identity.sign))
    monkeypatch.setattr(Card, "signed", functools.cache(Card.signed))


class HostileBroker:
    """It drops, delays and repeats what passes between some edges for a while, mostly at the moments that matter.
    It also reads the origin's log, and may cut off the first edge that it sees act."""

    def __init__(self, seed):
        rng, self.seed, self.faults = random.Random(seed), seed, []
        for _ in range(rng.randint(1, 3)):
            victims = set(rng.sample(SEATS, rng.choice((1, 1, 1, 2, 4))))
            start = rng.choice((PLAY_AT, PLAY_AT, SEEK_AT, rng.uniform(0, 8))) + rng.uniform(-0.2, 1.2)
            delays = rng.choice(([], [], [], [rng.uniform(0.2, 4)], [LATENCY, rng.uniform(0, 4)]))
            self.faults.append((victims, start, start + rng.choice((0.5, 3, 5, END)), delays))
            if rng.random() < 0.5:  # and then it keeps them apart from the others
                apart = set(SEATS) - victims
                self.faults.append((apart, start + 0.5, start + rng.choice((4, 6, END)), None))
        self.favourite = rng.choice(SEATS) if rng.random() < 0.3 else None
        self.awaited, self.cut_for = rng.choice((START, SEEK)), rng.choice((4, END))

    def __call__(self, world, sender, receiver):
        for victims, start, stop, delays in self.faults:
            if start <= world.now < stop and delays is None and (sender in victims) != (receiver in victims):
                return []
            if start <= world.now < stop and delays is not None and receiver in victims:
                return delays
        return [LATENCY if self.favourite in (None, receiver) else 5 * LATENCY]

    def intercepts(self, world, sender, receiver):
        seen = next((sighting for sighting in world.sightings if sighting.wish == self.awaited), None)
        if not seen or seen.seat != self.favourite or world.now > seen.time + self.cut_for:
            return False
        return self.favourite in (sender, receiver) or world.now < seen.time + 5 * LATENCY


class InterceptedWorld(World):
    def deliver(self, sender, receiver, payload):
        if not self.broker.intercepts(self, sender, receiver):
            super().deliver(sender, receiver, payload)


def story(seed, watcher, play_at=PLAY_AT, seek_at=SEEK_AT):
    """What the origin saw, and for each wish the times at which each edge could have made it to the same effect."""
    world = InterceptedWorld(broker=HostileBroker(seed), seed=seed)
    edge, rounds = world.edges[watcher], {START: set(), SEEK: set()}
    for lacking in unwilling(seed):
        world.edges[lacking].vote = Tally()
    publish = world.publish

    def publish_and_keep_watching(sender, payload):
        publish(sender, payload)
        if sender == watcher and payload[0] == SHARE:
            rounds.get(edge.agreement._sent, set()).add(payload[: SHARE_HEADER.size])
            if FILM in edge.fetching and edge.agreement.round % 3 == 0:
                edge.steer(Wish(Verb.GO_ON, FILM, edge.agreement.round))

    world.publish = publish_and_keep_watching
    world.at(play_at, edge.play)
    world.at(seek_at, edge.steer, SEEK)
    world.run(END)

    def moments(seat, wish):
        shares = ((time, payload[: SHARE_HEADER.size]) for time, sender, payload in world.published if sender == seat)
        return [time - 1e-6 for time, header in shares if header in rounds[wish]]

    return world.sightings, {
        seat: ([play_at, *moments(seat, START)], [seek_at, END, *moments(seat, SEEK)]) for seat in SEATS
    }


def unwilling(seed):
    return set(random.Random(-seed).sample(SEATS, (0, 0, 0, 1, 3)[seed % 5]))


def is_exposed(seed):
    willing = sorted(set(SEATS) - unwilling(seed))
    watcher = random.Random(seed).choice(willing)
    seen, moments = story(seed, watcher)
    if any(sighting.wish is None for sighting in seen):
        return len(seen) > 1  # among decoys, a video that others fetch too stands out
    suspects = (
        other
        for other in willing
        if other != watcher
        and any(story(seed, other, *times)[0] == seen for times in itertools.product(*moments[other]))
    )
    return bool(seen) and len(list(itertools.islice(suspects, MIN_SIZE - 1))) < MIN_SIZE - 1


is_exposed_without_mistakes = functools.cache(is_exposed)


def test_no_broker_causes_a_fetch_that_narrows_the_watcher_down():
    assert [seed for seed in range(SEEDS) if is_exposed_without_mistakes(seed)] == []


def fetch_at_once(edge, play=SimulatedEdge.play):
    edge.world.see(edge.seat, START)
    play(edge)


@pytest.mark.parametrize(
    ("owner", "name", "mistake", "seed"),
    [
        (SimulatedEdge, "play", fetch_at_once, 0),
        (Agreement, "may_go_alone", lambda agreement, tag: True, 17),
        (Agreement, "interrupt", lambda agreement, now: agreement.begin(frozenset(), 1), 13),
        (Agreement, "_notice", lambda agreement: bytes(17), 31),
    ],
    ids=["the watcher fetches on its own", "alone while in doubt", "trials outlive an epoch", "nothing is told"],
)
def test_each_rule_is_needed(monkeypatch, owner, name, mistake, seed):
    assert not is_exposed_without_mistakes(seed)
    monkeypatch.setattr(owner, name, mistake)
    assert is_exposed(seed)
