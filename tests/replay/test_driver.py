from collections import Counter, OrderedDict
from dataclasses import replace

import numpy as np
import pytest

from edged.core.settings import POLICIES, Settings
from edged.errors import UserError
from edged.replay.driver import ReplayOptions, capacity_of, replay
from tests.rigs.traces import bursty

TRACE = bursty(requests=2500, videos=300, edges=3, days=7)


def run(policy, trace=TRACE, cache="8", **options):
    return replay(trace, options=ReplayOptions(Settings(policy), cache, **options))


def plain_hits(victim):
    """A cache of 8 for each edge, as an ordered dictionary of counts with the least recently used first."""
    caches, hits = [OrderedDict() for _ in TRACE.edge_ids], []
    for edge, video in zip(TRACE.edges, TRACE.videos, strict=True):
        cache = caches[edge]
        hits.append(video in cache)
        if video not in cache and len(cache) == 8:
            del cache[victim(cache)]
        cache[video] = cache.pop(video, 0) + 1
    return hits


def test_lru_and_lfu_hit_exactly_when_the_textbook_versions_do():
    assert run("lru").hits.tolist() == plain_hits(lambda cache: next(iter(cache)))
    assert run("lfu").hits.tolist() == plain_hits(lambda cache: min(cache, key=cache.get))


@pytest.mark.parametrize("policy", POLICIES)
def test_changing_later_requests_changes_no_earlier_decision(policy):
    videos, times, half = TRACE.videos.copy(), TRACE.times.copy(), len(TRACE) // 2
    videos[half:], times[half:] = 0, times[half:] + 5000
    before, after = run(policy), run(policy, replace(TRACE, videos=videos, times=times))
    members = before.provider.sizes[: np.count_nonzero(~before.hits[:half])].sum()
    assert before.hits[:half].tolist() == after.hits[:half].tolist()
    assert before.provider.videos[:members].tolist() == after.provider.videos[:members].tolist()
    assert before.hits[half:].tolist() != after.hits[half:].tolist()


# Chance is about three standard deviations of the difference between two random renamings of this trace.
@pytest.mark.parametrize(("policy", "chance"), [("ppvf-plus", 0.005), ("ppvf", 0.02), ("bestfit", 0.035)])
def test_naming_the_videos_by_popularity_changes_nothing_beyond_chance(policy, chance):
    rank = np.argsort(np.argsort(np.bincount(TRACE.videos))).astype(np.int32)
    rising, falling = (run(policy, replace(TRACE, videos=names[TRACE.videos])) for names in (rank, rank.max() - rank))
    assert rising.hit_ratio == pytest.approx(falling.hit_ratio, abs=chance)


def test_the_seed_alone_settles_the_result_however_many_processes_run():
    one, two, other = run("ppvf-plus"), run("ppvf-plus", processes=2), run("ppvf-plus", seed=1)
    assert one.provider.videos.tolist() == two.provider.videos.tolist() != other.provider.videos.tolist()
    assert one.edges[0].ledger.spent.tolist() == two.edges[0].ledger.spent.tolist()


def test_the_records_of_a_replay_agree_with_its_trace_and_its_ledgers():
    result = run("ppvf-plus")
    view = result.provider
    assert view.videos[view.real].tolist() == result.slots[~result.hits].tolist()
    charges = Counter(zip(np.repeat(view.edges, result.charge_counts).tolist(), result.charged.tolist(), strict=True))
    ledgers = np.array([edge.ledger.lifetime // edge.ledger.cost for edge in result.edges])
    assert charges == {index: count for index, count in np.ndenumerate(ledgers) if count}


def test_the_default_policy_beats_lru_and_lfu_on_short_lived_videos():
    assert run("ppvf-plus").hit_ratio > max(run("lru").hit_ratio, run("lfu").hit_ratio)


def test_sums_carry_the_stated_noise_under_the_default_policy_and_none_under_ppvf():
    assert np.std([sums.values for sums in run("ppvf-plus").provider.sums]) == pytest.approx(5, rel=0.1)
    start, end, values = run("ppvf").provider.sums[1]
    assert set(np.flatnonzero(values)) == set(TRACE.videos[(TRACE.times >= start) & (TRACE.times < end)])


def test_decades_without_a_request_are_skipped():
    times = np.append(0, TRACE.times[1:])
    assert len(run("ppvf-plus", replace(TRACE, times=times)).provider.sums) < 100


@pytest.mark.parametrize(("cache", "room"), [("1%", 2), ("0.1%", 1), ("14.5%", 29), ("100%", 200), (" 50 ", 50)])
def test_a_share_of_the_videos_is_rounded_down_exactly_and_is_at_least_one(cache, room):
    assert capacity_of(cache, 200) == room


@pytest.mark.parametrize("cache", ["", "0", "-1%", "101%", "0.5", "20GB", "nan%", "inf"])
def test_a_bad_cache_size_is_refused(cache):
    with pytest.raises(UserError, match="cache size"):
        capacity_of(cache, 200)
