"""`edged replay` and `edged audit`, as a user runs them."""

import csv
import json

import pytest

from tests.support.system import edged, edged_in_process
from tests.support.traces import synthetic_csv


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text(synthetic_csv().replace(",v1,", ",=1+1,"))
    return path


def table(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def test_the_json_agrees_with_the_provider_log_and_repeats_with_the_seed(trace, tmp_path):
    first, second = (edged("replay", trace, "--json", "--provider-log", tmp_path / name) for name in "ab")
    figures, fetches = json.loads(first.stdout), table(tmp_path / "a/fetches.csv")
    times = [int(row["time"]) for row in table(trace)]
    scored_from = times[0] + (times[-1] - times[0]) / 3
    misses = sum(row["real"] == "1" and int(row["time"]) >= scored_from for row in fetches)
    assert (figures["policy"], figures["edges"], figures["decoys_per_miss"]) == ("ppvf-plus", 3, 4)
    assert figures["requests"] == sum(time >= scored_from for time in times) == figures["hits"] + misses
    assert list(fetches[0]) == ["batch", "time", "edge", "video", "real"]
    assert list(table(tmp_path / "a/sums.csv")[0]) == ["start", "end", "video", "value"]
    assert "'=1+1" in {row["video"] for row in fetches}
    assert (second.stdout, table(tmp_path / "b/fetches.csv")) == (first.stdout, fetches)
    assert "requests" in first.stderr


def test_an_edges_records_are_audited_like_the_replay_that_left_them(trace, tmp_path):
    lone = ("--columns", "time=time,video=video,edge=user", "--policy", "mav")
    trace.write_text(synthetic_csv(users=1, requests=300))
    assert "Hit ratio" in edged_in_process("replay", trace, *lone, "--state-dir", tmp_path / "state").stdout
    recorded = json.loads(edged_in_process("audit", "--state-dir", tmp_path / "state/edge-u0", "--json").stdout)
    replayed = json.loads(edged_in_process("audit", trace, *lone, "--json").stdout)
    assert [key for key in replayed if recorded[key] != replayed[key]] == ["lacked", "verdict"]
    assert "what other edges fetched" in recorded["verdict"]
    assert "of 20 batches" in edged_in_process("audit", "--state-dir", tmp_path / "state/edge-u0", "--last", 20).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("replay", "--cache", "lots"), "cache size 'lots'"),
        (("replay", "--budget", "-1"), "budget is -1"),
        (("replay", "--speed", "2"), "--speed needs --to"),
        (("replay", "--policy", "lru", "--broker", "mqtt://127.0.0.1:1"), "lru does not"),
        (("audit", "--last", "5"), "either a trace or"),
    ],
)
def test_bad_arguments_get_one_line(trace, arguments, cause):
    result = edged_in_process(*arguments, trace)
    assert result.returncode
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1
