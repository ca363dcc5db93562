"""The plan for fetching ahead."""

from dataclasses import replace

import numpy as np
import pytest

from edged.core.ahead import TRAFFIC
from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, Settings


def new_edge(mode, videos, capacity, policy="ppvf-plus", **described):
    metadata = replace(CatalogMetadata.plain(videos), **{"size": np.ones(videos, np.int64)} | described)
    return build_edge(Settings(policy, fetch_ahead=mode), metadata, capacity, RandomGenerator(1))


def drain(edge, now=0, size=1, dead=()):
    fetched = []
    while (video := edge.ahead.take(now, dead)) is not None:
        fetched.append(video)
        if video not in edge.cache:
            edge.admit([(video, size)], now)
        edge.ahead.arrived(video, size)
    return fetched


def after_misses(edge, videos):
    edge.set_counts(np.arange(100), 1000 - np.arange(100), 0)
    assert drain(edge) == []
    for video in videos:
        edge.cache.remove(video)
        edge.admit([(member, 1) for member in edge.request(video, 0).members], 0)
    return drain(edge)


def test_popular_videos_are_fetched_by_the_number_of_batches_whatever_was_watched_or_kept():
    watched_the_top, watched_the_tail = (
        after_misses(new_edge("popular", 100, 20), v) for v in (range(9), range(91, 100))
    )
    assert watched_the_top == watched_the_tail == list(range(int(TRAFFIC * 5 * 9)))


@pytest.mark.parametrize(("mode", "policy"), [("none", "ppvf-plus"), ("popular", "ppvf"), ("popular", "lru")])
def test_only_the_default_policy_fetches_popular_videos(mode, policy):
    assert after_misses(new_edge(mode, 100, 20, policy), range(9)) == []


def test_a_full_plan_changes_only_for_a_much_more_popular_video():
    edge = new_edge("popular", 100, 10)
    assert after_misses(edge, range(30)) == list(range(9))
    edge.set_counts(np.arange(100), 1500 - np.arange(100) + np.bincount([50] * 100 + [60] * 2000, minlength=100), DAY)
    assert drain(edge, DAY) == [60]


def test_a_source_that_fits_is_fetched_whole_and_kept_and_one_that_does_not_is_reported():
    source = np.repeat(np.int32([0, 1]), [5, 95])
    edge = new_edge("all", 100, 8, source=source, pool=source, source_names=("small", "large"))
    assert drain(edge, dead={2}) == [0, 1, 3, 4]
    assert (edge.ahead.whole, edge.ahead.unfit) == ({"small"}, {"large"})
    for video in list(range(10, 30)) * 3:
        if batch := edge.request(video, 0):
            edge.admit([(member, 1) for member in batch.members], 0)
    assert {0, 1, 3, 4} < set(edge.cache.sizes)


@pytest.mark.parametrize(("size", "fetched"), [(10, 50), (30, 1)])
def test_without_sizes_the_first_video_shows_whether_a_source_fits(size, fetched):
    assert len(drain(new_edge("all", 50, 1000, size=np.zeros(50, np.int64)), size=size)) == fetched


def test_new_videos_are_fetched_newest_first_once_released_and_again_only_if_they_were_lost():
    edge = new_edge("new", 4, 10, released=np.array([-30, -2, -1, 3]) * DAY)
    assert drain(edge) == [2, 1]
    edge.ahead.lose([1])
    assert drain(edge, 2 * DAY) == [1]
    assert drain(edge, 3 * DAY) == [3]


def test_without_dates_a_video_is_new_if_it_was_not_in_the_first_catalog():
    edge = new_edge("new", 4, 10)
    assert drain(edge) == []
    edge.set_metadata(CatalogMetadata.plain(6))
    assert drain(edge, DAY) == [4, 5]


def test_popular_videos_are_fetched_in_the_languages_of_the_batches_also_after_a_restart():
    language = np.arange(100, dtype=np.int32) % 2
    edge, restarted = (new_edge("popular", 100, 20, pool=language) for _ in range(2))
    assert after_misses(edge, range(81, 91, 2)) == list(range(1, 20, 2))
    edge.ahead.earn(5)
    restarted.restore(edge.snapshot())
    assert drain(restarted) == [21, 23]
