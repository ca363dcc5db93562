"""Origins that work, in their own ways: redirects, mirrors, limits, cookies and compression."""

import asyncio
import gzip
import itertools
import random
import time
import zlib

import pytest
from aiohttp import web

from edged.fetch.members import schedule
from edged.fetch.origin import backoff, hosts, reply
from edged.fetch.origin import client as upstream
from tests.rigs.link import media_playlist
from tests.support.origin import behave, status, times

CHUNK = 4096
SIZE = 6 * CHUNK


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(schedule, "CHUNK", CHUNK)


def with_headers(make):
    async def answer(origin, request, exchange):
        response, body = origin.describe(request, exchange)
        response.headers.update(make(exchange))
        await origin.send(request, exchange, response, body)
        return response

    return answer


async def first_segment(edge, video="a"):
    return await edge.get(next(line for line in (await edge.play(video)).body.decode().split() if line[0] == "/"))


async def test_a_film_outlasts_an_outage_and_waits_as_long_as_it_is_told(edge, origin, monkeypatch):
    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 30)
    data = edge.add("a", SIZE)
    edge.add("b", SIZE)
    origin.faults = {"a": times(5, status(503), after=2), "b": times(1, status(429, Retry_After="1"), after=2)}
    await edge.start()
    assert (await edge.play("a")).body == data
    refused, again = origin.asked("b")[2:4]
    assert (again.began - refused.began >= 1, len(edge.live.cached.sizes())) == (True, 2)


async def test_a_long_retry_after_is_passed_on_and_holds_for_a_viewers_retry(edge, origin):
    edge.add("a", SIZE)
    origin.faults["a"] = status(429, Retry_After="600")
    await edge.start()
    answers = [await edge.play("a") for _ in range(2)]
    assert [(answer.status, int(answer.headers["Retry-After"]) > 500) for answer in answers] == [(502, True)] * 2
    assert len(origin.log) == 1


@pytest.mark.parametrize(("hops", "plays"), [(20, True), (21, False)])
async def test_a_chain_of_redirects_is_followed_once(edge, origin, hops, plays):
    origin.files[f"hop{hops}"] = data = edge.add("a", SIZE, "hop0")
    origin.faults = {f"hop{number}": status(302, Location=f"hop{number + 1}") for number in range(hops)}
    await edge.start()
    assert ((await edge.play("a")).body == data, len(origin.asked("hop0"))) == (plays, 1)


@pytest.mark.parametrize(("fault", "patience", "visits"), [(403, 60, 2), (503, 60, 1), (503, 0, 2)])
async def test_a_link_is_followed_again_only_when_its_target_fails(edge, origin, monkeypatch, fault, patience, visits):
    monkeypatch.setattr(upstream, "TARGET_PATIENCE_SECONDS", patience)
    origin.files["target"] = data = edge.add("a", SIZE)
    origin.faults = {"a": status(302, Location="target"), "target": times(1, status(fault), after=2)}
    await edge.start()
    assert ((await edge.play("a")).body, len(origin.asked("a"))) == (data, visits)


def mirrors(names, copies, *, honour_conditions=False):
    """Each request goes to the next of `names`, which holds `copies.get(name)` or else the file."""

    async def answer(origin, request, exchange):
        name, held = next(names), origin.files[exchange.path]
        if honour_conditions and request.headers.get("If-Match", f'"{name}"') != f'"{name}"':
            return web.Response(status=412)
        origin.files[exchange.path] = copies.get(name, held)
        response, body = origin.describe(request, exchange)
        origin.files[exchange.path], response.headers["ETag"] = held, f'"{name}"'
        await origin.send(request, exchange, response, body)
        return response

    return answer


BALANCERS = {
    "in turn": lambda: itertools.cycle("AB"),
    "at random": lambda: iter(random.Random(0).choices("ABCDE", k=9999)),
    "failing over": lambda: itertools.chain("AAA", itertools.repeat("B")),
    "a new tag each time": itertools.count,
}


