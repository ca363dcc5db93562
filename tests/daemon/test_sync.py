"""A daemon with sources: the mock site, feeds and catalogs."""

# ruff: noqa: F811 (`daemon` is a fixture)

import asyncio
import signal
import ssl
import subprocess
from collections import Counter, defaultdict

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from edged.daemon.status import summarise
from edged.demo.clips import FRAMES_PER_SECOND
from edged.demo.library import make_clip
from edged.doctor.examination import examine
from edged.fetch.origin import lookups
from edged.store.counts import read_readings
from edged.store.forget import forget
from edged.store.reader import read_state
from tests.rigs.daemons import launched
from tests.rigs.peertube import MockSite
from tests.rigs.sites import SiteDescriber, site_videos
from tests.support.live_edge import query
from tests.support.nginx import nginx_origin
from tests.support.proxies import MockSocks
from tests.support.service import daemon, until  # noqa: F401
from tests.support.system import edged, need


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("clip"), 2)


@pytest.fixture
async def site(clip):
    async with MockSite(site_videos(40, clip=clip, seconds=2), rate_limit=(10**6, 10)) as site:
        yield site


async def settled(url):
    """Wait until no batch is under way."""
    while "\nedged_batches 0" not in (await get(f"{url}metrics"))[1].decode():
        await asyncio.sleep(0.02)


async def get(url):
    async with aiohttp.request("GET", url) as response:
        return response.status, await response.read()


async def frames(url):
    command = [need("ffmpeg"), "-nostdin", "-v", "error", "-i", url, "-map", "0:v", "-f", "framecrc", "-"]
    output = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True, timeout=60)
    return sum(not line.startswith("#") for line in output.stdout.splitlines())


def id_of(edge, video):
    return next(entry.id for entry in edge.catalog.entries() if entry.id.endswith(video.uuid))


def feed(host, count):
    items = (
        f'<item><guid>{n}</guid><enclosure url="{host}/video.mp4?{n}" type="video/mp4"/></item>' for n in range(count)
    )
    return f'<rss version="2.0"><channel><title>Show</title>{"".join(items)}</channel></rss>'


@pytest.mark.parametrize(("bulk", "hls", "number"), [(True, True, 5), (False, False, 6)], ids=["hls", "mp4, no bulk"])
async def test_ffmpeg_plays_and_the_sites_log_does_not_tell_the_members_apart(bulk, hls, number, clip, daemon):
    videos = site_videos(40, clip=clip, seconds=2, hls=hls)
    routes = {} if bulk else {"outbox": False, "sitemap": "absent"}
    async with MockSite(videos, rate_limit=(10**6, 10), **routes) as site, daemon(site.url) as edge:
        site.log.clear()
        for page in ("", "?q=story", "playlist.m3u"):
            assert (await get(edge.health.url + page))[0] == 200
        assert await frames(f"{edge.health.url}v/{id_of(edge, videos[number])}") == 2 * FRAMES_PER_SECOND
        await settled(edge.health.url)
    assert not any(asked.is_listing for asked in site.log)
    traces = defaultdict(list)
    for asked in site.log:
        target = asked.target.replace(asked.video.uuid, "").replace(asked.video.file_name, "")
        traces[asked.video.number].append((asked.host, target, list(asked.headers.items()), asked.status))
    assert len(traces) == 5
    assert number in traces
    # A caption is fetched for each member that has one, watched or not.
    captioned = {member for member, trace in traces.items() if any(".vtt" in line[1] for line in trace)}
    assert captioned == {member for member in traces if videos[member].captions}
    media = [[line for line in trace if ".vtt" not in line[1]] for trace in traces.values()]
    assert media == [media[0]] * 5
    assert media[0][0][0] == (site.storage_url if videos[number].on_object_storage else site.url)[7:]


async def test_ffmpeg_plays_from_a_feed_under_nginx_with_decoys_of_that_feed_alone(site, clip, daemon, tmp_path):
    with nginx_origin(clip, tmp_path / "nginx") as nginx:
        (clip / "show.xml").write_text(feed(nginx.url, 6))
        async with daemon(site.url, f"{nginx.url}/show.xml") as edge:
            site.log.clear()
            episode = next(entry for entry in edge.catalog.entries() if entry.channel == "Show")
            assert await frames(f"{edge.health.url}v/{episode.id}") == 2 * FRAMES_PER_SECOND
            await settled(edge.health.url)
    assert not site.log
    sources = query(tmp_path / "state", "SELECT source FROM members JOIN videos ON id = video")
    assert sources == [(episode.source,)] * 5
    (warning,) = (text for text in summarise(tmp_path / "state").cover if "6 videos" in text.text)
    assert episode.source in warning.text


