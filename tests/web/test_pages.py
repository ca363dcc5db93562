from urllib.parse import urlencode

import numpy as np
import pytest

from edged.live.catalog_index import Catalog
from edged.sources.entry import Caption, Entry
from edged.sources.health import SourceHealth
from edged.web import wording
from edged.web.assets import ASSETS
from edged.web.selection import PAGE_SIZE

HOSTILE = "\"'></b></title><script>alert(1)</script><img src=//other.example/x onerror=alert(1)>{{ 7 * 7 }}\u202e"


def words(element):
    return " ".join(element.text_content().split())


async def test_the_page_searches_and_turns_through_the_catalog(edge, library):
    for number in range(PAGE_SIZE + 3):
        library.add(f"v{number}", title=f"Straße {number}", series="<Roads>")
    library.add("cafe", title="Le Café")
    await edge.start()
    assert await library.listed("/") + await library.listed("/?page=2") == list(edge.entries)
    assert await library.listed("/?q=STRASSE+roads+52&page=x") == ["v52"]
    assert await library.listed("/?q=le+CAFE") == await library.listed("/?q=cafe%CC%81") == ["cafe"]
    assert await library.listed("/?q=nothing") == await library.listed("/?page=9") == []
    assert await library.listed("/?q=%ff%00&sort=x&length=x&channel=%ff") == []
    assert (await library.page("/?q=strasse")).xpath("//a[@rel='next']/@href") == ["/?q=strasse&page=2"]


async def test_a_search_finds_every_block_and_puts_the_closest_title_first(edge, library):
    for number in range(1200):
        edge.entries[f"n{number}"] = Entry(f"n{number}", title="Sea and deep" if number % 499 == 1 else "Other")
    library.add("phrase", title="The deep sea", views=9)
    library.add("exact", title="Deep sea", views=1)
    await edge.start(policy="lru")
    assert await library.listed("/?q=deep+sea") == ["exact", "phrase", "n1", "n500", "n999"]


async def test_orders_and_filters(edge, library):
    library.add("a", title="Trip 10", released=3e8, views=5, duration=60, channel="Sea", language="en")
    library.add("b", title="trip 2", released=1e8, views=900, duration=4000, channel="Sea", category="Art")
    library.add("c", title="Émeute", released=5e8, views=0, duration=300, channel="Land", language="fr")
    library.add("d", title="Zoo")
    await edge.start()
    expected = {
        **{"": "cabd", "sort=popular": "bacd", "sort=title": "cbad", "sort=listed": "abcd"},
        **{"sort=longest": "bcad", "sort=shortest": "acbd", "channel=Sea": "ab", "category=Art": "b"},
        **{"language=fr": "c", "length=short": "a", "length=medium": "c", "channel=Sea&length=long&q=trip": "b"},
    }
    assert {query: "".join(await library.listed(f"/?{query}")) for query in expected} == expected
    assert await library.listed("/channels") == ["Land", "Sea"]
    assert await library.listed("/channels?sort=popular") == ["Sea", "Land"]
    assert await library.listed("/?q=lan", "//section[@aria-label='Channels']") == ["Land"]
    assert words((await library.page("/?q=2")).find_class("card")[0]) == "T2 1:06:40 trip 2 Sea 900 views · 3 Mar 1973"


async def test_the_front_page_follows_new_counts_and_a_new_catalog(edge, library, monkeypatch):
    monkeypatch.setattr("edged.web.indexer.PATIENCE_SECONDS", 60)
    for number in range(12):
        library.add(f"v{number:02}", released=1e9 + number, views=100 - number)
    await edge.start()

    async def first(row):
        return (await library.listed("/", f"//section[@aria-label='{row}']"))[0]

    assert (await first("New"), await first("Popular")) == ("v11", "v00")
    edge.live.catalog.index.set_views(np.array([edge.live.catalog.index.slots["v05"]]), np.array([500]))
    assert await first("Popular") == "v05"
    library.add("fresh", released=2e9)
    await edge.live.updates.set_catalog(Catalog(edge.entries.values()))
    assert await first("New") == "fresh"


