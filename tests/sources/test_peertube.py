"""Syncs of the mock site that go well."""

import time

import pytest
from aiohttp import web

from edged.net.route import USER_AGENT
from edged.sources import run
from edged.sources.peertube import sitemap, sync
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos

NO_LIMIT = (10**6, 10)
ROUTES = {
    "outbox": {"sitemap": "absent"},
    "sitemap": {"outbox": False, "sitemap": "with media"},
    "details": {"outbox": False, "sitemap": "absent"},
}


def site_of(videos, **options):
    return MockSite(videos, **{"rate_limit": NO_LIMIT} | options)


def urls(site, listing):
    """What was loaded, and what should have been."""
    loaded = {entry.id.rpartition("~")[2]: entry.url for entry in listing.entries}
    return loaded, {video.uuid: site.describe.media_url(video) for video in site.videos.values()}


def a_day_later(source):
    source.records.progress.whole_at -= 86400
    for record in list(source.records.where()):
        record.resolved -= 86401
        source.records.update(record)


@pytest.mark.parametrize("route", ROUTES)
async def test_every_route_gives_the_same_entries_and_leaves_out_the_same(route, loader):
    videos = site_videos(12)
    videos[1].live, videos[2].nsfw, videos[3].download_enabled, videos[4].hls = True, True, False, False
    async with site_of(videos, **ROUTES[route]) as site:
        listing = await loader(site.url).load()
        everything = await loader(site.url, nsfw=True, download_disabled=True).load()
    assert listing.skipped == {"live": 1, "marked as sensitive": 1, "with downloads disabled": 1}
    assert [entry.url for entry in listing.entries] == [site.describe.media_url(v) for v in (videos[0], *videos[4:])]
    assert len(everything.entries) == 11
    entry, video = listing.entries[1], videos[4]
    assert entry.id == f"{site.url[7:].replace(':', '_')}~{video.uuid}"
    assert (entry.title, entry.duration, entry.size, entry.released) == (video.name, 4, video.size, video.published)
    assert (entry.views, entry.channel, entry.language, entry.category) == (video.views, "Channel 4", "en", "Education")
    assert entry.thumbnail == f"{site.url}/lazy-static/thumbnails/{video.uuid}.jpg"
    assert entry.captions == (("en", f"{site.url}/lazy-static/video-captions/{video.uuid}-en.vtt"),)
    assert {asked.headers["User-Agent"] for asked in site.log} == {USER_AGENT}


@pytest.mark.parametrize("path", ["/c/secret/videos", "/w/secret", "/videos/watch/secret?start=1s", "/a/secret"])
async def test_a_channels_or_a_videos_address_syncs_the_whole_site_and_is_never_sent(path, loader):
    async with site_of(site_videos(7)) as site:
        assert (await loader(site.url + path).load()).entries == (await loader(site.url).load()).entries
        site.intercept = lambda _: web.Response(status=403)
        with pytest.raises(run.SyncError, match="answered 403"):
            await loader(site.url + path).load()
    assert not any("secret" in asked.target for asked in site.log)


@pytest.mark.parametrize("route", ["outbox", "details"])
async def test_a_later_sync_asks_only_about_what_has_changed(route, loader):
    videos = site_videos(20)
    async with site_of(videos, **ROUTES[route]) as site:
        source = loader(site.url)
        before = await source.load()
        source.records.changed = False
        videos[0].views += 5
        assert (await source.load()).entries[0].views == videos[0].views
        assert (source.requests, source.records.changed) == (1, False)
        videos[3].transcode_again()
        del site.videos[videos[5].uuid]
        site.videos |= {video.uuid: video for video in site_videos(1, first=20)}
        after = await source.load()
    assert source.requests <= 7
    loaded, expected = urls(site, after)
    assert loaded == expected
    assert before.entries[3].id == after.entries[3].id
    assert before.entries[3].url != after.entries[3].url


