"""A mock of media.ccc.de, written from its recorded answers."""

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from edged.errors import UserError
from edged.sources.ccc import paging

CDN = "http://127.0.0.1:9/cdn"  # never asked
FILES = [
    ("en.srt", "application/x-subrip", "eng", "", None),
    ("slides.mp4", "video/mp4", "eng", "slides-h264-hd", 1080),
    ("translated.mp4", "video/mp4", "deu", "h264-hd", 1080),
    ("hd.webm", "video/webm", "eng-deu", "webm-hd", 1080),
    ("all.mp4", "video/mp4", "eng-deu", "h264-hd", 1080),
    ("hd.mp4", "video/mp4", "eng", "h264-hd", 1080),
    ("sd.mp4", "video/mp4", "eng-deu", "h264-sd", 576),
    ("sound.opus", "audio/opus", "eng", "opus", 0),
]


class Conferences:
    def __init__(self, count):
        self.talks, self.files, self.asked, self.endless = {}, {}, [], False
        self.broken = []  # talks and files that the site cannot write
        self.before_page = lambda name, page: None
        for number in range(count):
            self.add(f"t{number}")

    def add(self, guid, files=FILES):
        self.talks[guid] = {"guid": guid, "title": f"Talk {guid}", "original_language": "eng", "view_count": 7}
        self.talks[guid] |= {"release_date": "2020-01-11T01:00:00.000+01:00", "duration": 60, "conference_title": "C3"}
        self.files[guid] = [
            {"recording_url": f"{CDN}/{guid}-{name}", "event_url": f"{CDN}/events/{guid}", "size": 2}
            | dict(zip(("mime_type", "language", "folder", "height"), rest, strict=True))
            for name, *rest in files
        ]

    async def answer(self, request):
        self.asked.append(name := request.match_info["name"])
        if name == "events/recent":
            return web.json_response({"events": list(self.talks.values())[-2:]})
        if (guid := name.removeprefix("events/")) in self.talks:
            self.write([self.talks[guid], *self.files[guid]])
            return web.json_response(self.talks[guid] | {"recordings": self.files[guid]})
        self.before_page(name, int(request.query.get("page", 0)))
        lists = {"events": [*self.talks.values()], "recordings": [one for own in self.files.values() for one in own]}
        if name not in lists:
            raise web.HTTPNotFound
        size, page = int(request.query["per_page"]), 1 if self.endless else int(request.query.get("page", 1))
        more = {"Link": f'<{request.url}>; rel="next"'} if page * size < len(lists[name]) else {}
        shown = self.write(lists[name][(page - 1) * size : page * size])
        return web.json_response({name: shown}, headers=more | {"Total": str(len(lists[name]))})

    def write(self, items):
        if any(item in self.broken for item in items):
            raise web.HTTPInternalServerError
        return items

    def delete(self, guid):
        del self.talks[guid], self.files[guid]

    def view(self, count):
        """The first talks are rewritten, which puts them last."""
        for guid in list(self.talks)[:count]:
            self.talks[guid] = self.talks.pop(guid)


@pytest.fixture
async def site(monkeypatch):
    monkeypatch.setattr(paging, "PAGE", 8)
    site, app = Conferences(41), web.Application()
    app.router.add_get("/public/{name:.*}", site.answer)
    async with TestServer(app) as server:
        site.url = str(server.make_url("/v/a-talk"))
        yield site


async def test_talks_are_joined_to_the_file_with_the_speakers_picture_and_words(site, loader):
    site.add("radio", FILES[-1:])
    site.add("unreleased", [])
    site.talks["bad"] = {"guid": "bad"}
    listing = await loader(site.url).load()
    first = listing.entries[0]
    assert (first.url, first.size, first.captions) == (f"{CDN}/t0-hd.mp4", 2 << 20, (("eng", f"{CDN}/t0-en.srt"),))
    assert (first.title, first.views, first.channel, first.released) == ("Talk t0", 7, "C3", 1578700800)
    assert [entry.url for entry in listing.entries[-2:]] == [f"{CDN}/t40-hd.mp4", f"{CDN}/radio-sound.opus"]
    assert listing.skipped == {"without a playable URL": 1, "unreadable": 1}
    assert set(site.asked) == {"events", "recordings"}
    assert (await loader(site.url, max_height=720).load()).entries[0].url == f"{CDN}/t0-sd.mp4"


