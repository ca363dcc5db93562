"""The bound that the noise is made for, checked on what an edge would really encode."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edged.core.model import Window
from edged.federation.participation.vectors import exact_vector
from tests.rigs.windows import learner_of

VIDEOS = 6
LEARNER = learner_of("ppvf-plus")
VIDEO = st.integers(0, VIDEOS)  # one more than the model has
LOGS = st.lists(st.tuples(VIDEO, st.integers(1, 2 * LEARNER.clip)), max_size=8).map(
    lambda runs: [video for video, views in runs for _ in range(views)]
)
SLOTS = st.permutations([-1, *range(VIDEOS + 1)]).map(lambda slots: np.array(slots[:VIDEOS]))


def change(views, neighbour, fetched, slots):
    """How the noised entries differ between two logs with the same fetches, which the provider has seen."""
    windows = (
        Window(6.0, np.linspace(0, 6, len(log)), np.array(log, np.int64), np.array(fetched, np.int64))
        for log in (views, neighbour)
    )
    first, second = (exact_vector(LEARNER, LEARNER.initial(VIDEOS), window, slots) for window in windows)
    noised = LEARNER.noised(VIDEOS)
    assert np.array_equal(first[noised:], second[noised:])
    assert np.array_equal(first[:noised], np.rint(first[:noised])), "a fraction would show through the noise"
    return np.abs(first - second)


@given(LOGS, VIDEO, st.integers(0, 500), st.lists(VIDEO), SLOTS)
def test_one_view_moves_one_noised_entry_by_at_most_one(views, video, position, fetched, slots):
    moved = change(views, [*views[:position], video, *views[position:]], fetched, slots)
    assert moved.sum() == (video in slots and views.count(video) < LEARNER.clip)


@given(LOGS, VIDEO, st.lists(VIDEO), SLOTS)
def test_all_views_of_one_video_move_one_entry_by_at_most_the_clip(views, video, fetched, slots):
    moved = change(views, [other for other in views if other != video], fetched, slots)
    assert np.count_nonzero(moved) <= 1
    assert moved.max() <= LEARNER.clip
