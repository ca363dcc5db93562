"""Progressive files through the edge: ranges, views, ids, and the cache's bounds."""

import asyncio
import errno
import shutil
from urllib.parse import quote

import pytest

from edged.fetch.members import body
from edged.fetch.members.schedule import CHUNK
from edged.fetch.urls import video_path
from edged.live.catalog_index import Catalog
from edged.sources.entry import Entry
from edged.store.media import MediaFile
from tests.support.origin import held_until, stall, times

SIZE = 2 * CHUNK + 12_345
HIT, MISS = "edged; hit", "edged; fwd=miss"


@pytest.mark.parametrize(
    ("header", "start", "stop"),
    [
        ("bytes=0-1", 0, 2),
        ("bytes=-1024", SIZE - 1024, SIZE),
        ("bytes=1500000-", 1_500_000, SIZE),
        (f"bytes={CHUNK - 1}-{CHUNK}", CHUNK - 1, CHUNK + 1),
        (f"bytes={CHUNK - 10}-{10 * SIZE}", CHUNK - 10, SIZE),
    ],
)
async def test_a_range_has_the_origins_bytes_and_size_cold_and_warm(edge, header, start, stop):
    data = edge.add_five(SIZE)["a"]
    await edge.start()
    for cache_status in (MISS, HIT):
        answer = await edge.play("a", Range=header)
        assert (answer.status, answer.headers["Cache-Status"]) == (206, cache_status)
        assert answer.headers["Content-Range"] == f"bytes {start}-{stop - 1}/{SIZE}"
        assert answer.body == data[start:stop]


async def test_a_range_past_the_end_gets_416_cold_and_warm(edge):
    edge.add("a", 1000)
    await edge.start()
    for _ in range(2):
        answer = await edge.play("a", Range="bytes=1000-")
        assert (answer.status, answer.headers["Content-Range"]) == (416, "bytes */1000")


async def test_if_range_with_an_old_etag_gets_the_whole_file(edge):
    data = edge.add("a", 50_000)
    await edge.start()
    for _ in range(2):
        answer = await edge.play("a", Range="bytes=10-", If_Range='"old"')
        assert (answer.status, answer.body) == (200, data)
    etag = answer.headers["ETag"]
    assert (await edge.get("/v/a", Range="bytes=10-", If_Range=etag)).body == data[10:]
    assert (await edge.get("/v/a", If_None_Match=etag)).status == 304


async def test_a_hit_asks_the_origin_nothing_also_after_a_restart(edge, origin):
    data = edge.add_five(50_000)["a"]
    await edge.start()
    await edge.play("a")
    assert origin.paths() == set("abcde")
    origin.log.clear()
    await edge.start()
    answer = await edge.play("a")
    assert (answer.body, answer.headers["Cache-Status"], origin.log) == (data, HIT, [])


async def test_an_mp4_with_its_index_at_the_end_starts_before_its_middle_has_come(edge, origin):
    media = 5 * CHUNK + 1000
    film = b"\0\0\0\x10ftypisom\0\0\0\0" + media.to_bytes(4) + b"mdat" + bytes(media - 8) + b"\0\0\0\x0cmoovINDX"
    for video in "abcde":
        edge.add(video, film)
        origin.faults[video] = times(9, stall, after=2)
    await edge.start()
    assert (await edge.get("/v/a", Range="bytes=0-99")).body == film[:100]
    assert (await edge.get("/v/a", Range=f"bytes={5 * CHUNK}-")).body == film[5 * CHUNK :]  # as Chromium asks
    await edge.until(lambda: len(origin.log) == 15)
    for video in "abcde":  # each read its own index unasked, and the viewer's read of it moved none of them
        starts = [int(exchange.headers["Range"][6:].partition("-")[0]) for exchange in origin.asked(video)]
        assert starts[:2] == [0, 5 * CHUNK]
        assert starts[2] < CHUNK


