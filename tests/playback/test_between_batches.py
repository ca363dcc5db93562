"""Nothing that happens after a batch may depend on which of its members was watched or kept."""

import asyncio
import os
import threading

import pytest

from edged.fetch.batches import registry
from edged.fetch.batches.steering import order
from edged.store.unfinished import UnfinishedStore
from tests.playback.films import CHUNK, CHUNKS, add_films, sample
from tests.support.origin import held_until, stall, times

pytestmark = pytest.mark.usefixtures("scaled_down")


def starts(origin, video):
    return [exchange.start // CHUNK for exchange in origin.asked(video)]


async def test_a_play_that_resumes_after_a_restart_is_no_seek(edge, origin):
    add_films(edge)
    await edge.start()
    await sample(edge, "a", 8)
    await edge.start()
    await edge.play("a", Range=f"bytes={6 * CHUNK}-{7 * CHUNK}")
    assert list(edge.playback.batches.locate("a").fetch.playhead.positions) == [0, 0]


async def test_after_a_restart_a_seek_moves_every_member_though_the_real_video_has_those_bytes(edge, origin):
    add_films(edge, "bcde")
    edge.add("a", CHUNKS * CHUNK, duration=CHUNKS / 4)  # whole long before the others
    origin.faults = dict.fromkeys("bcde", times(1, stall, after=1))
    await edge.start()
    await edge.get("/v/a", Range="bytes=0-9")
    await edge.until(lambda: len(origin.asked("a")) >= 24)
    await edge.start()
    await edge.get("/v/a", Range=f"bytes={20 * CHUNK}-{20 * CHUNK}")
    await edge.until(lambda: all(20 in starts(origin, video) for video in "bcde"))
    assert not any(15 in starts(origin, video) for video in "bcde")


async def test_after_a_restart_a_seek_in_a_video_that_is_already_cached_moves_its_decoys(edge, origin):
    add_films(edge, "bcde")
    data, release = edge.add("a", 4 * CHUNK, duration=20), asyncio.Event()
    origin.faults = dict.fromkeys("bcde", times(1, stall, after=8))
    await edge.start()
    await edge.get("/v/a", Range=f"bytes=0-{CHUNK - 1}")
    edge.playback.batches.locate("a").fetch.go_on(order())
    await edge.until(lambda: edge.live.cached.sizes() and len(origin.log) == 4 + 4 * 9)
    origin.faults = dict.fromkeys("bcde", times(1, held_until(release), after=10))
    await edge.start()
    await edge.until(lambda: len(origin.log) == 5 + 4 * 11)
    assert (await edge.get("/v/a", Range=f"bytes={3 * CHUNK}-")).body == data[3 * CHUNK :]
    await edge.until(lambda: edge.playback.batches.locate("b").member.position)
    release.set()
    await edge.playback.batches.idle()
    assert all(starts(origin, video)[11] >= 30 for video in "bcde")


@pytest.mark.parametrize("cache_size", [1, 10**7], ids=["decoys thrown away", "decoys kept"])
async def test_how_long_a_batch_is_remembered_does_not_depend_on_what_was_kept(edge, origin, monkeypatch, cache_size):
    monkeypatch.setattr(registry, "MAX_BACKGROUND", 0)
    origin.faults = dict.fromkeys(add_films(edge), times(1, stall, after=30))
    await edge.start(cache_size=cache_size)
    await edge.get("/v/a", Range=f"bytes=0-{30 * CHUNK - 1}")
    await edge.until(lambda: len(origin.log) == 5 * 31)
    await edge.stop()
    assert [saved.size for saved in UnfinishedStore(edge.state / "media").load().values()] == [5 * 30 * CHUNK]


async def test_the_allowance_is_spent_alike_whichever_member_is_real(edge, tmp_path):
    spent = []
    for real, size in (("a", 1000), ("e", 9000)):
        for number, video in enumerate("abcde"):
            edge.add(video, 1000 + 2000 * number)
        edge.state = tmp_path / real
        await edge.start()
        await edge.play(real)
        spent.append(edge.live.allowance.used_today())
        assert edge.totals()["decoy_bytes"] == 25_000 - size
    assert spent == [20_000, 20_000]


async def test_a_sampled_video_is_cached_like_its_decoys_when_another_fetch_brings_it(edge, origin):
    add_films(edge)
    await edge.start()
    await sample(edge, "a")
    for video in "ab":
        await edge.fetch_ahead(video)
    await edge.until(lambda: set(edge.live.cached.sizes()) == {"a", "b"})


@pytest.mark.parametrize("restarts", [False, True], ids=["paused", "put away"])
async def test_a_play_that_takes_up_a_trial_is_no_hit(edge, restarts):
    add_films(edge)
    await edge.start()
    await sample(edge, "a")
    if restarts:
        await edge.start()
    await edge.play("b")
    await edge.play("c")
    assert await edge.query("SELECT video, hit FROM requests") == [("a", 0), ("b", 0), ("c", 1)]


async def test_reading_the_tag_at_the_end_of_an_mp3_is_no_seek(edge, origin):
    frames = (b"\xff\xfb\x90\x00" + bytes(413)) * 8000
    for video in "abcde":
        edge.add(video, frames)
    await edge.start()
    assert (await edge.play("a", Range="bytes=-128")).body == frames[-128:]
    assert list(edge.playback.batches.locate("a").fetch.playhead.positions) == [0]
    assert len({tuple(starts(origin, video)) for video in "abcde"}) == 1


@pytest.mark.parametrize("is_cached", [False, True])
async def test_a_fetch_ahead_is_written_and_synced_whether_or_not_it_is_kept(edge, monkeypatch, is_cached):
    edge.add("a", 5000)
    await edge.start(policy="lru")
    if is_cached:
        await edge.play("a")
    synced, may_sync = [], threading.Event()
    monkeypatch.setattr(os, "fsync", lambda file: (may_sync.wait(30), synced.append(os.fstat(file).st_size)))
    assert (await edge.fetch_ahead("a"), synced) == (5000, [])  # the next one need not wait for the disk
    may_sync.set()
    await edge.playback.batches.idle()
    assert 5000 in synced
