import asyncio
import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.errors import UserError
from edged.sources import client
from edged.sources.access import Access
from edged.sources.config import SourceConfig
from edged.sources.describe import cleaned
from edged.sources.entry import Entry
from edged.sources.feeds import items as feed_items
from edged.sources.sync.load import load_source
from tests.support.catalogs import parse_catalog
from tests.support.feeds import CDN, rss
from tests.support.system import edged, edged_in_process

EPISODE = f"""<guid>one</guid><title>Café &amp; crabs</title><pubDate>Wed, 31 Jan 2024 01:00:00 +0100</pubDate>
    <description><![CDATA[<p>Mostly <b>crabs</b>.</p><p>An <item> too</p><script>x</script>]]></description>
    <category>Nature</category><itunes:duration>1:02:03</itunes:duration><itunes:image href="{CDN}/1.jpg"/>
    <itunes:season>2</itunes:season><itunes:episode>5</itunes:episode>
    <podcast:transcript url="{CDN}/1.vtt" type="text/vtt"/><podcast:transcript url="{CDN}/1.html" type="text/html"/>
    <enclosure url="{CDN}/1.mp4?a=1&amp;copy=2" length="5000" type="video/mp4"/>"""


def episodes(count, host=CDN):
    return [f'<guid>{n}</guid><enclosure url="{host}/{n}.mp4" type="video/mp4"/>' for n in range(count)]


@pytest.mark.parametrize(
    "content",
    [
        rss(EPISODE),
        ("\n" + rss(EPISODE)).encode("utf-16"),
        gzip.compress(rss(EPISODE).encode("utf-8-sig")),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>' + rss(EPISODE)).encode("latin-1"),
        rss(EPISODE).encode("cp1252"),
        '<!DOCTYPE rss SYSTEM "absent.dtd">'
        + rss(EPISODE.replace("é &amp;", "&eacute;\x08 &").replace("&amp;c", "&c")),
    ],
    ids=["plain", "utf-16", "gzip", "declared", "undeclared", "sloppy"],
)
async def test_a_podcast_is_read_however_it_was_saved(content, read):
    (entry,) = (await read(content)).entries
    assert entry == Entry(
        *(entry.id, f"{CDN}/1.mp4?a=1&copy=2", "Café & crabs", 5000, 3723, "Tide", 2005, 1706659200, None, "Tide"),
        *("en", "Nature", f"{CDN}/1.jpg", "Mostly crabs.\n\nAn too", (("en", f"{CDN}/1.vtt"),), "feed"),
    )


def alternate(name, height):
    sources = f'<podcast:source uri="{CDN}/t.torrent" contentType="application/x-bittorrent"/>'
    sources += f'<podcast:source uri="magnet:?x"/><podcast:source uri="{CDN}/{name}"/>'
    return f'<podcast:alternateEnclosure type="video/mp4" height="{height}">{sources}</podcast:alternateEnclosure>'


@pytest.mark.parametrize(
    ("item", "name"),
    [
        (f'<enclosure url="{CDN}/a.mp3" length="0"/>', "a.mp3"),
        (f'<enclosure url="{CDN}/a.mp3"/>' + alternate("b", 720) + alternate("c", 2160) + alternate("d", 360), "b"),
        (
            f'<media:group><media:content url="{CDN}/embed/a" medium="video" height="1080"/>'
            f'<media:content url="{CDN}/b.mp4" fileSize="1" height="480"/><media:content url="{CDN}/c.jpg"/>'
            f'<media:content url="{CDN}/d.mp4" height="240"/></media:group>',
            "b.mp4",
        ),
        (f'<media:content url="{CDN}/a.mp4"/><enclosure url="{CDN}/b.mp4"/>', "b.mp4"),
        (f'<enclosure url="{CDN}/a-720-fragmented.mp4"/><media:content url="{CDN}/b.m3u8"/>', "b.m3u8"),
    ],
    ids=["sound", "alternates", "group", "enclosure", "one track"],
)
async def test_the_best_file_of_an_item_is_chosen(item, name, read):
    (entry,) = (await read(rss(item))).entries
    assert (entry.url, entry.size) == (f"{CDN}/{name}", None)


