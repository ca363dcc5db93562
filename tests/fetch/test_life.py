"""A batch's life, on a clock that the test moves. The members answer at once unless a test holds one back."""

import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.fetch.batches.life import (
    BEAT_LEAD,
    COMMIT_AFTER,
    FIRST_HORIZON,
    SMALL_BYTES,
    STEP,
    BatchLife,
    Priority,
)
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.steering import Viewing
from edged.fetch.members.member import MemberProgress

FILMS = (5400, 3000, 7200, 600, 4000)  # seconds
TICK = 0.25


class Simulation:
    def __init__(self, lengths=FILMS, size=10**9):
        self.life, self.now, self.lengths, self.size = BatchLife(0), 0.0, lengths, size
        self.held = {}  # the progress of a member that is held back
        self.seen = []  # by the provider: when the horizon moved, and where to

    def progress(self):
        horizon = self.life.horizon
        own = [MemberProgress(horizon if horizon < length else math.inf, length, self.size) for length in self.lengths]
        return [self.held.get(number, member) for number, member in enumerate(own)]

    def run(self, seconds, viewer):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            before = self.life.horizon
            self.life.review(self.now, self.progress(), viewer(self))
            if self.life.horizon != before:
                self.seen.append((self.now, "all" if self.life.has_committed else self.life.horizon))
        return self


def player(watches, ahead=30, length=math.inf, segment=0.0):
    """Reads `ahead` of its picture, in whole segments, as far as the horizon and its video allow."""

    def viewing(simulation):
        wanted = min(simulation.now, watches) + ahead
        wanted = math.ceil(wanted / segment) * segment if segment else wanted
        is_present = simulation.now < min(watches, length)
        horizon = simulation.life.horizon
        return Viewing(min(wanted, horizon, length), is_present, is_present and horizon < min(wanted, length))

    return viewing


def test_a_probe_gets_the_first_stretch_and_the_batch_pauses():
    simulation = Simulation().run(60, lambda _: Viewing(0.5))
    assert (simulation.life.state, simulation.life.horizon) == (BatchState.PAUSED, FIRST_HORIZON)
    assert (simulation.life.allows(FIRST_HORIZON - 1), simulation.life.allows(FIRST_HORIZON)) == (True, False)


@settings(max_examples=15)
@given(st.floats(1, 100), st.floats(1, 40))
def test_a_trial_stays_ahead_of_its_viewer_by_a_bounded_stretch(watches, ahead):
    life = Simulation().run(150, player(watches, ahead)).life
    assert life.state is BatchState.PAUSED
    assert watches + ahead - TICK <= life.horizon <= watches + ahead + BEAT_LEAD + STEP


def test_a_paused_batch_goes_on_when_its_viewer_does_and_commits_in_the_end():
    simulation = Simulation().run(60, player(10))
    states = [simulation.life.state, simulation.run(5, player(math.inf, 0)).life.state]
    states.append(simulation.run(COMMIT_AFTER, player(math.inf, 0)).life.state)
    assert states == [BatchState.PAUSED, BatchState.TRIAL, BatchState.COMMITTED]
    assert simulation.life.allows(1e9)
    simulation.life.end()
    simulation.life.review(1000, simulation.progress(), Viewing())
    assert simulation.life.state is BatchState.ENDED


@settings(max_examples=15)
@given(st.lists(st.floats(1, 1000), min_size=5, max_size=5), st.sampled_from([30, math.inf]))
def test_a_viewer_who_watches_to_the_end_looks_the_same_whichever_member_is_real(lengths, ahead):
    runs = [Simulation(lengths).run(30 if ahead > 30 else 180, player(math.inf, ahead, length)) for length in lengths]
    assert all(run.seen == runs[0].seen and run.life.has_committed for run in runs)


@pytest.mark.parametrize("segment", [2, 4, 6, 10])
def test_a_steady_viewers_steps_fall_on_the_batchs_beat_and_not_on_its_segments(segment):
    seen = Simulation().run(140, player(math.inf, segment=segment)).seen
    times = [time for time, _ in seen if time > 15]
    assert {later - earlier for earlier, later in pairwise(times)} == {STEP}


def real_time(viewer):
    return lambda simulation: viewer(simulation)._replace(is_real_time=True)