@pytest.mark.parametrize("route", ["outbox", "sitemap"])
async def test_a_large_site_takes_few_requests_at_first_and_each_hour(route, loader, monkeypatch, tmp_path):
    monkeypatch.setattr(sync, "LARGE", 200)
    monkeypatch.setattr(sync, "SMALL", 200)
    monkeypatch.setattr(run, "WHOLE_REQUESTS", 90)
    monkeypatch.setattr(run, "BEYOND_LISTS", 0)
    videos = site_videos(300)
    for video in videos[200:]:
        video.account, video.channel = "latecomer", f"Late {video.number // 290}"
    async with site_of(videos, **ROUTES[route]) as site:
        source = loader(site.url, tmp_path)
        listing = await source.load()
        assert source.requests <= {"outbox": 300 / 50 + 10, "sitemap": 300 / 100 + 9}[route]
        loaded, expected = urls(site, listing)
        assert loaded == expected
        assert {entry.channel for entry in listing.entries} == {video.channel for video in videos}

        site.videos |= {video.uuid: video for video in site_videos(3, first=300)}
        for video in videos[:90]:  # on PeerTube a view marks a video as changed
            video.views, video.views_per_hour, video.updated = 10_000, 1e-6, time.time()
        videos[155].transcode_again()
        source.close()
        source = loader(site.url, tmp_path)  # as the daemon does for each sync
        hourly = await source.load()
        assert source.requests <= run.HOURLY_REQUESTS
        assert any("-trending" in asked.target for asked in site.log)
        assert len(hourly.entries) == 303
        assert sum(entry.views == 10_000 for entry in hourly.entries) == 90

        a_day_later(source)
        loaded, expected = urls(site, await source.load())
        assert loaded == expected


async def test_a_cached_sitemap_does_not_bring_back_an_old_url(loader, monkeypatch):
    monkeypatch.setattr(sync, "FEW", 0)
    videos = site_videos(4)
    async with site_of(videos, **ROUTES["sitemap"]) as site:
        old = "".join(site.describe.in_sitemap(video, True) for video in videos).replace("video:", "")
        site.intercept = lambda request: web.Response(text=f"<a>{old}</a>") if "sitemap" in request.path else None
        source = loader(site.url)
        await source.load()
        videos[0].transcode_again()
        await source.load()
        videos[0].views, videos[0].updated = 99, time.time() + 9
        source.records.progress.whole_at -= 86400
        loaded, expected = urls(site, await source.load())
    assert loaded == expected


def test_a_short_uuid_is_read():
    assert sitemap._uuid("bmGoT3LeDedAhsYexyVmzL") == "53df27ee-af3b-4b6f-91aa-fda4d932085e"


async def test_a_channels_playlist_is_a_series(loader):
    videos = site_videos(13)
    async with site_of(videos) as site:
        site.playlists["A course"] = [videos[12], videos[1], videos[0], videos[6]]  # the second is another channel's
        source = loader(site.url)
        episodes = {n: (one.series, one.episode) for n, one in enumerate((await source.load()).entries) if one.series}
        assert episodes == {12: ("A course", 1), 0: ("A course", 3), 6: ("A course", 4)}
        site.playlists.clear()
        a_day_later(source)
        assert not any(entry.series for entry in (await source.load()).entries)


async def test_the_owners_filters_change_no_request(loader):
    videos = site_videos(12)
    videos[0].language, videos[6].seconds = "de-AT", 600
    async with site_of(videos) as site:

        async def numbers(**options):
            site.log.clear()
            entries = (await loader(site.url, **options).load()).entries
            return [int(entry.title.split()[-1]) for entry in entries], [asked.target for asked in site.log]

        _, requests = await numbers()
        assert await numbers(channels=("channel_0", "Channel 1")) == ([0, 1, 6, 7], requests)
        assert await numbers(languages=("DE",)) == ([0], requests)
        assert await numbers(min_duration=60) == ([6], requests)
        assert await numbers(max_videos=2, categories=("education",)) == ([11, 10], requests)
        assert await numbers(max_size=100) == ([], requests)


async def test_it_keeps_under_the_sites_rate_limit(loader):
    async with MockSite(site_videos(3), outbox=False, rate_limit=(7, 0.3)) as site:
        assert len((await loader(site.url, requests_per_second=None).load()).entries) == 3
    assert len(site.log) > 7
    assert 429 not in {asked.status for asked in site.log}
