"""Every page in Chromium. Expected figures come from the log's own rows, not from the totals that the pages read."""

import asyncio
import dataclasses
import os
import random
import re
import shutil
import time

import msgspec
import pytest
from playwright.sync_api import expect, sync_playwright

from dashboard.sources import Inputs
from edged.federation.edge import Release, Status
from edged.replay.compare.results import Attack, Base, Comparison, Figures, Point, TraceFacts, dump_comparison
from edged.store.lock import own_directory
from tests.rigs.dashboard import CHART, running_dashboard
from tests.support.live_edge import VIDEO_BYTES, Bench, query
from tests.support.system import edged, need

# A loopback address that nothing listens on, so that a failure of the escaping would still reach nobody.
MARKUP = "![a](http://127.0.0.1:1/a.png) <img src=http://127.0.0.1:1/b.png> **Émile** :red[$x$] 100%"
ROSTER = ("attic", "kitchen", "porch")
expect.set_options(timeout=30_000)


async def use_edge(bench):
    """Hours of viewing with one bare miss, and two rounds. Every title is made of markup."""
    bench.entries = [msgspec.structs.replace(entry, title=f"{entry.title} {MARKUP}") for entry in bench.entries]
    bench.now = time.time() - 4 * 3600
    async with bench.open(origin={"daily_decoy_allowance": "1MB"}) as live:
        live.health.url = "http://127.0.0.1:8080/"
        for number in random.Random(1).choices(range(40), [1 / rank for rank in range(1, 41)], k=200):
            (batch,) = await bench.watch(live, number)
            live.served(VIDEO_BYTES * (2 if batch else 1), hit=batch is None)
            live.add_decoy_bytes(4 * VIDEO_BYTES if batch else 0)
        bench.wait(time.time() - bench.now)
        await live.view(next(entry.id for entry in bench.entries if entry.id not in live.cached()), "", bare=True)
        for window, epsilon, outcome in ((7, 0.75, "done"), (8, 0.5, "late")):
            await live.learning.take_window(Release(window, 3600, ROSTER, epsilon, 1e-6))
            live.learning.record_outcome(window, outcome)
        bench.wait(-3 * 3600)
        await live.learning.adopt(dataclasses.replace(live.core.model, windows=1))
        bench.wait(3 * 3600 + 1800)  # so that its last report stays fresh however slowly the tests run
        live.learning.report(Status("ready", f"In cohort {MARKUP}.", {"stale": 3}))


