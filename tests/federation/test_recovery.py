"""Honest edges and coordinators that are set up oddly, break down or have a wrong clock do not stop the learning."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest

from edged.federation import framing, masks, noise
from edged.federation.coordination.coordinator import Coordinator, Progress, Timing
from edged.federation.framing import RoundId, Topic
from edged.federation.messages import Answer, GlobalModel, Outcome, unpack
from edged.federation.participation.participant import Participant
from tests.rigs.windows import synthetic_window
from tests.support.cohort import PERIOD, Net, identity, kind


@pytest.mark.parametrize(
    "fails", [lambda window, turn: True, lambda window, turn: window % 3 == turn], ids=["together", "in turn"]
)
def test_three_edges_that_answer_and_send_nothing_leave_nine_windows_in_ten(fails):
    """A tenth of the others are offline at random."""
    net, done = Net("abcdexyz", videos=2), []
    everyone = net.participants.copy()
    for window in range(52):
        failing = tuple(f"/up/{name}" for turn, name in enumerate("xyz") if fails(window, turn))
        net.tamper = lambda packet, to, failing=failing: [] if packet.topic.endswith(failing) else [packet]
        offline = {name for name in "abcde" if net.rng.random() < 0.1}
        net.participants = {name: edge for name, edge in everyone.items() if name not in offline}
        for name in net.participants:
            net.give(name, *net.retained.values())
        done.append(net.window() == Outcome.DONE)
    assert np.mean(done[5:]) >= 0.9


def test_one_miss_is_forgiven_and_an_edge_that_is_mended_comes_back_after_its_rest():
    net = Net(videos=2)
    net.rewrite("up", lambda packet: [], only="d")
    assert [net.window() == Outcome.DONE for _ in range(3)] == [False, False, True]
    assert "failed two rounds" in net.participants["d"].trouble
    net.behave()
    sizes = [net.window() and len(net.finished[-1].roster) for _ in range(47)]
    assert sizes == [3] * 45 + [4] * 2


def test_a_resting_edge_is_called_back_when_there_is_no_roster_without_it():
    net = Net("abc", videos=2)
    net.rewrite("up", lambda packet: [], only="c")
    assert [net.window(), net.window()] == [Outcome.MISSING] * 2
    net.behave()
    assert net.window() == Outcome.DONE


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_an_edge_whose_minimum_window_is_longer_than_the_span_gives_a_longer_one_less_often(policy):
    net = Net(policy=policy, videos=2)
    net.start("a", rules=replace(net.rules, min_window=3 * PERIOD))
    rosters = [net.window() == Outcome.DONE and "".join(net.finished[-1].roster) for _ in range(4)]
    assert rosters == ["abcd", "bcd", "bcd", "abcd"]
    assert [release.span >= 3 * PERIOD for release in net.releases["a"]] == [True, True]


@pytest.mark.parametrize("wanted", [1e-200, 0.1, 0.25])
def test_a_little_noise_in_a_large_roster_is_plausible_to_either_release_of_the_coordinator(wanted):
    net = Net([f"e{number}" for number in range(25)], videos=2000, noise=wanted)
    net.next_views = dict.fromkeys(net.participants, synthetic_window(net.rng, 2000, views=0))
    assert net.window() == Outcome.DONE
    offered = unpack(net.open(next(packet for packet in net.sent if kind(packet) == "here")).body, Answer).offer.noise
    assert np.abs(net.model.sums).max() < 6 * offered  # an earlier release allows 12 times what was offered


def test_a_little_noise_from_edges_that_offer_it_as_it_is_is_plausible_too(monkeypatch):
    monkeypatch.setattr(
        "edged.federation.participation.participant.Rules.offered_noise", lambda rules, edges: rules.noise
    )
    net = Net([f"e{number}" for number in range(25)], videos=2000, noise=0.1)
    assert net.window() == Outcome.DONE
    assert net.model.scalars[0] == pytest.approx(noise.deviation(0.1, 25) ** 2)


def test_an_edge_that_missed_a_model_gets_it_again_if_there_is_no_roster_without_it():
    net = Net("abc")
    net.rewrite("model", lambda packet: [], only="a")
    net.window()
    net.behave()
    assert [net.window(), net.window()] == [Outcome.FEW, Outcome.DONE]


def new_coordinator(net):
    progress = Progress(GlobalModel(replace(net.learner.initial(len(net.videos)), span=999.0), net.videos))
    net.coordinator = Coordinator(net.boss, net.cohort, net.learner, progress, Timing(PERIOD))


@pytest.mark.parametrize("restart", [False, True])
def test_a_window_number_from_the_far_future_shuts_no_edge_out(restart):
    net = Net()
    net.coordinator.progress.number = 2**52
    assert net.window() == Outcome.DONE
    for name in "abcd" * restart:
        net.start(name)
    new_coordinator(net)
    net.run(net.coordinator.connected(net.now))
    assert (net.window(), net.finished[-1].roster) == (Outcome.DONE, tuple("abcd"))
    assert net.models["a"].span == net.model.span


def test_a_coordinator_whose_clock_is_a_year_behind_is_followed_and_the_status_says_why_it_took_a_while():
    net = Net()
    net.window()
    new_coordinator(net)
    numbers = itertools.count(int((net.now - 3e7) * 1000))
    net.coordinator._next_number = lambda now: next(numbers)
    net.run(net.coordinator.connected(net.now))
    assert [net.window(), net.window()] == [Outcome.FEW] * 2
    assert "went backward" in net.participants["a"].trouble
    assert Outcome.DONE in [net.window(), net.window()]
    assert (net.window(), net.participants["a"].trouble) == (Outcome.DONE, "")
    assert np.array_equal(net.models["a"].rows, net.model.rows)


def test_a_restarted_edge_takes_no_model_older_than_its_own_and_a_new_edge_knows_its_age():
    net = Net()
    net.window()
    old, signed = net.retained.copy(), net.now
    net.window()
    net.retained = old
    net.start("a")
    assert net.models["a"].windows == 2
    del net.signed_at["b"]
    net.start("b")
    assert (net.models["b"].windows, net.signed_at["b"]) == (1, pytest.approx(signed, abs=1))


def test_a_window_key_is_the_operating_systems_randomness_and_nothing_else():
    net = Net("abc")
    net.run(net.coordinator.tick(net.now))
    model, call = (
        next(p for p in net.sent if kind(p) == wanted)._replace(retained=False) for wanted in ("model", "call")
    )

    def offered_key(**entropy):
        net.participants["a"] = Participant(
            identity("a"), net.cohort, net.rules, lambda ids: np.arange(len(ids)), **entropy
        )
        return unpack(net.open(*net.give("a", model, call)).body, Answer).offer.key

    assert offered_key() != offered_key()
    secret = os.urandom(32)
    assert offered_key(entropy=lambda size: secret) == masks.WindowKey(secret).public
    (later,) = framing.seal(
        net.boss, Topic("home", "call"), RoundId(net.open(call).round.window + 1), net.open(call).body
    )
    first = offered_key()
    assert unpack(net.open(*net.give("a", later)).body, Answer).offer.key != first
