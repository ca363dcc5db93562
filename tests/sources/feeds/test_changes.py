"""Feeds that have pages, move, or rename their items."""

import gzip
import json

import pytest

from edged.errors import UserError
from edged.sources.feeds import pages
from tests.support.feeds import CDN, item, rss


def page(*numbers, next_page="", rel="next", new=""):
    head = f'<atom:link rel="{rel}" href="{next_page}"/>' * bool(next_page)
    return rss(*map(item, numbers), head=head + f"<itunes:new-feed-url>{new}</itunes:new-feed-url>" * bool(new))


def redirect(location):
    return {"status": 301, "headers": {"Location": location}}


async def files(source):
    return "".join(sorted(entry.url.removeprefix(CDN)[1] for entry in (await source.load()).entries))


async def ids(source):
    return {entry.title: entry.id for entry in (await source.load()).entries}


async def test_every_kind_of_link_leads_to_the_next_page(host, loader):
    last = {"version": "https://jsonfeed.org/version/1", "next_url": "a.xml"}
    last["items"] = [{"id": 1, "attachments": [{"url": f"{CDN}/1.mp3"}]}]
    host.pages = {
        "/a.xml": page(6, 5, next_page="b"),
        "/b": page(5, 4, next_page="/c", rel="prev-archive").replace("Tide", "Tide, page 2"),
        "/c": {"text": page(3, 2), "headers": {"Link": '</d>; rel="next"'}},
        "/d": json.dumps(last),
    }
    source = loader(f"{host.url}/a.xml")
    assert (await files(source), source.warnings, len(host.asked)) == ("123456", [], 4)
    assert {entry.series for entry in source.entries()} == {"Tide"}


async def test_a_further_page_or_a_new_address_may_be_a_gzip_file(host, loader):
    first = page(2, next_page="2.xml.gz", rel="http://www.iana.org/assignments/relation/next")
    host.pages = {
        "/old.xml": page(3, new="1.xml.gz"),
        "/1.xml.gz": {"body": gzip.compress(first.encode())},
        "/2.xml.gz": {"body": gzip.compress(page(1).encode())},
    }
    source = loader(f"{host.url}/old.xml")
    assert [await files(source), await files(source)] == ["12", "12"]


async def test_a_page_that_fails_keeps_its_videos_and_is_told_of(host, loader):
    host.pages = {"/a.xml": page(5, 4, 3, next_page="b"), "/b": page(2, 1)}
    source = loader(f"{host.url}/a.xml")
    await source.load()
    host.pages = {"/a.xml": page(6, 5, 3, next_page="b"), "/b": 500}
    assert await files(source) == "12356"
    assert source.warnings[0].startswith("its pages from 2 on were not read")


async def test_pages_end_at_the_limit_or_when_they_repeat(host, loader, monkeypatch):
    monkeypatch.setattr(pages, "MAX_PAGES", 3)
    host.pages = {f"/{n}.xml": page(n, next_page=f"{n + 1}.xml") for n in range(1, 9)}
    source = loader(f"{host.url}/1.xml")
    assert (await files(source), len(host.asked)) == ("123", 3) and "past the limit" in source.warnings[0]
    host.pages["/2.xml"] = page(1, next_page="3.xml")
    assert (await files(source), source.warnings) == ("1", [])


async def test_a_feed_in_a_file_causes_no_request(host, read):
    listing = await read(page(1, next_page=f"{host.url}/b", new=f"{host.url}/c"))
    assert (len(listing.entries), host.asked) == (1, [])


