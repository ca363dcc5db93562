"""What each page says. Expected figures come from the log's own rows, not from the totals that the pages read."""

import asyncio
import functools
import json
import random
import re

import lxml.html
import msgspec
import pytest
from streamlit.testing.v1 import AppTest

from dashboard.audits import AUDITS, StoredAudit
from dashboard.inputs import Inputs
from edged.commands.replay import command as replay
from edged.replay.audit.records import audit_records
from edged.replay.compare.results import dump_comparison
from edged.store.lock import own_directory
from tests.support.dashboard import MARKUP, comparison, use_edge
from tests.support.live_edge import Bench, query


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    async def leave_unused(bench):
        async with bench.open():
            pass

    folder = tmp_path_factory.mktemp("dashboard")
    asyncio.run(use_edge(Bench(folder / "home")))
    asyncio.run(leave_unused(Bench(folder / "unused")))
    rows = "".join(f"{1_700_000_000 + 600 * n},v{random.Random(n).randrange(12)},{n % 2}\n" for n in range(400))
    (folder / "trace.csv").write_text(f"time,video,edge\n{rows}")
    for policy in ("lru", "ppvf-plus"):
        flags = ["--policy", policy, "--cache", "3", "--state-dir", str(folder / policy)]
        replay.main([str(folder / "trace.csv"), *flags], standalone_mode=False)
    (folder / "compare.json").write_bytes(dump_comparison(comparison()))
    with own_directory(folder / "home"):  # as a running daemon does
        yield folder


@functools.cache
def audit_of(edge):
    return msgspec.json.decode(json.dumps(audit_records(edge).as_json()), type=StoredAudit)


@pytest.fixture(autouse=True)
def audits_at_once(monkeypatch):
    """The real audit, without the process of its own that test_browser.py waits for."""
    monkeypatch.setattr(AUDITS, "latest", lambda edge, misses: audit_of(edge) if misses else "Nothing to audit.")


def script(name, path, replays):
    import importlib

    from dashboard.edge import open_edge
    from dashboard.inputs import Inputs

    show = importlib.import_module(f"dashboard.views.{name}").show
    if name == "replay":
        show(Inputs(path, replays))
    else:
        with open_edge(path) as edge:
            show(edge)


class Page:
    def __init__(self, name, path, replays=()):
        self.app = AppTest.from_function(script, args=(name, path, replays), default_timeout=120).run()

    def select(self, xpath):
        assert not self.app.exception
        html = "".join(element.proto.body for element in self.app.get("html"))
        return lxml.html.fromstring(f"<div>{html}</div>").xpath(xpath)

    def texts(self, kind):
        found = self.select(f"//*[contains(concat(' ', @class, ' '), ' {kind} ')]")
        return [" ".join(element.itertext()) for element in found]

    def tile(self, label):
        """Its value, and the lines under it."""
        return self.select(f'//*[@aria-label="{label}"]/*[position() > 1]//text()')

    def rows(self, name):
        return [[cell.text for cell in row] for row in self.select(f"//table[@aria-label='{name}']/tbody/tr")]

    def charts(self):
        return len(self.app.get("vega_lite_chart"))


