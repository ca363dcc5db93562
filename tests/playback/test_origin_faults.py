"""An origin that misbehaves never puts a short or mixed file in the cache."""

import asyncio

import aiohttp
import pytest

from edged.fetch.members.schedule import CHUNK
from edged.fetch.origin.backoff import LEAST_TRIES
from edged.playback import misses
from edged.sources.entry import Entry
from tests.rigs.link import media_playlist
from tests.support.origin import (
    FaultyOrigin,
    cut_after,
    end_by_closing,
    held_until,
    hide_total,
    ignore_range,
    send_no_length,
    stall,
    status,
    times,
)

SIZE = 2 * CHUNK + 999


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(times(2, cut_after(300_000)), id="cuts twice"),
        pytest.param(cut_after(500_000), id="cuts always"),
        pytest.param(ignore_range, id="ignores Range"),
        pytest.param(times(1, ignore_range, after=1), id="ignores Range midway"),
        pytest.param(send_no_length, id="sends no length"),
        pytest.param(hide_total, id="hides the total"),
        pytest.param(times(2, status(500), after=1), id="500 midway"),
        pytest.param(times(1, status(429, Retry_After="0")), id="429"),
        pytest.param(times(1, stall, after=1), id="stalls once"),
    ],
)
async def test_a_fault_that_passes_leaves_the_exact_file(edge, origin, fault):
    data = edge.add("a", SIZE)
    origin.faults["a"] = fault
    await edge.start(origin={"timeout": 1})
    assert (await edge.play("a")).body == data
    origin.log.clear()
    assert ((await edge.play("a")).body, origin.log, edge.live.cached.sizes()) == (data, [], {"a": SIZE})


@pytest.mark.parametrize("fault", [ignore_range, send_no_length, hide_total])
async def test_a_cold_range_is_exact_from_an_origin_without_ranges_or_lengths(edge, origin, fault):
    data = edge.add("a", SIZE)
    origin.faults["a"] = fault
    await edge.start()
    answer = await edge.play("a", Range="bytes=-10")
    assert (answer.body, answer.headers["Content-Range"]) == (data[-10:], f"bytes {SIZE - 10}-{SIZE - 1}/{SIZE}")


@pytest.mark.parametrize(
    ("fault", "code", "cause"),
    [
        (status(404), 502, b"answered 404"),
        (status(429), 502, b"answered 429"),
        (status(500), 502, b"answered 500"),
        (status(200), 502, b"empty"),
        (status(206, Content_Range="bytes 5-9/10"), 502, b"not asked for"),
        (stall, 504, b"in time"),
    ],
)
async def test_a_lasting_fault_gets_a_clear_error_and_the_same_retries_for_every_member(
    edge, origin, fault, code, cause
):
    origin.faults = dict.fromkeys(edge.add_five(1000), fault)
    await edge.start(origin={"timeout": 0.1 if fault is stall else 8})
    answer = await edge.play("a")
    assert (answer.status, cause in answer.body) == (code, True)
    tries = [len(origin.asked(video)) for video in "abcde"]
    assert min(tries) >= LEAST_TRIES
    assert len(set(tries)) == 1 or cause in (b"answered 429", b"answered 500")  # whose waits have jitter
    assert (edge.live.cached.sizes(), edge.media_bytes()) == ({}, 0)


async def test_a_download_that_cannot_be_finished_breaks_the_answer_and_is_not_cached(edge, origin):
    edge.add("a", SIZE)
    origin.faults["a"] = times(99, status(500), after=1)
    await edge.start()
    with pytest.raises(aiohttp.ClientPayloadError):
        await edge.get("/v/a")
    await edge.playback.batches.idle()
    assert (edge.live.cached.sizes(), edge.media_bytes()) == ({}, 0)


async def test_a_new_etag_midway_breaks_the_old_answer_and_caches_only_the_new_file(edge, origin):
    old, new, changed = edge.add("a", SIZE), bytes(SIZE), asyncio.Event()
    origin.faults["a"] = times(1, held_until(changed), after=1)
    await edge.start()
    async with edge.open("/v/a") as answer:
        assert await answer.content.readexactly(CHUNK) == old[:CHUNK]
        origin.files["a"] = new
        changed.set()
        with pytest.raises(aiohttp.ClientPayloadError):
            await answer.content.read(1)
    resumed = await edge.play("a", Range=f"bytes={CHUNK}-", If_Range=answer.headers["ETag"])
    assert (resumed.status, resumed.body) == (200, new)
    assert ((await edge.get("/v/a")).body, edge.live.cached.sizes()) == (new, {"a": SIZE})


async def test_a_body_that_ends_with_its_connection_is_cached_only_if_the_catalog_confirms_its_size(edge, origin):
    unsized, sized = edge.add("unsized", 5000), edge.add("sized", 5000, size=5000)
    edge.add("cut", 5000, size=5000)
    origin.faults = {"unsized": end_by_closing(), "sized": end_by_closing(), "cut": end_by_closing(4000)}
    await edge.start(policy="lru")
    assert ((await edge.play("unsized")).body, (await edge.play("sized")).body) == (unsized, sized)
    with pytest.raises(aiohttp.ClientPayloadError):
        await edge.get("/v/cut")
    await edge.playback.batches.idle()
    assert edge.live.cached.sizes() == {"sized": 5000}