async def test_shows_have_seasons_and_each_episode_leads_to_the_next(edge, library):
    for video, episode in {"s2e1": 2001, "s1e3": 1003, "s1e3-cut": 1003, "s1e1": 1001, "extra": None}.items():
        library.add(video, title="Chapter", series="Tide Pools", episode=episode)
    for number in (2, 1, 3):
        library.add(f"Old_Roads/Season 1/0{number} - Chapter.mp4", title=f"0{number} - Chapter")
        library.add(f"review{number}", title=f"Review: thing {'abcd'[number]}")
    await edge.start()
    assert await library.listed("/shows") == ["Old Roads", "Tide Pools"]
    assert "2 seasons · 5 episodes" in words(await library.page("/shows"))
    assert await library.listed("/show?name=Tide+Pools") == ["s1e1", "s1e3", "s1e3-cut"]
    assert await library.listed("/show?name=Tide+Pools&season=2") == ["s2e1"]
    assert await library.listed("/show?name=Tide+Pools&season=0") == ["extra"]
    card = (await library.page("/?q=old+roads+s01e03")).xpath("//ul[@class='grid']//small")[0]
    assert [part.text for part in card] == ["Old Roads", "S01E03"]

    async def after(video):
        return (await library.page(f"/watch?v={video}")).xpath("//a[@rel='next']/@data-plays")

    assert [await after(video) for video in ("s1e1", "s1e3", "extra", "review1")] == [["s1e3"], ["s2e1"], [], []]
    for path in ("/show?name=Review", "/show", "/watch?v=gone", "/watch"):
        assert "is not in the library" in words(await library.page(path, 404))


async def test_hostile_words_stay_text_and_no_page_names_another_host(edge, library, origin):
    for video in (HOSTILE, "..", "b"):
        fields = dict.fromkeys(("title", "series", "channel", "category", "language", "description"), HOSTILE)
        captions = (Caption(HOSTILE, f"{origin.url}/words.vtt"),)
        library.add(video, b"<svg onload='alert(1)'/>", **fields, episode=1, released=-1e30, captions=captions)
    await edge.start()
    await library.pictured()
    asked = len(origin.log)
    pages = [("/", key) for key in ("x", "q", "channel", "category", "show")] + [("/show", "name"), ("/watch", "v")]
    for path, key in [*pages, ("/shows", "q"), ("/channels", "x")]:
        page = await library.page(f"{path}?{urlencode({key: HOSTILE})}")
        assert HOSTILE in page.xpath("//b/text()")
        assert not page.xpath("//@onerror | //script[not(@src)] | //video/@src")
        assert all(link[0] in "/#" and link[:2] != "//" for link in page.xpath("//@src | //@href | //@action"))
    assert "default-src 'self'" in (await edge.get("/")).headers["Content-Security-Policy"]
    assert (len(origin.log), edge.totals()["requests"]) == (asked, 0)


@pytest.mark.parametrize("shown", [False, True])
async def test_what_is_cached_shows_only_if_the_owner_wants_it(edge, library, shown):
    library.add("a"), library.add("b")
    await edge.start(policy="lru", **({"library": {"show_cached": True}} if shown else {}))
    paths = ("/", "/?cached=yes", "/watch?v=b", "/playlist.m3u?cached=yes", "/videos.jsonl")
    before = [(await edge.get(path)).body for path in paths]
    await edge.play("b")
    changed = [(await edge.get(path)).body != body for path, body in zip(paths, before, strict=True)]
    assert changed == [shown, shown, shown, shown, False]
    assert await library.listed("/?cached=yes") == (["b"] if shown else ["a", "b"])


async def test_an_empty_library_says_how_the_first_sync_is_going(edge, library):
    await edge.start()
    edge.live.health.sources = (SourceHealth(name="tube", address="", step="listing videos", done=200, total=900),)
    assert "tube is being read (listing videos: 200 of 900)" in words(await library.page("/"))
    assert "names no shows" in words(await library.page("/shows"))
    assert (await edge.get("/playlist.m3u")).body == b"#EXTM3U\n"


async def test_every_asset_is_served_with_its_type(edge):
    await edge.start()
    answers = {path: await edge.get(path) for path in ASSETS}
    assert all(answer.status == 200 and answer.body for answer in answers.values())
    assert [answers[path].content_type for path in ("/player.js", "/player.css")] == ["text/javascript", "text/css"]


def test_numbers_are_written_for_people():
    assert [wording.views(n) for n in (1, 999, 1250, 999_999, 2_000_000)] == [
        *("1 view", "999 views", "1.2K views", "999K views", "2M views")
    ]
    assert [wording.clock(seconds) for seconds in (0.2, 59.6, 3725)] == ["0:01", "1:00", "1:02:05"]
