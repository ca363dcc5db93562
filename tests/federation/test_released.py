"""The edge and the coordinator against messages and files of an earlier release. The recordings are never rewritten.

Each recording is one window of that release's coordinator and its edges a, b and c, on the synthetic `traffic`.
An edge's random bytes were seeded by its name, so a new edge can take the recorded one's place on the roster.
"""

import base64
import json
import tarfile
from pathlib import Path

import msgspec
import numpy as np
import pytest

from cp_coordinator.state import CoordinatorState
from edged.core.model import Window
from edged.federation import files, fixedpoint
from edged.federation.framing import Packet
from edged.federation.messages import GlobalModel, Outcome
from edged.federation.trust import Trust
from tests.rigs.windows import learner_of
from tests.support.cohort import PERIOD, Net, kind

FOLDER = Path(__file__).with_name("released")
NOISES = {"ppvf-plus": 5.0, "ppvf": 0.0}


def traffic(name):
    own = "abc".index(name)
    return Window(6.0, np.array([1.0, 2.0]), np.array([own, 2]), np.array([own, own, 0, 1]))


def recording(policy):
    rows = map(json.loads, (FOLDER / f"{policy}.jsonl").read_text().splitlines())
    return [Packet(topic, base64.b64decode(payload)) for topic, payload, _retained in rows]


def last_model(net, packets):
    return GlobalModel.unpack(net.open([p for p in packets if kind(p) == "model"][-1]).body, net.learner).model


def summed(net, packets):
    return fixedpoint.decode(sum(np.frombuffer(net.open(packet).body, np.uint64) for packet in packets))


@pytest.mark.parametrize("policy", NOISES)
def test_an_edge_completes_a_window_with_a_released_coordinator_and_released_peers(policy):
    net, recorded = Net("abc", policy, videos=3, noise=NOISES[policy]), recording(policy)
    net.retained, net.rng, net.next_views["a"] = {}, np.random.default_rng(ord("a")), traffic("a")
    net.start("a")
    net.now += PERIOD
    answer, *vectors = (sent for packet in recorded if "/down/" in packet.topic for sent in net.give("a", packet))

    assert answer in recorded
    assert (len(vectors), net.ended["a"], net.participants["a"].refusals) == (
        net.learner.iterations,
        [Outcome.DONE],
        {},
    )
    np.testing.assert_array_equal(net.models["a"].rows, last_model(net, recorded).rows)
    for vector in vectors:
        theirs = [p for p in recorded if kind(p) == "up" and net.open(p).round == net.open(vector).round]
        expected = summed(net, theirs)
        if policy == "ppvf-plus":  # that coordinator would publish its fetches as they are, so it gets none
            expected[3:6] -= np.bincount(traffic("a").fetched, minlength=3)
        ours = [vector if packet.topic == vector.topic else packet for packet in theirs]
        np.testing.assert_allclose(summed(net, ours), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("policy", NOISES)
def test_a_coordinator_completes_a_window_with_released_edges_in_words_that_they_read(policy):
    net, recorded = Net("abc", policy, videos=3), recording(policy)
    net.participants.clear()
    net.now += PERIOD
    net.run(net.coordinator.tick(net.now))
    for packet in recorded:
        net.run([] if "/down/" in packet.topic else [packet])

    assert (net.finished[-1].outcome, net.coordinator.refusals) == (Outcome.DONE, {})
    np.testing.assert_allclose(net.model.sums, last_model(net, recorded).sums, rtol=1e-5)
    for ours, theirs in zip(*([p for p in side if "/down/" in p.topic] for side in (net.sent, recorded)), strict=True):
        assert (ours.topic, net.open(ours).round) == (theirs.topic, net.open(theirs).round)
        new, old = (msgspec.msgpack.decode(net.open(packet).body) for packet in (ours, theirs))
        for key, value in old.items():
            if key in ("rows", "sums", "model", "scalars", "span") and new[key] != value:  # they follow from the sum
                assert (type(new[key]), np.shape(new[key])) == (type(value), np.shape(value))
                assert not isinstance(value, bytes) or len(new[key]) == len(value)
            else:
                assert new[key] == value


def test_released_keys_pins_and_models_open_whole(tmp_path):
    with tarfile.open(FOLDER / "files.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    identity, pinned = Trust(tmp_path / "ann").load()
    state, handed_out = CoordinatorState(tmp_path / "coordinator"), files.read_cohort(tmp_path / "cohort.json")
    assert identity.card.fingerprint == "0422 e21d 8965 6057 4610 658c 6b99 d78b"
    assert state.identity().card == pinned.coordinator
    assert [card.name for card in handed_out.edges] == ["ann", "bob", "cat"]
    assert pinned.edges == handed_out.edges[:2]  # ann had revoked cat
    assert state.enroll("main", []) == handed_out
    assert state.cohort_file("main").read_bytes() == (tmp_path / "cohort.json").read_bytes()

    progress = state.load_progress("main", learner_of("ppvf-plus"))
    assert (progress.number, progress.closed_at) == (1_000_021_600_001, 1_000_021_600.0)
    published = last_model(Net("abc"), recording("ppvf-plus"))
    assert progress.global_model.pack() == GlobalModel(published, Net("abc", videos=3).videos).pack()
