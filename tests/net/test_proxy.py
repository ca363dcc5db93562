"""The daemon and its commands behind proxies. All is on loopback, and none of it is Tor."""

import asyncio
import json
import re
import ssl
import subprocess
from collections import defaultdict
from contextlib import AsyncExitStack, aclosing

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer, TestServer
from yarl import URL

from edged.config import Origin, load_config
from edged.daemon.status import summarise
from edged.daemon.status_text import render
from edged.demo.library import make_clip
from edged.demo.pictures import thumbnail
from edged.doctor.examination import examine
from edged.errors import UserError
from edged.fetch.failures import Failure, Gone, Rejected
from edged.fetch.origin.client import OriginClient
from edged.sources.access import Access
from edged.sources.client import ListingClient
from edged.sources.config import SourceConfig, proxy_of
from tests.rigs.daemons import launched
from tests.support.proxies import PASSWORD, USER, MockSocks, real_proxy
from tests.support.system import edged, free_port, need

PROGRAMS = pytest.mark.parametrize("program", ["microsocks", "tinyproxy"])
WATCHER = """
import os, sys
def note(event, arguments):
    if event in ("socket.connect", "socket.sendto") or event.startswith(("socket.gethostby", "socket.getaddrinfo")):
        with open(os.environ["SOCKET_LOG"], "a") as log:
            print(event, *(arguments[:1] if event.startswith("socket.get") else arguments[1][:2]), file=log)
sys.addaudithook(note)
"""


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    folder = make_clip(tmp_path_factory.mktemp("clip"), 2)
    (folder / "picture.jpg").write_bytes(thumbnail("a", 1))
    return folder


@pytest.fixture
async def provider(clip):
    """A catalog of files and of HLS videos, each under a path of its own. Every answer sets a cookie."""
    manifest = next(path.name for path in clip.glob("*.m3u8") if "STREAM-INF" in path.read_text())
    videos = {f"{kind}{n}": name for n in range(6) for kind, name in (("file", "video.mp4"), ("hls", manifest))}

    async def answer(request):
        server.asked.append(request)
        cookie = {"Set-Cookie": f"seen={request.match_info['video']}; Path=/"}
        if request.path == "/list/all.csv":
            rows = (f"{video},/{video}/{name},/pictures/picture.jpg?{video}\n" for video, name in videos.items())
            return web.Response(text="id,url,thumbnail\n" + "".join(rows), headers=cookie)
        return web.FileResponse(clip / request.match_info["name"], headers=cookie)

    app = web.Application()
    app.router.add_get("/{video}/{name}", answer)
    async with TestServer(app) as server:
        server.asked = []
        yield server


@pytest.fixture
def socket_use(tmp_path, monkeypatch):
    """Gives every connection and look-up that the programs started from now on have made, by Python's audit events."""
    (tmp_path / "watcher").mkdir()
    (tmp_path / "watcher" / "sitecustomize.py").write_text(WATCHER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "watcher"))
    monkeypatch.setenv("SOCKET_LOG", str(tmp_path / "sockets"))
    return lambda: set((tmp_path / "sockets").read_text().splitlines())


def only(proxy):
    return {f"socket.connect 127.0.0.1 {URL(proxy).port}"}


async def get(url):
    async with aiohttp.request("GET", url) as response:
        return response.status, await response.read()


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.05)


def configured(folder, text):
    (folder / "credentials").write_text(f"{USER}:{PASSWORD}\n")
    (folder / "edged.toml").write_text(f'state_dir = "state"\n{text}\n')
    return folder / "edged.toml"