async def test_the_viewer_does_not_notice_decoys_that_fail_or_stall(edge, origin):
    data = edge.add_five(SIZE)["a"]
    origin.faults = {"b": status(404), "c": stall, "d": cut_after(0), "e": status(302, Location="nowhere:")}
    await edge.start(origin={"timeout": 100})
    assert (await edge.get("/v/a")).body == data
    await edge.until(lambda: "a" in edge.live.cached.sizes())
    assert edge.playback.gauges()["batches"] == 1


async def test_the_decoys_go_on_to_their_ends_when_the_real_video_fails(edge, origin):
    edge.add_five(SIZE)
    origin.faults["a"] = status(404)
    await edge.start(cache_size=1000)
    assert (await edge.play("a")).status == 502
    assert [sum(exchange.sent for exchange in origin.asked(video)) for video in "bcde"] == [SIZE] * 4


async def test_a_retry_repeats_the_batch_at_no_charge_and_plays_as_soon_as_the_origin_is_back(
    edge, origin, monkeypatch
):
    monkeypatch.setattr(misses, "RETRY_SECONDS", 0)
    files = {f"v{number}": edge.add(f"v{number}", 1000) for number in range(40)}
    origin.faults["v0"] = status(403)
    await edge.start()
    await edge.play("v0")
    members, charged = origin.paths(), edge.totals()["charged"]
    for _ in range(3):
        origin.log.clear()
        assert (await edge.play("v0", User_Agent="another player")).status == 502
        assert (origin.paths(), len(members), edge.totals()["charged"]) == (members, 5, charged)
    origin.faults.clear()
    origin.log.clear()
    assert ((await edge.play("v0")).body, origin.paths()) == (files["v0"], members)
    assert sum(exchange.sent for exchange in origin.log) == 1000 + 4  # the decoys were whole already


async def test_a_video_plays_on_past_a_lost_segment_and_is_not_cached(edge, origin):
    edge.add("a", media_playlist(["0.ts", "lost.ts", "2.ts"]))
    origin.files |= {"0.ts": b"first", "2.ts": b"last"}
    await edge.start()
    paths = [line for line in (await edge.play("a")).body.decode().split() if line[0] == "/"]
    answers = [await edge.get(path) for path in paths]
    assert [(answer.status, answer.body[:5]) for answer in answers] == [
        (200, b"first"),
        (502, b"the o"),
        (200, b"last"),
    ]
    await edge.playback.batches.idle()
    assert edge.live.cached.sizes() == {}


async def test_redirects_are_followed_byte_for_byte_and_only_to_allowed_hosts(edge, origin):
    data = edge.add("a", SIZE)
    async with FaultyOrigin({"there": data}) as mirror:
        origin.faults["a"] = status(302, Location=f"{mirror.url}/there?sig=%7e%2f+")
        await edge.start()
        refused = await edge.play("a")
        assert (refused.status, b"allowed_hosts" in refused.body, mirror.log) == (502, True, [])
        await edge.start(origin={"allowed_hosts": [mirror.host]})
        assert (await edge.play("a")).body == data
        assert [exchange.target for exchange in mirror.log] == ["/there?sig=%7e%2f+"] * 3


async def test_a_redirect_loop_ends(edge, origin):
    edge.add("a", 10)
    origin.faults["a"] = status(307, Location="a")
    await edge.start()
    assert b"redirects more than" in (await edge.play("a")).body


async def test_the_origins_headers_and_pages_do_not_become_the_edges(edge, origin):
    async def set_cookie(origin, request, exchange):
        response, body = origin.describe(request, exchange)
        response.headers.update({"Set-Cookie": "who=you", "Content-Type": "text/html", "Link": "</x>; rel=preload"})
        await origin.send(request, exchange, response, body)
        return response

    edge.add("a", SIZE)
    edge.add("page", b"<!DOCTYPE html><html><script></script></html>")
    origin.faults = {"a": set_cookie}
    await edge.start(policy="lru")
    answer = await edge.play("a")
    assert answer.content_type == "application/octet-stream"
    assert not {"Set-Cookie", "Link"} & set(answer.headers)
    assert (await edge.play("page")).status == 502


@pytest.mark.parametrize("url", ["http://127.0.0.1:0/e", "http://[1:2]/e"])
async def test_an_address_that_cannot_be_sent_fails_its_own_video_and_not_the_batch(edge, url):
    videos = edge.add_five(1000)
    edge.entries["e"] = Entry("e", url)
    await edge.start()
    assert (await edge.play("a")).body == videos["a"]
    answer = await edge.play("e")
    assert (answer.status, b"not a valid http or https URL" in answer.body) == (502, True)
