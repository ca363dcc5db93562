"""Series and channels read from names. All names are made up."""

# ruff: noqa: RUF001 (the letters of other scripts are meant)

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.parsing.naming import episode_code, season_and_number, split_episode
from edged.sources.entry import Entry
from edged.sources.series import Grouping, groupings

OTHERS = [Entry(f"{tree} {size}") for tree in ("Alder", "Birch", "Cedar", "Elm") for size in ("tall", "low", "wide")]
SUBJECTS = ("Crabs", "Kelp and gulls", "Otters at night")


def grouped(*entries):
    return [grouping for _, grouping in groupings([*entries, *OTHERS])][: len(entries)]


def titled(titles, channel="Sea"):
    return [Entry(f"{channel} {title}?", title=title, channel=channel) for title in titles]


def shows(entries):
    """As the library has them: videos that only begin alike are in none."""
    return [
        (each.series, each.episode is not None and season_and_number(each.episode))
        for each in grouped(*entries)
        if each.certain or each.episode is not None
    ]


@pytest.mark.parametrize(
    ("pattern", "series", "first"),
    [
        ("Tide Pools S02E0{}", "Tide Pools", 2001),
        ("Tide Pools: Season 1: Chapter 1{}", "Tide Pools", 1011),
        ("Tide Pools: Staffel {}: Die Flut", "Tide Pools", None),
        ("Tide Pools: Temporada 2: La ola (Episodio {})", "Tide Pools", 2001),
        ("Tide Pools: Part {}: Either/Or", "Tide Pools", None),
        ("Star Reef: Voyager: Season {}: Home", "Star Reef: Voyager", None),
        ("shows/Tide.Pools.S01E0{}.720p.mp4", "Tide Pools", 1001),
    ],
)
def test_names_with_a_season_make_a_series_of_two_and_none_of_one(pattern, series, first):
    entries = [Entry(pattern.format(number)) for number in (1, 2)]
    assert grouped(*entries) == [Grouping(series, first and first + step, "", certain=True) for step in range(2)]
    assert grouped(entries[0]) == [Grouping()]