@pytest.mark.parametrize(("watches", "commits"), [(10, False), (100, True)])
def test_a_real_time_players_buffer_does_not_show_and_sampling_with_a_huge_one_does_not_commit(watches, commits):
    runs = [Simulation().run(110, real_time(player(watches, ahead))) for ahead in (5, 30, 90, 2000)]
    assert all(run.seen == runs[0].seen and run.life.has_committed == commits for run in runs)
    assert all(reach == "all" or reach >= 2 * time for time, reach in runs[0].seen)


def test_the_clock_does_not_pace_a_player_whose_videos_bitrate_may_be_unknown():
    simulation = Simulation()
    simulation.held[0] = MemberProgress(math.inf, 5400, 10**9, is_timed=False)
    assert simulation.run(10, real_time(player(math.inf, 2000))).life.has_committed


def test_a_real_time_player_of_the_shortest_member_looks_like_any_other_and_a_probe_gets_nothing_more():
    lengths = (70, 3000, 100, 600, 4000)
    runs = [Simulation(lengths).run(30, real_time(player(math.inf, 2000, length))) for length in lengths]
    assert all(run.seen == runs[0].seen and run.life.has_committed for run in runs)
    assert Simulation().run(30, real_time(lambda _: Viewing(0.5, True))).seen == []


@pytest.mark.parametrize("is_silent", [True, False], ids=["silent", "dripping"])
def test_holding_a_member_back_does_not_show_whether_it_is_real(is_silent):
    def seen(viewing):
        simulation = Simulation()
        simulation.held[0] = MemberProgress(1, FILMS[0], 10**9, is_silent)
        return simulation.run(30, viewing).seen

    if_real, if_decoy = seen(lambda _: Viewing(1, True, True)), seen(player(math.inf))
    assert if_real == if_decoy
    assert if_real[-1][1] >= 30  # and the viewer of another member is not held up


def test_one_request_that_carries_a_player_far_does_not_commit_sooner():
    low_bitrate = Simulation().run(20, lambda _: Viewing(600, True))
    assert low_bitrate.seen == Simulation().run(20, player(math.inf, math.inf)).seen


def test_after_a_seek_it_commits_before_the_shortest_member_ends_but_not_for_a_glance_at_the_end():
    watched, probed = Simulation(), Simulation()
    watched.life.move(0, 0.95)  # 30 s of the shortest are left
    probed.life.move(0, 0.9999)
    assert watched.run(60, player(math.inf, length=30)).life.has_committed
    assert not probed.run(60, lambda _: Viewing(1)).life.has_committed


def test_a_small_batch_commits_with_no_viewer_once_its_sizes_are_known():
    simulation = Simulation(size=SMALL_BYTES)
    simulation.held[0] = MemberProgress(0, None, None)
    assert not simulation.run(0.5, lambda _: Viewing()).life.has_committed
    simulation.held.clear()
    assert simulation.run(TICK, lambda _: Viewing()).life.has_committed


def test_priority_follows_the_state_and_the_slowest_member():
    simulation = Simulation().run(1, player(1))
    priorities = [simulation.life.priority]
    simulation.run(20, player(math.inf, math.inf))
    simulation.held = {number: MemberProgress(500, length, 10**9) for number, length in enumerate(FILMS)}
    priorities += [simulation.run(seconds, lambda _: Viewing()).life.priority for seconds in (1, 400)]
    simulation.life.leave()
    priorities.append(simulation.run(1, lambda _: Viewing()).life.priority)
    assert priorities == [Priority.URGENT, Priority.ATTENDED, Priority.URGENT, Priority.LEFT]


def test_a_real_time_players_jumps_do_not_count_as_watching():
    simulation, jumps = Simulation((5400, 3000, 7200)), []

    def buffering(simulation):
        return Viewing(sum(jumps) + simulation.life.horizon, simulation.now < 12, is_real_time=True)

    for position in (0.1, 0.5, 0.3, 0.6, 0.4):
        simulation.run(2, buffering)
        jumps.append(simulation.life.horizon)
        simulation.life.move(simulation.now, position)
    assert simulation.run(120, buffering).life.state is BatchState.PAUSED


def test_a_real_time_player_gets_its_bytes_evenly_between_two_steps():
    simulation, given = Simulation().run(1, real_time(player(math.inf, 2000))), []
    for _ in range(100):
        life = simulation.run(TICK, real_time(player(math.inf, 2000))).life
        tenths = (tenth / 10 for tenth in range(10 * round(life.horizon)))
        given.append(next((time for time in tenths if life.withholds(time / 1000, 1000, simulation.now)), life.horizon))
    assert all(0.3 <= later - earlier <= 0.7 for earlier, later in pairwise(given))