async def test_counts_are_stored_and_rebuild_no_index(site, daemon, tmp_path):
    (tmp_path / "c.csv").write_text("id,url,views\na,http://127.0.0.1:9/a,5\n")
    video = next(iter(site.videos.values()))
    async with daemon(site.url, catalog=str(tmp_path / "c.csv")) as edge:
        index = edge.catalog.index
        await edge.sync()
        video.views = 12345
        (tmp_path / "c.csv").write_text("id,url,views\na,http://127.0.0.1:9/a,8\n")
        await edge.sync()
        assert edge.catalog.index is index
        assert (edge.catalog.entry(id_of(edge, video)).views, edge.catalog.entry("a").views) == (12345, 8)
    with read_state(tmp_path / "state") as state:
        readings = [reading.views.tolist() for reading in read_readings(state)]
    assert [views for views in readings if len(views) == 1] == [[5], [8]]
    assert [12345 in views for views in readings if len(views) == 40] == [False, False, True]


def looked_up(site):
    return [asked.target.rpartition("/")[2] for asked in site.log if asked.is_listing]


@pytest.mark.parametrize("change", ["caption", "encoding", "plain file", "storage"])
async def test_every_member_whose_file_is_gone_is_looked_up_alike_and_goes_on(change, clip, daemon):
    videos = site_videos(40, clip=clip, seconds=2, hls=change != "plain file")
    for video in videos:
        video.captions = ()
    async with MockSite(videos, version=8, rate_limit=(10**6, 10)) as site, daemon(site.url) as edge:
        for video in videos:
            if change == "caption":
                video.add_caption("de")
            elif change == "storage":
                video.on_object_storage = not video.on_object_storage
            video.revision += change != "caption"
        site.log.clear()
        assert await frames(f"{edge.health.url}v/{id_of(edge, videos[1])}") == 2 * FRAMES_PER_SECOND
        await settled(edge.health.url)
    statuses = defaultdict(list)
    for asked in site.log:
        if asked.video and "captions" not in asked.target:
            statuses[asked.video.uuid].append(asked.status)
    assert (len(statuses), videos[1].uuid in statuses) == (5, True)
    assert sorted(looked_up(site)) == sorted(statuses)
    assert list(statuses.values()) == [statuses[videos[1].uuid]] * 5
    assert statuses[videos[1].uuid].count(404) == 1


async def test_a_stream_goes_on_when_a_sync_is_the_first_to_see_its_new_name(clip, daemon):
    videos = site_videos(10, clip=clip, seconds=2)
    async with MockSite(videos, rate_limit=(10**6, 10)) as site, daemon(site.url) as edge:
        site.intercept = lambda request: web.Response(status=503) if request.path.endswith(".mp4") else None
        assert (await get(f"{edge.health.url}v/{id_of(edge, videos[1])}"))[0] == 200  # its manifests have come
        for video in videos:
            video.transcode_again()
        await edge.sync()
        site.log.clear()
        site.intercept = lambda _: None
        await settled(edge.health.url)
        await edge.reporter.save()
        arrived = {asked.video.uuid for asked in site.log if asked.target.endswith(".mp4") and asked.status < 300}
        assert (len(arrived), edge.health.dead, looked_up(site)) == (5, 0, [])
        assert await frames(f"{edge.health.url}v/{id_of(edge, videos[1])}") == 2 * FRAMES_PER_SECOND


async def test_a_look_up_takes_the_proxy_identity_of_its_batch(site, daemon):
    video = list(site.videos.values())[1]
    named = [url.replace("127.0.0.1", "localhost") for url in (site.url, site.storage_url)]  # as the mock wants them
    site.describe = SiteDescriber(*named, version=6)
    async with MockSocks() as proxy, daemon({"url": named[0], "proxy": proxy.address}) as edge:
        of_the_sync = {tunnel.user for tunnel in proxy.tunnels}
        proxy.tunnels.clear()
        video.transcode_again()
        assert (await get(f"{edge.health.url}v/{id_of(edge, video)}"))[0] == 200
        await settled(edge.health.url)
    (user,) = {tunnel.user for tunnel in proxy.tunnels}
    assert user not in of_the_sync
    assert any(f"GET /api/v1/videos/{video.uuid} ".encode() in tunnel.sent for tunnel in proxy.tunnels)


