"""One list, shown everywhere, whose fixes expose nobody."""

import ast
import json
import re
from collections import Counter
from pathlib import Path

import pytest
from msgspec.structs import replace

from edged.doctor.examination import examine
from edged.findings.disk import StateDisk
from edged.findings.facts import Facts
from edged.findings.rules import RULES, findings_of
from edged.sources.health import SourceHealth
from edged.state_files import STATE_FILES
from edged.store.health import CircleHealth, DownloadTrouble, FederationHealth
from tests.support.live_edge import Bench
from tests.support.system import edged, free_port

ROOT = Path(__file__).parents[2]
SECRET = "s3cret"
EXPOSING = re.compile(
    r"in (a|your|the) browser|\b(open|visit|try|browse) the (site|address|URL|page)|\b(curl|wget|ping)\b"
    r"|(turn|switch)\w* off the proxy|the proxy off|(remove|unset|disable|bypass|without) the proxy|proxy = \"none\""
    r"|(ask|have|contact|write to) the (provider|site)|lower (\w+\.)?(min_size|min_roster|prefetch)"
    r"|prefetch = 0|noise = 0\b|when_spent = \"bare\"|policy = \"l[rf]u\"|new state directory",
    re.IGNORECASE,
)


@pytest.fixture
async def ill(tmp_path):
    """The facts of an edge with nearly everything wrong."""
    async with Bench(tmp_path).open() as edge:
        await edge.save()
    states, kinds = ("offline", "failing", "given_up", "unfit"), ("play", "next_episode", "later", "ahead", "circle")
    health = replace(
        edge.health,
        allowance=0,
        config_file=f"/{SECRET}.toml",
        faults={"ledger.db": SECRET},
        proxy_outages=(SECRET,),
        origin_failed=1,
        dead=1,
        exact_sums=True,
        federation=FederationHealth("offline", SECRET),
        sources=(SourceHealth(name="a.example", address=SECRET, error=SECRET, warnings=(SECRET,)),),
        circle=CircleHealth(("me", SECRET), ("me",), 2, "wait", SECRET),
        downloads=tuple(DownloadTrouble(state, kind, 2, SECRET) for state in states for kind in kinds),
        uploads_without_room=3,
    )
    disk = StateDisk(Path(SECRET), 0, Path(SECRET), STATE_FILES)
    return Facts(health, disk, 0, 0, totals=Counter(bare=1, partial_cover=1, refused=1), ledger_lost=True)


def test_each_finding_has_a_sentence_a_fix_and_a_key_that_the_manual_lists(ill):
    assert [rule.__name__ for rule in RULES if not list(rule(ill))] == []
    manual, findings = (ROOT / "docs/reference/operating.md").read_text(), findings_of(ill)
    assert len({finding.key for finding in findings}) == len(findings)
    listed = [re.sub("[A-Z]+", ".+", key) for key in re.findall(r"`([a-z]+\.[\w.]+)`", manual)]
    for finding in findings:
        assert finding.text.endswith(".") and finding.fix and len(finding.part) <= 7
        assert ("Cost: " in finding.fix) == finding.is_advice
        assert any(re.fullmatch(key, finding.key) for key in listed), finding.key


def test_downloads_that_fail_for_different_reasons_are_counted_in_one_finding(ill):
    troubles = DownloadTrouble("given_up", "later", 1, "403"), DownloadTrouble("given_up", "later", 2, "404")
    findings = findings_of(ill._replace(health=replace(ill.health, downloads=troubles)))
    told = [finding.found for finding in findings if finding.key == "queue.given_up.later"]
    assert told == ["The edge has stopped trying 3 downloads for Watch later: 403; 404."]


def test_what_the_library_may_show_has_no_secret_and_tells_of_no_viewing(ill):
    public = [finding for finding in findings_of(ill) if finding.page]
    assert not any(SECRET in one.text or (one.page != "/" and SECRET in one.fix) for one in public)
    assert {one.key.split(".")[2] for one in public if one.key.count(".") == 2} == {"later", "ahead"}
    assert not {one.part for one in public} & {"misses", "origin", "videos", "cover"}


def test_no_fix_has_the_owner_show_the_site_what_the_edge_hides(ill):
    """It reads every string where fixes are written, so it also holds those that no test brings about."""
    files = [*ROOT.glob("edged/findings/*.py"), *ROOT.glob("edged/doctor/*.py"), *ROOT.glob("dashboard/**/*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    texts += [finding.fix for finding in findings_of(ill)]
    assert [text for text in texts if EXPOSING.search(text)] == []
    assert all(map(EXPOSING.search, ("check the address in a browser", "turn the proxy off", "or lower min_size")))


def test_a_step_that_can_give_something_away_says_so(ill):
    fixes = {finding.key: finding.fix for finding in findings_of(ill)}
    assert "can show the site which video" in fixes["queue.given_up.later"]
    assert "the site can then tell" in fixes["disk.lists_lost"]


async def test_with_the_proxy_down_the_doctor_says_to_stay_away_from_the_site(tmp_path):
    config = tmp_path / "edged.toml"
    source = f'url = "http://127.0.0.1:{free_port()}"\nproxy = "socks5h://127.0.0.1:{free_port()}"'
    config.write_text(f'state_dir = "state"\n[[source]]\n{source}')
    fixes = {finding.key: finding.fix async for finding in examine(config, {}) if finding.grade == "FAIL"}
    assert set(fixes) == {"proxy.down", "source.failed"}
    assert "stay away from the site" in fixes["proxy.down"]
    assert not any(map(EXPOSING.search, fixes.values()))


async def test_status_and_the_doctor_print_each_finding_once_in_the_same_words(tmp_path):
    (tmp_path / "edged.toml").write_text('state_dir = "state"\npolicy = "lru"')
    async with Bench(tmp_path / "state").open(policy="lru") as edge:
        edge.health.downloads = (DownloadTrouble("given_up", "ahead", 1, "the origin answered 403"),)
    (tmp_path / "state/lists.db.damaged").touch()
    flags = ("--config", tmp_path / "edged.toml")
    findings = json.loads(edged("status", *flags, "--json").stdout)["findings"]
    keys = ["disk.lists_lost", "config.no_decoys", "daemon.stopped", "queue.given_up.ahead"]
    assert [finding["key"] for finding in findings] == keys
    for printed in (edged("status", *flags).stdout, edged("doctor", *flags).stdout):
        assert [printed.count(finding["text"].removesuffix(".")) for finding in findings] == [1] * 4