@PROGRAMS
async def test_everything_goes_through_a_real_proxy_and_nothing_when_it_is_down(
    program, provider, clip, socket_use, tmp_path
):
    port, state = free_port(), tmp_path / "state"
    address = f"{'socks5h' if program == 'microsocks' else 'http'}://127.0.0.1:{port}"
    source = f'url = "http://localhost:{provider.port}/list/all.csv"\nfetch_ahead = "none"'
    proxy = f'proxy = "{address}"\nproxy_credentials_file = "credentials"'
    config = configured(tmp_path, f"[privacy]\nprefetch = 1\n[[source]]\n{source}\n{proxy}")
    async with AsyncExitStack() as stack:
        async with real_proxy(program, tmp_path, port=port):
            daemon = await stack.enter_async_context(launched("--config", config))
            url = await daemon.ready()
            await until(lambda: sum("picture" in asked.path for asked in provider.asked) == 12)
            assert await get(f"{url}/v/file0") == (200, (clip / "video.mp4").read_bytes())
            player = [need("ffmpeg"), "-nostdin", "-v", "error", "-xerror", "-i", f"{url}/v/hls0", "-f", "null", "-"]
            await asyncio.to_thread(subprocess.run, player, check=True, timeout=90)
            assert len({asked.path for asked in provider.asked if asked.path.startswith("/hls0/")}) > 2
            assert {"proxy": "ok", "origin": "ok"}.items() <= (await grades(config)).items()
        fetched = {asked.match_info["video"] for asked in provider.asked}
        unfetched = next(video for n in range(6) for video in (f"file{n}", f"hls{n}") if video not in fetched)
        status, reason = await get(f"{url}/v/{unfetched}")
        outage = f"the proxy {address} cannot be reached: Connection refused"
        assert (status, outage in reason.decode()) == (502, True)
        await until(lambda: any(outage in warning for warning in summarise(state).warnings))
        assert f"Proxy       localhost:{provider.port}: {address}" in render(summarise(state))
        provider.asked.clear()
        assert {"proxy": "FAIL", "origin": "FAIL"}.items() <= (await grades(config)).items()
        assert not provider.asked
        await daemon.stop()
    assert socket_use() == only(address)
    assert PASSWORD not in " ".join(daemon.journal)
    assert not any(PASSWORD.encode() in path.read_bytes() for path in state.rglob("*") if path.is_file())


async def grades(config, **flags):
    return {finding.part: finding.grade async for finding in examine(config, flags)}


async def test_batches_syncs_thumbnails_and_fetching_ahead_share_no_identity_connection_or_cookie(
    provider, socket_use, tmp_path
):
    catalog = f"http://tube.example:{provider.port}/list/all.csv"
    config = configured(tmp_path, f'[privacy]\nprefetch = 2\n[[source]]\nurl = "{catalog}"\nfetch_ahead = "none"')
    async with MockSocks() as proxy:
        async with launched("--config", config, "--proxy", proxy.address) as daemon:
            url, batches = await daemon.ready(), []
            await until(lambda: sum("picture" in asked.path for asked in provider.asked) == 12)
            for _ in range(2):
                known = {"list", "pictures"}.union(*batches)
                video = next(f"file{n}" for n in range(6) if f"file{n}" not in known)
                first = len(provider.asked)
                assert (await get(f"{url}/v/{video}"))[0] == 200
                while (await daemon.metrics())["edged_batches"]:
                    await asyncio.sleep(0.05)
                batches.append({asked.match_info["video"] for asked in provider.asked[first:]})
            assert [len(batch) for batch in batches] == [3, 3]
            assert sorted(by_identity(proxy), key=sorted) == sorted([{"list"}, {"pictures"}, *batches], key=sorted)
            # The doctor is given no proxy, and nothing else knows this name.
            assert (await grades(config))["origin"] == "ok"
            await daemon.stop()
        earlier = {tunnel.user for tunnel in proxy.tunnels}
        proxy.tunnels.clear()
        config.write_text(config.read_text().replace('"none"', '"all"'))
        async with launched("--config", config, "--proxy", proxy.address):
            await until(lambda: len(by_identity(proxy)) >= 3)
        assert all(len(asked_for) == 1 for asked_for in by_identity(proxy))
        assert not earlier & {tunnel.user for tunnel in proxy.tunnels}
    assert {tunnel.host for tunnel in proxy.tunnels} == {"tube.example"}
    assert socket_use() == only(proxy.address)
    assert {asked.cookies.get("seen") in (None, asked.match_info["video"]) for asked in provider.asked} == {True}


