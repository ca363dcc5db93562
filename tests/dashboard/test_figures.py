"""The arithmetic and the judgement behind the pages, without a browser."""

import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from dashboard import protection
from dashboard.answers import advice, views_named, why_no_advice
from dashboard.audits import EARLY_FRESH_SECONDS, FRESH_SECONDS, AuditOutcome, Audits, StoredAudit, StoredScore
from dashboard.edge import MOST_STEPS, History, library_address, open_edge
from dashboard.inputs import Inputs, edges_in
from dashboard.views.budget import distribution, seconds_to_limit
from dashboard.widgets import percent
from edged.core.settings import DAY, HOUR
from edged.daemon.status import with_findings
from edged.findings.advice import Adviser
from edged.findings.disk import StateDisk
from edged.findings.finding import Finding
from edged.sources.health import SourceHealth
from edged.store.health import CoverGap, FederationHealth
from tests.support.live_edge import START, Bench

COVERED = Counter(requests=10, hits=6, full_cover=4)
GAP = CoverGap("counts", "", "The catalog has no view counts.")


def report(assessment="near_chance", rate=0.22, **fields):
    scores = [StoredScore("most popular", rate, rate - 0.04, rate + 0.04)]
    return replace(StoredAudit(500, 0.2, "", scores, 1000, rate / 2, assessment, informed=True), **fields)


def judge(summary, health, audit):
    return protection.judge(with_findings(summary, health, StateDisk(Path()), START), health, audit)


@pytest.fixture
async def running(tmp_path):
    async with Bench(tmp_path).open():
        pass
    with open_edge(tmp_path) as edge:
        summary = replace(edge.summary, state="running", total=COVERED, last_day=COVERED, warnings=[])
        return summary, replace(edge.health, cover=())


@pytest.mark.parametrize(
    ("totals", "audit", "headline", "words"),
    [
        (COVERED, report(), "Protected", "in 22.0% of 500 misses. A blind guess gets 20.0%"),
        (COVERED, "The audit is running.", "Not measured yet", "is running"),
        (COVERED, report("unknown"), "Not measured yet", "500 misses are too few"),
        (COVERED, report("unknown", informed=False), "Not measured yet", "Without view counts"),
        (COVERED, report("a word of a later release"), "Not measured yet", ""),
        (Counter(requests=3, hits=3), "No miss.", "Not measured yet", "No miss"),
        (Counter(), "", "Not measured yet", "Nothing has been watched"),
        (COVERED, report("leaking", 0.4), "Partly protected", "40.0% of 500"),
        (COVERED, report("exposed", 0.95), "Not protected", "95.0% of 500"),
        (COVERED + Counter(bare=1), report(), "Some views were exposed", "1 of 5 misses in the last day"),
        (COVERED + Counter(partial_cover=2), report(), "Weak cover", "went out with fewer decoys than 4"),
        (Counter(requests=2, bare=2), "", "Not protected", "2 of 2 misses"),
    ],
)
def test_the_verdict_follows_the_log_and_the_audit(running, totals, audit, headline, words):
    summary, health = running
    verdict = judge(replace(summary, total=totals, last_day=totals), health, audit)
    assert (verdict.headline, verdict.tone == "good") == (headline, headline == "Protected")
    assert words in verdict.detail


def test_a_good_audit_is_not_called_protection_where_something_else_undoes_it(running):
    summary, health = running
    federating, lacking = replace(health, federation=FederationHealth("ready")), replace(health, cover=(GAP,))
    assert judge(summary, replace(federating, exact_sums=True), report()).headline == "Weak cover"
    assert judge(summary, replace(health, exact_sums=True), report()).headline == "Protected"
    assert judge(replace(summary, state="unresponsive"), health, report()).tone == "bad"
    assert [judge(summary, lacking, audit).headline for audit in (report(), "")] == ["Partly protected", "Weak cover"]


def test_an_edge_that_cannot_save_its_report_is_not_said_to_have_stopped(running):
    summary, health = running
    silent = with_findings(
        replace(summary, state="unresponsive"), health, StateDisk(Path(), refuses_health=True), START
    )
    assert protection.judge(silent, health, report()).headline == "The edge cannot write to its disk"


def test_a_proxy_without_decoys_is_called_neither_protected_nor_unprotected(running):
    summary, health = running
    proxied = SourceHealth(name="a", address="https://a.example", proxy="socks5h://127.0.0.1:1")

    def verdict(*sources):
        return judge(summary, replace(health, prefetch=0, sources=sources), report("exposed", 1))

    assert verdict(proxied)[:2] == ("neutral", "Behind a proxy, with no decoys")
    assert "sees every video" in verdict(proxied).detail
    assert "if many others share the proxy" in why_no_advice(replace(summary, sources=(proxied,)), "")
    for known in ({"proxy": ""}, {"has_headers": True}, {"address_is_whole": False}):
        assert verdict(proxied, replace(proxied, **known)).headline == "Not protected"


def test_the_share_of_views_named_is_given_only_once_it_means_something(running):
    summary, _ = running
    assert views_named(replace(summary, total=Counter(requests=3, hits=3)), "").value == "None so far"
    kept_for_later = Counter(requests=3, hits=3, full_cover=3)
    assert views_named(replace(summary, total=kept_for_later), "").value == "Not measured"
    audits = (report("leaking", 0.4), report(views_named=0.002), report("unknown"), "The audit is running.")
    assert [views_named(summary, audit).value for audit in audits] == [
        *("About 20 in 100", "Under 1 in 100", "Not known yet", "Not measured")
    ]


