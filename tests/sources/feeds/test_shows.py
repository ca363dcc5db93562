"""A podcast's feed is one show, unless it says otherwise."""

import pytest

from edged.parsing.naming import season_and_number
from edged.sources.catalogs.export import as_csv
from edged.sources.metadata import make_metadata
from tests.support.catalogs import parse_catalog
from tests.support.feeds import CDN, item, rss

SUBJECTS = ("Crabs", "Rome, Part 1", "Rome, Part 2", "10 gulls")


def tagged(number=None, season=None, kind=None):
    tags = {"episode": number, "season": season, "episodeType": kind}
    return "".join(f"<itunes:{name}>{value}</itunes:{name}>" for name, value in tags.items() if value is not None)


@pytest.fixture
def shows(read):
    async def shows(*items, **options):
        entries = (await read(rss(*items, **options))).entries
        return [(one.series, *(() if one.episode is None else season_and_number(one.episode))) for one in entries]

    return shows


@pytest.mark.parametrize(
    "form", ["Tide #{n}: {s}", "{s} (Ep. {n})", "{n}. {s}", "{n} {s}", "TD00{n} {s}", "Tide {n} - {s}", "第{n}回 {s}"]
)
async def test_titles_number_the_episodes(form, shows):
    items = [item(n, form.format(n=n, s=subject)) for n, subject in enumerate(SUBJECTS, 1)]
    assert await shows(*items, item(9, "Trailer: Episode 5")) == [*(("Tide", 0, n) for n in (1, 2, 3, 4)), ("Tide",)]


@pytest.mark.parametrize(
    "titles",
    [
        (*SUBJECTS, "We are #1", "Kelp"),
        ("1. März 2024", "2. März 2024", "3. März 2024"),
        ("Episode 1", "Episode 2", "Episode 1: Again", "Episode 2: Again"),
    ],
)
async def test_a_podcast_without_numbers_is_one_show_too(titles, shows):
    assert await shows(*(item(n, title) for n, title in enumerate(titles, 1))) == [("Tide",)] * len(titles)


async def test_episodes_without_numbers_lead_to_the_next_by_date(read):
    entries = (await read(rss(item(3), item(1), item(2)))).entries
    assert make_metadata(entries, [entry.id for entry in entries]).next_episode.tolist() == [-1, 2, 0]


async def test_extras_belong_to_the_show_and_take_no_episodes_number(shows):
    more = [tagged(1, 1), tagged(1, 1, "Trailer"), tagged(2, 1, "bonus"), tagged(None, 1, "trailer")]
    found = await shows(*(item(n, more=tags) for n, tags in enumerate(more, 1)))
    assert found == [("Tide", 1, 1), ("Tide",), ("Tide", 1, 2), ("Tide",)]


async def test_a_season_may_come_from_the_title_another_element_or_the_neighbours(shows):
    podcast = '<podcast:season name="Ebb">2</podcast:season><podcast:episode display="Four">4</podcast:episode>'
    items = [item(1, more=tagged(1)), item(2, "S1E2", tagged(2)), item(3, "Episode 3", tagged(season=2))]
    found = await shows(*items, item(4, more=podcast), item(5, more=tagged("Episode 5")))
    assert found == [("Tide", 1, 1), ("Tide", 1, 2), ("Tide", 2, 3), ("Tide", 2, 4), ("Tide", 2, 5)]


async def test_a_number_that_every_item_has_is_none(shows):
    assert await shows(*(item(n, f"#{n}", tagged(1)) for n in (1, 2, 3))) == [("Tide", 0, n) for n in (1, 2, 3)]


@pytest.mark.parametrize("season", [0, 7])
async def test_episodes_go_on_past_999_also_in_a_written_catalog(season, read):
    entries = (await read(rss(*(item(n, more=tagged(998 + n, season)) for n in (1, 2, 3))))).entries
    for listed in (entries, parse_catalog(as_csv(entries), "catalog")):
        assert [season_and_number(entry.episode) for entry in listed] == [(season, n) for n in (999, 1000, 1001)]


async def test_titles_may_name_several_shows_but_a_new_name_is_no_new_show(shows):
    def items(*titles):
        return [item(n, title) for n, title in enumerate(titles, 1)]

    found = await shows(*items("Reef S01E01", "Reef S01E02", "Kelp S01E01", "Kelp S01E02", "News"))
    assert found == [("Reef", 1, 1), ("Reef", 1, 2), ("Kelp", 1, 1), ("Kelp", 1, 2), ("Tide",)]
    renamed = items(*(f"{'Reef' if n < 4 else 'Kelp'} #{n}" for n in range(1, 7)))
    assert await shows(*renamed) == [("Tide", 0, n) for n in range(1, 7)]


async def test_a_feed_that_gathers_others_has_their_shows(shows):
    found = await shows(*(item(n, more=f'<source url="{CDN}">{name}</source>') for n, name in enumerate("ABA", 1)))
    assert found == [("A",), ("B",), ("A",)]


@pytest.mark.parametrize(
    ("head", "more"),
    [
        ("<podcast:medium>film</podcast:medium>", ""),
        ("<podcast:txt>a</podcast:txt>", '<media:statistics views="{n}"/>'),
        ("<itunes:author>Site</itunes:author>", '<media:statistics views="{n}"/><author>Channel {n}</author>'),
        ("", "<author>Station {n}</author>"),
        ("", f'<media:content url="{CDN}/{{n}}.mp4"/>'),
    ],
    ids=["films", "a channel", "a site", "a search", "media rss"],
)
async def test_other_feeds_are_no_show(head, more, shows):
    items = (item(n, more=more.format(n=n), file=f"{n}.mp4", kind="video/mp4") for n in (1, 2, 3))
    assert await shows(*items, head=head) == [("",)] * 3
