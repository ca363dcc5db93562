"""A PeerTube site changes, often with no mark of it, and the catalog keeps up."""

import time

import msgspec
import pytest
from aiohttp import web

from edged.core.settings import DAY, HOUR
from edged.errors import UserError
from edged.sources import run
from edged.sources.peertube import playlists, sitemap, sync
from edged.sources.peertube.api import ActivityLink
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos

ROUTES = {
    "outbox": {},
    "sitemap": {"version": 8},
    "details": {"outbox": False, "sitemap": "absent"},
}


@pytest.fixture(autouse=True)
def small_numbers(monkeypatch):
    """A site of 150 videos then behaves as one of thousands."""
    for name, value in {"WHOLE_REQUESTS": 40, "BEYOND_LISTS": 30, "MISSING_REQUESTS": 200}.items():
        monkeypatch.setattr(run, name, value)
    monkeypatch.setattr(playlists, "REQUESTS", 4)
    monkeypatch.setattr(sync, "SMALL", 100)
    monkeypatch.setattr(sync, "FEW", 5)
    monkeypatch.setattr(sitemap, "RETRY_SECONDS", (0, 0, 0))


def site_of(videos, route="sitemap"):
    return MockSite(videos, rate_limit=(10**6, 10), **ROUTES[route])


def by_uuid(listing):
    return {entry.id.rpartition("~")[2]: entry for entry in listing.entries}


def singles(log):
    return [asked.target for asked in log if asked.target.startswith("/api/v1/videos/")]