def test_no_figure_stands_under_an_answer_that_is_not_known(running):
    notes = [views_named(running[0], audit).note for audit in (report("unknown"), report("leaking", 0.4))]
    assert not any(map(str.isdigit, notes[0]))
    assert "names 200 of your last 1,000 views" in notes[1]


def test_misses_without_decoys_are_not_said_to_need_guessing(running):
    assert "A miss goes out in plain view" in views_named(running[0], report("exposed", 1, chance=1)).note


def test_only_one_size_is_advised_for_the_cache(running):
    summary, health = running
    adviser = Adviser(health, health.capacity, 100 * health.capacity)

    def sizes(*advised):
        findings = [Finding("cover.size", "warn", "", fix, is_advice=True) for fix in advised]
        full = replace(summary, findings=findings, advice=list(advised))
        edge = SimpleNamespace(summary=full, health=health, is_replay=False, adviser=adviser)
        return [piece for piece in advice(edge, report("leaking", 0.4)) if "cache_size" in piece]

    whole = 'To hold all of it, set cache_size = "70MB".'
    assert (sizes(), sizes(whole)) == ([adviser.larger_cache()], [whole])


def test_a_quiet_site_is_not_said_to_lack_view_counts(running):
    summary, health = running
    quiet = replace(health, sources=(SourceHealth(name="quiet", address="", counted=START),))
    assert "So few other people watch" in judge(summary, quiet, report("unknown", informed=False)).detail


def test_the_link_to_the_library_uses_a_name_that_the_browser_can_reach():
    assert library_address("http://0.0.0.0:8080/", "pi.local:8501") == "http://pi.local:8080/"
    assert library_address("http://[::]:8080/", "[fd00::1]:8501") == "http://[fd00::1]:8080/"
    assert library_address("http://0.0.0.0:8080/", "[") == "http://localhost:8080/"
    assert library_address("http://127.0.0.1:8080/", "pi.local:8501") == "http://127.0.0.1:8080/"


def test_a_share_never_rounds_to_none_or_all():
    shown = [percent(part, 100_000) for part in (0, 1, 50_000, 99_999, 100_000)]
    assert shown == ["0%", "0.1%", "50.0%", "99.9%", "100%"]


@pytest.mark.parametrize("span", [0, DAY, 7 * DAY, 366 * DAY, START])
def test_a_chart_has_few_steps_and_loses_no_hour_even_after_a_clock_jump_from_1970(span):
    hours = {int((START - span * part / 9) // HOUR * HOUR): Counter(hits=1) for part in range(10)}
    history = History.of(hours, min(hours), max(hours))
    assert len(history.totals) <= MOST_STEPS + 2
    assert history.sum()["hits"] == len(hours)


def test_a_quiet_hour_is_a_gap_and_not_a_hit_rate_of_zero():
    history = History.of({0: Counter(requests=4, hits=1), 7200: Counter(requests=2)}, 0, 7200)
    assert list(history.share("hits", "requests").values()) == [0.25, None, 0]


def test_the_distribution_counts_every_video_once():
    assert distribution({0.1: 5, 0.3: 2}, 0.3, 0.1) == {"0.1": 5, "0.2": 0, "0.3": 2}
    wide = distribution({1: 7, 50: 1, 51: 1, 1000: 2}, 1000, 1)
    assert (len(wide), wide["50"], wide["100"], wide["1000"]) == (20, 8, 1, 2)


def test_the_next_video_to_run_out_keeps_its_pace():
    assert seconds_to_limit([3, 10, 15], budget=15, cost=1, elapsed=20 * DAY) == 10 * DAY
    assert seconds_to_limit([0.2], budget=0.3, cost=0.1, elapsed=DAY) == pytest.approx(DAY / 2)
    assert seconds_to_limit([14], budget=15, cost=2, elapsed=DAY) is None


def test_edges_are_listed_in_natural_order_and_replays_keep_distinct_names(tmp_path):
    for edge in ("a/run/edge-10", "a/run/edge-2", "b/run/edge-2"):
        (tmp_path / edge).mkdir(parents=True)
        (tmp_path / edge / "index.db").touch()
    assert [edge.name for edge in edges_in(tmp_path / "a/run")] == ["edge-2", "edge-10"]
    assert len(Inputs(tmp_path / "absent", [tmp_path / "a/run", tmp_path / "b/run"]).edges()) == 3


@pytest.mark.parametrize(
    ("age", "misses", "stale"),
    [
        (FRESH_SECONDS + 1, 100, False),  # nothing new to audit
        (FRESH_SECONDS + 1, 101, True),
        (EARLY_FRESH_SECONDS + 1, 101, False),
        (EARLY_FRESH_SECONDS + 1, 201, True),  # a new edge, whose first report rests on little
    ],
)
def test_an_audit_is_run_again_only_when_it_would_say_something_new(age, misses, stale):
    assert AuditOutcome(report(), time.monotonic() - age, misses=100).is_stale(misses) == stale


def test_a_failed_audit_says_why_and_no_result_survives_the_erasing_of_history(tmp_path):
    audits = Audits()
    while "is running" in (outcome := audits.latest(tmp_path, misses=9)):
        time.sleep(0.05)
    assert outcome.startswith("No audit: no edge has run in")
    assert "nothing to audit" in audits.latest(tmp_path, misses=0)
    assert "is running" in audits.latest(tmp_path, misses=9)
    while "is running" in audits.latest(tmp_path, misses=9):
        time.sleep(0.05)
