import asyncio
import re
import time
from contextlib import closing
from email.utils import formatdate

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from cp_coordinator.state import CoordinatorState
from edged.config import parse_config
from edged.daemon.status import summarise
from edged.doctor.device import check_clock
from edged.doctor.examination import examine
from edged.doctor.settings import check_config
from edged.federation.trust import Trust
from edged.sources.config import SourceConfig
from edged.sources.sync.load import Loader
from tests.rigs.brokers import Mosquitto
from tests.rigs.daemons import launched
from tests.rigs.peertube import MockSite
from tests.rigs.sites import site_videos
from tests.support.feeds import item, rss
from tests.support.live_edge import Bench
from tests.support.system import edged, free_port, need


def line_of(finding):
    return f"{finding.grade} {finding.found} {finding.fix}"


class Patient:
    """An edge with nothing wrong, until a test breaks something."""

    def __init__(self, folder):
        self.folder, self.asked = folder, []
        self.answer = {"status": 206, "headers": {"Content-Range": "bytes 0-0/100"}}
        self.settings = {"catalog": '"catalog.csv"', "state_dir": '"state"', "cache_size": '"1MB"'}

    async def origin(self, request):
        self.asked.append(request.path)
        return web.Response(**{"body": b"x"} | self.answer)

    def list_videos(self, port, count=10):
        rows = "".join(f"v{n},http://127.0.0.1:{port}/{n}.mp4?key=secret\n" for n in range(count))
        (self.folder / "catalog.csv").write_text(f"id,url\n{rows}")

    def enrol(self, peers):
        coordinator = CoordinatorState(self.folder / "coordinator")
        coordinator.init()
        cards = [Trust(self.folder / name).init(name) for name in ("state", *(f"peer{n}" for n in range(peers)))]
        Trust(self.folder / "state").join(coordinator.enroll("main", cards))

    async def findings(self):
        (self.folder / "edged.toml").write_text("".join(f"{key} = {value}\n" for key, value in self.settings.items()))
        return {finding.part: finding async for finding in examine(self.folder / "edged.toml", {})}

    async def complaint(self, part):
        """The one finding that is wrong, as a line."""
        wrong = {
            name: finding for name, finding in (await self.findings()).items() if finding.grade in ("warn", "FAIL")
        }
        assert list(wrong) == [part]
        assert wrong[part].fix
        return line_of(wrong[part])


@pytest.fixture
async def patient(tmp_path):
    patient, app = Patient(tmp_path), web.Application()
    app.router.add_get("/{name}", patient.origin)
    async with Server(app, host="127.0.0.1") as server:
        patient.port = server.port
        patient.list_videos(server.port)
        yield patient


@pytest.fixture
def broker(patient):
    need("mosquitto")
    with Mosquitto(patient.folder) as running:
        patient.settings["federation.broker"] = f'"{running.url}"'
        yield running


async def test_a_sound_edge_passes_all_seven_checks(patient, broker):
    patient.enrol(peers=2)
    grades = {part: finding.grade for part, finding in (await patient.findings()).items()}
    assert grades == dict.fromkeys(("config", "catalog", "origin", "disk", "clock", "keys", "broker"), "ok")


async def test_it_asks_the_origin_for_one_video_and_creates_no_state(patient):
    findings = await patient.findings()
    assert (findings["keys"].grade, findings["broker"].grade) == ("skip", "skip")
    assert len(set(patient.asked)) == 1
    assert not (patient.folder / "state").exists()


@pytest.mark.parametrize(
    ("key", "value", "part", "words"),
    [
        ("cache_sise", '"1MB"', "config", "FAIL .*did you mean cache_size"),
        ("policy", '"lru"', "config", "warn .*fetches no decoys"),
        ("catalog", '"absent.csv"', "catalog", "FAIL cannot read the catalog"),
        ("cache_size", '"900000TB"', "disk", "warn .*too little.*set cache_size below"),
        ("log.max_size", '"900000TB"', "disk", "warn .*too little.* a log of .*or put state_dir on a larger disk"),
        ("state_dir", '"catalog.csv/state"', "disk", "FAIL .*not a folder that this user can write"),
    ],
)
async def test_a_bad_setting_is_named_with_its_fix(patient, key, value, part, words):
    patient.settings[key] = value
    assert re.match(words, await patient.complaint(part))


@pytest.mark.parametrize(
    ("answer", "part", "words"),
    [
        ({"status": 404}, "origin", "FAIL .*404.*renew the catalog"),
        ({"status": 200, "body": b"{}"}, "origin", "FAIL .*JSON in place of a video"),
        ({"status": 200, "body": b"<html>Log in", "content_type": "text/html"}, "origin", "FAIL .*web page.*log in"),
        ({"status": 200}, "origin", "warn .*ignores ranges"),
        ({"status": 302, "headers": {"Location": "http://127.0.0.1:1/"}}, "origin", "FAIL .*allowed_hosts"),
    ],
)
async def test_a_bad_origin_is_named_without_the_key_in_its_urls(patient, answer, part, words):
    patient.answer = answer
    complaint = await patient.complaint(part)
    assert re.match(words, complaint)
    assert "secret" not in complaint


@pytest.mark.parametrize(
    ("source", "grade"), [("https://a.example", "ok"), ("https://a.example/?key=x", "warn"), ("http://nas.lan", "warn")]
)
def test_no_decoys_are_a_fault_unless_a_proxy_hides_who_asks(tmp_path, source, grade):
    text = f'source = "{source}"\nprivacy.prefetch = 0\norigin.proxy = "socks5h://127.0.0.1:1"'
    finding = check_config(parse_config(text, tmp_path), None)
    assert (finding.grade, "no decoys" in finding.found) == (grade, True)