@pytest.mark.parametrize(("route", "count"), [("outbox", 150), ("sitemap", 150), ("sitemap", 4), ("details", 15)])
async def test_a_master_renamed_with_no_mark_is_found_by_the_daily_sync(route, count, loader, clock):
    videos = site_videos(count)
    async with site_of(videos, route) as site:
        source = loader(site.url)
        await source.load()
        for video in (videos[1], videos[-1], videos[count // 2]):
            video.add_caption("de")
            clock.advance(DAY + 1)
            assert by_uuid(await source.load())[video.uuid].url == site.describe.media_url(video)
            assert source.requests <= run.WHOLE_REQUESTS


async def test_a_site_too_large_for_one_sync_is_read_again_in_turns(loader, clock):
    videos = site_videos(60, hls=False)
    async with site_of(videos, "details") as site:
        source = loader(site.url)
        await source.load()
        for video in videos:
            video.download_enabled = video.number % 10 > 0
        for _ in range(3):
            clock.advance(DAY)
            listing = await source.load()
            assert source.requests <= run.WHOLE_REQUESTS
    assert listing.skipped == {"with downloads disabled": 6}


@pytest.mark.parametrize("is_viewed_too", [False, True])
async def test_a_repair_goes_before_a_backlog_of_captions(is_viewed_too, loader, clock):
    videos = site_videos(150)
    async with site_of(videos) as site:
        source = loader(site.url)
        await source.load()
        clock.advance(DAY)
        await source.load()
        videos[-1].transcode_again()
        videos[-1].views += is_viewed_too
        site.log.clear()
        assert by_uuid(await source.load())[videos[-1].uuid].url == site.describe.media_url(videos[-1])
    assert singles(site.log)[0].endswith(videos[-1].uuid)
    assert any(target.endswith("/captions") for target in singles(site.log))
    assert source.requests == run.HOURLY_REQUESTS


async def test_what_an_hourly_sync_sees_to_be_gone_goes(loader):
    videos = site_videos(250)
    videos[3].views = 5000
    async with site_of(videos) as site:
        source = loader(site.url)
        await source.load()
        for video in (videos[-1], videos[-40], videos[3]):
            video.public = False
        site.log.clear()
        assert by_uuid(await source.load()).keys() == {video.uuid for video in site.public}
    assert not any("sort=createdAt" in asked.target for asked in site.log)


async def test_a_site_that_ignores_the_order_loses_no_video_hourly(loader):
    videos = site_videos(150)
    async with site_of(videos) as site:
        source = loader(site.url)
        await source.load()
        oldest = {"total": 150, "data": [site.describe.listed(video) for video in videos[:100]]}
        site.intercept = lambda request: web.json_response(oldest) if "sort" in request.query else None
        assert len((await source.load()).entries) == 150


async def test_a_sitemap_that_a_proxy_gives_up_on_is_asked_for_again(loader):
    async with site_of(site_videos(150)) as site:
        faults = [504, 504]
        site.intercept = lambda ask: web.Response(status=faults.pop()) if faults and "sitemap" in ask.path else None
        assert len((await loader(site.url).load()).entries) == 150
    assert not singles(site.log)


async def test_a_sitemap_that_stays_away_is_not_made_up_for_video_by_video(loader):
    async with site_of(site_videos(150)) as site:
        site.intercept = lambda request: web.Response(status=504) if "sitemap" in request.path else None
        source = loader(site.url)
        assert 0 < len((await source.load()).entries) < source.requests <= run.WHOLE_REQUESTS
        assert "its sitemap did not answer" in source.warnings[0]
        site.intercept = lambda _: None
        assert (len((await source.load()).entries), source.warnings) == (150, [])


async def test_a_site_with_no_bulk_route_is_caught_up_with_under_the_cap(loader, monkeypatch):
    monkeypatch.setattr(run, "MISSING_REQUESTS", 60)
    async with site_of(site_videos(150), "details") as site:
        source, counts = loader(site.url), []
        for _ in range(3):
            counts.append(len((await source.load()).entries))
            assert source.requests <= 60 + 10
            assert bool(source.warnings) == (counts[-1] < 150)
        assert counts[0] < counts[1] < counts[2] == 150
        await source.load()
        assert source.requests <= run.HOURLY_REQUESTS


async def test_outboxes_that_hold_only_addresses_are_asked_once(loader, clock, tmp_path):
    async with site_of(site_videos(200)) as site:
        for day in range(3):
            site.videos |= {video.uuid: video for video in site_videos(3, first=200 + 3 * day)}
            source = loader(site.url, tmp_path)
            await source.load()
            source.close()
            clock.advance(DAY)
    assert sum("outbox" in asked.target for asked in site.log) == 1


@pytest.mark.parametrize("route", ROUTES)
async def test_the_owners_settings_mean_the_same_by_every_route(route, loader):
    videos = site_videos(16, hls=False, resolutions=(360, 720, 1080))
    videos[1].upright, videos[2].download_enabled, videos[3].size = True, False, 10**9
    async with site_of(videos, route) as site:
        for height in (720, 1080):
            listing = await loader(site.url, max_height=height, max_size=10**8).load()
            wanted = [site.describe.media_url(video, height) for video in (*videos[:2], *videos[4:])]
            assert [entry.url for entry in listing.entries] == wanted


async def test_a_sitemap_never_gives_a_file_that_is_too_tall(loader, clock):
    videos = site_videos(150, hls=False)
    for video in videos[::15]:
        video.resolutions = (720, 2160)
    async with site_of(videos) as site:
        source = loader(site.url)
        for _ in range(3):
            heights = [entry.url.rpartition("-")[2] for entry in (await source.load()).entries]
            assert heights == [f"{min(video.resolutions)}.mp4" for video in videos]
            clock.advance(DAY + 1)


def test_an_upright_file_without_a_width_is_known_by_its_name():
    heights = [ActivityLink(f"https://a/b-{name}", height=1920).rendition.height for name in ("1080.mp4", "x.mp4")]
    assert heights == [1080, 1920]


@pytest.mark.parametrize("route", ["outbox", "sitemap"])
async def test_channels_with_one_name_stay_apart_and_the_first_keeps_it(route, loader, monkeypatch):
    monkeypatch.setattr(sync, "LARGE", 100)
    videos = site_videos(150)
    for video in videos:
        video.channel_handle = f"c{video.number % 3}"
        video.channel = ("Cooking", "Videos", "videos")[video.number % 3]
    async with site_of(videos, route) as site:
        source = loader(site.url)

        async def names():
            entries = by_uuid(await source.load())
            return sorted({(video.handle, entries[video.uuid].channel) for video in videos})

        assert await names() == [("c0", "Cooking"), ("c1", "Videos"), ("c2", "videos (c2)")]
        for video in videos[::3]:
            video.channel = "Videos"
        assert await names() == [("c0", "Videos (c0)"), ("c1", "Videos"), ("c2", "videos (c2)")]
        assert len((await loader(site.url, channels=("videos (c2)",)).load()).entries) == 50


async def test_a_playlist_with_one_video_of_its_own_channel_is_no_show(loader, clock):
    videos = site_videos(12)
    async with site_of(videos) as site:
        site.playlists = {"Favourites": videos[:3]}  # of three channels
        source = loader(site.url)
        assert [entry.series for entry in (await source.load()).entries if entry.series] == []
        site.playlists["Favourites"].append(videos[6])
        clock.advance(DAY)
        assert [entry.episode for entry in (await source.load()).entries if entry.series] == [1, 4]


async def test_a_playlist_gains_a_video_that_becomes_public(loader, clock):
    videos = site_videos(24, accounts=4)  # eight channels, which is more playlists than one sync reads
    videos[8].public = False
    async with site_of(videos) as site:
        site.playlists = {f"Course {number}": videos[number::8] for number in range(8)}
        source = loader(site.url)
        for _ in range(4):
            listing = await source.load()
            clock.advance(DAY)
        assert all(entry.series for entry in listing.entries)
        videos[8].public = True
        entry = by_uuid(await source.load())[videos[8].uuid]
        assert (entry.series, entry.episode) == ("Course 0", 2)
        site.playlists["Course 5"].reverse()
        for _ in range(3):
            clock.advance(DAY)
            listing = await source.load()
        assert by_uuid(listing)[videos[5].uuid].episode == 3


async def test_a_sync_that_resumes_after_a_long_outage_reads_the_list_again(loader, clock):
    videos = site_videos(12)
    async with site_of(videos) as site:
        source = loader(site.url)
        await source.load()
        clock.advance(DAY)
        site.intercept = lambda request: None if "start=0&count=100" in request.raw_path else web.Response(status=503)
        with pytest.raises(UserError, match="answered 503"):
            await source.load()
        site.intercept, videos[0].name = lambda _: None, "Renamed"
        clock.advance(20 * HOUR)
        assert (await source.load()).entries[0].title == "Renamed"


async def test_records_of_the_last_release_are_taken_up(loader, clock, tmp_path):
    async with site_of(site_videos(12)) as site:
        source = loader(site.url, tmp_path)
        before = await source.load()
        for video, blob in source.records.select("SELECT id, record FROM records"):
            released = msgspec.msgpack.encode(msgspec.msgpack.decode(blob)[:10])
            source.records.select("UPDATE records SET record = ? WHERE id = ?", released, video)
        source.records.progress.began_at, source.records.progress.whole_at = 0, time.time()
        source.records.save()
        source.close()
        source = loader(site.url, tmp_path)
        assert list(source.entries()) == before.entries
        assert ((await source.load()).entries, source.requests) == (before.entries, 1)
