"""What the origin sees of a batch depends on the batch, and not on which member is watched."""

import asyncio
import threading

import pytest

from edged.fetch.batches import placement, seeks
from edged.fetch.formats.rules import MAX_MANIFEST_BYTES
from edged.fetch.members import body
from edged.fetch.members.schedule import CHUNK
from edged.fetch.urls import parts_path
from edged.store.media import MediaFile
from tests.rigs.link import media_playlist
from tests.support.origin import FaultyOrigin, held_until, stall, times

SIZE = 2 * CHUNK + 1


def sent(origin, video):
    return sum(exchange.sent for exchange in origin.asked(video))


def add_segmented(edge, video, segments, size=1000):
    edge.add(video, media_playlist(f"{number}.ts" for number in range(segments)), f"{video}/top.m3u8")
    edge.origin.files |= {f"{video}/{number}.ts": bytes([number]) * size for number in range(segments)}


async def segment_paths(edge, video):
    return [line for line in (await edge.get(f"/v/{video}")).body.decode().split() if line[0] == "/"]


async def test_members_get_the_same_requests_and_nothing_of_the_players(edge, origin):
    edge.add_five(SIZE)
    await edge.start()
    await edge.play("c?player=secret", User_Agent="secret", Cookie="a=secret", Range="bytes=0-9", Referer="secret")
    requests = {video: [exchange.headers for exchange in origin.asked(video)] for video in "abcde"}
    assert all(headers == requests["c"] for headers in requests.values())
    assert "secret" not in str(origin.log)
    assert len({(exchange.path, exchange.connection) for exchange in origin.log}) == 5
    assert len({exchange.connection for exchange in origin.log}) == 5


@pytest.mark.parametrize("leaves", [True, False], ids=["leaves", "pauses"])
async def test_every_member_is_fetched_whole_when_the_viewer(edge, origin, leaves):
    edge.add_five(8 * CHUNK)
    await edge.start(cache_size=1000)
    async with edge.open("/v/a") as answer:
        if leaves:
            answer.close()
        await edge.playback.batches.idle()
    assert [sent(origin, video) for video in "abcde"] == [8 * CHUNK] * 5


async def test_the_bytes_of_a_declined_decoy_never_touch_the_disk(edge, monkeypatch):
    for video in "abcde":
        edge.add(video, video.encode() * (1000 if video in "ab" else SIZE))
    written, write = set(), MediaFile.write
    monkeypatch.setattr(MediaFile, "write", lambda *call: (written.add(call[2][:2]), write(*call)))
    await edge.start(cache_size=CHUNK)
    await edge.play("a")
    assert written == {b"aa", b"bb", b'{"'}


async def test_a_slow_disk_holds_back_the_members_that_are_not_stored_as_well(edge, origin, monkeypatch):
    edge.add_five(16 * CHUNK)
    disk, write = threading.Event(), MediaFile.write
    monkeypatch.setattr(MediaFile, "write", lambda *call: (disk.wait(30), write(*call)))
    monkeypatch.setattr(body, "MAX_BACKLOG", CHUNK)
    await edge.start(cache_size=1000)
    try:
        await edge.get("/v/a", Range="bytes=0-0")
        await asyncio.sleep(0.5)  # time for the others to run ahead, if they could
        assert max(len(origin.asked(video)) for video in "abcde") < 8
    finally:
        disk.set()


async def test_a_huge_decoy_does_not_hold_up_the_viewer(edge, origin):
    data = edge.add("a", 300_000)
    edge.add("huge", bytes(200 * CHUNK))
    await edge.start(origin={"rate_limit": "2MB"})
    assert (await edge.get("/v/a")).body == data
    assert 0 < edge.live.allowance.used_today() < 10 * CHUNK