def by_identity(proxy):
    """For each SOCKS user, the first folders of the paths that it asked for."""
    folders = defaultdict(set)
    for tunnel in proxy.tunnels:
        for folder in re.findall(r"GET /(\w+)/", tunnel.sent.decode()):
            folders[tunnel.user].add(folder)
    return list(folders.values())


async def test_the_catalog_command_takes_the_flag_and_nothing_from_the_environment(provider, socket_use, monkeypatch):
    async with MockSocks() as proxy:
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
        monkeypatch.setenv("no_proxy", "tube.example")
        public, private = (f"http://{host}:{provider.port}/list/all.csv" for host in ("tube.example", "127.0.0.1"))
        done = await asyncio.to_thread(edged, "catalog", public, "--proxy", proxy.address, "--format", "json")
        assert (len(json.loads(done.stdout)), socket_use()) == (12, only(proxy.address))
        done = await asyncio.to_thread(edged, "catalog", private, "--proxy", proxy.address)
        assert "is asked without the proxy" in done.stderr
        assert socket_use() == only(proxy.address) | only(private)


async def test_the_export_command_takes_the_flag_for_a_catalogs_address(provider, socket_use, tmp_path):
    flags = ("--base-url", "http://edge.home", "--catalog", f"http://tube.example:{provider.port}/list/all.csv")
    async with MockSocks() as proxy:
        done = await asyncio.to_thread(edged, "export", tmp_path / "out", *flags, "--proxy", proxy.address)
    assert ("Exported 12 films" in done.stdout, socket_use()) == (True, only(proxy.address))


