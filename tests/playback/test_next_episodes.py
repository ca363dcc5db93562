"""A next episode's batch leaves while the episode before it plays. Episodes last a second."""

import math

import pytest

from edged.core import edge as core

SIZE = 10_000


@pytest.fixture
def edge(edge):
    for show in range(12):
        for episode in range(1, 7):
            edge.add(f"s{show}e{episode}", SIZE, duration=1, series=f"show {show}", episode=episode)
    return edge


async def plans_are_over(edge):
    await edge.until(lambda: not edge.playback.next_episodes._tasks)
    await edge.playback.batches.idle()


def shows_by_episode(origin):
    return {episode: {path[:-2] for path in origin.paths() if path[-1] == episode} for episode in "123"}


async def test_the_batch_is_one_episode_ahead_with_the_same_companions_and_the_next_play_is_a_hit(edge, origin):
    await edge.start(cache_size=2 * SIZE)
    await edge.play("s0e1")
    await plans_are_over(edge)
    shows = shows_by_episode(origin)
    assert (len(shows["1"]), shows["2"], shows["3"]) == (5, shows["1"], set())
    assert (await edge.get("/v/s0e2")).headers["Cache-Status"] == "edged; hit"
    await plans_are_over(edge)
    assert shows_by_episode(origin)["3"] == shows["1"]
    assert [edge.totals()[name] for name in ("requests", "hits", "full_cover")] == [2, 1, 3]


@pytest.mark.parametrize(
    ("keys", "headers"),
    [
        ({"privacy": {"next_episode": False}}, {}),
        ({"origin": {"daily_decoy_allowance": SIZE}}, {}),
        ({}, {"Range": "bytes=0-99"}),
    ],
    ids=["turned off", "allowance spent", "only probed"],
)
async def test_no_early_batch_leaves(edge, origin, keys, headers):
    await edge.start(**keys)
    await edge.play("s0e1", **headers)
    await plans_are_over(edge)
    assert len(origin.paths()) == 5


async def test_the_viewers_next_view_drops_the_plan_and_a_stop_does_not_wait_for_one(edge, monkeypatch):
    monkeypatch.setattr(core, "draw_delay", lambda *_: 1000)
    await edge.start()
    await edge.play("s0e1")
    [first] = edge.playback.next_episodes._tasks
    await edge.play("s0e4")
    await edge.until(first.cancelled)
    [second] = edge.playback.next_episodes._tasks - {first}
    await edge.stop()
    assert second.cancelled()


@pytest.mark.parametrize(("headers", "videos"), [({"Range": "bytes=0-99"}, 5), ({}, 10)], ids=["probed", "watched"])
async def test_what_was_read_still_counts_when_the_view_has_expired(edge, origin, monkeypatch, headers, videos):
    """The plan for an episode of an hour can be due after that."""
    monkeypatch.setattr(core, "draw_delay", lambda *_: 0.5)
    await edge.start()
    await edge.get("/v/s0e1", **headers)
    edge.playback.views.expire(math.inf)
    await plans_are_over(edge)
    assert len(origin.paths()) == videos
