"""The recipe for the scenes of the published figures. All data here is synthetic."""

import subprocess
import sys
from pathlib import Path

import pytest

from edged.replay.readers.trace import read_traces
from edged.sources.catalogs.reader import read_catalog

IN_2013, IN_2014 = 1_370_000_000, 1_400_000_000


def write_scenes(folder, ratings):
    (folder / "movies.dat").write_text("0000001::Été: One (2001)::Drama|War\n0000002::Two (2002)::\n", "utf-8")
    (folder / "ratings.dat").write_text("\r\n".join(ratings))
    command = [sys.executable, "-m", "benchmarks.scenes", folder, "--movietweetings", folder, "--days", "2"]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)


def read_scene(folder):
    catalog = {entry.id: entry for entry in read_catalog(folder / "catalog.csv", need_urls=False)}
    return catalog, read_traces([folder / "trace.csv"]), read_traces([folder / "audience.csv"])


def test_a_regular_rater_gets_an_edge_and_homes_watch_released_videos_in_their_languages(tmp_path):
    ratings = [f"1::{film:07}::8::{IN_2013 + film}" for film in range(1, 61)]
    write_scenes(tmp_path, [*ratings, f"2::0000001::5::{IN_2013}", f"2::0000099::5::{IN_2014}"]).check_returncode()
    catalog, trace, audience = read_scene(tmp_path / "person")
    assert (len(catalog), catalog["tt0000001"].category) == (60, "Drama")
    assert (trace.edge_ids, len(trace), len(audience)) == (["u1"], 60, 1)

    catalog, trace, audience = read_scene(tmp_path / "homes")
    assert set(trace.user_ids).isdisjoint(audience.user_ids)
    watched = [catalog[trace.video_ids[video]] for video in trace.videos]
    assert all(entry.released <= time for entry, time in zip(watched, trace.times, strict=True))
    foreign = {
        (home, entry.language) for home, entry in zip(trace.edges, watched, strict=True) if entry.language != "en"
    }
    assert len(foreign) == len(dict(foreign)) > 5


@pytest.mark.parametrize(("line", "cause"), [("1,2,3,4", "line 1: expected 4"), ("1::2::3::x", "line 1: the time")])
def test_a_file_that_is_not_movietweetings_is_refused_in_one_line(tmp_path, line, cause):
    run = write_scenes(tmp_path, [line])
    assert (run.returncode, run.stderr.count("\n")) == (1, 1)
    assert cause in run.stderr