async def test_look_ups_stop_at_their_cap_and_while_the_site_asks_for_a_pause(site, daemon, monkeypatch):
    monkeypatch.setattr(lookups, "BURST", 7)
    monkeypatch.setattr(lookups, "REQUESTS_AN_HOUR", 0)
    videos = list(site.videos.values())
    pause = {"Retry-After": "3600"}
    for is_busy, most in ((False, 7), (True, 5)):
        site.intercept = lambda _: None
        async with daemon(site.url) as edge:
            for video in videos:
                video.clip = None
            if is_busy:
                site.intercept = lambda ask: web.Response(status=429, headers=pause) if "api" in ask.path else None
            site.log.clear()
            for video in videos[1 + 5 * is_busy :][:3]:
                assert (await get(f"{edge.health.url}v/{id_of(edge, video)}"))[0] == 502
                await settled(edge.health.url)
            assert most - 4 * is_busy <= len(looked_up(site)) <= most


async def test_a_dead_video_is_counted_and_is_no_decoy_also_after_a_restart(site, daemon, tmp_path):
    state, (_, lost, hidden, *_) = tmp_path / "state", site.videos.values()
    clip = lost.clip
    async with daemon(site.url) as edge:
        names = {id_of(edge, video) for video in (lost, hidden)}
        lost.clip, hidden.public = None, False
        for name in names:
            assert (await get(f"{edge.health.url}v/{name}"))[0] == 502
        await settled(edge.health.url)
    site.intercept = lambda request: web.Response(status=503) if "api" in request.path else None
    async with daemon(site.url) as edge:
        assert (
            "40 videos, 2 known to be dead" in (await asyncio.to_thread(edged, "status", "--state-dir", state)).stdout
        )
        findings = {finding.part: finding async for finding in examine(None, {"state_dir": state})}
        assert "2 known to be dead" in str(findings["videos"])
        others = [entry.id for entry in edge.catalog.entries() if entry.id not in names]
        batches = [await edge.decisions.view(other, "a") for other in others]
        assert all(names.isdisjoint(batch.members) for batch in batches if batch)
        assert not edge.catalog.dead.avoided(edge.clock.now() + 86401)
        site.intercept, lost.clip = lambda _: None, clip
        await edge.sync()
        assert summarise(state).dead == 1
        assert (await get(f"{edge.health.url}v/{id_of(edge, lost)}"))[0] == 200
        await settled(edge.health.url)
        await edge.reporter.save()
        assert summarise(state).dead == 0
        edge.catalog.report_dead(others[0])
    assert others[0] in (state / "dead.json").read_text()
    forget(state, keep_cache=True)
    assert not (state / "dead.json").exists()


async def test_a_subtitle_that_the_master_has_too_is_fetched_once(clip, daemon):
    videos = site_videos(5, clip=clip, seconds=2)
    for video in videos:
        video.captions, video.on_object_storage = ("en",), False
    async with MockSite(videos, version=8, rate_limit=(10**6, 10)) as site, daemon(site.url) as edge:
        assert all(entry.captions for entry in edge.catalog.entries())
        assert b"TYPE=SUBTITLES" in (await get(f"{edge.health.url}v/{id_of(edge, videos[0])}"))[1]
        await settled(edge.health.url)
    assert Counter(asked.video.number for asked in site.log if asked.target.endswith(".vtt")) == Counter(range(5))


async def test_a_sources_own_max_height_holds_for_a_manifest_too(clip, daemon):
    variants = "".join(f"#EXT-X-STREAM-INF:BANDWIDTH={p},RESOLUTION=2000x{p}\n{p}.m3u8\n" for p in (360, 720, 1080))
    async with (
        MockSite(site_videos(1, clip=clip), rate_limit=(10**6, 10)) as site,
        daemon({"url": site.url, "max_height": 720}) as edge,
    ):
        site.intercept = lambda ask: web.Response(text=f"#EXTM3U\n{variants}") if "master" in ask.path else None
        await get(f"{edge.health.url}v/{edge.catalog.entries()[0].id}")
    assert {asked.target.rpartition("/")[2] for asked in site.log if asked.status == 404} == {"720.m3u8"}