@pytest.mark.parametrize("in_a_list", [False, True])
@pytest.mark.parametrize("by_redirect", [False, True])
async def test_a_move_holds_for_good_and_keeps_the_ids(by_redirect, in_a_list, host, loader, tmp_path):
    host.pages = {"/a.xml": page(1), "/new": page(1, 2, new=f"{host.url}/new/")}
    host.pages["/list.opml"] = f'<opml><body><outline text="a" xmlUrl="{host.url}/a.xml"/></body></opml>'
    url = f"{host.url}/list.opml" if in_a_list else f"{host.url}/a.xml"
    before = await ids(source := loader(url, tmp_path))
    host.pages["/a.xml"] = redirect("/new") if by_redirect else page(1, new=f"{host.url}/new")
    assert (await ids(source)).items() > before.items() and "has moved" in source.warnings[0]
    host.pages |= {"/a.xml": 404, "/new": page(1, 2, 3)}
    assert (await files(restarted := loader(url, tmp_path)), restarted.warnings) == ("123", [])
    host.pages |= {"/a.xml": page(1, 2, 3, 4), "/new": 404}
    assert await files(restarted) == "1234"


async def test_an_outage_of_the_new_address_does_not_bring_the_old_feed_back(host, loader):
    host.pages = {"/a.xml": page(1, new=f"{host.url}/new"), "/new": page(1, 2)}
    await (source := loader(f"{host.url}/a.xml")).load()
    host.pages["/new"] = 503
    with pytest.raises(UserError, match="503"):
        await source.load()


async def test_a_passing_redirect_or_a_move_that_leads_nowhere_is_not_kept(host, loader):
    source = loader(f"{host.url}/a.xml")
    host.pages = {"/a.xml": f"{host.url}/b", "/b": page(1)}
    await source.load()
    for new, warnings in ((404, 1), ("<html></html>", 1), (redirect("/a.xml"), 0), (page(3, new=source.config.url), 0)):
        host.pages |= {"/a.xml": page(2, new=f"{host.url}/new"), "/new": new}
        assert (await files(source), len(source.warnings)) == ("2", warnings)


@pytest.mark.parametrize("also", [{}, {"file": "moved.mp3"}, {"title": "Mended"}])
async def test_a_renamed_guid_keeps_the_id(also, host, loader, tmp_path):
    host.pages["/a.xml"] = rss(item(1), item(2))
    before = list((await ids(loader(f"{host.url}/a.xml", tmp_path))).values())
    for edits in (also, {"title": "Mended again", "day": 9, "file": "again.mp3"}):
        host.pages["/a.xml"] = rss(item(1, guid="new", **edits), item(2, guid="g1"))
        assert list((await ids(loader(f"{host.url}/a.xml", tmp_path))).values()) == before


async def test_ids_outlast_a_sync_that_is_not_believed(host, loader):
    host.pages["/a.xml"] = rss(*map(item, range(1, 6)))
    before = await ids(source := loader(f"{host.url}/a.xml"))
    for broken, problem in ((rss(), "no videos"), (rss(item(1)), "shrank")):
        host.pages["/a.xml"] = broken
        with pytest.raises(UserError, match=problem):
            await source.load()
    host.pages["/a.xml"] = rss(*(item(n, guid=f"new{n}") for n in range(1, 6)))
    assert await ids(source) == before


async def test_ids_are_found_again_in_records_from_before_items_had_facts(host, loader):
    host.pages["/a.xml"] = rss(item(1), item(2))
    before = await ids(source := loader(f"{host.url}/a.xml"))
    for record in list(source.records.where()):
        record.item = None
        source.records.update(record)
    host.pages["/a.xml"] = rss(item(1), item(2, guid="new"))
    assert await ids(source) == before


async def test_a_new_bulletin_in_the_same_file_is_a_new_video(host, loader):
    source, found = loader(f"{host.url}/a.xml"), set()
    for day in (1, 2):
        host.pages["/a.xml"] = rss(item(day, "News", file="latest.mp3"))
        found.update((await ids(source)).values())
    assert len(found) == 2


async def test_items_that_share_a_guid_each_keep_an_id_of_their_own(host, loader):
    source, seen = loader(f"{host.url}/a.xml"), {}
    for numbers in ((2, 1, 1), (3, 2, 1), (4, 3), (5, 4)):
        host.pages["/a.xml"] = rss(*(item(n, guid="same") for n in numbers))
        now = await ids(source)
        assert len(now) == len(set(numbers)) and all(seen.setdefault(title, now[title]) == now[title] for title in now)
    assert len(set(seen.values())) == 5
