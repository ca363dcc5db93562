import json

import pytest

from edged.daemon.status import summarise
from edged.daemon.status_text import render
from edged.federation.edge import Release, Status
from edged.findings.privacy import EXACT_SUMS
from edged.sources.health import SourceHealth
from tests.support.live_edge import Bench
from tests.support.system import edged


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


async def warnings_of(bench, edge):
    await edge.save()
    return " ".join(summarise(bench.directory, bench.now).warnings)


async def test_the_command_prints_what_the_edge_did(bench):
    async with bench.open(policy="lru") as edge:
        await bench.watch(edge, 1, 1, 1, 2)
    summary = json.loads(edged("status", "--state-dir", bench.directory, "--json").stdout)
    assert (summary["state"], summary["hit_ratio"], summary["cache_used"]) == ("stopped", 0.5, 200)
    text = render(summarise(bench.directory))
    assert "4, 50.0% of them hits" in text
    assert "fetches no decoys" in text
    assert "film" not in text


def test_a_folder_without_an_edge_gets_one_line(tmp_path):
    result = edged("status", "--state-dir", tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "no edge has run" in result.stderr


async def test_a_sound_edge_warns_only_of_its_cover_until_it_falls_silent(bench):
    async with bench.open() as edge:
        assert await warnings_of(bench, edge) == " ".join(gap.text for gap in edge.health.cover)
        assert [gap.kind for gap in edge.health.cover] == ["size", "counts", "series"]
        assert summarise(bench.directory, bench.now).state == "running"
        assert summarise(bench.directory, bench.now + 600).state == "unresponsive"


async def test_it_says_why_federation_sends_nothing_and_passes_on_no_terminal_codes(bench):
    async with bench.open() as edge:
        edge.learning.report(Status("withholding", "Sending nothing: only 2 edges\x1b[2J answered.", {"signature": 3}))
        assert "cohort at present: Sending nothing: only 2 edges" in await warnings_of(bench, edge)
        text = render(summarise(bench.directory, bench.now))
    assert "signature: 3" in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("keys", "exact"), [({"policy": "ppvf"}, True), ({"privacy": {"noise": 0}}, True), ({}, False)]
)
async def test_it_says_what_exact_sums_reveal(bench, keys, exact):
    async with bench.open(**keys) as edge:
        await edge.save()
        assert (EXACT_SUMS in render(summarise(bench.directory))) == exact
        edge.learning.report(Status("ready", "In a cohort.", {}))
        assert (EXACT_SUMS in await warnings_of(bench, edge)) == exact


async def test_the_privacy_spent_on_federation_is_that_of_the_worst_round(bench):
    async with bench.open() as edge:
        for window, epsilon, worst in ((1, 0.9, 0.9), (2, 0.5, 0.9), (3, None, None)):
            await edge.learning.take_window(Release(window, 60, ("a", "b", "c"), epsilon, epsilon and 1e-6))
            await edge.save()
            assert summarise(bench.directory).rounds.epsilon == worst


async def test_bare_fetches_a_spent_allowance_and_a_failing_origin_are_never_silent(bench):
    async with bench.open(origin={"daily_decoy_allowance": 0, "when_spent": "bare"}) as edge:
        edge.recorder.finish(await edge.decisions.view("film-001", "client", bare=True), {}, ["film-001"])
        warnings = await warnings_of(bench, edge)
    assert "1 of 1 miss in the last day went out with no decoy" in warnings
    assert "allowance is spent, so misses go out without decoys" in warnings
    assert "Every video of the latest download failed" in warnings


async def test_each_source_shows_its_progress_what_it_left_out_and_its_failure(bench):
    async with bench.open() as edge:
        edge.health.sources = (
            SourceHealth(name="a.example", address="", step="listing videos", done=100, total=2000),
            SourceHealth(name="b.example", address="", state="failed", videos=7, skipped={"live": 2}, error="500"),
        )
        assert "b.example could not be synced, so its last good list is in use: 500" in await warnings_of(bench, edge)
        text = render(summarise(bench.directory, bench.now))
    assert "a.example: 0 videos, syncing (listing videos: 100 of 2,000)" in text
    assert "b.example: 7 videos. Left out: live (2)" in text
