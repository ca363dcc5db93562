"""Five daemons, Mosquitto and ffmpeg."""

import asyncio
import json
from contextlib import AsyncExitStack

import aiohttp

from edged.demo.clips import make_hls, make_mp4
from edged.fetch.origin.backoff import LEAST_TRIES
from tests.rigs.circle_audit import broker_log, circle_scene, judge_circle, watch_scene
from tests.rigs.circles import CircleHome, circle_of_daemons, until_present
from tests.rigs.clips import make_dash
from tests.rigs.link import read_folder
from tests.rigs.wire_viewers import video_of
from tests.support.mqtt import until
from tests.support.origin import FaultyOrigin, status, times
from tests.support.system import edged, need

STORY = {"file": "film.mp4", "hls": "hls/master.m3u8", "dash": "dash/manifest.mpd", "broken": "broken.mp4"}
TELLINGS = {"first": 0, "second": 3}  # the viewer's seat in each


def story_files(folder):
    """Each telling has its own copy. The HLS film claims to be long, so that it goes on trial."""
    film = make_mp4(folder / "film.mp4", seconds=12, height=90, index_first=False)
    make_hls(film, folder / "hls")
    make_dash(film, folder / "dash")
    files = read_folder(folder) | {"broken.mp4": film.read_bytes()}
    files["hls/media.m3u8"] = files["hls/media.m3u8"].replace(b"#EXTINF:1.0", b"#EXTINF:100.0")
    return {f"{telling}/{path}": data for telling in TELLINGS for path, data in files.items()}


async def ffmpeg(url, *, before=(), after=()):
    command = [need("ffmpeg"), "-nostdin", "-v", "quiet", *before, "-i", url, *after, "-f", "null", "-"]
    return await (await asyncio.create_subprocess_exec(*command)).wait()


async def sample_seek_and_leave(url):
    async with aiohttp.ClientSession(url.partition("/v/")[0], raise_for_status=True) as player:
        parts = [url[url.index("/v/") :]]
        for _ in "master", "media":
            async with player.get(parts[0]) as answer:
                parts = [word for word in (await answer.text()).split() if word.startswith("/s/")]
        async with player.get(parts[8]) as answer:
            await answer.read()


async def tell_story(url, telling, origins):
    async def fail_and_try_again():
        """Each edge soon tries once more by itself. The viewer comes in the longer pause after that."""
        path, refusals = f"{telling}/broken.mp4", 2 * LEAST_TRIES
        for origin in origins:
            origin.faults[path] = times(refusals, status(404))
        has_failed = await ffmpeg(f"{url}broken") != 0
        await until(lambda: all(len(origin.asked(path)) >= refusals for origin in origins))
        return has_failed, await ffmpeg(f"{url}broken")

    played = await asyncio.gather(
        ffmpeg(f"{url}file", before=("-ss", "8")),
        ffmpeg(f"{url}dash", after=("-frames:v", "5")),
        sample_seek_and_leave(f"{url}hls"),
        fail_and_try_again(),
    )
    assert played == [0, 0, None, (True, 0)]


def requests(origin, telling):
    asked = (one for one in origin.log if one.path.startswith(telling))
    return sorted((one.path.partition("/")[2], repr(one.headers | {"Host": ""}), one.sent) for one in asked)


async def test_the_provider_cannot_tell_five_daemons_apart(mosquitto, tmp_path):
    files, scene = story_files(tmp_path / "media"), circle_scene(20)
    videos = {f"{telling}-{video}": f"{telling}/{path}" for telling in TELLINGS for video, path in STORY.items()}
    videos |= {video_of(top): top for top in scene.tops}
    async with AsyncExitStack() as stack:
        origins = [await stack.enter_async_context(FaultyOrigin(files | scene.files)) for _ in range(5)]
        daemons = await stack.enter_async_context(circle_of_daemons(tmp_path, mosquitto.url, origins, videos))
        publications = await stack.enter_async_context(broker_log(mosquitto.url))

        for telling, seat in TELLINGS.items():
            await tell_story(f"{daemons[seat].url}/v/{telling}-", telling, origins)
        homes = [CircleHome(daemon.url, origin) for daemon, origin in zip(daemons, origins, strict=True)]
        views = await watch_scene(homes, scene, at_once=5)

        seen = [requests(origin, telling) for origin in origins for telling in TELLINGS]
        assert seen == [seen[0]] * 10
        segments = {path for path, _, _ in seen[0] if path.endswith(".ts")}
        assert {"hls/media0.ts", "hls/media8.ts"} <= segments
        assert "hls/media5.ts" not in segments
        assert len({publication.size for publication in publications}) == 1
        verdict = judge_circle(homes, scene, views, publications, 0.9999)
        assert (round(verdict.chance, 6), verdict.caught_by) == (0.2, []), verdict.rates
        assert verdict.share_with_jumps > 0
        assert verdict.share_stopped > 0

        printed = await asyncio.to_thread(edged, "status", "--json", "--config", tmp_path / "home-0" / "edged.toml")
        assert json.loads(printed.stdout)["circle"]["present"] == 5
        daemons[4].process.kill()
        await until_present(daemons[:4])