async def test_fifty_players_of_one_cold_video_cause_one_batch_and_one_charge(edge, origin):
    files = {f"v{number}": edge.add(f"v{number}", 100_000) for number in range(30)}
    origin.delay = 0.05
    await edge.start(policy="ppvf")
    answers = await asyncio.gather(*(edge.play("v0", User_Agent=f"player {number}") for number in range(50)))
    assert all(answer.body == files["v0"] for answer in answers)
    totals = edge.totals()
    assert (totals["requests"], totals["hits"]) == (50, 49)
    assert len(origin.log) == len(origin.paths()) == totals["decoys"] + 1 > 1
    assert 0 < totals["charged"] <= 4_000_000


async def test_many_ranges_are_one_view_and_playing_again_is_another(edge):
    edge.add("a", 100_000)
    await edge.start()
    for start in range(0, 100_000, 5000):
        await edge.get("/v/a", Range=f"bytes={start}-{start + 4999}")
    assert edge.totals()["requests"] == 1
    await edge.get("/v/a")
    assert (edge.totals()["requests"], edge.totals()["hits"]) == (2, 1)


async def test_head_is_no_view_and_tells_the_provider_nothing(edge, origin):
    edge.add("a", 5000, "a.mp4", size=5000)
    edge.add("b", 7000)
    await edge.start(policy="lru")
    cold = await edge.get("/v/a", "HEAD")
    assert (cold.status, cold.content_length, cold.content_type) == (200, 5000, "video/mp4")
    assert (cold.headers.get("Cache-Status"), origin.log, edge.totals()["requests"]) == (None, [], 0)
    assert (await edge.get("/v/b", "HEAD")).content_length is None
    await edge.play("b")
    warm = await edge.get("/v/b", "HEAD")
    assert (warm.content_length, warm.headers["Cache-Status"], warm.body) == (7000, HIT, b"")


async def test_any_id_works_and_none_names_a_path(edge, tmp_path):
    videos = ["two words", "a/b/c", "../../up", "/root", ".", "..", "a.b", "100%", "%2F", "?x#y", "映画", "é" * 400]
    files = {video: edge.add(video, 300, f"file{number}") for number, video in enumerate(videos)}
    await edge.start(policy="lru")
    for video, data in files.items():
        assert (await edge.get(video_path(video))).body == data, video
    await edge.playback.batches.idle()
    assert (await edge.get(f"/v/{quote('a/b/c')}")).body == files["a/b/c"]
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    assert all(path.stem.isalnum() for path in (edge.state / "media").iterdir())
    assert set(edge.live.cached.sizes()) == set(videos)


@pytest.mark.parametrize("path", ["/v/nothing", "/v/", "/v/%FF", "/s/!/top", "/s/_w/top", "/v/http://127.0.0.1/a"])
async def test_what_is_not_in_the_catalog_is_not_fetched(edge, origin, path):
    edge.add("a", 100)
    await edge.start()
    assert ((await edge.get(path)).status, origin.log) == (404, [])


async def test_a_signed_url_is_sent_byte_for_byte_and_a_new_token_is_the_same_video(edge, origin):
    data = edge.add("a", 1000, "x/(1)~a")
    target = "/x%2f%281%29%7Ea?sig=a%2Bb%3d+c&&k=%7e|[1]"
    edge.entries["a"] = Entry("a", origin.url + target)
    await edge.start()
    assert (await edge.play("a")).body == data
    await edge.live.updates.set_catalog(Catalog([Entry("a", f"{origin.url}/x/(1)~a?sig=renewed")]))
    assert (await edge.play("a")).headers["Cache-Status"] == HIT
    assert [exchange.target for exchange in origin.log] == [target]


async def test_the_cache_stays_within_its_size(edge):
    files = {f"v{number}": edge.add(f"v{number}", 20_000 + 3000 * number) for number in range(20)}
    await edge.start(cache_size=200_000)
    for video, data in files.items():
        assert (await edge.play(video)).body == data
        assert edge.media_bytes() == sum(edge.live.cached.sizes().values()) == edge.live.core.cache.used <= 200_000
    assert edge.live.cached.sizes()


async def test_a_video_larger_than_the_cache_plays_from_one_batch_and_evicts_nothing(edge, origin):
    data = edge.add("large", SIZE)
    edge.add("small", 1000)
    await edge.start(cache_size=100_000, policy="lru")
    await edge.play("small")
    assert (await edge.play("large", Range="bytes=0-99")).body == data[:100]
    origin.log.clear()
    rest = await edge.get("/v/large", Range="bytes=100-")
    assert (rest.body, rest.headers["Cache-Status"], origin.log) == (data[100:], MISS, [])
    assert (edge.live.cached.sizes(), edge.media_bytes()) == ({"small": 1000}, 1000)