@pytest.mark.parametrize("honour_conditions", [False, True])
@pytest.mark.parametrize("balancer", BALANCERS)
async def test_mirrors_with_the_same_bytes_play_in_one_answer(edge, origin, balancer, honour_conditions):
    data = edge.add("a", SIZE)
    origin.faults["a"] = mirrors(BALANCERS[balancer](), {}, honour_conditions=honour_conditions)
    await edge.start()
    assert ((await edge.play("a")).body, edge.live.cached.sizes()) == (data, {"a": SIZE})


@pytest.mark.parametrize("balancer", ["in turn", "at random", "failing over"])
async def test_versions_that_differ_in_two_bytes_are_never_spliced(edge, origin, balancer):
    old = edge.add("a", SIZE)
    new = bytearray(old)
    new[CHUNK + 2000] ^= 1
    new[4 * CHUNK + 2000] ^= 1
    origin.faults["a"] = mirrors(BALANCERS[balancer](), dict.fromkeys("BD", bytes(new)))
    await edge.start()
    await asyncio.gather(edge.get("/v/a"), return_exceptions=True)
    await edge.playback.batches.idle()
    assert "a" in edge.live.cached.sizes()
    assert (await edge.get("/v/a")).body in (old, new)


@pytest.mark.parametrize("refusal", [429, 503])
async def test_an_origin_that_serves_two_at_a_time_is_shared_evenly(edge, origin, monkeypatch, refusal):
    async def two_at_a_time(origin, request, exchange):
        if places.locked():
            return web.Response(status=refusal)
        async with places:
            await asyncio.sleep(0.02)
            served.append(exchange.path)
            return await behave(origin, request, exchange)

    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 30)
    places, served = asyncio.Semaphore(2), []
    origin.faults = dict.fromkeys(edge.add_five(10 * CHUNK), two_at_a_time)
    await edge.start()
    await edge.play("a")
    assert len(edge.live.cached.sizes()) == 5
    assert min(served[:25].count(video) for video in "abcde") >= 3
    assert len(origin.log) < 1.5 * len(served)


async def test_an_origin_that_limits_requests_is_shared_evenly(edge, origin, monkeypatch):
    async def three_a_window(origin, request, exchange):
        if len(served) >= 3 and exchange.began - served[-3].began < 0.05:
            return web.Response(status=429)
        served.append(exchange)
        return await behave(origin, request, exchange)

    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 30)
    monkeypatch.setattr(backoff, "FIRST_SECONDS", 0.05)
    served = []
    origin.faults = dict.fromkeys(edge.add_five(8 * CHUNK), three_a_window)
    await edge.start()
    await edge.play("a")
    assert len(edge.live.cached.sizes()) == 5
    assert min(sum(exchange.path == video for exchange in served[:25]) for video in "abcde") >= 2


async def test_a_cookie_lives_within_one_videos_fetch(edge, origin):
    for video in "ab":
        edge.add(video, media_playlist([f"{video}.ts"]), f"{video}.m3u8")
        origin.files[f"{video}.ts"] = b"picture"
        origin.faults[f"{video}.m3u8"] = with_headers(lambda exchange: {"Set-Cookie": f"{exchange.path[0]}=x/y=="})
    await edge.start(cache_size=1)
    for agent in ("first", "second"):
        origin.log.clear()
        answer = await edge.play("a", User_Agent=agent)
        cookies = {exchange.path: exchange.headers.get("Cookie") for exchange in origin.log}
        assert cookies == {"a.m3u8": None, "b.m3u8": None, "a.ts": "a=x/y==", "b.ts": "b=x/y=="}
        assert "Set-Cookie" not in answer.headers


