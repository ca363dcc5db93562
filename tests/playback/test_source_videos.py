"""What sites and feeds add to a fetch: their headers and hosts, captions, dead videos, and fetching ahead."""

import asyncio

import pytest

from edged.fetch.members import member
from edged.fetch.members.schedule import CHUNK
from edged.fetch.urls import caption_path
from edged.net.route import USER_AGENT
from edged.playback import captions, reader
from edged.sources.entry import Caption
from tests.support.origin import FaultyOrigin, held_until, status, times

SRT = b"1\n00:00:01,000 --> 00:00:02,000\nHello\n"
VTT = b"WEBVTT\n\n00:00:01.000 --> 00:00:02.000\nHello\n\n"


def site(origin, **keys):
    return [{"url": f"{origin.url}/", "name": "site", **keys}]


async def test_a_sources_headers_go_to_its_own_host_only_and_its_other_hosts_need_no_list(edge, origin):
    data = edge.add("a", 1000, source="site")
    async with FaultyOrigin({"a": data}) as storage:
        origin.faults["a"] = status(302, Location=f"{storage.url}/a")
        await edge.start(source=site(origin, headers={"X-Key": "secret"}))
        assert (await edge.play("a")).body == data
    sent = [(exchange.headers["User-Agent"], exchange.headers.get("X-Key")) for exchange in origin.log + storage.log]
    assert sent == [(USER_AGENT, "secret"), (USER_AGENT, None)]


async def test_a_source_on_a_public_host_cannot_lead_the_edge_to_loopback(edge, origin):
    edge.add("a", 1000, source="site")
    await edge.start(source=[{"url": "https://site.example/", "name": "site"}])
    answer = await edge.play("a")
    assert (answer.status, b"closed to this source" in answer.body, origin.log) == (502, True, [])


async def test_a_video_that_is_gone_is_reported_whether_it_is_watched_or_a_decoy(edge, origin):
    edge.add_five(1000)
    origin.faults = {"a": status(404), "b": status(410), "c": status(403), "d": status(500)}
    await edge.start()
    await edge.play("a")
    assert edge.live.catalog.dead.avoided(edge.live.clock.now()) == {"a", "b"}


def add_captioned(edge, origin):
    for video in "abcde":
        names = (f"{video}.srt", f"{video}.lost", f"{video}.vtt")
        origin.files |= {names[0]: SRT, names[2]: VTT}
        edge.add(video, 50_000, captions=tuple(Caption("en", f"{origin.url}/{name}") for name in names))


@pytest.mark.parametrize("cache_size", [1, 10**6], ids=["declined", "cached"])
async def test_every_members_captions_are_fetched_and_served_as_webvtt(edge, origin, cache_size):
    add_captioned(edge, origin)
    await edge.start(cache_size=cache_size)
    early = asyncio.create_task(edge.get(caption_path("a", 0)))
    assert (await edge.play("a")).body == origin.files["a"]
    asked = [[exchange.path[1:] for exchange in origin.log if exchange.path[0] == video] for video in "abcde"]
    assert asked == [["", ".srt", ".lost", ".vtt"]] * 5
    answers = [await early, *[await edge.get(caption_path("a", number)) for number in range(4)]]
    assert [answer.body == VTT for answer in answers] == [True, True, False, True, False]
    assert (answers[1].content_type, answers[2].status, edge.totals()["requests"]) == ("text/vtt", 404, 1)
    await edge.get("/v/a")
    assert (edge.totals()["requests"], len(edge.live.cached.sizes())) == (2, 5 * (cache_size > 1))


async def test_asking_for_a_cold_videos_captions_starts_nothing(edge, origin, monkeypatch):
    monkeypatch.setattr(captions, "PLAY_SECONDS", 0)
    add_captioned(edge, origin)
    await edge.start()
    assert ((await edge.get(caption_path("a", 0))).status, origin.log, edge.totals()["requests"]) == (404, [], 0)


async def test_a_video_is_fetched_ahead_alone_whether_cached_or_not_and_counts_against_the_allowance(edge, origin):
    data = edge.add("a", 1000, size=1000)
    await edge.start()
    assert [await edge.fetch_ahead("a") for _ in range(2)] == [1000, 1000]
    assert ((await edge.get("/v/a")).body, [exchange.path for exchange in origin.log]) == (data, ["a", "a"])
    assert (edge.live.allowance.used_today(), await edge.query("SELECT * FROM batches")) == (2000, [])


async def test_fetching_ahead_waits_for_a_batch(edge, origin, monkeypatch):
    monkeypatch.setattr(member, "SILENCE_SECONDS", 60)
    edge.add_five(1000)
    release = asyncio.Event()
    origin.faults["a"] = held_until(release)
    await edge.start(policy="lru")
    play = asyncio.create_task(edge.get("/v/a"))
    await edge.until(lambda: origin.log)
    ahead = asyncio.create_task(edge.fetch_ahead("b"))
    await asyncio.sleep(0.1)  # time for it to begin, if it could
    assert origin.paths() == {"a"}
    release.set()
    assert ((await play).status, await ahead) == (200, 1000)


async def test_a_viewer_does_not_show_in_a_fetch_ahead_and_gets_a_batch_if_it_is_too_slow(edge, origin, monkeypatch):
    monkeypatch.setattr(reader, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(reader, "AHEAD_SECONDS", 0.05)
    data, release = edge.add("a", 3 * CHUNK), asyncio.Event()
    origin.faults["a"] = times(1, held_until(release), after=1)
    await edge.start()
    ahead = asyncio.create_task(edge.fetch_ahead("a"))
    await edge.until(lambda: len(origin.log) == 2)
    assert ((await edge.get("/v/a", Range="bytes=0-9")).body, len(origin.log)) == (data[:10], 2)
    assert (await edge.get("/v/a", Range="bytes=-9")).body == data[-9:]
    release.set()
    assert await ahead
    await edge.playback.batches.idle()
    assert sum(exchange.sent for exchange in origin.log) >= 6 * CHUNK  # each fetch ran to its end
    assert edge.live.cached.sizes() == {"a": 3 * CHUNK}
