"""A stand-in for media.ccc.de, written from its recorded answers."""

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from edged.errors import UserError
from edged.sources import ccc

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
            return web.json_response(self.talks[guid] | {"recordings": self.files[guid]})
        lists = {"events": [*self.talks.values()], "recordings": [one for own in self.files.values() for one in own]}
        if name not in lists:
            raise web.HTTPNotFound
        size, page = int(request.query["per_page"]), 1 if self.endless else int(request.query.get("page", 1))
        more = {"Link": f'<{request.url}>; rel="next"'} if page * size < len(lists[name]) else {}
        return web.json_response({name: lists[name][(page - 1) * size : page * size]}, headers=more)


@pytest.fixture
async def site(monkeypatch):
    monkeypatch.setattr(ccc, "PAGE", 10)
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
