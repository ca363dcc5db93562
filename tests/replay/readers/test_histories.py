"""One account's history, as each service exports it, is read without flags."""

import json

import pytest

from edged.errors import UserError
from edged.parsing import packing
from edged.sources.entry import Entry
from tests.support.exports import HISTORIES, NETFLIX_HEADER, takeout_page
from tests.support.traces import NOON, read, rows

EPISODE = "Ebb: Season 1: Crabs, Mostly (Episode 2)"
EXPECTED = {  # the two videos, and the note's last words
    "Netflix activity": ("Kelp", EPISODE, "previews and trailers (1)"),
    "Netflix activity in Dutch": ("Kelp", EPISODE, "previews and trailers (1)"),
    "Netflix history": ("Kelp", "Ebb: Season 1: Crabs", "left out 2 of its rows: with no title (2)"),
    "Netflix history in German": ("Kelp", "Ebb: Staffel 1: Krabben", None),
    "Prime Video": ("Kelp", "Crabs-Ebb", "previews and trailers (1); with no title (1)"),
    "Letterboxd": ("Kelp (2019)", "Kelp (1950)", None),
    "IMDb": ("tt1", "tt2", None),
    "Trakt": ("Kelp (2019)", "Ebb (2020) S01E02", "without a date (1)"),
    "Trakt as a table": ("Kelp (2019)", "Ebb (2020) S01E02", None),
    "Takeout page": ("kelp", "ebb", "ads (1); without a URL (1)"),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_is_one_household_and_what_is_no_view_is_counted(tmp_path, name):
    trace, (first, second, note) = read(tmp_path, HISTORIES[name]), EXPECTED[name]
    assert [(time // 86400 - NOON // 86400, video) for time, video, _, _ in rows(trace)] == [(0, first), (12, second)]
    assert (trace.edge_ids, trace.is_household) == (["e0"], True)
    assert trace.notes[0].endswith(note) if note else not trace.notes


def sittings(*plays):
    """Each is a profile, a day, and the minutes of the video at which it began and ended."""
    lines = (
        f"{who},2024-01-{day:02} 12:{row:02}:00,00:{end - start:02}:00,,Kelp,,TV,00:{end:02}:00,,NO\n"
        for row, (who, day, start, end) in enumerate(plays)
    )
    return NETFLIX_HEADER + "".join(reversed(list(lines)))


@pytest.mark.parametrize(
    ("plays", "views"),
    [
        ([("Ana", 1, 0, 10), ("Ana", 1, 10, 20), ("Ana", 9, 19, 50)], 1),
        ([("Ana", 1, 0, 1), ("Ana", 3, 0, 50)], 1),  # autoplay began it
        ([("Ana", 1, 0, 9), ("Ana", 3, 0, 50)], 1),  # given up early, and begun again
        ([("Ana", 1, 0, 50), ("Ana", 1, 0, 50)], 2),
        ([("Ana", 1, 0, 25), ("Ana", 2, 25, 50), ("Ana", 5, 0, 25), ("Ana", 6, 25, 50)], 2),
        ([("Ana", 1, 0, 25), ("Bo", 1, 25, 50)], 2),
    ],
)
def test_a_resumed_play_is_one_view_and_a_video_watched_again_is_another(tmp_path, plays, views):
    trace = read(tmp_path, sittings(*plays))
    assert len(trace) == views
    assert any(f"{len(plays) - views} of its rows resume" in note for note in trace.notes) == (views < len(plays))
    assert len(read(tmp_path, sittings(*plays), resumed="keep")) == len(plays)


def test_a_show_is_not_one_video_where_a_table_has_its_episodes(tmp_path):
    trace = read(tmp_path, "Date,Time,Title,Episode Title\n2024-01-02,12:00,Ebb,Crabs\n2024-01-02,12:01,Kelp,\n")
    assert [row[:2] for row in rows(trace)] == [(NOON, "Ebb: Crabs"), (NOON + 60, "Kelp")]


def test_profiles_are_edges_only_on_request(tmp_path):
    assert read(tmp_path, HISTORIES["Netflix activity"], edges=2).edge_ids == ["e0", "e1"]


def test_a_table_that_may_hold_resumed_plays_says_so_and_joins_them_on_request(tmp_path):
    content = "time,video,user,edge\n" + "".join(f"{600 * n},v{n // 4},u{n % 2},e\n" for n in range(12))
    assert "50% of the rows repeat" in read(tmp_path, content).notes[0]
    assert len(read(tmp_path, content, resumed="join")) == 6


def test_the_order_of_a_history_settles_dates_that_fit_both_ways(tmp_path):
    content = "Title,Date\nc,{}\nb,{}\na,{}\n"
    expected = read(tmp_path, content.format("2024-03-01", "2024-02-05", "2024-02-05"))
    assert [row[1] for row in rows(expected)] == ["a", "b", "c"]
    for dates in (("3/1/24", "2/5/24", "2/5/24"), ("01/03/2024", "05/02/2024", "05/02/2024")):
        assert rows(read(tmp_path, content.format(*dates))) == rows(expected)
    with pytest.raises(UserError, match="--date-order"):
        read(tmp_path, content.format("3/3/24", "2/3/24", "1/3/24"))


def test_a_takeout_page_gives_titles_and_channels_wherever_blocks_are_cut(tmp_path, monkeypatch):
    for size in (61, 97, 1000):
        monkeypatch.setattr(packing, "BLOCK_BYTES", size)
        trace = read(tmp_path, HISTORIES["Takeout page"])
        assert trace.times.tolist() == [NOON, NOON + 12 * 86400]
    channel = "https://tube.example/channel/sea"
    assert trace.completed([Entry("kelp", title="kelp", duration=9), Entry("reef")]) == [
        Entry("ebb", title="Ebb & flow 01.02.2003", channel=channel),
        Entry("kelp", title="Kelp", duration=9, channel=channel),
        Entry("reef"),
    ]


def test_a_takeout_page_in_an_unknown_zone_or_language_or_cut_short_says_so(tmp_path):
    link = '<a href="https://tube.example/watch?v=a">A</a><br>'
    trace = read(tmp_path, takeout_page([link + "2 Jan 2024, 12:00:00 XYT"]))
    assert (trace.times.tolist(), "zone XYT is not known" in trace.notes[0]) == ([NOON], True)
    with pytest.raises(UserError, match=r"cannot read a date.*choose JSON"):
        read(tmp_path, takeout_page([link + "2 ม.ค. 2567 12:00:00 ICT"]))
    with pytest.raises(UserError, match="cut short"):
        read(tmp_path, HISTORIES["Takeout page"][:-300])


def test_trakts_list_of_watched_shows_is_read_and_its_watchlist_is_not(tmp_path):
    episodes = [{"number": number, "last_watched_at": f"2024-01-0{number}T12:00:00Z"} for number in (1, 2)]
    show = {"last_watched_at": "x", "show": {"title": "Ebb"}, "seasons": [{"number": 3, "episodes": episodes}]}
    trace = read(tmp_path, json.dumps([show]))
    assert (trace.video_ids, "only the last view" in trace.notes[0]) == (["Ebb S03E01", "Ebb S03E02"], True)
    with pytest.raises(UserError, match="a list or a collection from Trakt"):
        read(tmp_path, json.dumps([{"listed_at": "2024-01-02", "movie": {"title": "Kelp"}}]))
