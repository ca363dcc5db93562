"""Series and channels read from names. All names are made up."""

import pytest

from edged.sources.entry import Entry
from edged.sources.series import Grouping, groupings

OTHERS = [Entry(name) for name in ("Alder", "Birch", "Cedar", "Damson", "Elm", "Fir")]


def grouped(*entries):
    return [grouping for _, grouping in groupings([*entries, *OTHERS])][: len(entries)]


@pytest.mark.parametrize(
    ("name", "series", "episode"),
    [
        ("Tide Pools S02E05", "Tide Pools", 2005),
        ("Tide Pools: Season 1: Chapter 12", "Tide Pools", 1012),
        ("Tide Pools: Staffel 3: Die Flut", "Tide Pools", None),
        ("Tide Pools: Temporada 2: La ola (Episodio 3)", "Tide Pools", 2003),
        ("Tide Pools: Part 2: Either/Or", "Tide Pools", None),
        ("Star Reef: Voyager: Season 4: Home", "Star Reef: Voyager", None),
        ("shows/Tide.Pools.S01E02.720p.mp4", "Tide Pools", 1002),
    ],
)
def test_a_name_that_says_it_is_an_episode_needs_no_other(name, series, episode):
    assert grouped(Entry(name)) == [Grouping(series, episode, "", certain=True)]


@pytest.mark.parametrize(
    ("pattern", "series", "first"),
    [
        ("Tide Pools/Season 01/0{} - Pups.mp4", "Tide Pools", 1001),
        ("Tide Pools/Season 02/Episode {}.mp4", "Tide Pools", 2001),
        ("Reef Knights/Reef Knights - 0{}.mp4", "Reef Knights", 1),
        ("Reef Knights/{}/index.m3u8", "Reef Knights", 1),
        ("Knots #{}: the bowline", "Knots", 1),
        ("Building a boat, part {}", "Building a boat", 1),
        ("Tide Pools: Limited Series: Episode {}", "Tide Pools", 1),
        ("Tide Pools: シーズン1: 波{}", "Tide Pools", None),
        ("Tide Pools | Low water {} times", "Tide Pools", None),
    ],
)
def test_other_names_make_a_series_once_three_share_them(pattern, series, first):
    entries = [Entry(pattern.format(number)) for number in (1, 2, 3)]
    assert [each[:2] for each in grouped(*entries)] == [(series, first and first + step) for step in range(3)]
    assert [each.series for each in grouped(*entries[:2])] == ["", ""]


def test_titles_and_addresses_are_read_where_ids_say_nothing():
    by_title = Entry("a1", "https://m.example/9f.mp4", "Tide Pools S01E04")
    by_address = Entry("a2", "https://m.example/tv/Tide%20Pools%20S01E05.mp4?token=1x02", "The pups")
    assert [each[:2] for each in grouped(by_title, by_address)] == [("Tide Pools", 1004), ("Tide Pools", 1005)]


def test_a_folder_is_a_channel_unless_it_holds_most_of_the_source():
    names = [f"cooking/{name}.mp4" for name in "abc"] + [f"videos/{name}.mp4" for name in "defgh"]
    assert [each.channel for _, each in groupings([Entry(name) for name in names])] == ["cooking"] * 3 + [""] * 5


def test_numbered_films_are_no_series_and_what_is_stated_is_kept():
    assert {each for _, each in groupings([Entry(f"film-{number}") for number in range(9)])} == {Grouping()}
    stated = Entry("x/Other S09E09.mp4", series="Tide Pools", episode=3, channel="Sea")
    assert grouped(stated) == [Grouping("Tide Pools", 3, "Sea", certain=True)]