@pytest.fixture
async def tls_site(tmp_path):
    subject = ("-subj", "/CN=test", "-addext", "subjectAltName=DNS:localhost", "-keyout", "key", "-out", "ca.pem")
    curve = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
    subprocess.run([need("openssl"), "req", "-x509", "-nodes", *curve, *subject], cwd=tmp_path, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key")

    async def answer(request):
        return web.Response(text=" ".join(request.headers))

    await (server := RawTestServer(answer)).start_server(ssl=context)
    yield f"https://localhost:{server.port}/"
    await server.close()


async def listing(url, **options):
    async with aclosing(ListingClient(Access(SourceConfig(url=url, **options)), None)) as client:
        return (await client.get(url)).body.decode()


@PROGRAMS
async def test_tls_is_checked_through_a_proxy_and_each_fault_is_named(program, tls_site, provider, tmp_path):
    (tmp_path / "right").write_text(f"{USER}:{PASSWORD}")
    (tmp_path / "wrong").write_text(f"{USER}:other")
    async with real_proxy(program, tmp_path) as address:
        login = {"proxy": address, "proxy_credentials_file": tmp_path / "right"}
        assert await listing(tls_site, ca_file=tmp_path / "ca.pem", **login) == "Host Accept Accept-Encoding User-Agent"
        with pytest.raises(UserError, match="no valid TLS certificate"):
            await listing(tls_site, **login)
        with pytest.raises(UserError, match=f"cannot connect to .* through the proxy {address}"):
            await listing(f"https://127.0.0.1:{free_port()}/", **login)
        for url in (tls_site, str(provider.make_url("/list/all.csv"))):
            for file in (None, tmp_path / "wrong"):
                with pytest.raises(UserError, match=r"proxy .* wants other credentials|or the proxy answered 401"):
                    await listing(url, proxy=address, proxy_credentials_file=file)


@PROGRAMS
async def test_an_outage_is_no_missing_file_and_a_film_under_way_waits_for_the_proxy(program, provider, tmp_path):
    url, port, outages = str(provider.make_url("/file0/video.mp4")), free_port(), {}

    async def failure(client, url):
        try:
            async with client.connected(url), client.request(url, range(1)):
                return None
        except Failure as failure:
            return type(failure)

    async with real_proxy(program, tmp_path, port=port, wants_login=False) as address:
        access = Access(SourceConfig(url=url, proxy=address), outages)
        assert await failure(under_way := OriginClient(access, Origin()), url) is None
        # An HTTP proxy's own 404 cannot be told from the origin's.
        assert (await failure(under_way, f"{url}.absent") is Gone) == (program == "microsocks")
    assert (await failure(under_way, url), await failure(OriginClient(access, Origin()), url)) == (Failure, Rejected)
    assert list(outages) == [address]
    async with real_proxy(program, tmp_path, port=port, wants_login=False):
        assert (await failure(under_way, url), outages) == (None, {})


GENERAL, OWN = "socks5h://127.0.0.1:1", "http://127.0.0.1:2"


@pytest.mark.parametrize(
    ("source", "host", "proxy"),
    [
        ({"url": "https://tube.example"}, "tube.example", GENERAL),
        ({"url": "https://tube.example", "proxy": "none"}, "tube.example", None),
        ({"url": "https://tube.example", "proxy": OWN}, "cdn.example", OWN),
        ({"url": "http://nas.local/feed"}, "nas.local", None),
        ({"url": "http://nas.local/feed"}, "192.168.1.9", None),
        ({"url": "http://nas.local/feed"}, "cdn.example", GENERAL),
        ({"url": "http://nas.local/feed", "proxy": OWN}, "nas.local", OWN),
        ({"url": "https://home.example", "private": True}, "home.example", None),
        ({"url": "https://home.example", "private": True}, "cdn.example", GENERAL),
        ({"url": "feeds.opml"}, "feeds.example", GENERAL),
        ({"url": "feeds.opml"}, "nas.local", None),
    ],
)
def test_the_general_proxy_spares_only_the_owners_network(source, host, proxy):
    (config,) = load_config(source=[source], proxy=GENERAL).sources
    chosen = Access(config).proxy_for(URL(f"http://{host}/"))
    assert (chosen and chosen.address) == proxy
    assert URL(config.url).host != host or proxy_of(config) == (proxy or "")


def test_the_catalog_setting_has_the_proxy_and_the_flag_changes_nothing_else_of_the_table(tmp_path):
    config = configured(tmp_path, f'catalog = "c.csv"\n[origin]\nmax_height = 480\nproxy = "{OWN}"')
    for flag, proxy in ((None, OWN), (GENERAL, GENERAL), ("none", None)):
        settings = load_config(config, proxy=flag, source=["https://tube.example"])
        chosen = [Access(source).proxy_for(URL("https://tube.example")) for source in settings.sources]
        assert ([one and one.address for one in chosen], settings.origin.max_height) == ([proxy] * 2, 480)


@pytest.mark.parametrize(
    "written",
    [
        "",
        "127.0.0.1:9050",
        "socks5://a:1",
        "socks5h://a",
        "http://a:0",
        "http://a:99999",
        "http://a:1/SECRET",
        "http://[:]:1",
        "http://u:SECRET@a:1",
    ],
)
def test_a_bad_proxy_is_refused_without_being_quoted(written):
    for keys in ({"proxy": written}, {"origin": {"proxy": written}}, {"source": {"url": "a.xml", "proxy": written}}):
        with pytest.raises(UserError, match="proxy: ") as refusal:
            load_config(**keys)
        assert "SECRET" not in str(refusal.value)


@pytest.mark.parametrize("text", ["", "SECRET", "a:SECRET\nb:c", ":SECRET", "a:SECRET\u20ac", "a:" + "SECRET" * 50])
def test_bad_credentials_are_refused_without_being_quoted(text, tmp_path):
    (tmp_path / "credentials").write_text(text)
    with pytest.raises(UserError, match="expected one line, USER:PASSWORD") as refusal:
        Access(SourceConfig(url="a.xml", proxy=OWN, proxy_credentials_file=tmp_path / "credentials"))
    assert "SECRET" not in str(refusal.value)
