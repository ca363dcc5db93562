"""Real players through the edge, with nginx as the origin."""

import asyncio
import subprocess
from urllib.parse import urlsplit

import pytest

from edged.demo.clips import make_hls, make_mp4
from edged.sources.entry import Entry
from tests.rigs.clips import make_dash
from tests.support.browser import FIRST_CUE, PLAYS_AND_SEEKS, browser_page, firefox
from tests.support.nginx import nginx_origin
from tests.support.system import need

SECONDS = 6
TITLES = {
    "mp4": "mp4/film.mp4",
    "mp4-index-last": "mp4-index-last/film.mp4",
    "hls-ts": "hls-ts/master.m3u8",
    "hls-fmp4": "hls-fmp4/master.m3u8",
    "hls-byte-ranges": "hls-byte-ranges/media.m3u8",
    "hls-aes": "hls-aes/master.m3u8",
    "hls-tracks": "hls-tracks/master.m3u8",
    "dash-timeline": "dash-timeline/manifest.mpd",
    "dash-numbers": "dash-numbers/manifest.mpd",
    "dash-times": "dash-times/manifest.mpd",
    "dash-list": "dash-list/manifest.mpd",
    "dash-one-file": "dash-one-file/manifest.mpd",
}
IN_BROWSERS = ("mp4-index-last", "hls-ts", "hls-fmp4", "hls-aes", "hls-byte-ranges", "hls-tracks")
TRACKS = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="sound",NAME="English",DEFAULT=YES,URI="audio/media.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="text",NAME="English",URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=300000,RESOLUTION=320x180,AUDIO="sound",SUBTITLES="text"
video/media.m3u8
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    root = tmp_path_factory.mktemp("library")
    film = make_mp4(root / TITLES["mp4"], seconds=SECONDS)
    make_mp4(root / TITLES["mp4-index-last"], seconds=SECONDS, height=720, index_first=False)
    make_hls(film, root / "hls-ts")
    make_hls(film, root / "hls-fmp4", fmp4=True)
    make_hls(film, root / "hls-byte-ranges", "-hls_flags", "single_file")
    (root / "key.bin").write_bytes(bytes(range(16)))
    (root / "key.txt").write_text(f"../key.bin\n{root / 'key.bin'}\n")
    make_hls(film, root / "hls-aes", "-hls_key_info_file", root / "key.txt")
    make_hls(film, root / "hls-tracks/video", "-an", fmp4=True)
    make_hls(film, root / "hls-tracks/audio", "-vn", fmp4=True)
    (root / "hls-tracks/master.m3u8").write_text(TRACKS)
    (root / "hls-tracks/text.m3u8").write_text(
        "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\ntext.vtt\n#EXT-X-ENDLIST\n"
    )
    (root / "hls-tracks/text.vtt").write_text("WEBVTT\n\n00:01.000 --> 00:02.000\nHello\n")
    make_dash(film, root / "dash-timeline")
    make_dash(film, root / "dash-numbers", "-use_timeline", 0)
    make_dash(film, root / "dash-times", "-an", "-media_seg_name", "at-$RepresentationID$-$Time$.m4s")
    make_dash(film, root / "dash-list", "-use_template", 0)
    make_dash(film, root / "dash-one-file", "-single_file", 1)
    return root


@pytest.fixture
def nginx(library, edge, tmp_path):
    with nginx_origin(library, tmp_path / "nginx") as nginx:
        edge.entries = {video: Entry(video, f"{nginx.url}/{path}", video) for video, path in TITLES.items()}
        yield nginx


async def frames(url):
    """A checksum of every decoded frame of picture and sound, stream by stream."""
    command = [need("ffmpeg"), "-nostdin", "-v", "error"]
    command += ["-i", url, "-sn", "-f", "framecrc", "-"]
    output = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True, timeout=60)
    return sorted(line for line in output.stdout.splitlines() if not line.startswith("#"))


@pytest.mark.parametrize("video", TITLES)
async def test_ffmpeg_decodes_the_origins_frames_cold_and_warm(edge, nginx, video):
    await edge.start()
    cold = await frames(f"{edge.url}/v/{video}")
    await edge.playback.batches.idle()
    asked = nginx.paths()
    fetched = {path.split("/")[1] for path in asked} & set(TITLES)
    assert (video in fetched, len(fetched), edge.totals()["requests"]) == (True, 5, 1)
    assert set(edge.live.cached.sizes()) == fetched
    warm = await frames(f"{edge.url}/v/{video}")
    assert nginx.paths() == asked
    assert cold == warm == await frames(f"{nginx.url}/{TITLES[video]}")
    assert len(cold) > 70  # of 90 pictures: from any server, ffmpeg 5 loses a second of some kinds of DASH


async def test_chromium_plays_and_seeks_in_every_form_and_calls_nobody_but_the_edge(edge, nginx, origin):
    edge.add("live", b"#EXTM3U\n#EXTINF:2,\n0.ts\n", title="<script>alert(1)</script> live")
    await edge.start(policy="lru")
    async with browser_page(viewport={"width": 400, "height": 400}) as page:
        hosts = set()
        page.on("request", lambda request: hosts.add(urlsplit(request.url.removeprefix("blob:")).netloc))
        for video in IN_BROWSERS:
            await page.goto(f"{edge.url}/watch?v={video}")
            await page.get_by_role("button", name="Play").click()
            await page.locator("video").evaluate(PLAYS_AND_SEEKS)
        await page.get_by_label("Subtitles").select_option("English")
        assert await page.locator("video").evaluate(FIRST_CUE) == "Hello"
        await page.goto(f"{edge.url}/?q=live")
        await page.get_by_text("<script>alert(1)</script> live").click()
        await page.get_by_role("button", name="Play").click()
        await page.get_by_role("alert").get_by_text("this is a live stream").wait_for()
        await page.goto(f"{edge.url}/watch?v=dash-list")
        await page.get_by_role("button", name="Play").click()
        await page.get_by_role("alert").get_by_text("cannot play DASH").wait_for()
    assert hosts - {""} == {f"127.0.0.1:{edge.port}"}  # its own controls are data: URLs
    assert all(exchange.headers["User-Agent"].startswith("edged") for exchange in origin.log)


async def test_firefox_plays_and_seeks_in_a_file_and_in_hls(edge, nginx, library, tmp_path):
    segments = {path.name: path.read_bytes() for path in (library / "hls-ts").iterdir()}
    edge.origin.files |= segments
    edge.add("unnamed", segments["media.m3u8"])  # Firefox has no HLS of its own, and this address does not say HLS
    await edge.start(policy="lru")

    def watch():
        with firefox(tmp_path / "profile") as driver:
            for video in ("mp4-index-last", "hls-tracks", "unnamed"):
                driver.navigate(f"{edge.url}/watch?v={video}")
                driver.find_element("id", "play").click()
                script = f"return ({PLAYS_AND_SEEKS})(document.querySelector('video'))"
                yield driver.execute_script(script, sandbox=None, script_timeout=60_000)

    assert await asyncio.to_thread(list, watch()) == [1280, 320, 320]