async def test_atom_and_json_feeds_are_read(read):
    link = f'<link rel="enclosure" type="video/webm" href="{CDN}/a"/>'
    atom = f'<feed xmlns="http://www.w3.org/2005/Atom"><entry><id>1</id><title>a &lt;b&gt;</title>{link}</entry></feed>'
    item = {"id": 1, "title": "a <b>", "attachments": [{"url": f"{CDN}/a", "mime_type": "video/webm"}]}
    for content in (atom, json.dumps({"version": "https://jsonfeed.org/version/1.1", "items": [item]})):
        assert [(entry.title, entry.url) for entry in (await read(content)).entries] == [("a <b>", f"{CDN}/a")]


async def test_bad_items_are_skipped_and_counted(read):
    page = f'<enclosure url="{CDN}/watch" type="text/html"/>'
    local = '<enclosure url="file:///a.mp4" type="video/mp4"/>'
    unclosed = rss(*episodes(2), episodes(1)[0], page, local, "<br><b>" + episodes(3)[2]).replace(
        "<item>", "<item><item>", 1
    )
    listing = await read(unclosed)
    assert [entry.url for entry in listing.entries] == [f"{CDN}/{n}.mp4" for n in range(3)]
    assert listing.skipped == {"without a playable URL": 2, "listed twice": 1, "unreadable": 1}


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ('<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + rss("<title>&b;</title>"), "declares XML entities"),
        (('<!DOCTYPE r [<!ENTITY a SYSTEM "absent">]><opml>&a;</opml>').encode("utf-16"), "declares XML entities"),
        (rss(*episodes(3))[:-90], "cut short"),
        ("<!DOCTYPE html><html><body>Log in</body></html>", "web page"),
        (rss('<guid>yt:video:1</guid><media:content url="https://www.youtube.com/v/1"/>'), r"YouTube's.*\(1\)"),
        (rss(), "no videos to play"),
        (gzip.compress(b" " * 200_000), "over the limit"),
    ],
    ids=["entities", "external", "cut", "html", "youtube", "empty", "bomb"],
)
async def test_what_is_of_no_use_gets_its_cause(content, problem, read, monkeypatch):
    monkeypatch.setattr(client, "MAX_DOCUMENT_BYTES", 100_000)
    with pytest.raises(UserError, match=problem):
        await read(content)


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from([*'<>&"/\0', "<item>", "]]>", "&#0;"]))))
def test_a_damaged_feed_gives_sound_entries_or_one_line(tmp_path, edits):
    content = rss(EPISODE)
    for where, cut, splice in edits:
        start = int(where * len(content))
        content = content[:start] + splice + content[start + cut :]
    (tmp_path / "feed").write_text(content)
    try:
        entries = asyncio.run(load_source(SourceConfig(url=str(tmp_path / "feed")))).entries
    except UserError as error:
        assert str(error).isprintable()
    else:
        assert all(entry.url.startswith("http") and entry.title.isprintable() for entry in entries)


def test_a_public_source_cannot_name_a_private_address():
    access, inner = Access(SourceConfig(url=f"{CDN}/feed")), "http://192.168.1.1/x"
    assert cleaned(Entry("a", inner), CDN, access)[1] == "at a private address"
    entry, problem = cleaned(Entry("a", "a.mp4", thumbnail=inner, captions=(("en", inner),)), CDN, access)
    assert (entry.url, entry.thumbnail, entry.captions, problem) == (f"{CDN}/a.mp4", "", (), "")


async def test_a_feed_in_a_file_may_name_the_owners_own_hosts(read):
    content = rss(*episodes(1, "http://192.168.1.9")).replace("<title>", f"<link>{CDN}/show</link><title>")
    assert len((await read(content)).entries) == 1


