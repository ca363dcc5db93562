"""Each fault of a site has a bounded and clear outcome, and loses nothing."""

import gzip
import itertools
import resource
import sqlite3
import time

import pytest
from aiohttp import web

from edged.errors import UserError
from edged.sources import client, run
from edged.sources.peertube import listing, outbox, sync
from edged.sources.records import SourceRecords
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos

COUNT = 45


@pytest.fixture
async def site(monkeypatch):
    monkeypatch.setattr(listing, "PAGE", 10)
    async with MockSite(site_videos(COUNT), rate_limit=(10**6, 10)) as site:
        yield site


def on_list_page(site, respond, pages=(2,)):
    """`respond` answers the pages of the list that come at these positions, counted from 0; None lets one pass."""
    numbers = itertools.count()
    site.intercept = lambda request: (
        respond() if request.query.get("count") == "10" and next(numbers) in pages else None
    )


def uuids(result):
    return {entry.id.rpartition("~")[2] for entry in result.entries}


def page(site, videos, total):
    return web.json_response({"total": total, "data": [site.describe.listed(video) for video in videos]})


@pytest.mark.parametrize(
    "fault",
    [
        lambda: web.Response(status=500),
        lambda: web.Response(status=429, headers={"Retry-After": "0"}),
        lambda: web.json_response({"total": COUNT, "data": []}),
        lambda: web.Response(body=gzip.compress(b"{}")[:-9], headers={"Content-Encoding": "gzip"}),
    ],
    ids=["500", "429", "empty page", "cut short"],
)
async def test_a_passing_fault_in_mid_sync_loses_no_video(fault, site, loader):
    on_list_page(site, fault)
    source = loader(site.url)
    assert uuids(await source.load()) == set(site.videos)
    assert not source.warnings


async def test_retry_after_is_waited_out(site, loader):
    times = []
    on_list_page(site, lambda: times.append(time.monotonic()) or (None if times[1:] else busy("0.2")), pages=(2, 3))
    await loader(site.url).load()
    assert times[1] - times[0] >= 0.2


def busy(seconds):
    return web.Response(status=429, headers={"Retry-After": seconds})


async def test_a_long_retry_after_ends_the_sync_and_outlives_a_restart(site, loader, tmp_path):
    on_list_page(site, lambda: busy("3600"))
    with pytest.raises(UserError, match="answered 429, and asks for a pause of 60 minutes"):
        await loader(site.url, tmp_path).load()
    site.log.clear()
    with pytest.raises(UserError, match="asked for a pause"):
        await loader(site.url, tmp_path).load()
    assert not site.log


async def test_a_lasting_fault_ends_the_sync_and_a_restart_resumes_it(site, loader, tmp_path):
    on_list_page(site, lambda: web.Response(status=500), pages=range(3, 99))
    with pytest.raises(UserError, match="answered 500"):
        await loader(site.url, tmp_path).load()
    assert sum(asked.status == 500 for asked in site.take_log()) == 4
    site.intercept = lambda _: None
    assert uuids(await loader(site.url, tmp_path).load()) == set(site.videos)
    assert "start=27&" in site.log[0].target


async def test_a_first_sync_through_the_outboxes_resumes_too(site, loader, tmp_path, monkeypatch):
    monkeypatch.setattr(sync, "LARGE", 10)
    site.intercept = lambda request: web.Response(status=502) if "maker2" in request.path else None
    with pytest.raises(UserError, match="answered 502"):
        await loader(site.url, tmp_path).load()
    site.intercept, site.log = lambda _: None, []
    result = await loader(site.url, tmp_path).load()
    assert uuids(result) == set(site.videos)
    assert {entry.channel for entry in result.entries} == {video.channel for video in site.videos.values()}
    assert ["maker2" in asked.target for asked in site.log if "outbox" in asked.target] == [True]


async def test_damaged_records_are_started_anew(site, loader, tmp_path):
    source = loader(site.url, tmp_path)
    await source.load()
    source.close()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:5000])
    assert uuids(await loader(site.url, tmp_path).load()) == set(site.videos)


def test_records_on_a_disk_that_takes_no_more_are_not_taken_for_damaged(tmp_path):
    SourceRecords(tmp_path / "a.db").close()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(sqlite3.OperationalError):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
            SourceRecords(tmp_path / "a.db")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "a.db").stat().st_size and not list(tmp_path.glob("*.damaged"))


@pytest.mark.parametrize(("removed", "added"), [(1, 0), (3, 3), (14, 0), (0, 12)])
async def test_videos_that_move_between_pages_are_all_found(removed, added, site, loader):
    def shift():
        for video in list(site.videos)[:removed]:
            del site.videos[video]
        for video in site_videos(added, first=100):
            video.published = video.published - 10**6 if not removed else video.published
            site.videos[video.uuid] = video

    on_list_page(site, shift)
    source = loader(site.url)
    assert uuids(await source.load()) >= set(site.videos)
    assert uuids(await source.load()) == set(site.videos)


