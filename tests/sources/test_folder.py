import csv
import os
import re
from urllib.parse import unquote_to_bytes

import pytest

from edged.demo.clips import make_hls, make_mp4
from edged.sources.catalogs.folder import scan_folder
from edged.sources.catalogs.reader import read_catalog
from tests.rigs.clips import make_dash
from tests.support.system import edged, edged_in_process

BASE = "https://cdn.example/library/"


def fill(root, *names, content="video"):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)
    return root


def test_a_streamed_video_is_one_entry_however_many_files_it_has(tmp_path):
    clip = make_mp4(tmp_path / "Kelp.mp4", seconds=2, height=72)
    tops = [make_hls(clip, tmp_path / "Ebb", fmp4=True), make_dash(clip, tmp_path / "Flood")]
    entries, skipped = scan_folder(tmp_path, BASE)
    assert [entry.url for entry in entries] == [BASE + str(path.relative_to(tmp_path)) for path in (*tops, clip)]
    assert [entry.title for entry in entries] == ["Ebb", "Flood", "Kelp"]
    assert [entry.duration for entry in entries[:2]] == [pytest.approx(2, abs=0.2)] * 2
    assert (entries[2].size, skipped) == (clip.stat().st_size, {})


@pytest.mark.parametrize(
    ("name", "series", "episode"),
    [
        ("Tide.Pools.S01E02.720p.mkv", "Tide Pools", 1002),
        ("shows/Dr. Kelp - s2e10 - Roots.mp4", "Dr. Kelp", 2010),
        ("Tide Pools/Season 03/S03E04.mp4", "Tide Pools", 3004),
        ("Reef 1x07/film.webm", "Reef", 1007),
        ("Ebb Tide/Season 01/01 - Crabs.mp4", "Ebb Tide", 1001),
        ("Ebb Tide/Staffel 2/Episode 3.mp4", "Ebb Tide", 2003),
        ("Ebb Tide/Specials/04.Bloopers.mp4", "Ebb Tide", 4),
        ("Ebb Tide/Ep.5/master.m3u8", "Ebb Tide", 5),
        ("Ebb Tide/Ebb Tide - 02.mp4", "Ebb Tide", 2),
        ("Ebb Tide (2020)/[Subs] ebb tide - 112v2 [1080p].mkv", "Ebb Tide (2020)", 112),
        ("Films/12 Otters.mp4", "", None),
        ("Probe 13/Probe 13.mp4", "", None),
        ("Kelp/Kelp-720.mp4", "", None),
        ("Kelp/Kelp 2019.mp4", "", None),
        ("Reef 1920x1080.mp4", "", None),
        ("Mass3e4.mp4", "", None),
    ],
)
def test_series_and_episode_come_from_the_name(tmp_path, name, series, episode):
    (entry,) = scan_folder(fill(tmp_path, name, content="#EXT-X-ENDLIST"), BASE).entries
    assert (entry.series, entry.episode) == (series, episode)


def test_any_file_name_gets_a_plain_id_of_its_own_and_a_url_that_leads_back_to_it(tmp_path):
    names = [
        "a b.mp4",
        "a/b.mp4",
        "a b.MKV",
        "50% #1?.mp4",
        "海.mp4",
        "!!.mp4",
        "two\nlines.mp4",
        os.fsdecode(b"\xe9.mp4"),
    ]
    entries = scan_folder(fill(tmp_path, *names), BASE.rstrip("/")).entries
    assert len({entry.id for entry in entries}) == len(names)
    assert all(
        re.fullmatch(r"\w[\w-]*", entry.id) and re.fullmatch(r"[\w%./:-]+", entry.url, re.A) for entry in entries
    )
    assert {os.fsdecode(unquote_to_bytes(entry.url.removeprefix(BASE))) for entry in entries} == set(names)


def test_what_is_left_out_is_counted(tmp_path):
    fill(tmp_path, "film.mp4", "film.srt", "._film.mp4", "live/0.ts")
    fill(tmp_path, "live/index.m3u8", content="#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n")
    fill(tmp_path, "all.m3u8", content="#EXTM3U\nfilm.mp4\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "broken.mp4").symlink_to("nowhere")
    entries, skipped = scan_folder(tmp_path, BASE)
    assert [entry.id for entry in entries] == ["film"]
    assert sorted(skipped.values()) == [1] * 6


def test_the_command_writes_a_catalog_that_is_safe_in_a_spreadsheet_and_reads_back(tmp_path):
    root = fill(tmp_path / "videos", "=SUM(1,2) S01E01.mp4", "@é;=1.mp4", "notes.txt")
    for name in ("catalog.csv", "catalog.json"):
        done = edged_in_process("catalog", root, "--base-url", BASE, "-o", tmp_path / name)
        assert (done.returncode, done.stderr) == (0, "Videos: 2. Left out: not videos (1)\n")
        assert read_catalog(tmp_path / name) == scan_folder(root, BASE).entries
    lines = (tmp_path / "catalog.csv").read_text("utf-8-sig").splitlines()
    assert [value for row in csv.reader(lines) for value in row if value.startswith(("=", "@"))] == []


def test_the_command_converts_an_ambiguous_catalog_once_told_how_to_read_it(tmp_path):
    (tmp_path / "old.csv").write_text("id;url;released\ncafé;a.mp4;01/02/2024\n", "cp1252")
    flags = "--encoding", "cp1252", "--date-order", "day-first", "--base-url", BASE
    done = edged("catalog", tmp_path / "old.csv", *flags, encoding="utf-8")
    assert done.stdout.splitlines()[1] == f"café,{BASE}a.mp4,café,,,,,2024-02-01"


@pytest.mark.parametrize(
    ("flags", "problem"),
    [((), "--base-url"), (("--base-url", "cdn/x"), "http://"), (("--base-url", BASE), "no videos")],
)
def test_a_refusal_is_one_line_and_keeps_the_old_catalog(tmp_path, flags, problem):
    fill(tmp_path, "catalog.csv", content="old")
    done = edged_in_process("catalog", tmp_path, *flags, "-o", tmp_path / "catalog.csv")
    assert (done.returncode, len(done.stderr.splitlines()), problem in done.stderr) == (1, 1, True)
    assert (tmp_path / "catalog.csv").read_text() == "old"
