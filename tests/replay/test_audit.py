"""The audit finds each leak that is planted, and none where there is none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from edged.core.metadata import CatalogMetadata
from edged.core.settings import Settings
from edged.replay.audit import CLASSIFIER, audit, wilson
from edged.replay.driver import ReplayOptions, replay
from edged.replay.evidence import NEVER, Evidence
from edged.replay.provider import ProviderView, Sums
from tests.rigs.traces import bursty

BATCHES, VIDEOS = 600, 4000


def view_of(members, edges=4, shuffle=True, **more):
    """Each row of `members` is a batch with its real video first."""
    count, size = members.shape
    order = np.random.default_rng(1).random(members.shape).argsort() if shuffle else np.indices(members.shape)[1]
    videos, real = np.take_along_axis(members, order, 1).ravel().astype(np.int32), (order == 0).ravel()
    times, sizes = np.arange(count, dtype=float), np.full(count, size)
    view = ProviderView(times, np.arange(count) % edges, sizes, videos, real, [], CatalogMetadata.plain(VIDEOS), [], [])
    return replace(view, **more)


def uniform_members():
    return np.random.default_rng(0).integers(VIDEOS, size=(BATCHES, 5))


def rates(view):
    return {score.attacker: score.rate for score in audit(view).scores}


@pytest.mark.parametrize("edges", [1, 4])
def test_no_attacker_beats_chance_where_real_videos_and_decoys_are_drawn_alike(edges):
    report = audit(view_of(uniform_members(), edges))
    assert report.chance == pytest.approx(0.2)
    assert CLASSIFIER in [score.attacker for score in report.scores]
    assert report.best.rate < 0.25


def test_popular_videos_among_uniform_decoys_are_found():
    members = uniform_members()
    members[:, 0] %= 20
    found = rates(view_of(members))
    assert min(found["most popular"], found["fetched before"], found[CLASSIFIER]) > 0.8


def test_a_series_among_unrelated_decoys_is_found():
    members = uniform_members()
    members[:, 0] = np.arange(BATCHES)
    metadata = replace(CatalogMetadata.plain(VIDEOS), next_episode=np.append(np.arange(1, VIDEOS), -1))
    assert rates(view_of(members, edges=1, metadata=metadata))["next episode"] > 0.95


def test_exact_sums_and_an_unshuffled_order_give_the_real_video_away():
    members = uniform_members()
    sums = [Sums(0, BATCHES, np.bincount(members[:, 0], minlength=VIDEOS).astype(np.float32))]
    found = rates(view_of(members, shuffle=False, sums=sums))
    assert found["not one that nobody watched"] > 0.7
    assert found["first sent"] == 1


def test_a_miss_without_decoys_counts_as_seen():
    report = audit(view_of(uniform_members()[:, :1]))
    assert (report.chance, report.best.rate) == (1, 1)
    assert "Almost nothing is hidden" in report.verdict


def test_the_evidence_counts_fetches_by_edge_and_by_time():
    view = view_of(np.array([[1, 2], [1, 3], [1, 2], [4, 1]]), edges=2, shuffle=False)
    columns = Evidence(view, np.array([2, 3])).columns
    assert columns["fetches_before"].tolist() == [2, 1, 0, 3]
    assert columns["here_before"].tolist() == [1, 1, 0, 1]
    assert columns["since_here"].tolist() == [1, 1, NEVER, 1]
    assert columns["company_since_here"].tolist() == [2, 2, 0, 1]


def test_the_interval_is_wilsons():
    assert wilson(0.3, 50) == pytest.approx(tuple(binomtest(15, 50).proportion_ci(method="wilson")), abs=1e-4)


def test_the_default_policy_hides_the_real_video_far_better_than_the_papers():
    trace = bursty(requests=6000, videos=1500, edges=6, days=10, life_hours=300)
    paper, plus = (
        audit(replay(trace, options=ReplayOptions(Settings(name))).provider) for name in ("ppvf", "ppvf-plus")
    )
    assert plus.best.high + 0.3 < paper.best.low
