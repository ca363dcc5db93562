"""Honest parties, with the ordinary mishaps of a network."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import Settings
from edged.federation import noise
from edged.federation.messages import Outcome
from edged.replay.cohort import InProcess
from tests.rigs.windows import synthetic_window
from tests.support.cohort import HOURS, PERIOD, Net, assert_same_model, kind


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_without_noise_three_windows_give_the_in_process_model(policy):
    net = Net(policy=policy)
    edges = {
        name: build_edge(Settings(policy), CatalogMetadata.plain(50), 5, RandomGenerator([ord(name)]))
        for name in net.participants
    }
    reference = InProcess(net.learner, 50, 0.0, seed=0)
    for start in np.arange(3) * PERIOD:
        for name, edge in edges.items():
            for now in np.sort(net.rng.uniform(start, start + PERIOD, 60)):
                edge.request(int(net.rng.zipf(1.3) % 50), now)
            net.next_views[name] = edge.close_window(start + PERIOD, PERIOD)
        expected = reference.learn(list(net.next_views.values()))
        assert net.window() == Outcome.DONE
        assert expected.sums.sum() > 0
        assert_same_model(net.model, expected)
    for name in edges:
        assert_same_model(net.models[name], expected)
        assert net.ended[name] == [Outcome.DONE] * 3
        assert not net.participants[name].refusals


def test_the_sum_carries_the_most_noise_that_any_edge_wants_and_each_release_says_so():
    net = Net(videos=5000, noise=1.0)
    net.start("c", rules=replace(net.rules, noise=5.0))
    net.next_views = {name: synthetic_window(net.rng, 5000, views=0) for name in net.participants}
    assert net.window() == Outcome.DONE
    assert net.model.sums.std() == pytest.approx(5.0, rel=0.04)
    assert {(own[0].epsilon, own[0].delta) for own in net.releases.values()} == {(noise.epsilon(5.0, 4), noise.DELTA)}
    assert round(net.releases["a"][0].epsilon, 2) == 1.21  # for a view that moves, where one that comes or goes is 0.84


def test_an_exact_sum_claims_no_epsilon():
    net = Net(policy="ppvf", noise=5.0)
    net.window()
    assert net.releases["a"][0].epsilon is None


def test_an_edge_with_another_catalog_learns_the_videos_that_it_shares():
    net = Net(videos=4)
    net.start("a", slots_of=lambda videos: np.array([2, -1, 0, 5]))
    quiet = synthetic_window(net.rng, 4, views=0)
    net.next_views = dict.fromkeys("bcd", quiet)
    net.next_views["a"] = replace(quiet, times=np.arange(4.0), videos=np.array([2, 2, 0, 9]))
    assert net.window() == Outcome.DONE
    assert net.model.sums.tolist() == [2, 0, 1, 0]
    assert net.models["a"].sums.tolist() == [1, 0, 2, 0, 0, 0]


def test_the_model_follows_the_coordinators_catalog_and_keeps_what_it_knew():
    net = Net()
    net.window()
    before = net.model
    net.coordinator.videos = ["new", *net.videos[:10]]
    net.rewrite("up", lambda packet: [])
    net.window()
    assert net.coordinator.progress.global_model.videos[0] == "new"
    np.testing.assert_array_equal(net.models["a"].rows[1:], before.rows[:10])


def test_a_new_edge_starts_warm_from_the_retained_model():
    net = Net(videos=10_000)
    del net.participants["d"]
    net.window()
    net.start("d")
    assert len(net.retained) > 1
    assert_same_model(net.models["d"], net.model)
    assert net.models["d"].windows == 1


def test_large_messages_go_in_parts_below_128_kib_and_may_come_twice():
    net = Net(videos=20_000)
    net.tamper = lambda packet, to: [packet, packet]
    assert net.window() == Outcome.DONE
    assert len(net.vectors("a")) > 1
    assert max(len(packet.topic) + len(packet.payload) for packet in net.sent) < 128 * 1024 - 16
    assert_same_model(net.model, InProcess(net.learner, 20_000, 0, 0).learn([own[0] for own in net.taken.values()]))


def test_a_roster_may_overtake_its_model():
    net, held = Net(policy="ppvf"), []

    def swap(packet, to):
        if to != "a":
            return [packet]
        if kind(packet) == "model":
            held.append(packet)
            return []
        return [packet, *(held.pop() for _ in range(len(held)))]

    net.tamper = swap
    assert net.window() == Outcome.DONE


def test_an_offline_edge_does_not_stall_its_cohort():
    net = Net()
    del net.participants["b"]
    assert net.window() == Outcome.DONE
    assert net.finished[-1].roster == ("a", "c", "d")


def test_below_its_minimum_an_edge_sends_nothing_and_says_why():
    net = Net()
    del net.participants["c"], net.participants["d"]
    assert net.window() == Outcome.FEW
    assert not any(net.releases.values())
    assert net.participants["a"].trouble == "its minimum roster is 3 edges, and only 2 answered the roll call"
    net.start("c")
    assert net.window() == Outcome.DONE
    assert net.participants["a"].trouble == ""


def test_with_too_few_pins_an_edge_does_not_even_answer():
    net = Net("ab")
    assert net.window() == Outcome.FEW
    assert all("/down/" in packet.topic for packet in net.sent)
    assert "only 2 pinned" in net.participants["a"].trouble


def test_an_edge_with_a_higher_minimum_sits_out_without_stopping_the_others():
    net = Net("abcde")
    net.start("a", rules=replace(net.rules, min_roster=5))
    del net.participants["e"]
    assert net.window() == Outcome.DONE
    assert net.finished[-1].roster == ("b", "c", "d")


def test_a_newcomer_waits_until_the_others_have_pinned_it():
    net = Net("abcd")
    for name in "bc":
        net.participants[name].cohort = replace(net.cohort, edges=net.cohort.edges[1:])
    assert net.window() == Outcome.DONE
    assert net.finished[-1].roster == ("b", "c", "d")
    assert "left off the roster" in net.participants["a"].trouble


@pytest.mark.parametrize("policy", ["ppvf-plus", "ppvf"])
def test_a_lost_vector_voids_the_window_and_a_late_one_changes_nothing(policy):
    net, late = Net(policy=policy), []
    before, last = net.model, net.learner.iterations - 1
    net.rewrite("up", lambda p: [p] if net.open(p).round.iteration < last else late.append(p) or [], only="d")
    assert net.window() == Outcome.MISSING
    assert net.coordinator.receive(late[0], net.now) == []
    assert (net.model, net.finished[-1].missing, net.ended["a"]) == (before, ["d"], [Outcome.MISSING])
    assert net.models["a"].windows == 0
    net.behave()
    assert net.window() == Outcome.DONE


def test_earlier_views_are_carried_only_while_nobody_leaves_the_roster_or_restarts():
    net = Net(policy="ppvf")

    def carried():
        """Whether the window's exposure shows videos that only earlier windows viewed."""
        video = next(fresh)
        net.next_views = {
            name: replace(
                synthetic_window(net.rng, 50, views=1, hours=HOURS),
                videos=np.array([video]),
                earlier_videos=np.array([49]),
                earlier_counts=np.array([7.0]),
            )
            for name in net.participants
        }
        first = len(net.sent)
        assert net.window() == Outcome.DONE
        parts = [net.open(packet) for packet in net.sent[first:] if kind(packet) == "up"]
        total = sum(np.frombuffer(part.body, np.uint64) for part in parts if part.round.iteration == 0)
        return set(np.flatnonzero(total[-52:-2]).tolist()) - {video}

    fresh = itertools.count()
    assert [carried(), carried(), carried()] == [set(), {0}, {0, 1}]
    del net.participants["d"]
    assert [carried(), carried()] == [set(), {3}]
    net.start("a")
    assert [carried(), carried()] == [set(), {5}]


def test_the_next_window_follows_the_models_span_and_survives_a_clock_that_steps_back():
    net = Net(min_window=0)
    net.coordinator._timing = replace(net.coordinator._timing, period=None)
    net.window()
    assert net.coordinator.tick(net.now + net.model.span - 1) == []
    assert [kind(packet) for packet in net.coordinator.tick(net.now + net.model.span)] == ["call"]
    net.run(net.coordinator.connected(net.now))
    net.now = 0
    assert net.window() == Outcome.DONE
