"""Decoys that agree with the view counts and with the edge's earlier batches. All catalogs are synthetic."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from edged.core.gaps import cover_gaps
from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, HOUR, POLICIES, Settings
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata

WITH_DECOYS = [policy for policy in POLICIES if policy not in ("lru", "lfu")]


def new_edge(metadata, rates=None, seed=1, **choices):
    """With `rates`, it has read two hours of view counts, the last at time 0."""
    edge = build_edge(Settings(**choices), metadata, 0, RandomGenerator(seed))
    for hour in range(3) if rates is not None else ():
        edge.set_counts(np.arange(len(rates)), (rates * hour).astype(np.int64), (hour - 2) * HOUR)
    return edge


def channels(count, videos_each):
    return replace(CatalogMetadata.plain(count * videos_each), channel=np.arange(count * videos_each) // videos_each)


def described(entries):
    return make_metadata(entries, [entry.id for entry in entries])


def test_the_real_video_is_equally_often_at_each_rank_of_popularity_in_its_batch():
    rng = np.random.default_rng(0)
    rates = rng.lognormal(4, 1.2, 20_000)
    edge, ranks = new_edge(CatalogMetadata.plain(len(rates)), rates), Counter()
    for video in rng.choice(len(rates), 600, p=rates / rates.sum()).tolist():
        ranks[int((rates[edge.request(video, 0).members] > rates[video]).sum())] += 1
    assert all(90 < ranks[rank] < 150 for rank in range(5))  # 120, within three standard deviations


def test_a_rising_video_is_hidden_among_rising_ones_with_no_more_views():
    edge, rising = new_edge(CatalogMetadata.plain(2000)), np.arange(2000) < 100
    totals = np.where(rising, 0, 600)
    for hour in range(4):
        edge.set_counts(np.arange(2000), totals + rising * 200 * hour, hour * HOUR)
    assert max(edge.request(7, 3 * HOUR).members) < 100


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("known", ["duration", "size"])
def test_a_clip_is_hidden_among_clips(counted, known):
    is_clip = np.arange(1000) < 200
    lengths = {"duration": np.where(is_clip, 60.0, 6000), "size": np.where(is_clip, 10**7, 10**9)}
    edge = new_edge(
        replace(CatalogMetadata.plain(1000), **{known: lengths[known]}), np.full(1000, 9) if counted else None
    )
    assert all(max(edge.request(video, 0).members) < 200 for video in range(20))


def test_durations_are_matched_also_in_a_source_of_one_channel_and_for_a_video_of_a_rare_kind():
    slots = np.arange(400)
    metadata = replace(channels(1, 400), duration=np.where(slots < 100, 60.0, 6000))
    edge = new_edge(replace(metadata, released=np.where(slots < 2, -np.inf, -DAY)))
    assert all(max(edge.request(video, 0).members) < 100 for video in range(20))


@pytest.mark.parametrize("counted", [False, True])
def test_a_channel_keeps_its_stand_ins_which_keep_it_too_also_when_channels_are_numbered_afresh(counted):
    metadata = channels(100, 10)
    edge = new_edge(metadata, np.full(1000, 9) if counted else None)

    def channels_beside(video):
        return {member // 10 for member in edge.request(video, 0).members}

    tie = channels_beside(0)
    assert len(tie) == 5
    assert all(not channels_beside(10 * other) & tie for other in sorted(set(range(100)) - tie)[:8])
    edge.set_metadata(replace(metadata, channel=99 - metadata.channel))
    assert channels_beside(1) == channels_beside(10 * max(tie)) == tie


def test_shows_named_only_in_titles_are_covered_by_the_same_four_shows():
    names = [f"Show {chr(65 + show)}: Season 1: {word}" for show in range(20) for word in ("Ash", "Elm", "Fir", "Oak")]
    edge = new_edge(described([Entry(name) for name in names]))
    assert len({frozenset(member // 4 for member in edge.request(video, 0).members) for video in range(4)}) == 1


@pytest.mark.parametrize("videos", [8, 60, 5000])
@pytest.mark.parametrize("counted", [False, True])
def test_a_video_watched_again_brings_its_earlier_decoys_in_a_catalog_of_any_size(videos, counted):
    edge = new_edge(CatalogMetadata.plain(videos), np.full(videos, 9) if counted else None)
    first = edge.request(0, 0).members
    for step in range(40):
        edge.request(1 + step % (videos - 1), step * HOUR)
    edge.adopt(edge.learner.alone(edge.model, edge.close_window(2 * DAY, 2 * DAY)))
    assert set(edge.request(0, 2 * DAY).members) == set(first)


@pytest.mark.parametrize("policy", WITH_DECOYS)
def test_decoys_are_of_the_real_videos_source_and_host(policy):
    origins = [("a", "one"), ("a", "two"), ("b", "one")]
    entries = [Entry(f"v{n}", f"https://{origins[n % 3][1]}.example/{n}", source=origins[n % 3][0]) for n in range(60)]
    edge = new_edge(described(entries), policy=policy)
    batches = [edge.request(video, video).members for video in range(30)]
    assert all(len(batch) > 1 and len({member % 3 for member in batch}) == 1 for batch in batches)


def test_a_small_host_is_helped_out_by_its_source_and_a_small_source_by_nobody():
    hosts = [("a", "big")] * 20 + [("a", "small")] * 2 + [("b", "big")] * 3
    entries = [Entry(f"v{n}", f"https://{host}.example/{n}", source=source) for n, (source, host) in enumerate(hosts)]
    edge = new_edge(described(entries))
    assert sorted(edge.request(20, 0).members)[3:] == [20, 21]
    assert sorted(edge.request(22, 0).members) == [22, 23, 24]


def test_an_empty_catalog_can_grow_into_one_with_counts_for_one_source_of_two():
    edge = new_edge(described([]))
    edge.set_metadata(described([Entry(f"v{n}", source="ab"[n % 2]) for n in range(200)]))
    edge.set_counts(np.arange(0, 200, 2), np.arange(100), 0)
    for video in (10, 11):
        assert [member % 2 for member in edge.request(video, 0).members] == [video % 2] * 5
    assert [gap[:2] for gap in cover_gaps(edge, 4)] == [("series", "a"), ("counts", "b"), ("series", "b")]


def spoken(languages, videos_each=10):
    """A channel for each of `languages`. Every fourth of its videos states none."""
    return [
        Entry(f"v{channel}x{n}x", channel=f"c{channel}", language=language if n % 4 else "", views=1)
        for channel, language in enumerate(languages)
        for n in range(videos_each)
    ]


@pytest.mark.parametrize("counted", [False, True])
def test_decoys_and_stand_ins_are_in_the_real_videos_language_however_it_is_spelled(counted):
    entries = spoken(["pt-BR", "PT", "pt_PT"] * 3 + ["en"] * 50)
    edge = new_edge(described(entries), np.full(len(entries), 9) if counted else None)
    batches = [edge.request(video, 0).members for video in range(0, 90, 3)]
    assert all(len(batch) == 5 and max(batch) < 90 for batch in batches)


def test_a_channel_in_two_languages_has_the_same_stand_ins_in_both():
    entries = [Entry(f"v{n}", channel=f"c{n // 10}", language=["de", "en"][n % 2]) for n in range(1000)]
    edge = new_edge(described(entries), np.full(1000, 9))
    german, english = (edge.request(video, 0).members for video in (0, 1))
    assert {member // 10 for member in german} == {member // 10 for member in english}
    assert [member % 2 for member in german + english] == [0] * 5 + [1] * 5


def test_a_rare_language_gets_a_full_batch_from_its_own_host_and_is_no_gap():
    urls = [f"https://{'ab'[n >= 303]}.example/{n}" for n in range(600)]
    entries = [Entry(f"v{n}", url, language="eu" if n < 3 else "en") for n, url in enumerate(urls)]
    edge = new_edge(described(entries))
    members = sorted(edge.request(0, 0).members)
    assert members[:3] == [0, 1, 2]
    assert 2 < members[3] < members[4] < 303
    assert "size" not in [kind for kind, _, _ in cover_gaps(edge, 4)]


def test_the_owner_is_told_of_a_small_source_unless_all_of_it_is_fetched_ahead():
    edge = build_edge(Settings(), channels(1, 3), 3, RandomGenerator(1), in_bytes=False)
    (size, _, text), (counts, *_) = cover_gaps(edge, 4)
    assert (size, counts) == ("size", "counts")
    assert "3 videos" in text
    edge.ahead.set_modes({"": "all"})
    edge.ahead.take(0)
    assert not list(cover_gaps(edge, 4))


def test_counts_that_are_all_zero_are_not_called_missing():
    edge = new_edge(channels(20, 50), np.zeros(1000, np.int64))
    assert [(kind, "gives no view counts" in text) for kind, _, text in cover_gaps(edge, 4)] == [("unwatched", False)]


@pytest.mark.parametrize(("count", "kinds"), [(10, ["size"]), (20, [])])
def test_the_owner_is_told_of_too_few_channels_for_stand_ins(count, kinds):
    edge = new_edge(channels(count, 50), np.full(count * 50, 9))
    assert [kind for kind, _, _ in cover_gaps(edge, 4)] == kinds


def test_with_counts_the_cache_learns_to_value_the_channels_that_the_household_follows():
    edge = new_edge(channels(20, 100), np.full(2000, 9))
    for video in range(64):
        edge.observe(video, 0)
    followed, other, watched = edge.utility(np.array([99, 199, 0]), 0)
    assert followed > 10 * other
    assert followed > watched


def test_a_batch_that_never_left_is_not_counted_as_fetched():
    edge = new_edge(CatalogMetadata.plain(100))
    edge.draw(1, 0)
    edge.withdraw(edge.request(2, 0).members)
    sent = edge.request(3, 0).members
    assert edge.close_window(1, HOUR).fetched.tolist() == sent
