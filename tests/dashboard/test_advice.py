"""Each piece of advice is taken as it is worded, in the file that it names, and must then be gone."""

import asyncio
import re
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
import tomlkit
from msgspec.structs import replace

from dashboard.answers import advice
from dashboard.audits import StoredAudit, StoredChannels, StoredScore
from dashboard.edge import open_edge
from edged.config import load_config
from edged.core.metadata import CatalogMetadata
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.daemon.service import _serve_for_good
from edged.daemon.status import summarise
from edged.errors import UserError
from edged.findings.advice import Adviser, are_behind_proxy
from edged.sources.health import starting
from edged.store.health import describe
from tests.rigs.daemons import GeneratedOrigin
from tests.support.system import free_port

VIDEO = 10_000
LEAKING = StoredAudit(700, 0.2, "", [StoredScore("most popular", 0.4, 0.36, 0.44)], 900, 0.3, "leaking", informed=True)
NO_VIDEOS = CatalogMetadata.plain(0)
NO_AUDIT = "There is nothing to audit."


class Home:
    """An edge that runs from a config file, with one source: a list of a mock origin's videos."""

    def __init__(self, folder, origin, monkeypatch):
        self.file, self.list, self.state = folder / "edged.toml", folder / "list.csv", folder / "state"
        self.origin, self.free, self._last_report = origin, 10**9, 0
        disk = SimpleNamespace(disk_usage=lambda _: SimpleNamespace(free=self.free))
        monkeypatch.setattr("edged.findings.disk.shutil", disk)
        monkeypatch.setattr("edged.daemon.service.SAVE_SECONDS", 0.05)
        monkeypatch.setattr("edged.background.ahead.CHECK_SECONDS", 0.05)

    def set_up(self, videos, settings="", source='[[source]]\nurl = "list.csv"', **columns):
        self.origin.sizes = {f"v{n}": VIDEO for n in range(videos)}
        self.list_videos(**columns)
        self.file.write_text(f'state_dir = "state"\nlisten = "127.0.0.1:0"\n{settings}\n{source}\n')

    def list_videos(self, **columns):
        columns = {"size": lambda n: VIDEO} | columns
        rows = [["id", "url", *columns]]
        for n, video in enumerate(self.origin.sizes):
            rows.append([video, f"{self.origin.url}/films/{video}.mp4", *(of(n) for of in columns.values())])
        self.list.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))

    @asynccontextmanager
    async def running(self):
        daemon = asyncio.create_task(_serve_for_good(load_config(self.file), self.file, asyncio.Event()))
        try:
            await self.until(lambda summary: summary.url and summary.time > self._last_report)
            yield
        finally:
            daemon.cancel()
            await asyncio.gather(daemon, return_exceptions=True)
            self._last_report = summarise(self.state).time

    async def until(self, condition):
        async with asyncio.timeout(60):
            while True:
                try:
                    if (summary := summarise(self.state)).videos and condition(summary):
                        return summary
                except UserError:  # it has not been ready yet
                    pass
                await asyncio.sleep(0.05)

    def advice(self, audit=NO_AUDIT):
        with open_edge(self.state) as edge:
            return advice(edge, audit)

    async def piece(self, words, audit=NO_AUDIT):
        await self.until(lambda _: any(words in piece for piece in self.advice(audit)))
        (piece,) = (piece for piece in self.advice(audit) if words in piece)
        return piece

    def take(self, piece):
        assert str(self.file) in piece
        assert "Cost: " in piece
        config = tomlkit.parse(self.file.read_text())
        if "make it a source in place of the catalog" in piece:
            config["source"] = [{"url": config.pop("catalog")}]
        changes = re.findall(r'(\w+) = ("[^"]*"|\d+)(?: under \[(\w+)\])?', piece)
        assert changes
        for key, value, table in changes:
            place = config.setdefault(table, {}) if table else config["source"][0] if key == "fetch_ahead" else config
            place[key] = tomlkit.value(value)
        self.file.write_text(tomlkit.dumps(config))


@pytest.fixture
async def home(tmp_path, monkeypatch):
    async with GeneratedOrigin({}) as origin:
        yield Home(tmp_path, origin, monkeypatch)


WELL_DESCRIBED = {"views": lambda n: n + 1, "channel": lambda n: f"channel {n % 40}"}


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        ("", '[[source]]\nurl = "list.csv"'),
        ('cache_size = "50kB"', '[[source]]\nurl = "list.csv"'),
        ('cache_size = "50kB"', '[[source]]\nurl = "list.csv"\nfetch_ahead = "all"'),
        ('catalog = "list.csv"', ""),
    ],
    ids=["it fits", "the cache must grow", "it is set and does not fit", "a catalog"],
)
async def test_a_small_source_ends_up_whole_in_the_cache(home, settings, source):
    home.set_up(12, settings, source)
    async with home.running():
        piece = await home.piece("To hold all" if "fetch_ahead" in source else "To hide every view")
        assert "120.0 kB" in piece
        assert {finding.fix for finding in summarise(home.state).findings if finding.part == "cover"} >= {piece}
    home.take(piece)
    async with home.running():
        await home.until(lambda summary: summary.cache_titles == 12 and not summary.cover)
        assert home.advice() == []