async def test_an_hourly_sync_reads_the_recent_talks_only(site, loader):
    source = loader(site.url)
    await source.load()
    site.add("new")
    site.talks["t40"]["view_count"] = 8
    *_, older, new = (await source.load()).entries
    assert (older.views, new.url, source.requests) == (8, f"{CDN}/new-hd.mp4", 3)


async def test_endless_paging_is_cut_off(site, loader):
    site.endless = True
    with pytest.raises(UserError, match="repeat themselves or do not end"):
        await loader(site.url).load()
    assert len(site.asked) < 9


def chosen(listing):
    return {entry.id.rpartition("~")[2]: entry.url.rpartition("-")[2] for entry in listing.entries}


async def daily(source):
    source.records.progress.whole_at -= 86400
    return await source.load()


@pytest.mark.parametrize("bad", ["t0", "t17", "t40"])
async def test_a_file_that_spoils_its_page_costs_only_itself(bad, site, loader):
    site.broken = [site.files[bad][0]]
    source = loader(site.url)
    assert chosen(await source.load()) == dict.fromkeys(site.talks, "hd.mp4")
    assert source.warnings == ["its list of files had gaps"]
    assert source.requests < 60  # the lists have 47 pages


async def test_a_talk_that_spoils_its_page_stays_and_so_do_its_neighbours(site, loader):
    source = loader(site.url)
    await source.load()
    site.broken = [site.talks["t11"]]
    site.delete("t12")
    assert set(chosen(await daily(source))) == set(site.talks)
    assert set(chosen(await loader(site.url).load())) == set(site.talks) - {"t11"}


async def test_a_list_of_files_that_always_fails_gives_way_to_details(site, loader):
    site.broken = [file for files in site.files.values() for file in files[:1]]
    site.before_page = lambda name, _: site.write(site.broken if name == "recordings" else [])
    site.files = {guid: files[1:] for guid, files in site.files.items()}
    assert chosen(await loader(site.url).load()) == dict.fromkeys(site.talks, "hd.mp4")


async def test_an_outage_in_mid_list_fails_the_sync_and_is_no_gap(site, loader):
    site.before_page = lambda name, page: page == 3 and site.broken.extend(site.talks.values())
    source = loader(site.url)
    with pytest.raises(UserError, match="answered 500"):
        await source.load()
    assert len(site.asked) < 12
    site.before_page, site.broken = lambda *_: None, []
    assert (len((await source.load()).entries), source.warnings) == (41, [])


@pytest.mark.parametrize("is_first", [True, False])
async def test_talks_that_move_while_the_list_is_read_are_found(is_first, site, loader):
    source, moves = loader(site.url), [3]
    if not is_first:
        await source.load()
        site.delete("t30")
    site.before_page = lambda name, page: (name, page) == ("events", 2) and moves and site.view(moves.pop())
    assert set(chosen(await (source.load() if is_first else daily(source)))) == set(site.talks)


async def test_a_talk_that_every_walk_misses_is_kept(site, loader):
    source = loader(site.url)
    await source.load()
    site.delete("t30")

    def hide(name, page):  # t20 always lies on a page other than the one that is asked for
        others = [guid for guid in site.talks if guid != "t20"]
        site.talks = {guid: site.talks[guid] for guid in (["t20", *others] if page > 1 else [*others, "t20"])}

    site.before_page = hide
    assert set(chosen(await daily(source))) == set(site.talks)
    assert source.warnings == ["its list of talks had gaps"]


async def test_files_that_change_under_an_old_timestamp_are_noticed_daily(site, loader):
    source = loader(site.url)
    await source.load()
    site.files["t1"][5]["recording_url"] = f"{CDN}/t1-renamed.mp4"
    del site.files["t2"][5], site.files["t4"][0]
    site.files["t3"].clear()
    listing = await daily(source)
    assert listing.entries == (await loader(site.url).load()).entries
    assert [chosen(listing).get(guid) for guid in ("t1", "t2", "t3")] == ["renamed.mp4", "all.mp4", None]


async def test_a_file_that_paging_missed_is_not_replaced_by_a_worse(site, loader):
    source = loader(site.url)
    await source.load()
    best = site.files["t2"].pop(5)
    site.before_page = lambda name, page: (name, page) == ("recordings", 20) and site.files["t2"].append(best)
    assert chosen(await daily(source))["t2"] == "hd.mp4"


async def test_conferences_with_one_title_stay_apart(site, loader):
    for number, talk in enumerate(site.talks.values()):
        talk["conference_url"] = f"{CDN}/conferences/c{number % 2}"
    assert {entry.channel for entry in (await loader(site.url).load()).entries} == {"C3", "C3 (c1)"}
