"""A mock site lives through months of seeded changes and outages, and the catalog keeps up with it."""

# ruff: noqa: F811 (`daemon` is a fixture)

import random
import time
from contextlib import suppress

import aiohttp
import pytest
from aiohttp import web
from yarl import URL

from edged.core.settings import DAY, HOUR
from edged.demo.library import make_clip
from edged.errors import UserError
from edged.sources.peertube import listing, sync
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos
from tests.support.service import daemon  # noqa: F401

DAYS = 90


class Life:
    """What the creators, the viewers and the operator of a site do."""

    def __init__(self, site, clip, seed):
        self.site, self.clip, self.rng, self.uploads = site, clip, random.Random(seed), 0
        self.names = {f"c{number}": f"Channel {number}" for number in range(4)}
        for _ in range(24):
            self.upload()
        site.playlists["A course"] = [video for video in site.videos.values() if video.handle == "c0"]

    def upload(self):
        (video,) = site_videos(1, first=self.uploads, clip=self.clip, hls=self.rng.random() < 0.8)
        video.channel_handle = f"c{self.uploads % 4}"
        video.channel, video.published = self.names[video.handle], time.time() - 600 + self.uploads * 2
        self.site.videos[video.uuid] = video
        self.uploads += 1

    def change(self):
        rng, site = self.rng, self.site
        video = rng.choice(list(site.videos.values()))
        match rng.choice(("upload", "delete", "hide", "view", "edit", "caption", "encode", "move", "lock", "rename")):
            case "upload":
                self.upload()
            case "delete" if len(site.videos) > 20:
                video.public = False  # as a playlist shows it
                del site.videos[video.uuid]
            case "hide":
                video.public = not video.public or rng.random() < 0.5
            case "view":
                video.views, video.updated = video.views + 1, time.time()
            case "edit":
                video.name, video.updated = f"Edited at {time.time():.0f}", time.time()
            case "caption":
                video.add_caption(rng.choice(("de", "fr", "ja")))
            case "encode":
                video.transcode_again()
            case "move":
                video.on_object_storage = not video.on_object_storage
            case "lock":
                video.download_enabled = not video.download_enabled or rng.random() < 0.5
            case "rename":
                self.names[video.handle] = rng.choice(("Videos", "Main", f"Channel of {video.handle}"))
                for other in site.videos.values():
                    other.channel = self.names[other.handle]

    def break_down(self):
        """After a few more requests."""
        answers = iter(range(self.rng.randrange(12)))
        status = self.rng.choice((500, 502, 503))
        self.site.intercept = lambda _: web.Response(status=status) if next(answers, None) is None else None


def assert_equal(entries, site):
    videos = {video.uuid: video for video in site.public if video.download_enabled}
    found = {entry.id.rpartition("~")[2]: entry for entry in entries}
    course = {video.uuid: number for number, video in enumerate(site.playlists["A course"], 1)}
    if sum(video.public for video in site.playlists["A course"]) < 2:
        course = {}
    assert {
        uuid: (entry.url, entry.title, entry.views, tuple(code for code, _ in entry.captions), entry.episode)
        for uuid, entry in found.items()
    } == {
        uuid: (site.describe.media_url(video), video.name, video.views, video.captions, course.get(uuid))
        for uuid, video in videos.items()
    }
    channels = {(video.handle, video.channel, found[uuid].channel) for uuid, video in videos.items()}
    assert all(shown in (name, f"{name} ({handle})") for handle, name, shown in channels)
    assert len(channels) == len({handle for handle, *_ in channels}) == len({shown for *_, shown in channels})


async def assert_plays(session, url):
    """Every file that it leads to is there. Returns the one that it ends with."""
    async with session.get(URL(url, encoded=True)) as answer:
        assert answer.status == 200, (url, await answer.text())
        body = await answer.read()
    lines = body.decode().splitlines() if body.startswith(b"#EXTM3U") else ()
    for line in dict.fromkeys(line for line in lines if line and not line.startswith("#")):
        base = answer.url.origin() if line.startswith("/") else str(answer.url).rpartition("/")[0] + "/"
        body = await assert_plays(session, line if "://" in line else f"{base}{line}")
    return body


@pytest.mark.parametrize(("version", "seed"), [(6, 1), (8, 2)])
async def test_after_each_daily_sync_the_catalog_equals_the_site(version, seed, loader, clock, tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "PAGE", 10)
    monkeypatch.setattr(sync, "SMALL", 10)
    monkeypatch.setattr(sync, "FEW", 5)
    (tmp_path / "master.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nmedia.m3u8\n")
    (tmp_path / "media.m3u8").write_text("#EXTM3U\n#EXTINF:4,\nmedia.m4s\n#EXT-X-ENDLIST\n")
    for name in ("media.m4s", "video.mp4"):
        (tmp_path / name).write_bytes(b"synthetic")

    async def synced():
        source = loader(site.url, tmp_path)  # as the daemon does for each sync
        try:
            return (await source.load()).entries
        finally:
            source.close()

    async with MockSite([], version=version, rate_limit=(10**6, 10)) as site, aiohttp.ClientSession() as session:
        life, outages, played = Life(site, tmp_path, seed), 0, set()
        for day in range(DAYS):
            if life.rng.random() < 0.15 and day:
                life.break_down()
                with suppress(UserError):
                    await synced()
                outages += 1
                site.intercept = lambda _: None
                clock.advance(DAY)
                life.change()
            entries = await synced()
            assert_equal(entries, site)
            for url in {entry.url for entry in entries} - (played if day % 30 else set()):
                await assert_plays(session, url)
                played.add(url)
            for hours in (9, 15):
                for _ in range(2):
                    life.change()
                clock.advance(hours * HOUR)
                if hours == 9:
                    await synced()
            site.log.clear()
    assert outages > 5
    assert len(played) > 60


async def test_a_daemon_that_runs_for_months_plays_every_video_that_it_lists(daemon, clock, tmp_path):
    """Its cache holds only a few. Each day it plays what has a new URL, and on the last day everything."""
    (tmp_path / "clip").mkdir()
    clip, played, fetched = make_clip(tmp_path / "clip", 1), set(), set()
    media = {(clip / name).read_bytes() for name in ("video.mp4", "media.m4s")}
    async with MockSite([], version=8, rate_limit=(10**6, 10)) as site, aiohttp.ClientSession() as session:
        life = Life(site, clip, seed=3)
        async with daemon(site.url, cache_size=8 * max(map(len, media))) as edge:
            for days_left in reversed(range(60)):
                for _ in range(2):
                    life.change()
                clock.advance(DAY)
                if life.rng.random() < 0.15:
                    life.break_down()
                    await edge.sync()
                    site.intercept = lambda _: None
                    clock.advance(DAY)
                await edge.sync()
                entries = list(edge.catalog.entries())
                assert {entry.id.rpartition("~")[2]: entry.url for entry in entries} == {
                    video.uuid: site.describe.media_url(video) for video in site.public if video.download_enabled
                }
                for entry in entries:
                    if entry.url not in played or not days_left:
                        assert await assert_plays(session, f"{edge.health.url}v/{entry.id}") in media
                        played.add(entry.url)
                fetched |= {asked.target for asked in site.take_log() if asked.target.endswith("master.m3u8")}
            await edge.reporter.save()
            assert edge.health.dead == 0
    assert min(len(played), len(fetched)) > 30