async def test_a_source_that_the_disk_cannot_hold_gets_a_circle_and_is_never_advised_whole(home):
    home.free = 5 * VIDEO
    home.set_up(12, 'cache_size = "50kB"', '[[source]]\nurl = "list.csv"\nfetch_ahead = "all"', **WELL_DESCRIBED)
    async with home.running():
        piece = await home.piece("The disk cannot hold")
        assert not any("fetching all of it" in other for other in home.advice())
    home.take(piece)
    async with home.running():
        await home.until(lambda summary: {gap.kind for gap in summary.cover} == {"size"})
        (circle,) = home.advice()
    assert f"broker under [circle] in {home.file}. Cost: " in circle
    home.file.write_text(f'{home.file.read_text()}\n[circle]\nbroker = "mqtt://127.0.0.1:{free_port()}"')
    async with home.running():
        assert home.advice() == []


async def test_a_list_of_ones_own_gets_the_columns_that_it_lacks(home):
    home.free, columns = VIDEO, {}
    home.set_up(200)
    for column in WELL_DESCRIBED:
        async with home.running():
            piece = await home.piece(f"{column} column")
        assert f"{home.list}. Cost: " in piece
        columns[column] = WELL_DESCRIBED[column]
        home.list_videos(**columns)
    async with home.running():
        await home.until(lambda summary: not summary.cover)
        assert home.advice() == []


async def test_episodes_get_their_durations(home):
    home.free = VIDEO
    episodes = WELL_DESCRIBED | {"series": lambda n: f"show {n % 40}", "episode": lambda n: n // 40 + 1}
    home.set_up(200, size=lambda n: "", **episodes)
    async with home.running():
        assert f"{home.list}. Cost: " in await home.piece("duration column")
    home.list_videos(size=lambda n: "", duration=lambda n: 600, **episodes)
    async with home.running():
        await home.until(lambda summary: not summary.cover)
        assert home.advice() == []


@pytest.mark.parametrize(
    ("settings", "words", "audit"),
    [
        ('policy = "lru"', "To hide misses", NO_AUDIT),
        ("privacy.prefetch = 0", "To hide misses", NO_AUDIT),
        ("origin.daily_decoy_allowance = 0", "To go on watching", NO_AUDIT),
        ('policy = "ppvf"\nfederation.broker = "mqtt://127.0.0.1:PORT"', "exact sums", NO_AUDIT),
        ("", "a blind guess", LEAKING),
    ],
    ids=["lru", "no decoys", "allowance", "exact sums", "more decoys"],
)
async def test_a_setting_that_is_advised_ends_the_advice(home, settings, words, audit):
    home.set_up(200, settings.replace("PORT", str(free_port())), **WELL_DESCRIBED)
    await take_through(home, words, audit)


async def test_misses_without_decoys_are_stopped(home):
    home.set_up(200, 'origin = {daily_decoy_allowance = 0, when_spent = "bare"}', **WELL_DESCRIBED)
    await take_through(home, "To send no miss", NO_AUDIT, plays=1)


async def test_a_full_cache_grows_only_after_a_leak_and_only_where_the_disk_has_room(home):
    home.set_up(200, 'cache_size = "30kB"', **WELL_DESCRIBED)
    async with home.running():
        await play(home, 3)
        await home.piece("nearly full", LEAKING)
    assert home.advice() == []
    home.free = VIDEO
    assert not any("nearly full" in piece for piece in home.advice(LEAKING))
    home.free = 10**9
    await take_through(home, "nearly full", LEAKING)


async def test_following_is_advised_until_a_channel_is_followed(home):
    home.set_up(200, **WELL_DESCRIBED)
    audit = replace(LEAKING, channels=StoredChannels(followed=2, named=0.9, chance=0.2))
    async with home.running():
        assert not any("Follow" in piece for piece in home.advice(LEAKING))
        assert "Cost: " in await home.piece("press Follow", audit)
        async with aiohttp.request("PUT", f"{summarise(home.state).url}following/channel 1", raise_for_status=True):
            pass
        assert not any("Follow" in piece for piece in home.advice(audit))


@pytest.mark.parametrize(
    ("source", "helps"),
    [
        ('url = "https://videos.example.org"', True),
        ('url = "https://videos.example.org"\nheaders = {Authorization = "Bearer x"}', False),
        ('url = "https://videos.example.org/feed?key=x"', False),
        ('url = "http://192.168.1.9"', False),
    ],
)
def test_a_proxy_is_advised_only_where_it_would_hide_the_household(home, source, helps):
    """No daemon runs, since these addresses are not ours to ask."""

    def adviser():
        config = load_config(home.file)
        health = describe("daemon", config.settings, build_edge(config.settings, NO_VIDEOS, 1, RandomGenerator(1)), 0)
        health.config_file, health.sources = str(home.file), tuple(map(starting, config.source))
        return Adviser(health, 0, 0)

    home.set_up(0, source=f"[[source]]\n{source}")
    assert (adviser().proxy() is not None, are_behind_proxy(adviser().health.sources)) == (helps, False)
    if helps:
        home.take(adviser().proxy())
        assert (adviser().proxy(), are_behind_proxy(adviser().health.sources)) == (None, True)


async def play(home, videos):
    url = summarise(home.state).url
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        async with session.get(f"{url}playlist.m3u") as playlist:
            addresses = re.findall(r"(?m)^http.*", await playlist.text())
        for address in addresses[:videos]:
            async with session.get(address) as video:
                await video.read()


async def take_through(home, words, audit, plays=0):
    async with home.running():
        await play(home, plays)
        piece = await home.piece(words, audit)
    home.take(piece)
    async with home.running():
        assert not any(words in piece for piece in home.advice(audit))
