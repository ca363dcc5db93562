"""Replay with an audience, alone, and in bytes. All traces are synthetic."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from edged.commands._replay_options import AudienceFlags
from edged.commands.replay import command
from edged.core.settings import HOUR
from edged.errors import UserError
from edged.replay.audience import split_trace
from edged.replay.driver import ReplayOptions, replay
from edged.replay.readers.trace import TraceOptions
from edged.sources.entry import Entry
from tests.rigs.traces import bursty, write_trace

WHOLE = bursty(requests=6000, videos=300, edges=20, days=3)
TRACE, AUDIENCE = split_trace(WHOLE, 2)
CATALOG = [Entry(video) for video in WHOLE.video_ids]


def run(trace=TRACE, **options):
    options = {"cache": "10", "audience": AUDIENCE, "alone": True} | options
    return replay(trace, CATALOG, ReplayOptions(**options))


def sent(result, until=np.inf, edge=None):
    view = result.provider
    batches = (view.times < until) & (edge is None or view.edges == edge)
    ahead = (view.ahead.times < until) & (edge is None or view.ahead.edges == edge)
    return view.videos[np.repeat(batches, view.sizes)].tolist(), view.ahead.videos[ahead].tolist()


@pytest.fixture(scope="module")
def usual():
    return run()


def test_the_edges_know_only_the_totals_at_the_last_reading(usual):
    reading = np.median(TRACE.times) // HOUR * HOUR
    within_hours = replace(AUDIENCE, times=AUDIENCE.times // HOUR * HOUR)
    changed = run(audience=replace(within_hours, videos=np.where(AUDIENCE.times < reading, AUDIENCE.videos, 0)))
    assert sent(changed, reading + HOUR) == sent(usual, reading + HOUR)
    assert sent(changed, reading + 3 * HOUR) != sent(usual, reading + 3 * HOUR)


def test_counts_raise_the_hit_ratio_and_never_is_the_same_as_no_audience(usual):
    never = run(counts_every=None)
    assert sent(never) == sent(run(audience=None))
    assert not len(never.provider.ahead.times)
    assert usual.hit_ratio > never.hit_ratio
    assert 0 < len(usual.provider.ahead.times) <= len(usual.provider.videos) / 4


def test_an_edge_that_is_alone_decides_the_same_whatever_the_others_watch():
    other = replace(TRACE, videos=np.where(TRACE.edges == 0, TRACE.videos, 0))
    first, second = (run(trace, audience=None) for trace in (TRACE, other))
    assert sent(first, edge=0) == sent(second, edge=0)
    assert not first.provider.sums
    assert first.edges[0].model.windows > 0


def test_the_result_does_not_depend_on_the_number_of_processes(usual):
    assert sent(run(processes=2)) == sent(usual)


@pytest.fixture
def edged_replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, trace in (("whole", WHOLE), ("trace", TRACE), ("audience", AUDIENCE)):
        write_trace(trace, tmp_path / f"{name}.csv")
    (tmp_path / "sizes.csv").write_text("video,size\n" + "".join(f"{video},1000\n" for video in WHOLE.video_ids))
    return lambda line: json.loads(
        CliRunner().invoke(command, [*line.split(), "--json"], catch_exceptions=False).stdout
    )


def test_splitting_a_trace_is_the_same_as_two_files_and_bytes_the_same_as_equal_videos(edged_replay, tmp_path):
    flags = "--alone --counts-every 6h --catalog sizes.csv"
    split = edged_replay(f"whole.csv --keep-edges 2 --cache 10 {flags}")
    files = edged_replay(f"trace.csv --audience audience.csv --cache 10kB --provider-log log {flags}")
    assert (split["hits"], split["fetches_per_request"]) == (files["hits"], files["fetches_per_request"])
    assert (files["cache_bytes"], files["bytes_viewed"]) == (10_000, 1000 * files["requests"])
    assert (files["bytes_per_byte"], files["batch_bytes_p90"]) == (pytest.approx(files["fetches_per_request"]), 5)
    with (tmp_path / "log/ahead.csv").open() as log:
        assert {row["edge"] for row in csv.DictReader(log)} == set(TRACE.edge_ids)
    edged_replay("trace.csv --policy lru --provider-log log")
    assert (tmp_path / "log/ahead.csv").read_text() == "time,edge,video\n"


@pytest.mark.parametrize("header", ["time,who,video", "time,unused,video"])
def test_an_audience_keeps_its_users_and_is_not_dealt_out_over_edges(tmp_path, capsys, header):
    rows = "".join(f"{10**9 + 3600 * row},u{row % 30},v{row}\n" for row in range(60))
    (tmp_path / "trace.csv").write_text(f"time,who,video\n{10**9},me,v1\n")
    (tmp_path / "others.csv").write_text(f"{header}\n{rows}")
    flags = AudienceFlags(tmp_path / "others.csv")
    _, options = flags.load([tmp_path / "trace.csv"], TraceOptions(columns={"user": "who"}))
    assert len(options.audience.user_ids) == (30 if "who" in header else 1)
    assert "edges" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--cache 20GB", "needs each video's size"),
        ("--counts-every often", "--counts-every 'often'"),
        ("--counts-every 0h", "a minute or more"),
        ("--keep-edges 2", "leaves no audience"),
        ("--keep-edges 1 --audience audience.csv", "use one of them"),
        ("--audience trace.csv", "names the trace itself"),
    ],
)
def test_flags_that_cannot_work_are_refused_with_the_cause(edged_replay, flags, cause):
    with pytest.raises(UserError, match=cause):
        edged_replay(f"trace.csv {flags}")