async def test_a_viewer_finishes_a_video_that_is_evicted_meanwhile(edge, origin):
    files = edge.add_five(60_000)
    await edge.start(cache_size=100_000, policy="lru")
    await edge.play("a", Range="bytes=0-99")
    await edge.play("b")
    assert list(edge.live.cached.sizes()) == ["b"]
    assert (await edge.get("/v/a", Range="bytes=100-")).body == files["a"][100:]
    assert len(origin.asked("a")) == 1


def fill_disk(monkeypatch, room):
    write = MediaFile.write

    def write_until_full(file, offset, data):
        if offset + len(data) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, offset, data)

    monkeypatch.setattr(MediaFile, "write", write_until_full)


async def test_on_a_full_disk_a_video_plays_from_memory_and_every_member_is_fetched_whole(edge, origin, monkeypatch):
    data = edge.add_five(SIZE)["a"]
    await edge.start()
    fill_disk(monkeypatch, CHUNK)
    assert (await edge.play("a")).body == data
    assert (edge.live.cached.sizes(), edge.media_bytes(), edge.live.core.cache.used) == ({}, 0, 0)
    assert sum(exchange.sent for exchange in origin.log) == 5 * SIZE


async def test_on_a_full_disk_what_memory_cannot_hold_gets_a_clear_error(edge, origin, monkeypatch):
    edge.add_five(SIZE)
    release = asyncio.Event()
    origin.faults["b"] = held_until(release)
    await edge.start()
    fill_disk(monkeypatch, 0)
    monkeypatch.setattr(body, "TAIL_BYTES", 100_000)
    await edge.get("/v/a", Range="bytes=-1")
    await edge.until(lambda: edge.playback.at_hand("a").download.body.has_lost_bytes)
    answer = await edge.get("/v/a", Range="bytes=0-9")
    assert answer.status == 507
    assert b"disk is full" in answer.body


async def test_on_a_disk_smaller_than_the_cache_old_videos_make_room_for_the_watched_one(edge, monkeypatch):
    files = edge.add_five(50_000)
    await edge.start(policy="lru")
    usage = shutil.disk_usage(edge.state)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=(32 << 20) + 120_000 - edge.media_bytes()))
    for video in "abc":
        assert (await edge.play(video)).body == files[video]
    assert set(edge.live.cached.sizes()) == {"b", "c"}


async def test_a_restart_finds_cache_and_index_in_agreement_whatever_a_power_cut_left(edge):
    files = edge.add_five(10_000)
    await edge.start()
    await edge.play("a")
    await edge.stop()
    media = edge.state / "media"
    gone, short, no_layout, torn_layout, _ = sorted(media.glob("*.data"))
    gone.unlink()
    short.write_bytes(b"short")
    no_layout.with_suffix(".layout").unlink()
    torn_layout.with_suffix(".layout").write_bytes(b'{"form')
    (media / f"{'0' * 32}.partial").write_bytes(bytes(5000))
    (media / f"{'1' * 32}.data").write_bytes(bytes(5000))
    (media / "not ours.data").touch()
    await edge.start()
    assert (len(edge.live.cached.sizes()), edge.media_bytes()) == (2, 20_000)
    assert (media / "not ours.data").exists()
    for video, data in files.items():
        assert (await edge.play(video)).body == data
    await edge.start(cache_size=25_000)
    assert edge.media_bytes() == sum(edge.live.cached.sizes().values()) == 20_000


async def test_a_stop_in_mid_fetch_leaves_no_file(edge, origin):
    edge.add("a", SIZE)
    origin.faults["a"] = times(9, stall, after=1)
    await edge.start()
    await edge.get("/v/a", Range=f"bytes={CHUNK - 1}-{CHUNK - 1}")
    await edge.until(lambda: list(edge.state.glob("media/*/*.draft")))
    await edge.stop()
    assert (list(edge.state.glob("media/**/*.*")), edge.live.cached.sizes()) == ([], {})
