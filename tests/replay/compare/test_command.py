import json
import re
import signal
import subprocess
import sys

import msgspec
import psutil
import pytest
from playwright.sync_api import sync_playwright

from edged.core.settings import Settings
from edged.errors import UserError
from edged.replay import metrics
from edged.replay.audit import audit
from edged.replay.compare.measure import SharedInputs
from edged.replay.compare.page import as_html
from edged.replay.compare.plan import Study
from edged.replay.compare.results import Base, parse_comparison
from edged.replay.compare.sweep import compare
from edged.replay.compare.tables import as_text
from edged.replay.driver import ReplayOptions, replay
from tests.support.system import edged, edged_in_process, need
from tests.support.traces import read, synthetic_csv

NAME = "<img src=x>&.csv"


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """The trace, the finished command and its folder."""
    folder = tmp_path_factory.mktemp("compare")
    trace = read(folder, synthetic_csv(requests=400), NAME)
    flags = "--policies ppvf,lru --cache 10% --caches 1,2,3,10%,50% --prefetches 2,4 --windows 24 --seed 3 --jobs 2"
    done = edged("compare", NAME, *flags.split(), "--no-ncf", cwd=folder)
    assert done.returncode == 0, done.stderr
    return trace, done, folder / "comparison"


def test_the_figures_are_those_of_a_plain_replay_and_audit(compared):
    trace, done, out = compared
    comparison = parse_comparison((out / "compare.json").read_bytes(), "compare.json")
    result = replay(trace, options=ReplayOptions(Settings("ppvf", prefetch=2), "10%", 3))
    figures, report = comparison.series("prefetch")["ppvf"][2], audit(result.provider, 3)
    assert (figures.hit_ratio, figures.decoys_per_miss) == (result.hit_ratio, result.decoys_per_miss)
    assert figures.jaccard == metrics.jaccard(metrics.scored_views(result), metrics.scored_exposure(result))
    assert (figures.attack.rate, figures.attack.chance) == (report.best.rate, report.chance)
    assert f"{result.hit_ratio:.2%}" in done.stdout
    assert figures.fetches_per_request == result.fetches_per_request > 1
    assert f"{comparison.policies['ppvf'].fetches_per_request:.2f}" in done.stdout.partition("Fetches a view")[2]
    assert "ppvf       The paper's method" in done.stdout
    assert "The attackers lacked what the provider's other viewers watched" in done.stdout
    assert "100%" in done.stderr
    assert comparison.sweeps() == ["cache", "prefetch", "window"]
    assert list(comparison.series("prefetch")["lru"].values()) == [comparison.policies["lru"]] * 2
    assert (comparison.policies["lru"].attack.rate, comparison.policies["lru"].budget_left) == (1, None)


def test_the_page_shows_the_figures_loads_nothing_and_keeps_names_as_text(compared):
    out = compared[2]
    comparison = parse_comparison((out / "compare.json").read_bytes(), "compare.json")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=need("chromium")) as browser:
        page = browser.new_page(viewport={"width": 380, "height": 800})
        asked, complaints = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((out / "compare.html").as_uri())
        assert (asked, complaints) == ([page.url], [])
        assert page.locator("h1").inner_text().endswith(NAME)
        shown = page.locator(".summary tbody td:first-of-type").all_inner_texts()
        assert shown == [f"{figures.hit_ratio:.2%}" for figures in comparison.policies.values()]
        marks = page.locator("figure", has_text="Hit ratio by cache size: large").locator(".chart .p6 .mark").all()
        assert marks[0].bounding_box()["y"] > marks[-1].bounding_box()["y"]  # more cache, more hits
        assert page.locator("svg.chart").count() == 11
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_fall_is_the_unprotected_hit_rate_less_the_exposed_one(tmp_path):
    pytest.importorskip("torch")
    plan = Study(["mav"], Base(5, 4, 15), {"budget": [15]}, audit=False, ncf=True)
    comparison = compare(SharedInputs(read(tmp_path, synthetic_csv(requests=400)), [], plan), ["trace.csv"])
    figures = comparison.policies["mav"]
    assert figures.ncf_fall == comparison.ncf_unprotected - figures.ncf_hit_rate
    assert "NCF fall by budget" in as_html(comparison)