async def test_a_seek_moves_files_and_segmented_videos_to_one_relative_position(edge, origin):
    sizes, counts = {"a": 20 * CHUNK, "b": 10 * CHUNK, "c": 40 * CHUNK}, {"d": 50, "e": 7}
    release = asyncio.Event()
    for video, size in sizes.items():
        edge.add(video, bytes(size))
        origin.faults[video] = times(1, held_until(release), after=1)
    for video, count in counts.items():
        add_segmented(edge, video, count)
        origin.faults[f"{video}/1.ts"] = held_until(release)
    await edge.start(cache_size=1000)
    await edge.get("/v/a", Range="bytes=0-0")
    await edge.until(lambda: len(origin.log) == 12)
    seek = asyncio.create_task(edge.get("/v/a", Range=f"bytes={15 * CHUNK + 777}-{15 * CHUNK + 999}"))
    await edge.until(lambda: edge.playback.at_hand("a").download.schedule.next().start == 15 * CHUNK)
    release.set()
    await seek
    await edge.playback.batches.idle()
    cells = [(origin.asked(video)[2].start / size, CHUNK / size) for video, size in sizes.items()]
    for video, count in counts.items():
        fourth = [exchange.path for exchange in origin.log if exchange.path[0] == video][3]
        cells.append((int(fourth[2:-3]) / count, 1 / count))
    assert 0.75 <= max(start for start, _ in cells) < min(start + width for start, width in cells) + 1e-9
    assert all(exchange.start % CHUNK == 0 for exchange in origin.asked("a")[:3])


async def test_a_seek_moves_the_decoys_even_when_the_real_video_is_already_whole(edge, origin):
    add_segmented(edge, "short", 10)
    add_segmented(edge, "long", 100)
    release = asyncio.Event()
    origin.faults["long/1.ts"] = held_until(release)
    await edge.start()
    paths = await segment_paths(edge, "short")
    await edge.until(lambda: "short" in edge.live.cached.sizes() and origin.asked("long/1.ts"))
    assert (await edge.get(paths[6])).body == bytes([6]) * 1000
    await edge.until(lambda: edge.playback.at_hand("long").download.schedule.next().part.name != "1.ts")
    release.set()
    await edge.playback.batches.idle()
    assert int([exchange.path for exchange in origin.log if "long" in exchange.path][3][5:-3]) in range(60, 70)


async def test_a_seek_at_the_start_waits_until_every_member_has_its_opening(edge, origin, monkeypatch):
    monkeypatch.setattr(seeks, "OPENING_SECONDS", 60)
    monkeypatch.setattr(seeks, "REACTION_SECONDS", 0)
    for video in ("real", "slow"):
        add_segmented(edge, video, 10)
        origin.faults[f"{video}/1.ts"] = stall
    opening = asyncio.Event()
    origin.faults["slow/0.ts"] = held_until(opening)
    await edge.start()
    paths = await segment_paths(edge, "real")
    await edge.get(paths[0])
    seek = asyncio.create_task(edge.get(paths[8]))
    await asyncio.sleep(0.2)  # time for the seek to take effect, if it could
    schedule = edge.playback.at_hand("real").download.schedule
    assert schedule.next().part.name == "1.ts"
    opening.set()
    await edge.until(lambda: schedule.next().part.name == "8.ts")
    seek.cancel()


async def test_two_viewers_of_one_cold_video_both_get_their_bytes(edge, origin):
    data = edge.add("a", 12 * CHUNK)
    origin.delay = 0.02
    await edge.start()
    first, second = await asyncio.gather(edge.get("/v/a"), edge.get("/v/a", Range=f"bytes={7 * CHUNK + 5}-"))
    assert (first.body, second.body) == (data, data[7 * CHUNK + 5 :])


async def test_a_decoy_on_its_way_is_watched_without_another_batch(edge, origin):
    files, release = edge.add_five(SIZE), asyncio.Event()
    origin.faults["b"] = times(1, held_until(release), after=1)
    await edge.start()
    await edge.get("/v/a")
    async with edge.open("/v/b") as answer:
        release.set()
        assert await answer.read() == files["b"]
    assert sent(origin, "b") == SIZE