@pytest.mark.parametrize("top", ["a.m3u8", "a"])
@pytest.mark.parametrize(("coding", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
async def test_a_playlist_and_subtitles_that_are_stored_compressed_play(edge, origin, top, coding, pack):
    text = b"WEBVTT\n\n" + random.Random(0).randbytes(3 * CHUNK).hex().encode()
    edge.add("a", pack(media_playlist(["0.vtt"])), top)
    origin.files["0.vtt"] = pack(text)
    origin.faults = dict.fromkeys(origin.files, with_headers(lambda _: {"Content-Encoding": coding}))
    await edge.start()
    assert ((await first_segment(edge)).body, list(edge.live.cached.sizes())) == (text, ["a"])


async def test_a_playlist_that_is_gzipped_with_no_header_to_say_so_plays(edge, origin):
    edge.add("a", gzip.compress(media_playlist(["0.ts"])), "a.m3u8")
    origin.files["0.ts"] = b"picture"
    await edge.start()
    assert (await first_segment(edge)).body == b"picture"


@pytest.mark.parametrize(
    ("packed", "cause"),
    [
        (gzip.compress(b"#EXTM3U\n" + b"#\n" * 200_000), b"unpacks to more"),
        (gzip.compress(media_playlist(["0.ts"]))[:-9], b"cut the download short"),
        (b"no gzip at all", b"damaged"),
    ],
    ids=["bomb", "cut", "damaged"],
)
async def test_a_bad_compressed_playlist_gets_a_clear_error(edge, origin, monkeypatch, packed, cause):
    monkeypatch.setattr(reply, "MAX_UNPACKED_BYTES", 100_000)
    edge.add("a", packed, "a.m3u8")
    origin.faults["a.m3u8"] = with_headers(lambda _: {"Content-Encoding": "gzip"})
    await edge.start()
    assert cause in (await edge.play("a")).body


@pytest.mark.parametrize("top", ["a.m3u8", "a"])
@pytest.mark.parametrize(
    ("header", "kept"), [("0-49/50", None), ("0-49/50", 50), ("0-999/1000", None), ("0-4095/70", None), ("", None)]
)
async def test_a_playlist_that_the_origin_miscounts_under_range_plays(edge, origin, top, header, kept):
    async def miscount(origin, request, exchange):
        if "Range" not in request.headers:
            return await behave(origin, request, exchange)
        return web.Response(status=206, body=playlist[:kept], headers={"Content-Range": f"bytes {header}"})

    playlist = edge.add("a", media_playlist(["0.ts?token=added"]), top)
    origin.files["0.ts"], origin.faults[top] = b"picture", miscount
    await edge.start()
    assert (await first_segment(edge)).body == b"picture"


@pytest.mark.parametrize("tells_size", [True, False])
async def test_an_origin_that_refuses_a_range_past_the_end_plays(edge, origin, tells_size):
    async def strict(origin, request, exchange):
        size = len(origin.files[exchange.path])
        if (request.http_range.stop or 0) > size:
            return web.Response(status=416, headers={"Content-Range": f"bytes */{size}"} if tells_size else {})
        return await behave(origin, request, exchange)

    small, large = edge.add("small", 999), edge.add("large", CHUNK + 999)
    edge.add("a", media_playlist(["0.ts"]))
    origin.files["0.ts"] = b"picture"
    origin.faults = dict.fromkeys(origin.files, strict)
    await edge.start()
    assert ((await first_segment(edge)).body, len(edge.live.cached.sizes())) == (b"picture", 3)
    assert ((await edge.get("/v/small")).body, (await edge.get("/v/large")).body) == (small, large)


async def test_waiting_behind_other_members_uses_up_no_patience(edge, origin, monkeypatch):
    """A line that hiccups looks like a host that limits connections, and then members wait long for their turns."""
    is_due, asked_at = hosts.HostLimit._is_due, {}

    def after_a_long_wait(limit, turn):
        waited = time.monotonic() - asked_at.setdefault(turn, time.monotonic())
        return waited > 0.5 and is_due(limit, turn)

    monkeypatch.setattr(hosts.HostLimit, "_is_due", after_a_long_wait)
    monkeypatch.setattr(backoff, "PATIENCE_SECONDS", 1.4)
    data = edge.add("a", 1000)
    origin.faults["a"] = times(3, status(500))
    await edge.start(policy="lru")
    assert (await edge.play("a")).body == data
