"""What players expect of addresses, types and conditional requests."""

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from edged.playback.addresses import play_path, site_of
from tests.rigs.link import media_playlist
from tests.support.origin import status


async def test_an_address_ends_in_the_right_extension_and_the_old_one_still_plays(edge):
    paths = {"a b/c": "1.webm", "song": "2.MP3", "x.mp4": "3.mp4", "script": "get.php", "x.mp4/play.mp4": "4.mp4"}
    data = {video: edge.add(video, 500, path) for video, path in paths.items()}
    await edge.start(policy="lru")
    given = {video: play_path(entry) for video, entry in edge.entries.items()}
    assert list(given.values())[:4] == ["/v/a%20b%2Fc/play.webm", "/v/song/play.mp3", "/v/x.mp4", "/v/script"]
    for video, path in given.items():
        assert (await edge.get(path)).body == data[video]
    assert (await edge.get("/v/song")).body == data["song"]
    assert (await edge.get("/v/none/play.mp3")).status == 404


@pytest.mark.parametrize(
    ("headers", "site"),
    [
        ({}, "http://edge.home"),
        ({"X-Forwarded-Proto": "https, http"}, "https://edge.home"),
        ({"Forwarded": 'proto=https;host="tv.home:8443", proto=http'}, "https://tv.home:8443"),
        ({"X-Forwarded-Proto": "javascript", "X-Forwarded-Host": 'a"/><b'}, "http://edge.home"),
    ],
)
def test_the_site_is_the_one_that_the_player_reached(headers, site):
    assert site_of(make_mocked_request("GET", "/", {"Host": "edge.home", **headers})) == site


@pytest.mark.parametrize(("path", "told"), [("a.mp3", "audio/mpeg"), ("a.m4a", "audio/mp4"), ("watch/42", None)])
async def test_a_head_gives_the_type_that_a_get_will_or_none(edge, origin, path, told):
    async def undescribed(origin, request, exchange):
        return web.Response(body=data)

    data, origin.faults[path] = edge.add("a", 500, path), undescribed
    await edge.start(policy="lru")
    cold, got = await edge.get("/v/a", "HEAD"), await edge.play("a")
    assert cold.headers.get("Content-Type") == told
    assert got.content_type == (await edge.get("/v/a", "HEAD")).content_type == (told or "application/octet-stream")


async def test_cache_status_claims_no_forwarding_where_there_was_none(edge, origin):
    edge.add("a", 500)
    edge.add("b", 500)
    origin.faults["a"] = status(404)
    await edge.start(policy="lru", players={"misses_per_minute": 1, "limit_loopback": True})
    answers = [await edge.get("/v/b", "HEAD"), await edge.get("/v/a"), await edge.get("/v/b")]
    told = [(answer.status, answer.headers.get("Cache-Status")) for answer in answers]
    assert told == [(200, None), (502, "edged; fwd=miss"), (429, None)]


async def test_preconditions_follow_rfc_9110(edge):
    edge.add("a", 500)
    await edge.start(policy="lru")
    assert (await edge.get("/v/a", "HEAD", If_None_Match="*")).status == 304
    assert (await edge.get("/v/a", If_Match='"other"')).status == 412
    etag = (await edge.play("a")).headers["ETag"]
    for headers, expected in [
        ({"If-Match": "*"}, 200),
        ({"If-Match": f'"x", {etag}', "Range": "bytes=0-9"}, 206),
        ({"If-Match": f"W/{etag}"}, 412),
        ({"If-Match": '"*"', "If-None-Match": etag}, 412),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": f'"x", W/{etag}'}, 304),
        ({"If-None-Match": '"a,*"'}, 200),
    ]:
        assert (await edge.get("/v/a", **headers)).status == expected, headers


@pytest.mark.parametrize("body", [b'{"error": "private"}', b"<!DOCTYPE html><title>Log in</title>"])
@pytest.mark.parametrize("place", ["a.mp4", "0.ts"])
async def test_json_or_a_page_is_neither_served_nor_cached(edge, origin, body, place):
    edge.add("a", media_playlist(["0.ts"]), "a.mp4")
    origin.files[place] = body
    await edge.start(policy="lru")
    answer = await edge.play("a")
    if place == "0.ts":
        answer = await edge.get(next(word for word in answer.body.decode().split() if word.startswith("/s/")))
    assert (answer.status, edge.live.cached.sizes()) == (502, {})