@pytest.mark.parametrize(
    ("pattern", "series", "first"),
    [
        ("Tide Pools/Season 01/0{} - Pups.mp4", "Tide Pools", 1001),
        ("Tide Pools/Season 01/{} Pups.mp4", "Tide Pools", 1001),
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


WITHOUT_SEASON = """
    {n}/3 Reef; Reef {n}/3 {s}; Reef No. {n}; Reef N.º {n}; Reef Episode: {n}; Reef Episode No. {n}; Reef 第 {n} 集
    Reef ({n}/3); Reef [{n}/8] {s}; Reef: {s} ({n}/3); Reef {n}/3: {s}; Reef ({n} of 3); Reef (Teil {n} von 3)
    Reef #{n}; {s} | Reef Ep. {n}; {s} - Reef, Episode {n}; Ep {n}: {s} | Reef; {s} (Reef #{n})
    {s} | Episode {n} | Reef; #{n} Reef - {s}; Reef Episode #{n}; Reef EP0{n} {s}; Reef E0{n}; Reef - {s} - Folge {n}
    Reef {n}. Folge; Reef Nr. {n}; Reef ép. {n} : {s}; Reef, {n}e épisode; Reef - Puntata {n}: {s}; Reef {n}ª puntata
    Reef Capítulo {n}; Reef Cap. {n}; Reef afl. {n}; Reef avsnitt {n}; Reef odc. {n}; Reef {n}. díl; Reef {n}. rész
    Reef {n}. Bölüm; REEF {n}. BÖLÜM; Reef Tập {n}; Reef. {n} серия; Reef. Серия {n}; Reef {n}-я серия (2023)
    Reef. Выпуск №{n}; Reef. Часть {n}; Reef Επεισόδιο {n}; Reef الحلقة {n}; Reef قسمت {n}; Reef פרק {n}
    Reef एपिसोड {n}; Reef भाग {n}; Reef ตอนที่ {n}; Reef Eps {n}; Reef 第{n}話「{s}」; Reef第{n}集; 【Reef】第{n}回 {s}
    《Reef》第{n}期; Reef {n}화; Reef 제{n}회; [Reef] {n}부 {s}; Reef ＃{n}; Reef {n}: {s}; Reef - 0{n} [1080p]
    Reef - {n} - {s}; Reef ({n}); Reef 0{n} {s}; Reef, Lesson {n}; Reef Day {n} - {s}; Reef Ep. {n}: Rome, Part 2
    10 {s} in 2024 | Reef #{n}; Reef Episode {n} (1/2); Reef Ep {n} - The 10x12 shed
    Reef Episode – {n} {s}; Reef Episode ({n}) {s}; Reef Episode No {n} {s}; Reef Episode Number {n} {s}; Reef эп. {n}
    Reef E\u0301pisode {n} {s}; REEF ΕΠΕΙΣΟΔΙΟ {n}; Reef, del {n} av 8; Reef les {n}: {s}; Reef الحلقة رقم {n}
"""
IN_SEASON_TWO = """
    Reef 2×0{n}; Reef Saison 2 Épisode {n}
    Reef S2 E{n}; Reef S2:E{n} {s}; Reef - S02 EP0{n}; Reef 2x0{n} {s}; Reef Season 2, Episode {n}; Reef Series 2 Ep {n}
    Reef Episode {n} (Season 2); Reef Staffel 2 Folge {n}; Reef T2 E{n}; Reef T2E{n}; Reef Temporada 2 Capítulo {n}
    Reef 2 сезон {n} серия; Reef Сезон 2 Серия {n}; Reef {n} серия 2 сезон; Reef 2. Sezon {n}. Bölüm; Reef 第2季 第{n}集
    Reef 第二季第{n}集; Reef 第2期 第{n}話; Reef 시즌2 {n}화; Reef S2 - 0{n}; Reef الموسم 2 الحلقة {n}
    Reef Season Two, Episode {n}; {s} | Reef S02E0{n}; S02E0{n} {s} | Reef; {s} | S2 E{n} | Reef; Reef (S02/E0{n})
    Reef Season 2 Part {n}; {s} | S02E0{n} | Reef; Reef S2 F{n}; Reef T2 C{n} {s}; Reef S02xE0{n}; Reef T2xE{n}
"""


def forms(text):
    return [form for line in text.strip().splitlines() for form in line.strip().split("; ")]


@pytest.mark.parametrize(
    ("form", "season"), [*((form, 0) for form in forms(WITHOUT_SEASON)), *((form, 2) for form in forms(IN_SEASON_TWO))]
)
def test_the_marks_of_many_languages_are_read_wherever_they_stand(form, season):
    found = shows(titled(form.format(n=n, s=subject) for n, subject in enumerate(SUBJECTS, 1)))
    assert [(series.title(), episode) for series, episode in found] == [("Reef", (season, n)) for n in (1, 2, 3)]


@pytest.mark.parametrize(
    ("form", "numbers", "first"),
    [
        ("Reef, Part {}", ("III", "IV", "V"), 3),
        ("Reef: Chapter {}", ("Nine", "Ten", "Eleven"), 9),
        ("Reef 第{}話", ("十九", "二十", "二十一"), 19),
        ("Reef 第{}話", "１２３", 1),
        ("Reef الحلقة {}", "١٢٣", 1),
        ("Reef #{}", (999, 1000, 1001), 999),
        ("Reef Episode {}: Crabs", ("999", "1,000", "1,001"), 999),
        ("Reef, Folge {}", ("999", "1.000", "1.001"), 999),
        ("Reef {} 蟹", "⑨⑩⑪", 9),
        ("Reef - Episódio {}", ("um", "dois", "três"), 1),
        ("Reef قسمت {}", ("اول", "دوم", "سوم"), 1),
        ("Reef - {}", (1099, 1100, 1101), 1099),
    ],
)
def test_numbers_may_be_spelled_out_or_pass_999(form, numbers, first):
    entries = titled(map(form.format, numbers))
    assert shows(entries) == [("Reef", (0, first + step)) for step in range(3)]
    codes = [each.episode for each in grouped(*entries)]
    assert codes == sorted(codes)


@pytest.mark.parametrize("form", ["Episode {n}: {s}", "{s} (Ep. {n})", "{n}. {s}", "Week {n}: {s}", "{s} S00E0{n}"])
def test_a_channel_names_the_show_that_its_titles_do_not(form):
    titles = [form.format(n=n, s=subject) for n, subject in enumerate(SUBJECTS, 1)]
    assert shows(titled(titles)) == [("Sea", (0, n)) for n in (1, 2, 3)]
    assert shows([entry for title in titles for entry in titled([title], channel=title[::-1])]) == []


@pytest.mark.parametrize(
    "titles",
    forms("""
        Crabs #1 hit|Kelp #1 hit|Gulls #2 hit; Say no 1 time|Say no 2 times|Say no 3 times
        Building a 10x12 shed|Building a 10x13 shed|Building a 10x14 shed; Plans 8x10|Plans 10x12|Plans 12x16
        Review 0x14|Review 0x15|Review 0x16; Demo 1280x720|Demo 1920x1080|Demo 640x480
        Tent 3x10 m|Tent 3x11 m|Tent 3x12 m; Top 3: Crabs|Top 4: Kelp|Top 5: Gulls
        3 ways to fish|4 knots to know|5 tips for crabs; Fair 2021|Fair 2022|Fair 2023
        News 01.02.2024|News 02.02.2024|News 03.02.2024; News 2024-02-01|News 2024-02-02|News 2024-02-03
        News May 1, 2024|News May 2, 2024|News May 3, 2024; 1. März 2024|2. März 2024|3. März 2024
        Snake 3.10|Snake 3.11|Snake 3.12; Saloon E30|Saloon E36|Saloon E46; Bug #120|Bug #455|Bug #9012
        Add 1/2 cup|Add 2/3 cup|Add 3/4 cup; Phone S21 review|Phone S22 review|Phone S23 review; Clip 1|Clip 2|Clip 3
        Rome, Part 1|Mars, Part 2|Kelp, Part 3; Step 1 done|Sheep 2 go|Deep 3 times; Mass 9:00|Mass 10:00|Mass 11:00
        Reef Ep. 1|Reef Ep. 1 (again)|Reef Ep. 1 (HD); Reef 全11話|Reef 全12話|Reef 全13話
        The day I left|Part I liked|Act V; Les 3 erreurs|Les 4 saisons|Les 5 Sens
        1日3回の体操|1日4回の歯磨き|1日5回の礼拝
        Marcha del 1 de mayo|Fiesta del 2 de junio|Sorteo del 3 de enero; Lens S2 F1.4|Lens S2 F2.8|Lens S2 F3.5
    """),
)
def test_sizes_dates_versions_and_counts_are_no_episodes(titles):
    assert shows(titled(titles.split("|"))) == []


def test_shows_of_one_name_in_two_channels_stay_apart():
    titles = [f"Vlog #{n}" for n in (1, 2, 3)]
    found = shows([*titled(titles, "Ann"), *titled(titles, "Bo"), *titled(titles[:2], "Cy")])
    assert [series for series, _ in found] == ["Vlog (Ann)"] * 3 + ["Vlog (Bo)"] * 3


def test_a_stray_number_beside_a_show_makes_no_show_of_one():
    found = shows(titled(["Knots #1", "KNOTS #2", "Knots #3", "We are #4"]))
    assert found == [("Knots", (0, n)) for n in (1, 2, 3)]


def test_a_channels_own_show_may_run_beside_a_named_one():
    found = shows(titled(form.format(n) for form in ("Knots #{}", "Episode {}") for n in (1, 2, 3)))
    assert found == [(series, (0, n)) for series in ("Knots", "Sea") for n in (1, 2, 3)]


def test_a_plainly_marked_show_may_be_the_whole_source():
    assert [each[:2] for _, each in groupings(titled(f"Reef Ep. {n}" for n in (1, 2, 3)))] == [
        ("Reef", n) for n in (1, 2, 3)
    ]


def test_the_order_of_the_catalog_changes_nothing():
    entries = titled(form.format(n=n, s=s) for form in forms(WITHOUT_SEASON)[:15] for n, s in enumerate(SUBJECTS, 1))
    assert dict(groupings(entries)) == dict(groupings(random.Random(1).sample(entries, len(entries))))


@given(st.lists(st.lists(st.sampled_from([*"12 0xse#/(:.第話十İ²٣", "part ", " ii", "9" * 30, "сезон"])).map("".join)))
def test_any_titles_give_sound_groupings(titles):
    for _, each in groupings([*titled(titles), *(Entry(title) for title in titles)]):
        assert each.episode is None or (each.series and 0 <= each.episode < 2**62)


def test_stored_episode_numbers_keep_their_meaning_beside_the_wide_ones():
    assert [season_and_number(code) for code in (7, 1001, 2024_005)] == [(0, 7), (1, 1), (2024, 5)]
    pairs = [(0, 999), (0, 1000), (1, 1), (1, 1200), (2, 1)]
    entries = [Entry(str(pair), series="Reef", episode=episode_code(*pair)) for pair in pairs]
    codes = [each.episode for each in grouped(*entries)]
    assert (codes, list(map(season_and_number, codes))) == (sorted(codes), pairs)


def test_a_files_name_states_an_episode_but_not_by_a_size():
    assert [split_episode(name) for name in ("Reef 10x12 Crabs", "reef.1x02.hdtv")] == [("Reef", 10012), ("reef", 1002)]
    for name in ("Building a 10x12 Shed", "10x12 Shed", "Cheap 10x12 shed", "Review 0x14", "Tent 3x10m"):
        assert split_episode(name) == ("", None)


def test_titles_and_addresses_are_read_where_ids_say_nothing():
    by_title = Entry("a1", "https://m.example/9f.mp4", "Tide Pools S01E04")
    by_address = Entry("a2", "https://m.example/tv/Tide%20Pools%20S01E05.mp4?token=1x02", "The pups")
    assert [each[:2] for each in grouped(by_title, by_address)] == [("Tide Pools", 1004), ("Tide Pools", 1005)]


def test_a_folder_is_a_channel_unless_it_holds_most_of_the_source():
    names = [f"cooking/{name}.mp4" for name in "abc"] + [f"videos/{name}.mp4" for name in "defgh"]
    assert [each.channel for _, each in groupings([Entry(name) for name in names])] == ["cooking"] * 3 + [""] * 5


def test_numbered_films_are_no_series_and_what_is_stated_is_kept():
    for name in ("film", "Lighthouse"):
        assert {each for _, each in groupings([Entry(f"{name} {n}") for n in range(30_000)])} == {Grouping()}
    stated = Entry("x/Other S09E09.mp4", series="Tide Pools", episode=3, channel="Sea")
    assert grouped(stated) == [Grouping("Tide Pools", 3, "Sea", certain=True)]
