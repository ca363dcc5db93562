"""A coordinator and its edges joined in memory, with a place to stand between them."""

import hashlib
from collections import defaultdict, deque

import numpy as np

from edged.federation import framing
from edged.federation.coordination.coordinator import Coordinator, Finished, Progress, Timing
from edged.federation.edge import Release
from edged.federation.framing import Topic
from edged.federation.keys import Cohort, Identity
from edged.federation.messages import GlobalModel, pack
from edged.federation.participation.held_model import Published
from edged.federation.participation.participant import Ended, Participant, Rules, Send
from tests.rigs.windows import learner_of, synthetic_window, video_ids

HOURS = 6.0
PERIOD = HOURS * 3600


def identity(name, salt=""):
    return Identity(name, hashlib.sha256((name + salt).encode()).digest())


def kind(packet):
    return Topic.parse(packet.topic).kind


class Net:
    def __init__(self, names="abcd", policy="ppvf-plus", videos=50, noise=0.0, **rules):
        self.learner, self.videos = learner_of(policy), video_ids(videos)
        self.boss, self.rules = identity("coordinator"), Rules(self.learner, noise, **rules)
        self.cohort = Cohort("home", self.boss.card, [identity(name).card for name in names])
        progress = Progress(GlobalModel(self.learner.initial(videos), self.videos))
        self.coordinator = Coordinator(self.boss, self.cohort, self.learner, progress, Timing(PERIOD))
        self.now, self.rng = 1e9, np.random.default_rng(1)
        self.participants, self.models, self.signed_at, self.next_views = {}, {}, {}, {}
        self.releases, self.taken, self.ended = defaultdict(list), defaultdict(list), defaultdict(list)
        self.finished, self.sent, self.retained = [], [], {}
        self.tamper = lambda packet, to: [packet]  # what `to`, a name or "coordinator", gets in place of `packet`
        for name in names:
            self.start(name)
        self.run(self.coordinator.connected(self.now))

    @property
    def model(self):
        return self.coordinator.progress.global_model.model

    def start(self, name, *, rules=None, cohort=None, slots_of=lambda videos: np.arange(len(videos))):
        """Start or restart an edge, which keeps its last release and its model's date, and gets the retained model."""
        last = (self.releases[name][-1].window, self.now - PERIOD) if self.releases[name] else None
        self.participants[name] = Participant(
            identity(name),
            cohort or self.cohort,
            rules or self.rules,
            slots_of,
            last,
            self.rng.bytes,
            self.signed_at.get(name),
        )
        for packet in self.retained.values():
            self.give(name, packet)

    def give(self, name, *packets):
        """Hand packets to one edge, and return those that it sends."""
        sent = []
        for event in [event for packet in packets for event in self.participants[name].receive(packet, self.now)]:
            match event:
                case Send():
                    sent += event.packets
                case Published():
                    self.models[name], self.signed_at[name] = event.model, event.signed_at
                case Ended():
                    self.ended[name].append(event.outcome)
                case Release():
                    views = self.next_views.pop(name, None) or synthetic_window(self.rng, len(self.videos), 40, HOURS)
                    self.releases[name].append(event)
                    self.taken[name].append(views)
                    sent += self.participants[name].release(views)
        return sent

    def run(self, events):
        pending = deque(events)
        while pending:
            event = pending.popleft()
            if isinstance(event, Finished):
                self.finished.append(event)
                continue
            self.sent.append(event)
            if event.retained:
                self.retained[event.topic] = event
            if "/down/" in event.topic:
                for name in list(self.participants):
                    pending += self.give(name, *self.tamper(event._replace(retained=False), name))
            else:
                for packet in self.tamper(event, "coordinator"):
                    pending += self.coordinator.receive(packet, self.now)

    def window(self):
        """Let time pass until one more window has ended, and return its outcome."""
        count = len(self.finished)
        self.now += PERIOD
        self.run(self.coordinator.tick(self.now))
        for _ in range(2):  # for the roll call, and for the vectors
            if len(self.finished) == count:
                self.now += Timing.patience
                self.run(self.coordinator.tick(self.now))
        assert len(self.finished) == count + 1
        return self.finished[-1].outcome

    def open(self, packet):
        address = Topic.parse(packet.topic)
        return framing.unseal(identity(address.edge or "coordinator").card, packet)

    def reseal(self, packet, body=None, at=None, signer=None):
        """The packet's sender, or `signer`, signs another body or round for the same topic."""
        address, part = Topic.parse(packet.topic), self.open(packet)
        body = part.body if body is None else body if isinstance(body, bytes) else pack(body)
        return list(framing.seal(signer or identity(address.edge or "coordinator"), address, at or part.round, body))

    def rewrite(self, wanted, change, only=None):
        """From now on pass packets of one kind through `change`; with `only`, just those from or to that edge."""

        def tamper(packet, to):
            chosen = kind(packet) == wanted and only in (None, to, Topic.parse(packet.topic).edge)
            return change(packet) if chosen else [packet]

        self.tamper = tamper

    def behave(self):
        self.tamper = lambda packet, to: [packet]

    def vectors(self, name):
        return [packet for packet in self.sent if packet.topic.endswith(f"/up/{name}")]


def assert_same_model(model, expected):
    np.testing.assert_allclose(model.rows, expected.rows, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(model.sums, expected.sums, rtol=1e-4, atol=1e-7)
    assert (model.scalars, model.windows) == (expected.scalars, expected.windows)
