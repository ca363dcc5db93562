import numpy as np
import pytest

from edged.replay.metrics import Exposure, ViewLog

pytest.importorskip("torch")

from edged.replay import ncf

TASTES, VIDEOS, USERS = 12, 240, 240


def viewing(edge_of):
    """Synthetic: each user watches 10 of the 20 videos of their taste, so popularity alone predicts nothing."""
    rng = np.random.default_rng(1)
    users = np.repeat(np.arange(USERS), 10)
    videos = np.concatenate([rng.permutation(20)[:10] + 20 * (user % TASTES) for user in range(USERS)])
    return ViewLog(edge_of(users), users, videos)


def exposed_rate(views):
    quiz = ncf.make_quiz(views, VIDEOS, 0)
    return ncf.hit_rate_exposed(Exposure(views.edges, views.videos), np.arange(len(views.videos)), quiz, VIDEOS, 0)


def test_the_recommender_learns_tastes_and_loses_them_when_edges_mix_all_tastes():
    mixed = viewing(lambda users: users // 120)
    assert ncf.hit_rate_unprotected(mixed, ncf.make_quiz(mixed, VIDEOS, 0), VIDEOS, 0) > 0.7
    assert exposed_rate(mixed) < 0.2
    assert exposed_rate(viewing(lambda users: users % TASTES)) > 0.7  # an edge of like minds hides nothing


def test_the_held_out_view_is_not_learned_from():
    users = np.repeat(np.arange(100), 2)
    assert (
        exposed_rate(ViewLog(users, users, np.arange(200))) < 0.2
    )  # nobody else watched it, so only a leak could tell


def test_the_quiz_holds_out_every_view_of_the_last_video_and_its_rivals_are_unwatched():
    views = ViewLog(np.zeros(5, int), np.array([0, 0, 1, 0, 1]), np.array([2, 1, 3, 2, 3]))
    quiz = ncf.make_quiz(views, 4, 0)
    assert (quiz.viewers.tolist(), quiz.held_out.tolist(), quiz.candidates[0, 0]) == ([0], [0, 3], 2)
    assert set(quiz.candidates[0, 1:]) == {0, 3}
    assert ncf.make_quiz(ViewLog(*(column[:1] for column in views)), 4, 0) is None
