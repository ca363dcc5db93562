"""Early batches. All catalogs and traces are synthetic."""

from itertools import permutations

import msgspec
import numpy as np
import pytest

from edged.core.gaps import cover_gaps
from edged.core.next_episode import draw_delay
from edged.core.randomness import RandomGenerator
from edged.replay.audit.attack import audit_replay
from edged.replay.driver import ReplayOptions, replay
from edged.replay.provider import BatchReason, write_provider_log
from edged.replay.readers.trace import TraceOptions, read_traces
from tests.core.shows import new_edge, shows


@pytest.mark.parametrize(("seconds", "earliest"), [(4, 1), (1400, 180)])
def test_the_delay_fits_the_shortest_member_whichever_is_real(seconds, earliest):
    metadata = new_edge(shows([1] * 4, seconds)).metadata
    assert len({draw_delay(metadata, order, RandomGenerator(1)) for order in permutations(range(4))}) == 1
    rng = RandomGenerator(2)
    delays = np.array([draw_delay(metadata, range(4), rng) for _ in range(300)])
    assert earliest <= delays.min() < 1.2 * earliest
    assert 0.75 * seconds < delays.max() <= 0.8 * seconds


def test_an_early_batch_is_the_next_episodes_cached_or_not_counts_no_view_and_leaves_once():
    edge = new_edge(shows([10] * 40))
    first = edge.request(0, 0).members
    for member in first:
        edge.cache.add(member + 1, 1)
    plan = edge.plan_next(0, 0)
    early = edge.draw_next(plan, plan.delay)
    assert sorted(early.batch.members) == sorted(member + 1 for member in first)
    assert (early.batch.real, early.is_wanted, early.then) == (1, True, None)
    assert edge.view_videos == [0]
    assert edge.plan_next(0, 2000) is None


def test_companions_run_on_past_the_real_shows_end():
    edge = new_edge(shows([2] + [30] * 8))
    edge.remember(1, [3, 33, 63, 93])
    early = edge.draw_next(edge.plan_next(1, 0), 500)
    assert {4, 34, 64, 94} < set(early.batch.members)
    assert not early.is_wanted


def test_the_cache_keeps_a_wanted_episode_that_it_would_decline():
    edge = new_edge(shows([10] * 40))
    for video in range(50):
        edge.observe(video, 0)
        edge.cache.add(video, 1)
    assert edge.admit([(205, 1)], 0).kept == []
    assert edge.admit([(205, 1)], 0, wanted=[205]).kept == [205]


@pytest.mark.parametrize(
    ("later", "is_begun", "stays"), [(1400, False, True), (1400, True, False), (9000, False, False)]
)
def test_other_batches_do_not_evict_a_wanted_episode_while_the_one_before_plays(later, is_begun, stays):
    edge = new_edge(shows([10] * 40))
    edge.request(0, 0)
    edge.draw_next(edge.plan_next(0, 0), 500)
    edge.admit([(1, 1)], 500, wanted=[1])
    if is_begun:
        edge.request(1, later)
    others = range(100, 150)
    edge.admit([(video, 1) for video in others], later, wanted=others)
    assert (1 in edge.cache) == stays


@pytest.mark.parametrize("choices", [{"next_episode": False}, {"policy": "ppvf"}, {"prefetch": 0}])
def test_nothing_is_planned_where_it_is_off(choices):
    edge = new_edge(shows([10] * 40), **choices)
    edge.request(0, 0)
    assert edge.plan_next(0, 0) is None


def test_nothing_is_planned_without_a_length_to_draw_from_and_the_owner_is_told():
    edge = new_edge([msgspec.structs.replace(entry, duration=None) for entry in shows([10] * 40)])
    edge.request(0, 0)
    assert edge.plan_next(0, 0) is None
    assert "lengths" in [kind for kind, _, _ in cover_gaps(edge, 4)]


@pytest.mark.parametrize(("finales", "goes_on"), [(2, True), (3, False)])
def test_whether_a_batch_goes_on_is_the_same_whichever_member_is_real(finales, goes_on):
    members = [10 * show + (9 if show < finales else 4) for show in range(5)]
    for real in members:
        edge = new_edge(shows([10] * 40))
        edge.remember(real, [member for member in members if member != real])
        plan = edge.plan_next(real, 0)
        assert (plan is not None) == goes_on
        if plan:
            assert sorted(member // 10 for member in edge.draw_next(plan, 500).batch.members) == [0, 1, 2, 3, 4]


def test_replay_stays_one_episode_ahead_of_a_viewer_who_stays_and_counts_those_batches(tmp_path):
    views = [(0, "s000e01"), (1400, "s000e02"), (2800, "s000e03"), (2810, "film"), (9000, "film")]
    (tmp_path / "t.csv").write_text("time,video,edge,user\n" + "".join(f"{t + 10**9},{v},e,u\n" for t, v in views))
    trace = read_traces([tmp_path / "t.csv"], TraceOptions(warm_up="0"))
    result = replay(trace, shows([10] * 40), ReplayOptions(cache="50"))
    view = result.provider
    assert [view.video_ids[slot] for slot in view.videos[view.real]] == ["s000e01", "s000e02", "s000e03", "film"]
    assert result.kinds.tolist() == [BatchReason.MISS, BatchReason.EARLY, BatchReason.EARLY, BatchReason.MISS]
    assert 180 < view.times[1] - 10**9 < 1400 < 1580 < view.times[2] - 10**9 < 2800
    assert result.hits.tolist() == [False, True, True, False, True]
    assert result.fetches_per_request == 4


def test_a_batch_that_runs_on_is_listed_in_the_log_and_an_episode_that_came_early_can_be_named(tmp_path):
    views = [(0, "s000e01"), (1400, "s000e02"), (50_000, "s000e02")]
    (tmp_path / "t.csv").write_text("time,video,edge\n" + "".join(f"{t + 10**9},{v},e\n" for t, v in views))
    result = replay(read_traces([tmp_path / "t.csv"], TraceOptions()), shows([2] + [30] * 8), ReplayOptions(cache="50"))
    write_provider_log(result.provider, result.kinds, tmp_path)
    assert len(result.kinds) > 2
    assert (tmp_path / "run_on.csv").read_text().split() == ["batch", *map(str, range(2, len(result.kinds)))]
    report = audit_replay(result)
    assert (result.hits.sum(), report.batches) == (2, 2)
    assert report.views_named == pytest.approx(report.best.rate * 2 / 3)
