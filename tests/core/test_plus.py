"""What ppvf-plus promises beyond the other policies."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy

from edged.core.cache import Cache
from edged.core.components import Context
from edged.core.ledger import Ledger
from edged.core.metadata import CatalogMetadata
from edged.core.model import Window
from edged.core.plus import selection
from edged.core.plus.mixture import Mixture
from edged.core.plus.rates import CLIP, LONGEST_SPAN, SHORTEST_SPAN, VIEWS, RateLearner
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, Settings

LEARNER = RateLearner()


def new_edge(metadata, capacity=0, **choices):
    return build_edge(Settings(**choices), metadata, capacity, RandomGenerator(1))


def series(count, episodes):
    slots = np.arange(count * episodes)
    return replace(CatalogMetadata.plain(len(slots)), next_episode=np.where((slots + 1) % episodes, slots + 1, -1))


@pytest.mark.parametrize("budget", [0, 1, 15])
@pytest.mark.parametrize(("videos", "capacity"), [(1, 0), (2, 1), (5, 0), (6, 5), (9, 4), (300, 295), (300, 3)])
def test_every_miss_has_four_distinct_decoys_or_all_the_uncached_videos(videos, capacity, budget):
    edge = new_edge(series(1, videos), capacity, budget=budget)
    for step, video in enumerate(np.random.default_rng(0).integers(videos, size=300).tolist()):
        uncached = videos - len(edge.cache.sizes)
        if batch := edge.request(video, step):
            assert len(set(batch.members)) == min(5, uncached)
            edge.admit([(member, 1) for member in batch.members], step)


def test_the_decoys_go_on_in_a_series_episode_by_episode():
    edge = new_edge(series(100, 8))
    batches = [edge.request(video, 0).members for video in (16, 17, 18)]
    assert sorted(batches[2]) == sorted(member + 2 for member in batches[0])


def test_intersecting_the_batches_of_a_favourite_leaves_the_whole_batch():
    edge, others = new_edge(CatalogMetadata.plain(5000)), iter(range(1, 5000))
    batches = []
    for _ in range(6):
        batches.append(set(edge.request(0, 0).members))
        for _ in range(10):
            edge.request(next(others), 0)
    assert len(set.intersection(*batches)) == 5


def test_a_new_release_is_hidden_among_new_releases():
    edge = new_edge(replace(CatalogMetadata.plain(2000), released=np.where(np.arange(2000) < 50, 100 * DAY, 0)))
    assert max(edge.request(7, 100.5 * DAY).members) < 50


def test_cover_learns_to_repeat_itself_as_often_as_the_real_misses_do():
    edge, rng, fetched, repeats = (
        new_edge(CatalogMetadata.plain(50_000)),
        np.random.default_rng(0),
        [0] * 2000,
        Counter(),
    )
    for step in range(2500):
        video = fetched[-rng.integers(500, 2000)] if rng.random() < 0.4 else int(rng.integers(50_000))
        members, seen = edge.request(video, step).members, set(fetched)
        repeats.update(member == video for member in members if member in seen and step >= 1500)
        fetched += members
    assert repeats[False] / 4 == pytest.approx(repeats[True], rel=0.15)


def test_the_utility_learns_whether_viewers_go_on_to_the_next_episode():
    def next_over_other(videos):
        edge = new_edge(series(400, 10))
        for video in [*videos, 3990]:
            edge.observe(int(video), 0)
        next_episode, other = edge.utility(np.array([3991, 3995]), 0)
        return next_episode / other

    assert next_over_other(range(2000)) > 20 * next_over_other(np.random.default_rng(0).permutation(2000))


def first_is_picked(viewed, draws=6000):
    """How often the selection takes the first of two candidates, after a log with a single view."""
    metadata, mixture = CatalogMetadata.plain(500), Mixture()
    context = Context(1, Cache(500, 0), Ledger(500, 15, 1), RandomGenerator(viewed), new_edge(metadata).ahead)
    chooser = selection.PlusChooser(context, mixture)
    for part in (mixture, chooser):
        part.set_metadata(metadata)
        part.adopt(LEARNER.initial(500))
    mixture.observe(viewed, 0, hit=False)
    choices = [chooser.select([[0, 1]], 0) for _ in range(draws)]
    assert all(choice.charged == [0, 1] for choice in choices)
    return scipy.stats.binomtest(sum(choice.decoys == [0] for choice in choices), draws).proportion_ci(0.999)


def least_privacy_loss():
    """The epsilon that the picks prove, on the neighbouring logs that move the two scores furthest apart."""
    return math.log(first_is_picked(viewed=0).low / first_is_picked(viewed=1).high)


def test_the_private_choice_uses_the_log_and_keeps_within_its_epsilon_on_neighbouring_logs():
    assert 0.3 < least_privacy_loss() <= 1


def test_that_test_catches_a_sensitivity_that_is_too_small(monkeypatch):
    monkeypatch.setattr(selection, "SENSITIVITY", 0.25)
    assert least_privacy_loss() > 1


def window(views, fetched):
    return Window(2.0, np.zeros(len(views)), np.array(views, np.int64), np.array(fetched, np.int64))


def test_a_vector_is_clipped_views_and_then_fetches():
    vector = np.zeros(4)
    LEARNER.contribute(LEARNER.initial(2), window([0] * 50 + [1], [1, 1]), vector)
    assert vector.tolist() == [CLIP, 1, 0, 2]


def test_an_edge_on_its_own_keeps_its_views_out_of_the_model_that_drives_its_cover():
    model = LEARNER.alone(LEARNER.initial(2), window([0, 0], [1]))
    assert not model.rows[:, VIEWS].any()
    assert model.rows[1].any()


@pytest.mark.parametrize(("fetches_an_hour", "span"), [(0, LONGEST_SPAN), (300, 5 * 3600), (50_000, SHORTEST_SPAN)])
def test_the_window_settles_at_a_length_that_suits_the_traffic(fetches_an_hour, span):
    model = LEARNER.initial(1)
    for _ in range(10):
        hours = model.span / 3600
        model = LEARNER.step(model, np.array([0, fetches_an_hour * hours]), hours, 3, 5.0, 0)
    assert model.span == pytest.approx(span, rel=0.01)