async def test_only_items_that_have_changed_are_parsed_again(host, loader, monkeypatch):
    host.pages["/a.xml"] = rss(*episodes(3))
    source, parsed, parse = loader(f"{host.url}/a.xml"), [], feed_items._item
    before = (await source.load()).entries
    monkeypatch.setattr(feed_items, "_item", lambda *both: parsed.append(both[0]) or parse(*both))
    host.pages["/a.xml"] = rss(*episodes(3)).replace("/1.mp4", "/new.mp4")
    after = (await source.load()).entries
    assert (len(parsed), after[0], after[1].id, after[1].url) == (1, before[0], before[1].id, f"{CDN}/new.mp4")
    host.pages["/a.xml"] = host.pages["/a.xml"].replace("Tide", "Reef")
    assert {entry.channel for entry in (await source.load()).entries} == {"Reef"}


async def test_ids_outlast_urls_and_keys_and_differ_between_feeds(host, loader):
    async def ids(path):
        return [entry.id for entry in (await loader(host.url + path).load()).entries]

    host.pages = {"/a.xml": rss(*episodes(2)), "/b.xml": rss(*episodes(2))}
    before = await ids("/a.xml?show=1&token=mine")
    host.pages["/a.xml"] = rss(*episodes(2, f"{CDN}/moved"))
    assert await ids("/a.xml?token=yours&show=1") == before
    assert len({*before, *await ids("/a.xml?show=2"), *await ids("/b.xml?show=1")}) == 6


async def test_a_list_keeps_the_videos_of_a_feed_that_fails_or_shrinks(host, loader):
    outlines = "".join(f'<outline text="{n}" xmlUrl="{host.url}/{n}"/>' for n in "abc")
    host.pages = {f"/{name}": rss(*episodes(5)) for name in "abc"}
    host.pages["/list"] = f'<opml version="2.0"><body><outline text="Shows">{outlines}</outline></body></opml>'
    source = loader(f"{host.url}/list")
    before = (await source.load()).entries
    host.pages |= {"/a": 500, "/b": rss(*episodes(1)), "/c": rss(*episodes(4))}
    assert (len(before), (await source.load()).entries) == (15, before[:-1])
    (warning,) = source.warnings
    assert warning.startswith("2 of its 3 feeds could not be read")


async def test_a_secret_goes_to_the_sources_own_host_alone(host, loader, tmp_path):
    (tmp_path / "headers").write_text("Authorization: Bearer SECRET\n")
    host.pages = {"/a.xml": f"http://localhost:{host.port}/b.xml", "/b.xml": rss(*episodes(1))}
    await loader(f"{host.url}/a.xml", headers_file=tmp_path / "headers").load()
    assert [request.headers.get("Authorization") for request in host.asked] == ["Bearer SECRET", None]
    with pytest.raises(UserError, match="answered 404") as refusal:
        await loader(f"http://me:SECRET@127.0.0.1:{host.port}/SECRET.xml?key=SECRET").load()
    assert "SECRET" not in str(refusal.value)


async def test_a_catalog_is_one_more_source_and_keeps_its_ids(host, loader):
    host.pages = {"/videos": "id,url,views\na,a.mp4,3\n"}
    (entry,) = (await loader(f"{host.url}/videos").load()).entries
    assert (entry.id, entry.url, entry.views) == ("a", f"{host.url}/a.mp4", 3)


async def test_the_command_writes_a_feed_as_a_catalog_that_reads_back(read, tmp_path):
    (entry,) = (await read(rss(EPISODE, "<title>News</title>"))).entries
    done = edged("catalog", tmp_path / "feed", encoding="utf-8")
    assert done.stderr == "Videos: 1. Left out: without a playable URL (1)\n"
    (back,) = parse_catalog(done.stdout.encode(), "catalog")
    assert (back.id, back.url, back.captions, back.source) == (entry.id, entry.url, entry.captions, "")


def test_the_command_finds_a_files_relative_addresses_under_the_base_url(tmp_path):
    (tmp_path / "feed.xml").write_text(rss('<enclosure url="one.mp3"/>'))
    done = edged_in_process("catalog", tmp_path / "feed.xml", "--base-url", f"{CDN}/shows", "--format", "json")
    assert [row["url"] for row in json.loads(done.stdout)] == [f"{CDN}/shows/one.mp3"]
