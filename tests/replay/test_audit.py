"""The audit finds each leak that is planted, and none where there is none."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from threadpoolctl import threadpool_info, threadpool_limits

from edged.core.metadata import CatalogMetadata
from edged.core.settings import Settings
from edged.replay.audience import Audience
from edged.replay.audit import Report, audit, classifier
from edged.replay.audit.attack import CLASSIFIER
from edged.replay.audit.counts import published_counts
from edged.replay.audit.evidence import gather
from edged.replay.audit.members import NEVER, Members
from edged.replay.audit.records import audit_records
from edged.replay.audit.report import Score, wilson
from edged.replay.audit.timeline import SpreadTimeline
from edged.replay.driver import ReplayOptions, replay
from edged.replay.provider import FetchedAhead, ProviderView, Sums
from edged.replay.state import write_states
from edged.sources.entry import Entry
from edged.sources.metadata import make_metadata
from edged.store.counts import Reading
from edged.store.state import open_state
from tests.rigs.traces import START, bursty

BATCHES, VIDEOS = 390, 4000  # too few batches for the trees, which are slow


def view_of(members, edges=4, shuffle=True, **more):
    """Each row of `members` is a batch with its real video first."""
    count, size = members.shape
    order = np.random.default_rng(1).random(members.shape).argsort() if shuffle else np.indices(members.shape)[1]
    videos, real = np.take_along_axis(members, order, 1).ravel().astype(np.int32), (order == 0).ravel()
    times, sizes = np.arange(count) * 3600.0, np.full(count, size)
    view = ProviderView(times, np.arange(count) % edges, sizes, videos, real, [], CatalogMetadata.plain(VIDEOS), [], [])
    return replace(view, **more)


def uniform_members(batches=BATCHES):
    return np.random.default_rng(0).integers(VIDEOS, size=(batches, 5))


def described(**columns):
    return replace(CatalogMetadata.plain(VIDEOS), **columns)


def rates(view, **more):
    return {score.attacker: score.rate for score in audit(view, **more).scores}


@pytest.mark.parametrize(("edges", "batches"), [(1, 590), (4, 1600)])
def test_no_attacker_beats_chance_where_real_videos_and_decoys_are_drawn_alike(edges, batches):
    rng = np.random.default_rng(2)
    audience = Audience(np.arange(20_000) * 300.0, *rng.integers(VIDEOS, size=(2, 20_000), dtype=np.int32))
    view = view_of(uniform_members(batches), edges, audience=audience)
    report = audit(view)
    assert report.chance == pytest.approx(0.2)
    assert CLASSIFIER in [score.attacker for score in report.scores]
    assert (report.best.rate < 0.25, report.assessment) == (True, "near_chance" if batches >= 600 else "unknown")


def test_the_classifier_is_not_told_which_channels_this_very_household_follows():
    """Each of eight channels always comes with four stand-ins that are just like it, but for a mark of their own."""
    rng = np.random.default_rng(3)
    channels = rng.integers(8, size=(500, 1)) * 5 + np.arange(5)
    channel = np.arange(VIDEOS, dtype=np.int32) // 100
    metadata = described(channel=channel, duration=rng.permutation(40).astype(np.float32)[channel] * 9 + 9)
    report = audit(view_of(channels * 100 + rng.integers(100, size=(500, 5)), edges=1, metadata=metadata))
    assert next(score.rate for score in report.scores if score.attacker == CLASSIFIER) < 0.5
    assert min(score.trials for score in report.scores) < 20  # a rule on channels is right or wrong for all of one
    assert report.assessment == "unknown"
    assert (report.channels.followed, report.channels.chance) == (8, pytest.approx(0.2))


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


def test_a_binge_is_found_from_titles_alone_and_so_are_followed_channels():
    ids = [f"Show {video // 10}: Season 1: Name {chr(97 + video % 10)}" for video in range(VIDEOS)]
    members, metadata = uniform_members(), make_metadata([], ids, all_listed=True)
    members[:, 0] = np.arange(BATCHES)
    report = audit(view_of(members, edges=1, metadata=replace(metadata, channel=metadata.series)), views=2 * BATCHES)
    assert next(score.rate for score in report.scores if score.attacker == "show of neighbouring batches") > 0.95
    assert (report.assessment, report.views_named) == ("exposed", report.best.rate / 2)
    assert (report.channels.followed, report.channels.named) == (39, 1)
    assert report.channels.chance < 0.2


def test_a_show_that_the_edge_did_not_recognise_is_still_read_from_its_titles():
    members = uniform_members()
    members[:, 0] = np.arange(BATCHES)
    for form in ("{}: {}", "https://videos.example/{}/{}.mp4"):
        view = view_of(members, edges=1, video_ids=[form.format(*divmod(video, 10)) for video in range(VIDEOS)])
        assert rates(view)["show of neighbouring batches"] > 0.95


def test_an_edges_own_audit_has_the_counts_that_it_stored(tmp_path):
    trace = bursty(requests=300, videos=3000, edges=1, days=10)
    (folder,) = write_states(replay(trace, options=ReplayOptions(Settings("mav"))), [], tmp_path)
    assert not audit_records(folder).informed
    with open_state(folder) as state:
        for day in range(11):
            views = np.bincount(trace.videos[trace.times < START + day * 86400], minlength=len(trace.video_ids))
            state.index.add_reading(Reading(START + day * 86400, np.arange(len(views)), views))
    report = audit_records(folder)
    assert (report.informed, report.views, report.assessment) == (True, 300, "exposed")
    assert next(score.rate for score in report.scores if score.attacker == "most watched that day") > 0.7
    assert 20 <= audit_records(folder, last=20).views < 100


def test_an_audience_or_its_counts_give_away_what_fetches_alone_do_not():
    members = uniform_members()
    view = view_of(members, edges=1)
    blind = audit(view)
    assert (blind.assessment, blind.informed) == ("unknown", False)
    assert "lacked what the provider's other viewers watched" in blind.verdict
    audience = Audience(view.times + 60, members[:, 0].astype(np.int32))
    assert rates(replace(view, audience=audience))["most watched that hour"] > 0.95
    days = range(BATCHES // 24 + 2)
    totals = (np.bincount(members[: day * 24, 0], minlength=VIDEOS) for day in days)
    counts = published_counts(
        (Reading(day * 86400, np.arange(VIDEOS), each) for day, each in enumerate(totals)), VIDEOS
    )
    assert rates(view, counts=counts)["most watched that day"] > 0.9
    assert "only the published counts" in audit(view, counts=counts).verdict
    assert not audit(replace(view, audience=audience._replace(times=audience.times + 1e9))).informed


def test_durations_and_fetching_ahead_can_give_the_real_video_away():
    members, duration = uniform_members(), np.random.default_rng(4).uniform(60, 6000, VIDEOS).astype(np.float32)
    times = np.append(0, duration[members[:-1, 0]].astype(float).cumsum())
    assert (
        rates(view_of(members, 1, metadata=described(duration=duration), times=times))["ends as the next miss comes"]
        > 0.95
    )
    decoys = members[:, 1:].ravel().astype(np.int32)
    ahead = FetchedAhead(np.repeat(np.arange(BATCHES) * 3600.0 + 9, 4), np.zeros(len(decoys), np.int64), decoys)
    assert rates(view_of(members, 1, ahead=ahead))["not fetched ahead for longest"] > 0.95


def test_a_household_is_given_away_by_its_language_or_by_what_the_same_viewers_watch():
    members, rng = uniform_members(), np.random.default_rng(5)
    members[:, 0] += np.arange(BATCHES) % 4 - members[:, 0] % 8  # each edge keeps to one of eight kinds of video
    view, users = view_of(members), rng.integers(800, size=40_000, dtype=np.int32)
    watched = rng.integers(VIDEOS // 8, size=len(users), dtype=np.int32) * 8 + users % 8
    audience = Audience(np.arange(len(users)) * 30.0, watched, users)
    nameless, named = (audit(replace(view, audience=each)) for each in (audience._replace(users=None), audience))
    assert nameless.best.rate < 0.35 < 0.6 < named.best.rate
    assert ("tastes" in nameless.verdict, "tastes" in named.verdict) == (True, False)
    for field in ("language", "category"):
        entries = [Entry(str(video), **{field: f"kind {video % 8}"}) for video in range(VIDEOS)]
        assert rates(view, entries=entries)[CLASSIFIER] > 0.6


def test_a_show_is_given_away_by_ending_as_its_batches_stop():
    slots = np.arange(VIDEOS)
    next_slots = np.where(slots % 10 < 9, slots + 1, -1)
    metadata = described(series=slots // 10, episode=slots % 10, next_episode=next_slots)
    members = np.array(
        [[50 * run + first + step for first in (5, 10, 21, 32, 43)] for run in range(9) for step in range(5)]
    )
    assert rates(view_of(members, edges=1, metadata=metadata))["ends its show as the batches stop"] == 1


@pytest.mark.parametrize(("minutes", "named"), [((30, 20, 22, 42, 45), 1), ((30,) * 5, 0.2)])
def test_early_batches_give_away_the_show_whose_episodes_keep_their_pace(minutes, named):
    slots, rng = np.arange(VIDEOS), np.random.default_rng(0)
    metadata = described(
        series=slots // 10,
        next_episode=np.where(slots % 10 < 9, slots + 1, -1),
        duration=60 * np.array(minutes, np.float32)[slots // 10 % 5],
    )
    sittings, episodes = np.divmod(np.arange(50), 10)
    members = (50 * sittings + episodes)[:, None] + 10 * np.arange(5)
    times = 86_400 * sittings + np.where(episodes, 1800 * (episodes - 1) + rng.uniform(180, 960, 50), 0)
    view = view_of(members, edges=1, metadata=metadata, times=times)
    assert rates(view)["keeps pace with the batches"] == pytest.approx(named)


def test_a_batch_that_nobody_wanted_is_not_scored():
    assert audit(view_of(uniform_members(50)), wanted=np.arange(50) < 30).batches == 30


def test_views_between_partial_readings_are_spread_over_the_time_between_them():
    readings = [(0, [0, 1], [50, 7]), (10, [0], [60]), (20, [0, 1], [55, 27]), (30, [0, 9], [65, 1])]
    counts = published_counts((Reading(time, np.array(slots), np.array(views)) for time, slots, views in readings), 2)
    timeline = SpreadTimeline(*counts[1:])
    assert counts.totals.tolist() == [65, 27]
    assert timeline.count(np.array([0, 1, 0]), np.array([5.0, 5, -9]), np.array([25.0, 10, 99])).tolist() == [10, 5, 20]


@pytest.mark.parametrize(
    ("rate", "batches", "informed", "assessment"),
    [
        (0.2, 20, True, "unknown"),
        (0.2, 599, True, "unknown"),
        (0.2, 5000, False, "unknown"),
        (0.3, 60, True, "unknown"),
        (0.22, 5000, True, "near_chance"),
        (0.3, 5000, False, "leaking"),
        (0.95, 12, False, "exposed"),
    ],
)
def test_only_many_batches_and_an_informed_attacker_can_reassure(rate, batches, informed, assessment):
    report = Report(
        batches, 0.2, (Score("a", rate, *wilson(rate, batches), batches),) * 15, batches, rate, None, informed, ("x",)
    )
    assert report.assessment == assessment
    assert ("close to guessing" in report.verdict) == (assessment == "near_chance")
    assert "The attackers lacked x." in report.verdict


def test_the_classifier_keeps_to_one_thread(monkeypatch):
    pools = []
    monkeypatch.setattr(classifier, "FEWEST_FOR_TREES", 1)
    monkeypatch.setattr(classifier, "_trees", lambda _, plain, *rest: pools.extend(threadpool_info()) or plain[:, 0])
    audit(view_of(uniform_members(80)))  # loads the libraries
    with threadpool_limits(2):
        audit(view_of(uniform_members(80)))
    assert {(pool["user_api"], pool["num_threads"]) for pool in pools} == {("openmp", 1), ("blas", 1)}


def test_exact_sums_and_an_unshuffled_order_give_the_real_video_away():
    members = uniform_members()
    sums = [Sums(0, BATCHES * 3600, np.bincount(members[:, 0], minlength=VIDEOS).astype(np.float32))]
    found = rates(view_of(members, shuffle=False, sums=sums))
    assert found["not one that nobody watched"] > 0.7
    assert found["first sent"] == 1


def test_a_miss_without_decoys_counts_as_seen():
    report = audit(view_of(uniform_members()[:, :1]))
    assert (report.chance, report.best.rate) == (1, 1)
    assert "Almost nothing is hidden" in report.verdict


def test_the_evidence_counts_fetches_by_edge_and_by_time():
    view = view_of(np.array([[1, 2], [1, 3], [1, 2], [4, 1]]), edges=2, shuffle=False)
    columns = gather(Members(view, np.array([2, 3])))
    assert columns["fetches_before"].tolist() == [2, 1, 0, 3]
    assert columns["here_before"].tolist() == [1, 1, 0, 1]
    assert columns["since_here"].tolist() == [1, 1, NEVER, 1]
    assert columns["company_since_here"].tolist() == [2, 2, 0, 1]


def test_the_interval_is_wilsons():
    assert wilson(0.3, 50) == pytest.approx(
        tuple(scipy.stats.binomtest(15, 50).proportion_ci(method="wilson")), abs=1e-4
    )


def test_the_default_policy_hides_the_real_video_far_better_than_the_papers():
    trace = bursty(requests=580, videos=1500, edges=3, days=10, life_hours=300)
    paper, plus = (
        audit(replay(trace, options=ReplayOptions(Settings(name))).provider) for name in ("ppvf", "ppvf-plus")
    )
    assert plus.best.rate + 0.3 < paper.best.rate
    assert plus.best.high < paper.best.low