def test_a_trace_of_one_request_still_makes_a_table_and_a_page(tmp_path):
    plan = Study(["ppvf-plus", "lfu"], Base(1, 4, 0), {"cache": [1], "prefetch": [0]})
    comparison = compare(SharedInputs(read(tmp_path, "time,video\n5,a\n"), [], plan), ["trace.csv"])
    assert "0.00%" in as_text(comparison)
    assert "nan" not in as_html(comparison)


def test_a_trace_shorter_than_the_papers_window_says_so_and_the_advice_helps(tmp_path):
    read(tmp_path, synthetic_csv(requests=300, days=1))

    def compared(*more):
        flags = "--policies ppvf,sage,bestfit,lru --sweeps none --no-audit --no-ncf --cache 5 --jobs 1 --json"
        return json.loads(edged_in_process("compare", "trace.csv", *flags.split(), *more, cwd=tmp_path).stdout)

    short = compared()
    assert "shorter than the 48-hour window of ppvf, sage and bestfit" in short["notes"][0]
    advised = compared(*short["notes"][0].split()[-2:])
    assert advised["notes"] == []
    assert advised["policies"]["ppvf"]["hit_ratio"] > short["policies"]["ppvf"]["hit_ratio"]


def test_the_audience_reaches_the_edges_and_the_attackers(tmp_path):
    read(tmp_path, synthetic_csv(requests=150))
    flags = ["trace.csv", "--keep-edges=1", "--counts-every=24h", "--alone", "--json"]
    only = ["--policies=ppvf-plus,lru", "--sweeps=none", "--no-ncf", "--jobs=1"]
    comparison = json.loads(edged_in_process("compare", *flags, *only, cwd=tmp_path).stdout)
    report, attack = (
        json.loads(edged_in_process("audit", *flags, cwd=tmp_path).stdout),
        comparison["policies"]["ppvf-plus"]["attack"],
    )
    assert (attack["rate"], attack["views_named"]) == (report["scores"][0]["rate"], report["views_named"])
    assert comparison["audience"] == {"requests": 150 - report["views"], "counts_every": 86400}
    assert "most watched that day" in [score["attacker"] for score in report["scores"]]
    assert any("only ppvf-plus reads the view counts" in note for note in comparison["notes"])


def test_json_goes_alone_to_standard_output(tmp_path):
    read(tmp_path, synthetic_csv(requests=50))
    flags = "--policies lru --sweeps none --no-audit --no-ncf --json"
    printed = json.loads(edged("compare", "trace.csv", *flags.split(), cwd=tmp_path).stdout)
    assert (printed["format"], printed["version"], printed["points"]) == ("edged-compare", 1, [])


@pytest.mark.parametrize("flag", ["--policies=best", "--caches=0%", "--budgets=nan", "--prefetches=99", "--cache=1GB"])
def test_a_bad_value_is_refused_in_one_line_before_any_replay(tmp_path, flag):
    read(tmp_path, synthetic_csv(requests=50))
    done = edged_in_process("compare", "trace.csv", "--no-ncf", "--policies=lru", flag, cwd=tmp_path)
    assert done.returncode
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "comparison").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_command_stops_its_workers(tmp_path, stop):
    read(tmp_path, synthetic_csv(requests=5000))
    command = [sys.executable, "-m", "edged", "compare", "trace.csv", "--no-ncf", "--no-audit", "--jobs", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        shown = b""
        while not re.search(rb"[1-9]\d*%\|", shown) and (more := process.stderr.read1()):
            shown += more
        workers = psutil.Process(process.pid).children()
        process.send_signal(stop)
        rest = process.stderr.read()  # ends when every process that shares the pipe has ended
    assert len(workers) >= 2
    assert b"Traceback" not in rest
    assert process.returncode in (130, -signal.SIGKILL)


def test_another_file_or_a_newer_format_is_not_taken_for_results(compared):
    results = json.loads((compared[2] / "compare.json").read_bytes())
    for change, problem in (
        ({"version": 2}, "upgrade"),
        ({"format": "x"}, "not a file"),
        ({"points": 1}, "not a file"),
    ):
        with pytest.raises(UserError, match=problem):
            parse_comparison(msgspec.json.encode(results | change), "compare.json")