def comparison():
    lru, plus = Figures(0.25, 0, 1), Figures(0.4321, 4, 0.2, attack=Attack(0.3, 0.28, 0.32, 0.2, "most popular"))
    return Comparison(
        trace=TraceFacts([MARKUP], 900, 600, 30, 3, 3),
        seed=0,
        base=Base(3, 4, 15),
        ncf_unprotected=None,
        policies={"lru": lru, MARKUP: plus},
        points=[Point("cache", size, policy, lru) for size in (3, 30) for policy in ("lru", MARKUP)],
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    asyncio.run(use_edge(Bench(folder / "edges" / "home")))
    asyncio.run(leave_unused(Bench(folder / "edges" / "unused")))
    rows = "".join(f"{1_700_000_000 + 600 * n},v{random.Random(n).randrange(12)},{n % 2}\n" for n in range(400))
    (folder / "trace.csv").write_text(f"time,video,edge\n{rows}")
    for policy in ("lru", "ppvf-plus"):
        edged(
            "replay", folder / "trace.csv", "--policy", policy, "--cache", 3, "--state-dir", folder / policy
        ).check_returncode()
    (folder / "compare.json").write_bytes(dump_comparison(comparison()))
    with own_directory(folder / "edges" / "home"):  # as a running daemon does
        yield folder


async def leave_unused(bench):
    async with bench.open():
        pass


@pytest.fixture(scope="module")
def url(folder):
    replays = [f"--replay={folder / name}" for name in ("lru", "ppvf-plus", "compare.json")]
    with running_dashboard("--state-dir", folder / "edges", *replays, "--note", MARKUP) as url:
        yield url


@pytest.fixture(scope="module")
def context(folder):
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        yield browser.new_context()


@pytest.fixture
def page(context):
    """Fails the test if the page shows an exception, or even tries to load something from another address."""
    page, requests, blocked = context.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("websocket", lambda socket: requests.append(socket.url))
    page.on("console", lambda message: "Content Security Policy" in message.text and blocked.append(message.text))
    yield page
    expect(page.get_by_test_id("stException")).to_have_count(0)
    assert {re.match(r"\w+://[^/]+", url)[0].partition("//")[2] for url in requests if "://" in url[:9]} == {
        page.url.split("/")[2]
    }
    assert blocked == []
    page.close()


@pytest.fixture
def one(folder):
    """The first row of a query on the edge in use."""
    return lambda sql: query(folder / "edges" / "home", sql)[0]


def tile(page, label):
    return page.locator(f'.tile[aria-label="{label}"]')


def rows(page, name):
    table = page.get_by_role("table", name=name)
    expect(table).to_be_visible()
    return table.evaluate("table => [...table.tBodies[0].rows].map(row => [...row.cells].map(c => c.textContent))")


def choose_edge(page, name):
    page.get_by_role("combobox", name="Edge").click()
    page.get_by_role("option", name=name, exact=True).click()


def test_the_overview_has_the_logs_figures_and_warns_of_a_bare_miss(page, url, one):
    page.goto(url)
    views, hits = one("SELECT count(*), sum(hit) FROM requests")
    covered = one("SELECT count(*) FROM (SELECT 1 FROM members GROUP BY batch HAVING count(*) = 5)")[0]
    decoy_bytes = one("SELECT sum(bytes) FROM members WHERE NOT real")[0]
    titles, used = one("SELECT count(*), sum(bytes) FROM cache")
    assert 0 < hits < views == hits + covered + 1
    expect(page.locator(".verdict")).to_contain_text(
        f"Partly protected1 of {covered + 1} misses went out with no decoy"
    )
    expect(page.locator(".notice")).to_have_text(re.compile("Misses without decoys in the last day: 1"))
    expect(tile(page, "Hit rate")).to_contain_text(
        f"{hits / views:.1%}{hits} of {views} views, {hits / (hits + 2 * covered):.1%} of bytes"
    )
    expect(tile(page, "Misses fully covered")).to_contain_text(f"{covered} with all decoys, 0 with some, 1 with none")
    expect(tile(page, "Decoy traffic")).to_have_text(re.compile(rf"{decoy_bytes / 1000:.1f} kB.* of 1.0 MB"))
    expect(tile(page, "Cache use")).to_contain_text(f"{used} B of 600 B, in {titles} videos")
    expect(page.locator(".health .good")).to_have_count(3)
    expect(page.locator(CHART)).to_have_count(3)
    expect(page.locator(".aside").first).to_have_text(MARKUP)


def test_the_budget_page_has_the_ledger_and_searches_it(page, url, folder):
    page.goto(f"{url}budget")
    ledger = query(
        folder / "edges" / "home",
        "SELECT title, spent / 1e6, lifetime / 1e6 FROM ledger JOIN videos ON id = video ORDER BY 2 DESC, video",
    )
    assert ledger
    assert rows(page, "Ledger") == [
        [title, f"{spent:g}", f"{15 - spent:g}", f"{ever:g}"] for title, spent, ever in ledger
    ]
    expect(tile(page, "Budget spent")).to_contain_text(f"{sum(spent for _, spent, _ in ledger):g} of 600")
    at_limit = sum(spent == 15 for _, spent, _ in ledger)
    expect(tile(page, "Videos at their limit").locator(".value")).to_have_text(str(at_limit))
    expect(tile(page, "Budgets renew")).to_contain_text("in 30 days")
    expect(tile(page, "Spent on federation")).to_contain_text("ε = 0.75")
    expect(page.locator(CHART)).to_have_count(2)
    for search, found in (("FILM 39 !", 1), ("émile", 40), ("film-03", 10), ("' OR _ --", 0)):
        page.get_by_label("Search the ledger").fill(search)
        page.keyboard.press("Enter")
        expect(page.locator("tbody tr")).to_have_count(found)
    expect(page.locator(".notice")).to_have_text("No video matches “' OR _ --”.")


def test_the_real_video_reaches_the_browser_only_when_asked_for(page, url, folder):
    page.goto(f"{url}provider")
    members = query(
        folder / "edges" / "home",
        "SELECT title, real FROM members JOIN videos ON id = video WHERE batch > (SELECT max(id) FROM batches) - 25"
        " ORDER BY batch DESC, position",
    )
    expect(page.locator(".member")).to_have_text([title for title, _ in members])
    assert page.locator(".member").evaluate_all("all => new Set(all.map(m => m.cloneNode().outerHTML)).size") == 1
    page.get_by_text("Show which one was watched").click()
    expect(page.locator(".member.watched")).to_have_text([f"▶ {title}" for title, real in members if real])


def test_the_audit_appears_by_itself_beside_chance(page, url, one):
    page.goto(f"{url}provider")
    batches, chance = one("SELECT count(*), avg(1.0 / n) FROM (SELECT count(*) AS n FROM members GROUP BY batch)")
    expect(tile(page, "Real video spotted")).to_contain_text(f"in {batches} batches", timeout=150_000)
    expect(tile(page, "Chance").locator(".value")).to_have_text(f"{chance:.1%}")
    page.get_by_text("Every attack tried").click()
    rates = [row[1] for row in rows(page, "Attacks")]
    expect(tile(page, "Real video spotted").locator(".value")).to_have_text(max(rates, key=lambda r: float(r[:-1])))


def test_the_cache_page_lists_the_index_by_utility(page, url, folder):
    page.goto(f"{url}cache")
    cached = query(
        folder / "edges" / "home", "SELECT title, utility FROM cache JOIN videos ON id = video ORDER BY 2 DESC, video"
    )
    assert len(cached) == 6
    assert [row[:3] for row in rows(page, "Cached videos")] == [[title, f"{u:.3g}", "100 B"] for title, u in cached]


def test_the_federation_page_has_rounds_roster_and_model_age(page, url):
    page.goto(f"{url}federation")
    assert [row[1:] for row in rows(page, "Rounds")] == [
        ["void: late", "60 minutes", "3", "0.50"],
        ["finished", "60 minutes", "3", "0.75"],
    ]
    expect(tile(page, "Rounds finished")).to_have_text("Rounds finished11 void")
    expect(tile(page, "Model age")).to_contain_text("3 hoursreceived from the cohort")
    expect(page.get_by_text("Latest roster: attic, kitchen, porch")).to_be_visible()
    expect(page.locator(".notice")).to_contain_text(MARKUP)
    assert rows(page, "Refusals") == [["stale", "3"]]


def test_the_replay_page_puts_policies_side_by_side(page, url, folder):
    page.goto(f"{url}replay")
    for row, policy, decoys in zip(rows(page, "Replays"), ("lru", "ppvf-plus"), ("0.00", "4.00"), strict=True):
        hits = sum(query(edge, "SELECT sum(hit) FROM requests")[0][0] for edge in (folder / policy).iterdir())
        assert row[1:5] + row[6:7] == [policy, "2", "400", f"{hits / 400:.1%}", decoys]
    assert rows(page, "Policies") == [
        ["lru", "25.0%", "\N{EN DASH}", "0.00", "1.00"],
        [MARKUP, "43.2%", "30.0% (chance 20%)", "4.00", "0.20"],
    ]
    expect(page.locator(CHART)).to_have_count(2)
    assert [list(Inputs(folder / name, []).runs()) for name in ("lru", "edges")] == [["lru"], []]


def test_a_replayed_edge_and_an_unused_one_open_in_every_page(page, url):
    page.goto(url)
    choose_edge(page, "lru / edge-0")
    expect(page.locator(".verdict h2")).to_have_text("Not protected")
    expect(tile(page, "Hit rate")).to_contain_text("of 200 views")
    choose_edge(page, "unused")
    expect(page.locator(".verdict h2")).to_have_text("The edge is not running")
    for title, advice in {
        "Budget": "No video has been charged",
        "What the provider sees": "The log holds no batch",
        "Cache": "The cache is empty",
        "Federation": "has taken part in no round",
    }.items():
        page.get_by_role("link", name=title).click()
        expect(page.get_by_text(advice)).to_be_visible()


def test_the_overview_fits_a_phone(page, url):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(url)
    expect(page.locator(".verdict")).to_be_in_viewport(ratio=1)
    expect(page.locator(CHART)).to_have_count(3)
    assert page.get_by_test_id("stMain").evaluate("main => main.scrollWidth") <= 360


def test_from_the_login_through_an_empty_state_to_the_first_data(page, folder, tmp_path):
    (tmp_path / "password").write_text("a long password")
    env = os.environ | {"HOME": str(tmp_path / "state")}  # as under systemd
    with running_dashboard("--state-dir", tmp_path / "state", "--password-file", tmp_path / "password", env=env) as url:
        page.goto(url)
        page.get_by_label("Password").fill("a long password")
        page.keyboard.press("Enter")
        expect(page.locator(".verdict")).to_contain_text("start edged serve")
        shutil.copytree(folder / "edges" / "home", tmp_path / "copy").rename(tmp_path / "state")
        before = {file: file.read_bytes() for file in (tmp_path / "state").glob("*.db")}
        expect(tile(page, "Hit rate")).to_contain_text("of 201 views")

        page.get_by_role("link", name="Replay").click()
        expect(page.get_by_text("Nothing is open")).to_be_visible()
        (tmp_path / "other.json").write_text('{"format": "other", "version": 1}')
        page.locator("input[type=file]").set_input_files(tmp_path / "other.json")
        expect(page.locator(".notice.bad")).to_have_text("other.json: not a file that edged compare wrote")
        page.locator("input[type=file]").set_input_files(folder / "compare.json")
        assert len(rows(page, "Policies")) == 2
        assert {file: file.read_bytes() for file in before} == before
        assert not list((tmp_path / "state").glob(".*"))
