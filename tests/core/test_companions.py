"""A show keeps its companions through a viewer's habits. All catalogs are synthetic."""

import numpy as np
import pytest

from edged.core.settings import DAY
from tests.core.shows import new_edge, shows

LENGTH = 20


def shows_in(batch):
    return {member // LENGTH for member in batch.members}


@pytest.mark.parametrize("steps", [1, 2, 5, 0])
def test_companions_go_on_skip_and_repeat_in_step_with_the_viewer(steps):
    edge = new_edge(shows([LENGTH] * 60))
    edge.remember(2, [43, 81, 122, 164])
    assert sorted(edge.request(2 + steps, 0).members) == [member + steps for member in (2, 43, 81, 122, 164)]


def test_an_episode_after_a_hit_comes_with_the_episodes_after_that_hits_batch():
    edge = new_edge(shows([LENGTH] * 60))
    first = edge.request(0, 0).members
    decoy = max(first)
    edge.cache.add(decoy, 1)
    assert edge.request(decoy, 0) is None
    assert sorted(edge.request(decoy + 1, 0).members) == sorted(member + 1 for member in first)


def test_a_companion_that_runs_out_or_is_cached_gives_way_to_another_episode_of_its_show():
    edge = new_edge(shows([LENGTH] * 60))
    edge.remember(2, [39, 58, 62, 82])
    edge.cache.add(63, 1)
    batches = [edge.request(episode, 0) for episode in range(3, LENGTH)]
    assert all(shows_in(batch) == {0, 1, 2, 3, 4} and 63 not in batch.members for batch in batches)


def test_companions_are_picked_to_end_with_the_real_show():
    edge = new_edge(shows(list(range(4, 24)) * 20))
    metadata = edge.metadata
    edge.set_counts(np.arange(len(metadata)), np.full(len(metadata), 9), 0)
    lengths = np.bincount(metadata.series)[metadata.series]
    firsts = np.flatnonzero(metadata.previous_episode < 0)[:20].tolist()
    as_long = [lengths[member] == lengths[real] for real in firsts for member in edge.request(real, 0).members]
    assert np.mean(as_long) > 0.7


def test_several_shows_keep_theirs_for_years_through_jumps_and_restarts():
    entries, rng = shows([LENGTH] * 200), np.random.default_rng(1)
    edge, parties = new_edge(entries), {}
    for day in range(700):
        if day % 100 == 99:
            snapshot, edge = edge.snapshot(), new_edge(entries, seed=day)
            edge.restore(snapshot)
        show = int(rng.integers(30))
        party = shows_in(edge.request(show * LENGTH + int(rng.integers(LENGTH)), day * DAY))
        assert parties.setdefault(show, party) == party
