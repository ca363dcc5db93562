"""Nothing that happens after a batch may depend on which of its members was watched or kept."""

import asyncio

import pytest

from edged.fetch.batches import registry
from edged.fetch.batches.steering import order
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
    await edge.until(lambda: edge.live.cached() and len(origin.log) == 4 + 4 * 9)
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
    await edge.start(cache_size=cache_size)
    assert [saved.size for saved in edge.playback.batches.records.put_away.values()] == [5 * 30 * CHUNK]
