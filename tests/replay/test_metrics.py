import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.core.ledger import Ledger
from edged.core.settings import Settings
from edged.replay import metrics
from edged.replay.driver import ReplayOptions, replay
from edged.replay.metrics import Exposure, ViewLog
from tests.support.traces import read

SMALL = st.integers(0, 4)


@given(st.lists(st.tuples(SMALL, SMALL, SMALL), min_size=1), st.lists(st.tuples(SMALL, st.integers(0, 9))))
def test_jaccard_agrees_with_pythons_sets(views, fetches):
    shares = []
    for edge, user in {view[:2] for view in views}:
        watched = {video for *viewer, video in views if viewer == [edge, user]}
        fetched = {video for at, video in fetches if at == edge}
        shares.append(len(watched & fetched) / len(watched | fetched))
    exposure = Exposure(*np.array(fetches, np.int32).reshape(-1, 2).T)
    assert metrics.jaccard(ViewLog(*np.array(views).T), exposure) == pytest.approx(np.mean(shares))


def test_neither_the_warm_up_nor_a_hit_is_exposed(tmp_path):
    trace = read(tmp_path, "time,video\n0,early\n1,kept\n50,kept\n90,late\n")
    result = replay(trace, options=ReplayOptions(Settings("lru"), "1"))
    assert [trace.video_ids[video] for video in metrics.scored_exposure(result).videos] == ["late"]
    assert metrics.jaccard(metrics.scored_views(result), metrics.scored_exposure(result)) == 1 / 2


def test_the_budget_left_is_each_videos_mean_over_the_edges():
    ledgers = [Ledger(4, budget=2, cost=1) for _ in range(2)]
    for ledger, videos in ((0, [0, 1]), (0, [0]), (1, [0]), (1, [0])):
        ledgers[ledger].charge(videos)
    left = metrics.budget_left(ledgers)
    assert left.tolist() == [0, 0.75, 1, 1]
    assert metrics.cumulative_shares(left) == [0.25] * 38 + [0.5] * 12 + [1]
    assert ledgers[0].spent.tolist() == [2_000_000, 1_000_000, 0, 0]