def test_the_overview_answers_from_the_log_and_the_audit_and_warns_of_a_bare_miss(folder):
    def one(sql):
        return query(folder / "home", sql)[0]

    page, audit = Page("overview", folder / "home"), audit_of(folder / "home")
    views, hits = one("SELECT count(*), sum(hit) FROM requests")
    covered = one("SELECT count(*) FROM (SELECT 1 FROM members GROUP BY batch HAVING count(*) = 5)")[0]
    decoy_bytes = one("SELECT sum(bytes) FROM members WHERE NOT real")[0]
    videos, used = one("SELECT count(*), sum(bytes) FROM cache")
    assert 0 < hits < views == hits + covered + 1
    assert page.texts("verdict")[0].startswith(f"Some views were exposed 1 of {covered + 1} misses in the last day")
    named = round(audit.best.rate * (covered + 1))
    answer, note = page.tile("How many of my views can the provider name?")
    assert (f"names {named} of your last {views} views" in note) == (answer != "Not known yet")
    value, note = page.tile("What does it cost?")
    assert value == page.tile("Decoy traffic")[0] == f"{decoy_bytes / 1000:.1f} kB"
    assert re.search(rf"{6 * covered / (hits + 2 * covered):.1f} times the traffic.* of the 1.0 MB allowed", note)
    warnings = " ".join(page.texts("notice"))
    assert "went out with no decoy" in warnings and "too small" in warnings
    assert page.tile("Hit rate") == [
        f"{hits / views:.1%}",
        f"{hits} of {views} views came from the cache, and {hits / (hits + 2 * covered):.1%} of bytes."
        " Playing those sent the provider no request",
    ]
    assert page.tile("Downloads with all their decoys")[1] == f"{covered} with all decoys, 0 with some, 1 with none"
    assert page.tile("Cache use")[1] == f"{used} B of 600 B, in {videos} videos"
    assert "The edge has run for" in page.texts("aside")[0]
    assert page.charts() == 3


def test_the_budget_page_has_plain_words_first_and_a_ledger_to_search(folder):
    page = Page("budget", folder / "home")
    ledger = query(
        folder / "home",
        "SELECT title, spent / 1e6, lifetime / 1e6 FROM ledger JOIN videos ON id = video ORDER BY 2 DESC, video",
    )
    assert ledger
    assert page.rows("Ledger") == [
        [title, f"{spent:g}", f"{15 - spent:g}", f"{ever:g}"] for title, spent, ever in ledger
    ]
    assert "budget of 15" in page.tile("What the budget limits")[1]
    assert "guesses the real video" in page.tile("What it does not limit")[0]
    with_greek = [
        [each.proto.body for each in part.get("html") if re.search("[εδ]", each.proto.body)]
        for part in (page.app, page.app.expander[0])
    ]
    assert with_greek[0] == with_greek[1] != []
    assert f"{sum(spent for _, spent, _ in ledger):g} of 600" in page.tile("Budget spent")[1]
    assert page.tile("Videos at their limit")[0] == str(sum(spent == 15 for _, spent, _ in ledger))
    assert (page.tile("Budgets renew")[0], page.tile("Spent on federation")[0]) == ("in 30 days", "ε = 0.75")
    assert page.charts() == 2
    for search, found in (("FILM 39 !", 1), ("émile", 40), ("film-03", 10), ("' OR _ --", 0)):
        page.app.text_input[0].set_value(search).run()
        assert len(page.rows("Ledger")) == found
    assert page.texts("notice") == ["No video matches “' OR _ --”."]


def test_the_real_video_reaches_the_browser_only_when_asked_for(folder):
    page = Page("provider", folder / "home")
    members = query(
        folder / "home",
        "SELECT title, real FROM members JOIN videos ON id = video WHERE batch > (SELECT max(id) FROM batches) - 25"
        " ORDER BY batch DESC, position",
    )
    assert page.texts("member") == [title for title, _ in members]
    assert set(page.select("//*[@class='batch']/span/@*")) == {"member"}
    page.app.toggle[0].set_value(True).run()
    assert page.texts("watched") == [f"▶ {title}" for title, real in members if real]


def test_the_audits_best_rate_stands_beside_chance(folder):
    page = Page("provider", folder / "home")
    sql = "SELECT count(*), avg(1.0 / n) FROM (SELECT count(*) AS n FROM members GROUP BY batch)"
    ((batches, chance),) = query(folder / "home", sql)
    best = max((row[1] for row in page.rows("Attacks")), key=lambda rate: float(rate[:-1]))
    assert page.tile("Real video spotted") == [best, f"by the best attack, in {batches} batches"]
    assert page.tile("Chance")[0] == f"{chance:.1%}"
    assert "The attackers lacked" in page.texts("notice")[0]