async def test_a_member_that_answers_late_still_gets_its_place_in_the_cache(edge, origin, monkeypatch):
    edge.add_five(1000)
    monkeypatch.setattr(placement, "SETTLE_SECONDS", 0.01)
    release = asyncio.Event()
    origin.faults["b"] = held_until(release)
    await edge.start()
    await edge.get("/v/a")
    await edge.until(lambda: len(edge.live.cached.sizes()) == 4)
    release.set()
    await edge.playback.batches.idle()
    assert set(edge.live.cached.sizes()) == set("abcde")


@pytest.mark.parametrize(("cache_size", "is_cached"), [(1_000_000, True), (100_000, False)])
async def test_a_segmented_video_that_outgrows_its_estimate_is_one_video(edge, origin, cache_size, is_cached):
    add_segmented(edge, "a", 10, 30_000)
    origin.files["a/0.ts"] = b"a quiet start"
    await edge.start(cache_size=cache_size)
    for number, path in enumerate(await segment_paths(edge, "a")):
        assert (await edge.get(path)).body == origin.files[f"a/{number}.ts"]
        assert edge.media_bytes() <= cache_size
    await edge.playback.batches.idle()
    assert (len(origin.log), edge.totals()["requests"], bool(edge.live.cached.sizes())) == (11, 1, is_cached)
    assert edge.media_bytes() == edge.live.core.cache.used
    assert (await edge.get(path.replace("9.ts", "10.ts"))).status == 404


async def test_a_manifest_cannot_make_the_edge_fetch_from_a_host_that_is_not_allowed(edge, origin):
    async with FaultyOrigin({"0.ts": b"picture"}) as other:
        edge.add("a", media_playlist([f"{other.url}/0.ts"]))
        await edge.start()
        refused = await edge.play("a")
        assert (refused.status, b"allowed_hosts" in refused.body, other.log) == (502, True, [])
        await edge.start(origin={"allowed_hosts": [other.host]})
        assert (await edge.get((await segment_paths(edge, "a"))[0])).body == b"picture"


@pytest.mark.parametrize(
    ("child", "cause"),
    [
        (b"#EXTM3U\n#EXTINF:2,\n0.ts\n", b"live stream"),
        (b"#EXTM3U\n#EXT-X-ENDLIST\n", b"no segments"),
        (b"#EXTM3U\n" + b"#\n" * MAX_MANIFEST_BYTES, b"larger than"),
    ],
    ids=["live", "empty", "huge"],
)
async def test_the_first_request_is_refused_for_what_a_nested_playlist_shows(edge, origin, child, cause):
    edge.add("a", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nchild\n", "a.m3u8")
    origin.files["child"], origin.faults["0.ts"] = child, stall
    await edge.start()
    answer = await edge.play("a")
    assert (answer.status, cause in answer.body, len(origin.log)) == (502, True, 2)


async def test_a_manifest_that_poses_as_a_segment_is_not_passed_on(edge, origin):
    edge.add("a", media_playlist(["0.ts"]))
    origin.files["0.ts"] = media_playlist([f"{origin.url}/1.ts"])
    await edge.start()
    answer = await edge.get(parts_path("a") + "0.ts")
    assert (answer.status, origin.host.encode() in answer.body) == (502, False)


async def test_a_manifest_longer_than_a_chunk_is_read_whole(edge, origin):
    edge.add("a", media_playlist(["0.ts"]).replace(b"#EXTINF", (b"#" * 999 + b"\n") * 1100 + b"#EXTINF"))
    origin.files["0.ts"] = b"picture"
    await edge.start()
    assert (await edge.get((await segment_paths(edge, "a"))[0])).body == b"picture"


async def test_the_edge_stops_though_a_whole_member_is_waiting_for_the_link(edge, origin):
    edge.add("a", 1000)
    await edge.start(policy="lru")
    edge.playback.batches.link.allows = lambda priority: not origin.log  # another batch takes it after the request
    assert len((await edge.get("/v/a")).body) == 1000
    stopping = asyncio.create_task(edge.playback.batches.close())
    has_stopped = bool((await asyncio.wait([stopping], timeout=10))[0])
    assert (has_stopped, list(edge.live.cached.sizes())) == (True, ["a"])
