"""What holds for an edge under every policy."""

import io
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, HOUR, POLICIES, Settings
from edged.errors import UserError

WITH_DECOYS = [policy for policy in POLICIES if policy not in ("lru", "lfu")]


def new_edge(policy, videos=30, capacity=3, metadata=None, **choices):
    return build_edge(
        Settings(policy, **choices), metadata or CatalogMetadata.plain(videos), capacity, RandomGenerator(1)
    )


def play(edge, video, now, avoid=()):
    batch = edge.request(video, now, avoid)
    if batch:
        edge.admit([(member, 1) for member in batch.members], now)
    return batch


def train(edge, now):
    if edge.learner:
        edge.adopt(edge.learner.alone(edge.model, edge.close_window(now, DAY)))


def warmed(policy, **choices):
    edge = new_edge(policy, **choices)
    for step, video in enumerate(np.random.default_rng(0).zipf(1.4, 300) % 30):
        play(edge, int(video), step * HOUR)
        if step % 100 == 50:
            train(edge, step * HOUR)
    return edge


@pytest.mark.parametrize("policy", WITH_DECOYS)
@settings(max_examples=20)
@given(
    requests=st.lists(st.tuples(st.integers(0, 11), st.floats(0, 2e9)), min_size=20, max_size=80),
    budget=st.sampled_from([0, 0.3, 1, 2.5]),
    cost=st.sampled_from([0.1, 1]),
    prefetch=st.integers(1, 12),
)
def test_no_requests_on_any_clock_overspend_a_budget(policy, requests, budget, cost, prefetch):
    edge, charges = new_edge(policy, videos=12, budget=budget, cost=cost, prefetch=prefetch), Counter()
    for step, (video, now) in enumerate(requests):
        cached = set(edge.cache.sizes)
        if batch := play(edge, video, now, avoid={0}):
            charges.update(batch.charged)
            assert video in batch.members
            assert len(set(batch.members)) == len(batch.members) <= 1 + prefetch
            assert not (set(batch.members) - {video}) & (cached | {0})
        if step == 10:
            train(edge, now)
    assert edge.ledger.spent.tolist() == [charges[video] * edge.ledger.cost for video in range(12)]
    assert max(charges.values(), default=0) * cost <= budget + 1e-9
    assert np.isfinite(edge.utility(np.arange(12), 0)).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_snapshot_brings_back_utilities_and_pending_views(policy):
    edge, twin, stored, now = warmed(policy), new_edge(policy), io.BytesIO(), 300 * HOUR
    np.savez(stored, **edge.snapshot())
    stored.seek(0)
    if edge.model:
        twin.adopt(edge.model)
    twin.restore(dict(np.load(stored)))
    assert twin.utility(np.arange(30), now) == pytest.approx(edge.utility(np.arange(30), now))
    assert twin.close_window(now, DAY).videos.tolist() == edge.close_window(now, DAY).videos.tolist()
    np.testing.assert_equal(twin.snapshot(), edge.snapshot())


@pytest.mark.parametrize("policy", POLICIES)
def test_a_snapshot_opens_under_the_default_policy_with_a_larger_catalog(policy):
    edge = new_edge("ppvf-plus", videos=50)
    edge.restore(warmed(policy).snapshot())
    assert len(play(edge, 49, 301 * HOUR).members) == 5


@pytest.mark.parametrize("policy", WITH_DECOYS)
def test_videos_come_and_go_without_disturbing_the_ledger_and_only_listed_ones_are_decoys(policy):
    edge = warmed(policy, budget=1000)
    spent = edge.ledger.spent.copy()
    edge.set_metadata(
        replace(CatalogMetadata.plain(60), listed=np.arange(60) >= 20, released=np.where(np.arange(60) < 50, 0, 1e12))
    )
    assert edge.ledger.spent[:30].tolist() == spent.tolist()
    batches = filter(None, (play(edge, video % 60, 400 * HOUR) for video in range(200)))
    decoys = {member for batch in batches for member in batch.members if member != batch.real}
    assert decoys
    assert decoys <= set(range(20, 50))


def test_each_view_is_in_one_window_only_and_stale_views_in_none():
    edge = new_edge("ppvf-plus")
    for video, hour in ((1, 0), (2, 30), (3, 40)):
        play(edge, video, hour * HOUR)
    window = edge.close_window(48 * HOUR, DAY)
    assert (window.videos.tolist(), window.times.tolist(), len(window.fetched)) == ([2, 3], [6, 16], 10)
    assert not len(edge.close_window(49 * HOUR, 10 * DAY).videos)


def test_the_real_video_is_in_each_position_about_equally_often():
    edge = new_edge("ppvf-plus", capacity=0)
    positions = Counter(edge.request(step % 30, step).members.index(step % 30) for step in range(1000))
    assert all(150 < positions[position] < 250 for position in range(5))


def test_the_papers_draws_with_replacement_give_about_2_7_distinct_decoys():
    edge = warmed("ppvf", videos=5000)
    assert np.mean([len(edge.request(video, 300 * HOUR).members) - 1 for video in range(30, 630)]) == pytest.approx(
        2.73, abs=0.15
    )


def test_bestfit_spends_on_the_most_useful_videos_and_sage_on_all_until_nothing_is_left():
    edge = warmed("bestfit", budget=1000, capacity=0)
    utility = edge.utility(np.arange(29), 300 * HOUR)
    assert utility[edge.request(29, 300 * HOUR).charged].min() == np.sort(utility)[-4]
    assert (warmed("sage", budget=3, capacity=0).ledger.spent == 3_000_000).all()


def test_mav_keeps_nine_tenths_of_its_average_each_hour():
    edge = new_edge("mav")
    for minute in (0, 30, 70):
        edge.observe(1, minute * 60)
    assert edge.utility(np.array([1]), 130 * 60) == pytest.approx((0.2 * 0.9 + 0.1) * 0.9)


def test_hrs_fits_excitation_to_bursts_and_a_base_rate_to_steady_viewing():
    def excitation_over_base(video_at):
        edge, rng = new_edge("hrs", videos=400, window_hours=500), np.random.default_rng(0)
        for step in range(4100):
            edge.observe(video_at(step, int(rng.integers(10))), step * HOUR / 2)
        return edge.predictor.weights[1] / edge.predictor.weights[0]

    assert excitation_over_base(lambda step, which: step // 20 + which) > 10 * excitation_over_base(
        lambda _, which: which
    )


@pytest.mark.parametrize(
    "choices", [{"policy": "fifo"}, {"prefetch": -1}, {"budget": float("nan")}, {"window_hours": 0}]
)
def test_a_bad_setting_is_named(choices):
    with pytest.raises(UserError, match=next(iter(choices))):
        Settings(**choices)