async def test_a_failed_or_shrunken_sync_keeps_the_catalog_also_across_a_restart(site, daemon, tmp_path, caplog):
    async with daemon(site.url) as edge:
        before = set(edge.catalog.entries())
        site.videos = dict(list(site.videos.items())[:3])
        await edge.sync()
        assert set(edge.catalog.entries()) == before
        assert any("shrank from 40 videos to 3" in warning for warning in summarise(tmp_path / "state").warnings)
    site.intercept = lambda _: web.Response(status=500)
    async with daemon(site.url) as edge:
        assert set(edge.catalog.entries()) == before
        assert [(source.state, source.videos) for source in edge.health.sources] == [("failed", 40)]
    assert "answered 500" in caplog.text
    async with daemon(f"{site.url}/another.xml", {"url": f"{site.url}/b.xml", "name": "b"}) as edge:
        assert [source.videos for source in edge.health.sources] == [40, 0]


async def test_new_filters_apply_while_the_site_is_down(site, daemon):
    async with daemon(site.url):
        site.intercept = lambda _: web.Response(status=500)
    async with daemon({"url": site.url, "max_videos": 7}) as edge:
        assert (len(edge.catalog.entries()), edge.health.sources[0].skipped) == (7, {"past max_videos": 33})


async def test_two_addresses_of_one_site_sync_it_once(site, daemon):
    for _ in range(2):
        async with daemon(f"{site.url}/c/one", f"{site.url}/c/two") as edge:
            spare, used = sorted(edge.health.sources, key=lambda source: source.videos)
    assert (spare.videos, used.videos) == (0, 40)
    assert spare.warnings == (f"it is the same site as the source {used.name}, whose settings apply",)
    assert sum("outbox" in asked.target for asked in site.log) == 3


async def test_two_catalogs_with_one_id_keep_both_videos(daemon, tmp_path):
    rows = {
        "a": "1,http://127.0.0.1:9/a\nboth,http://127.0.0.1:9/x",
        "b": "1,http://127.0.0.1:9/b\nboth,http://127.0.0.1:9/x",
    }
    for name, text in rows.items():
        (tmp_path / name).write_text(f"id,url\n{text}\n")
    async with daemon(tmp_path / "b", catalog=str(tmp_path / "a")) as edge:
        assert [(entry.id, entry.url[-1]) for entry in edge.catalog.entries()] == [
            ("1", "a"),
            ("both", "x"),
            ("b~~1", "b"),
        ]
        (tmp_path / "a").write_text("id,url\n2,http://127.0.0.1:9/c\n")
        (tmp_path / "b").write_text("id,url,title\n1,http://127.0.0.1:9/b,Renamed\n")
        await edge.sync()
        assert [entry.id for entry in edge.catalog.entries()] == ["2", "b~~1"]


async def test_a_sources_key_and_certificate_serve_for_its_media_and_no_record_shows_the_key(clip, daemon, tmp_path):
    subject = ("-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key", "-out", "ca.pem")
    curve = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
    subprocess.run([need("openssl"), "req", "-x509", "-nodes", *curve, *subject], cwd=tmp_path, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key")
    (tmp_path / "headers").write_text("X-Key: SECRET\n")

    async def answer(request):
        if request.headers.get("X-Key") != "SECRET":
            raise web.HTTPUnauthorized
        return web.FileResponse(clip / "video.mp4") if "mp4" in request.path else web.Response(text=feed("", 5))

    app = web.Application()
    app.router.add_get("/{name}", answer)
    await (server := TestServer(app)).start_server(ssl=context)
    try:
        own = {"url": f"{server.make_url('/show.xml')}?key=SECRET", "headers_file": str(tmp_path / "headers")}
        async with daemon(own) as edge:
            assert "set ca_file" in edge.health.sources[0].error
        async with daemon(own | {"ca_file": str(tmp_path / "ca.pem")}) as edge:
            assert await get(f"{edge.health.url}v/{edge.catalog.entries()[0].id}") == (
                200,
                (clip / "video.mp4").read_bytes(),
            )
    finally:
        await server.close()
    assert not any(b"SECRET" in path.read_bytes() for path in (tmp_path / "state").rglob("*") if path.is_file())


async def test_the_command_is_ready_while_a_site_hangs_and_stops_at_once(site, tmp_path):
    site.intercept = lambda _: web.Response(status=429, headers={"Retry-After": "50"})
    async with launched("--source", site.url, "--state-dir", tmp_path) as daemon:
        assert (await get(await daemon.ready()))[0] == 200
        assert [(source.address, source.state) for source in summarise(tmp_path).sources] == [
            (f"{site.url}/", "syncing")
        ]
        daemon.process.send_signal(signal.SIGHUP)
        async with asyncio.timeout(30):
            assert await daemon.stop() == 0
    assert len(site.log) == 1
    assert daemon.journal[1:] == ["Stopped"]