async def test_pages_that_stay_empty_remove_only_what_the_site_says_is_gone(site, loader):
    source = loader(site.url)
    await source.load()
    site.videos.popitem()
    site.intercept = lambda request: page(site, [], COUNT - 1) if int(request.query.get("start", 0)) > 10 else None
    assert uuids(await source.load()) == set(site.videos)
    assert source.warnings == ["its list lacked 25 of the 44 videos it claims"]


@pytest.mark.parametrize("kind", ["the same page", "ever more", "a billion"])
async def test_endless_paging_is_cut_off(kind, site, loader):
    def endless(request):
        start = int(request.query["start"]) * (kind != "the same page")
        return page(site, site_videos(10, first=start), {"ever more": start + 50, "a billion": 10**9}.get(kind, 9999))

    site.intercept = lambda request: endless(request) if "start" in request.query else None
    with pytest.raises(UserError, match=r"repeats itself or does not end|limit of 200,000 videos"):
        await loader(site.url).load()
    assert len(site.log) < 20


async def test_an_endless_outbox_is_cut_off(site, loader):
    def endless(request):
        (video,) = site_videos(1, first=1000 + int(request.query["page"]))
        return web.json_response({"orderedItems": [site.describe.activity(video)], "next": "more"})

    site.intercept = lambda request: endless(request) if "outbox" in request.path else None
    assert uuids(await loader(site.url).load()) == set(site.videos)


@pytest.mark.parametrize("packed", [False, True])
async def test_a_huge_answer_is_refused(packed, site, loader):
    body = b" " * (client.MAX_PAGE_BYTES + 1)
    headers = {"Content-Encoding": "gzip"} if packed else {}
    on_list_page(site, lambda: web.Response(body=gzip.compress(body, 1) if packed else body, headers=headers))
    with pytest.raises(UserError, match="over the limit of 8 MiB"):
        await loader(site.url).load()


async def test_a_sitemap_with_entities_is_passed_over(loader, monkeypatch):
    monkeypatch.setattr(sync, "FEW", 0)
    async with MockSite(site_videos(2), outbox=False) as site:
        uuid = next(iter(site.videos))
        text = f'<!DOCTYPE a [<!ENTITY e "x.mp4">]><a><url><loc>/{uuid}</loc><content_loc>&e;</content_loc></url></a>'
        site.intercept = lambda request: web.Response(text=text) if "sitemap" in request.path else None
        assert all(entry.url.endswith(".m3u8") for entry in (await loader(site.url).load()).entries)
    assert any("sitemap" in asked.target for asked in site.log)


async def test_bad_items_are_skipped_and_counted(site, loader):
    videos = [site.describe.listed(video) for video in site.videos.values()][:4]
    videos[0]["views"], videos[1]["isLocal"], videos[2]["duration"] = "many", False, -1e300
    answer = {"total": 6, "data": [*videos, {"name": "no id"}, 7]}
    site.intercept = lambda request: web.json_response(answer) if request.path == "/api/v1/videos" else None
    result = await loader(site.url).load()
    assert [entry.duration for entry in result.entries] == [None, 4]
    assert result.skipped == {"unreadable": 3, "on other sites": 1}


async def test_videos_that_always_fail_spoil_no_other(loader):
    async with MockSite(site_videos(8), outbox=False, rate_limit=(10**6, 10)) as site:
        broken = {video.uuid for video in site.videos.values() if video.views > 550}
        site.intercept = lambda request: web.Response(status=500) if request.path[-36:] in broken else None
        source = loader(site.url)
        with pytest.raises(UserError, match="answered 500"):  # five in a row could be the site's fault
            await source.load()
        result = await source.load()
        assert (uuids(result), result.skipped) == (set(site.videos) - broken, {"unreadable": 5})
        site.intercept = lambda _: None
        assert uuids(await source.load()) == set(site.videos)


async def test_an_empty_page_of_an_outbox_costs_only_its_own_videos(site, loader, monkeypatch):
    monkeypatch.setattr(outbox, "PAGE", 5)
    empty = {"orderedItems": [], "next": "more"}
    site.intercept = lambda request: web.json_response(empty) if "maker0/outbox?page=2" in request.raw_path else None
    assert uuids(await loader(site.url).load()) == set(site.videos)
    assert sum(asked.target[-36:] in site.videos for asked in site.log) == 5


async def test_a_sharply_shrunken_site_is_believed_only_after_days(site, loader):
    source = loader(site.url)
    await source.load()
    site.videos = dict(list(site.videos.items())[:5])
    for _ in range(2):
        with pytest.raises(UserError, match="shrank from 45 videos to 5"):
            await source.load()
    source.records.progress.shrunk[""] -= run.BELIEVE_SHRINKING_SECONDS
    assert len((await source.load()).entries) == 5
    site.videos.clear()
    with pytest.raises(UserError, match="no videos to play"):
        await source.load()