def test_the_sources_page_has_each_sync(folder):
    page = Page("sources", folder / "home")
    assert page.texts("heading")[0] == f"tube A PeerTube site at {MARKUP}"
    assert page.tile("Sync")[:3] == ["Under way", "listing videos: 200 of 800", "Failed"]
    assert (page.tile("Videos")[::2], "live" in page.tile("Videos")[3]) == (["30", "10"], True)
    assert page.tile("View counts")[::2] == ["\N{EN DASH}", "None"]
    assert any("so its last good list is in use: it answered 500." in text for text in page.texts("notice"))


def test_the_cache_page_lists_the_index_by_utility(folder):
    sql = "SELECT title, utility FROM cache JOIN videos ON id = video ORDER BY 2 DESC, video"
    cached, shown = query(folder / "home", sql), Page("cache", folder / "home").rows("Cached videos")
    assert len(cached) == 6
    assert [row[:3] for row in shown] == [[title, f"{utility:.3g}", "100 B"] for title, utility in cached]


def test_the_federation_page_has_rounds_roster_and_model_age(folder):
    page = Page("federation", folder / "home")
    assert [row[1:] for row in page.rows("Rounds")] == [
        ["void: late", "60 minutes", "3", "0.50"],
        ["finished", "60 minutes", "3", "0.75"],
    ]
    assert page.tile("Rounds finished") == ["1", "1 void"]
    assert page.tile("Model age") == ["3 hours", "received from the cohort"]
    assert "Latest roster: attic, kitchen, porch" in page.texts("aside")
    assert MARKUP in page.texts("notice")[0]
    assert page.rows("Refusals") == [["stale", "3"]]


def test_the_replay_page_has_each_policys_spotted_rate_and_cost(folder):
    page = Page("replay", folder / "home", [folder / name for name in ("lru", "ppvf-plus", "compare.json")])
    audits = [audit_of(edge) for edge in (folder / "ppvf-plus").iterdir()]
    rate = sum(audit.best.rate * audit.batches for audit in audits) / sum(audit.batches for audit in audits)
    expected = {"lru": ("100% (no decoys)", 0), "ppvf-plus": (f"{rate:.1%} (chance 20%)", 4)}
    for row, (policy, (spotted, decoys)) in zip(page.rows("Replays"), expected.items(), strict=True):
        hits = sum(query(edge, "SELECT sum(hit) FROM requests")[0][0] for edge in (folder / policy).iterdir())
        assert row[1:5] == [policy, spotted, f"{(400 - hits) * (1 + decoys) / 400:.2f}", f"{hits / 400:.1%}"]
        assert [row[6], *row[8:]] == [f"{decoys:.2f}", "2", "400"]
    assert page.rows("Policies") == [
        ["lru", *"\N{EN DASH}" * 3, "0.1%", "0.00", "1.00"],
        [MARKUP, "30.0% (chance 20%)", "17.0%", "2.80", "43.2%", "4.00", "0.20"],
    ]
    assert page.charts() == 2
    assert [list(Inputs(folder / name, []).runs()) for name in ("lru", "home")] == [["lru"], []]


def test_a_fault_that_stops_the_edge_comes_before_the_verdict(folder, monkeypatch):
    monkeypatch.setattr("edged.findings.disk.is_distress_raised", lambda directory: True)
    assert Page("overview", folder / "home").select("string()").startswith("The edge cannot write to its disk")


def test_a_replayed_edge_and_an_unused_one_open_in_every_page(folder):
    replayed = Page("overview", folder / "lru" / "edge-0")
    assert replayed.texts("verdict")[0].startswith("Not protected")
    assert "of 200 views" in replayed.tile("Hit rate")[1]
    for name, advice in {
        "overview": "The edge is not running",
        "budget": "No video has been charged",
        "provider": "The log holds no batch",
        "sources": "has 40 videos",
        "cache": "The cache is empty",
        "federation": "has taken part in no round",
    }.items():
        assert advice in Page(name, folder / "unused").select("string()")