async def test_a_manifest_that_is_sent_whole_is_no_fault(patient):
    patient.answer = {"status": 200, "body": b"#EXTM3U\n"}
    assert (await patient.findings())["origin"].grade == "ok"


async def test_an_origin_that_is_down_fails(patient):
    patient.list_videos(free_port())
    assert "cannot be reached" in await patient.complaint("origin")


async def test_a_catalog_too_small_to_hide_in_is_a_warning(patient):
    patient.list_videos(patient.port, count=4)
    assert (await patient.complaint("catalog")).startswith("warn too few videos (4)")


@pytest.mark.parametrize(("key", "value"), [("policy", '"lru"'), ("policy", '"lfu"'), ("privacy.prefetch", "0")])
async def test_no_catalog_is_too_small_for_decoys_that_are_not_fetched(patient, key, value):
    patient.list_videos(patient.port, count=3)
    patient.settings[key] = value
    assert "fetches no decoys" in await patient.complaint("config")


async def test_the_clock_is_compared_with_the_origins(patient):
    patient.answer["headers"]["Date"] = formatdate(time.time() - 3 * 3600, usegmt=True)
    assert "3 hours ahead of the origin's clock" in await patient.complaint("clock")
    patient.answer["headers"]["Age"] = str(3 * 3600)
    assert (await patient.findings())["clock"].grade == "ok"


def test_a_clock_in_1970_fails():
    assert check_clock(40.0, None).grade == "FAIL"


async def test_a_lost_ledger_fails(patient):
    async with Bench(patient.folder / "state").open():
        pass
    (patient.folder / "state" / "ledger.db").write_bytes(b"not a database" * 100)
    found = (await patient.findings())["disk"]
    assert (found.grade, "every budget counts as spent" in found.text) == ("FAIL", True)


async def test_missing_keys_and_too_few_peers_are_told_apart(patient, broker):
    assert re.match("FAIL .*edged init", await patient.complaint("keys"))
    patient.enrol(peers=1)
    assert (await patient.complaint("keys")).startswith("warn cohort main has 2 of the 3 edges")


async def test_a_broker_that_is_down_fails(patient, broker):
    patient.enrol(peers=2)
    broker.kill()
    assert (await patient.complaint("broker")).startswith("FAIL no connection to the broker")


def test_a_failure_sets_the_exit_status_and_prints_its_fix(tmp_path):
    result = edged("doctor", "--state-dir", tmp_path)
    assert result.returncode == 1
    assert re.search(r"FAIL +catalog +none is set\n +Fix: +set catalog", result.stdout)


async def lines_of(config_file=None, **flags):
    return [f"{finding.part} {line_of(finding)}" async for finding in examine(config_file, flags)]


async def test_without_flags_it_checks_what_the_running_daemon_was_started_with(patient):
    state = patient.folder / "state"
    flags = ("--catalog", patient.folder / "catalog.csv", "--state-dir", state, "--cache-size", "5MB")
    async with MockSite(site_videos(30)) as site, launched("--source", site.url, *flags) as daemon:
        await daemon.ready()
        async with asyncio.timeout(60):
            while summarise(state).videos < 40 or any(s.state != "ready" for s in summarise(state).sources):
                await asyncio.sleep(0.1)
        site.take_log()
        found = "\n".join(await lines_of(state_dir=state))
        assert not [asked for asked in site.log if asked.is_listing]
        unused = "\n".join(await lines_of(state_dir=state, source=[{"url": site.url, "name": "new"}]))
    assert re.search(rf"config ok .*{daemon.url[7:]}.*\nsource ok .*: 30 videos, synced.*\ncatalog ok 10 videos", found)
    assert (found.count("\norigin "), "cache of 5" in found) == (3, True)
    assert "cover warn" in found
    assert "source warn new answers, but the running daemon does not use it" in unused


async def test_a_feed_that_has_moved_is_asked_for_at_its_new_address_alone(tmp_path):
    pages, asked = {"/old.xml": rss(item(1), head="<itunes:new-feed-url>new.xml</itunes:new-feed-url>")}, []
    pages["/new.xml"] = rss(item(1))

    async def answer(request):
        asked.append(request.path)
        return web.Response(text=pages.get(request.path), status=200 if request.path in pages else 404)

    app = web.Application()
    app.router.add_get("/{path:.*}", answer)
    async with Server(app) as server:
        url = str(server.make_url("/old.xml"))
        (tmp_path / "sources").mkdir()
        with closing(Loader(SourceConfig(url=url), tmp_path / "sources")) as loader:
            await loader.load()
        del pages["/old.xml"], asked[:]
        assert (await lines_of(state_dir=tmp_path, source=[url]))[1].startswith("source ok")
        pages.clear()
        assert re.match("source FAIL .*new address fails.*404", (await lines_of(state_dir=tmp_path, source=[url]))[1])
    assert asked == ["/new.xml"] * 2


async def test_a_source_that_no_daemon_has_synced_is_only_asked_what_it_is(tmp_path):
    async with MockSite(site_videos(300)) as site:
        sound = await lines_of(state_dir=tmp_path, source=[site.url])
        assert len(site.log) <= 3
    assert sound[1].startswith("source ok")
    (tmp_path / "page.html").write_text("<!DOCTYPE html><p>No feed")
    assert (await lines_of(state_dir=tmp_path, source=[str(tmp_path / "page.html")]))[1].startswith("source FAIL")
