from dataclasses import replace

import pytest

from edged.core.settings import POLICIES, Settings
from edged.replay.compare.plan import Study, without_ignored
from edged.replay.compare.results import Base
from edged.replay.driver import ReplayOptions, replay
from tests.support.traces import read, synthetic_csv

SWEEPS = {"cache": [3, 6], "prefetch": [2, 4], "budget": [5, 15], "window": [12, 48]}


@pytest.mark.parametrize(("policy", "replays"), [("lru", 2), ("mav", 4), ("ppvf", 5), ("ppvf-plus", 6)])
def test_a_policy_is_replayed_once_for_each_setting_that_it_reads(policy, replays):
    assert len(Study([policy], Base(6, 4, 15), SWEEPS).runs()) == replays


@pytest.mark.parametrize("policy", POLICIES)
def test_a_setting_that_is_taken_as_ignored_changes_no_decision(tmp_path, policy):
    trace = read(tmp_path, synthetic_csv(requests=250, days=5))

    def decisions(settings):
        result = replay(trace, options=ReplayOptions(settings, "5"))
        return result.hits.tolist(), result.provider.videos.tolist()

    for changes in ({"prefetch": 2, "budget": 1, "window_hours": 7}, {"prefetch": 0, "budget": 1, "window_hours": 48}):
        settings = replace(Settings(policy), **changes)
        if without_ignored(settings) != settings:
            assert decisions(without_ignored(settings)) == decisions(settings)
    assert without_ignored(settings) != settings
