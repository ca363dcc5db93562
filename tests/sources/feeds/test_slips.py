"""Feeds as people publish them. One bad field costs that field."""

# ruff: noqa: RUF001 (the letters of other scripts are meant)

import json

import pytest

from edged.errors import UserError
from edged.sources.feeds.fields import moment, seconds
from tests.support.feeds import CDN, item, rss

MIDNIGHT = 1706659200  # of 31 January 2024
JSON_ITEM = {"id": "1", "title": "Café", "attachments": [{"url": f"{CDN}/1.mp4", "mime_type": "video/mp4"}]}


def json_feed(*items, **fields):
    feed = {"version": "https://jsonfeed.org/version/1.1", "title": "Tide", "items": items or [JSON_ITEM]}
    return json.dumps(feed | fields, ensure_ascii=False)


@pytest.mark.parametrize(
    "written",
    [
        *("Wed, 31 Jan 2024 01:00:00 CET", "Wednesday, January 31st, 2024", "Mi, 31 Jan 2024 01:00:00 +0100"),
        *("mar., 31 janv. 2024 01h00 +0100", "31. Januar 2024, 1 Uhr MEZ", "miércoles, 31 de enero de 2024"),
        *("Wed Jan 31 2024 01:00:00 GMT+0100 (Central European Time)", "Wed Jan 31 01:00:00 +0100 2024"),
        *("Wed, 31 Jan 2024 00:00:00 +0000 GMT", "Wed,31 Jan 24 0:00 UT", "Wed, 31 Jan 2024 25:61:00 GMT"),
        *("2024-01-31", "20240131", "2024/01/31", "31.01.2024", "1/31/2024", "2024年1月31日", "Ср, 31 января 2024"),
        *("1706659200", "1706659200000", "Jan 30, 2024 7pm EST", "2024-01-31T00:00:00.5Z", "31 Jan 2024 00:00 XYZ"),
        *("2024年1月31日 星期三", "2024年1月31日水曜日", "2024년 1월 31일 수요일", "31 Ocak 2024 Çarşamba"),
        *("1706659200.5", "31 tháng 1, 2024", "31 Ιανουαρίου 2024", "٣١ يناير ٢٠٢٤", "31. tammikuuta 2024"),
    ],
)
def test_a_date_that_leaves_no_doubt_is_read(written):
    assert moment(written) == MIDNIGHT


@pytest.mark.parametrize(
    ("written", "day"),
    [("5. marraskuuta 2024", "2024-11-05"), ("1er mars 2024", "2024-03-01"), ("5 tháng 3 năm 2024", "2024-03-05")],
)
def test_a_month_is_not_taken_for_another(written, day):
    assert moment(written) == moment(day) is not None


@pytest.mark.parametrize("written", ["01/02/2024", "yesterday", "0000-00-00 00:00:00", "30 Feb 2024", "2024", "-1"])
def test_another_date_is_none(written):
    assert moment(written) is None


@pytest.mark.parametrize(
    ("length", "forms"),
    [
        (3723, "3723|3,723|3723.0|1:02:03|62:03|01:02:03,000|01:02:03:12|01.02.03|PT1H2M3S|P0DT1H2M3S|1h 2m 3s"),
        (3723, "1 hour, 2 minutes and 3 seconds|62:03 min|1 : 02 : 03|1時間2分3秒|62'03\"|3723 sec.|3723000 ms"),
        (5400, "90 min|90 Minuten|1h30|1,5 h|1:30 h|1 Std. 30 Min.|~90 mins|1 ч 30 мин|９０分"),
        (5400, "1 jam 30 menit|1 giờ 30 phút|90 دقيقة|90 मिनट|90 นาที|1 t 30 min"),
        (None, "unknown|-5|0|00:00:00|12 MB|NaN|3 s 2 h|1e9|::"),
    ],
)
def test_a_length_that_leaves_no_doubt_is_read(length, forms):
    assert {form: seconds(form) for form in forms.split("|")} == dict.fromkeys(forms.split("|"), length)


@pytest.mark.parametrize(
    "more", ["<duration>1759</duration>", "<itunes:duration>n/a</itunes:duration><duration>29:19</duration>"]
)
async def test_a_length_is_taken_from_any_element_that_has_one(more, read):
    assert [entry.duration for entry in (await read(rss(item(1, more=more)))).entries] == [1759]


@pytest.mark.parametrize(
    "bad",
    [
        *("<description>&#55357;&#56832; &#0; &#99999999;</description>", "<description>never closed"),
        *("<description><![CDATA[never closed</description>", "<description><!-- never closed</description>"),
        *("<description><![ x</description>", "<updated>0000-00-00 00:00:00</updated>", "<links>a</links>"),
        '<psc:chapters xmlns:psc="http://podlove.org/simple-chapters"><psc:chapter/></psc:chapters>',
        *("<summary_detail>a</summary_detail>", "<media_content>a</media_content>", '<enclosure url="http://[x"/>'),
        f"<itunes:episode>{'9' * 14}</itunes:episode><itunes:season>-1</itunes:season>",
        pytest.param(f"<description><![CDATA[<img src='{'A' * 1_100_000}'>]]></description>", id="huge"),
    ],
)
async def test_a_bad_field_costs_neither_the_item_nor_its_id(bad, read):
    def essentials(listing):
        return [(entry.id, entry.title, entry.url, entry.released) for entry in listing.entries]

    second = item(2, more="<description><![CDATA[Kelp]]></description>")
    expected = essentials(await read(rss(item(1), second)))
    for first in (bad + item(1), item(1) + bad):
        assert essentials(await read(rss(first, second))) == expected


async def test_numbered_letters_are_read_as_browsers_do(read):
    (entry,) = (await read(rss(item(1).replace("About", "It&#146;s &#55357;&#56832;&#x21;")))).entries
    assert entry.title == "It’s 😀! aaa"


@pytest.mark.parametrize(
    ("label", "codec", "title"),
    [
        *(("GB2312", "gbk", "海边喆"), ("x-sjis", "cp932", "海の話①"), ("ks_c_5601-1987", "cp949", "바다 똠")),
        *(("big5", "cp950", "海邊€"), ("Big5", "big5hkscs", "海邊嘅"), ("EUC-JP", "euc_jis_2004", "海の話①")),
        *(("ISO-2022-JP", "iso2022_jp", "海の話"), ("iso-8859-9", "cp1254", "Işık’ın"), ("TIS-620", "cp874", "ทะเล…")),
        *(("windows-874", "cp874", "ทะเล"), ("iso-8859-8-i", "iso8859-8", "ים"), ("latin1", "cp1252", "“Café”")),
        *(("utf-16", "cp1252", "Café"), ("nonsense", "cp1252", "Café"), ("hex", "cp1252", "Café")),
    ],
)
async def test_code_pages_are_read_as_browsers_do(label, codec, title, read):
    content = f'Notice: a warning\n<?xml version="1.0" encoding="{label}"?>{rss(item(1, title))}'.encode(codec)
    for body in (content, content.partition(b"\n")[2]):
        assert [entry.title for entry in (await read(body)).entries] == [title]


async def test_a_bad_byte_costs_one_letter_and_the_header_may_name_the_code_page(host, loader):
    body = ('<?xml version="1.0" encoding="UTF-8"?>' + rss(item(1, "Маяк"), item(2, "Море?"))).encode("cp1251")
    host.pages["/a.xml"] = {"body": body.replace(b"?<", b"\x98<").replace(b'"\x98<', b'"?<'), "charset": "cp1251"}
    host.pages["/a.xml"]["content_type"] = "text/xml"
    assert [entry.title for entry in (await loader(f"{host.url}/a.xml").load()).entries] == ["Маяк", "Море�"]


@pytest.mark.parametrize("feed", [rss(item(1, "Café")), json_feed()], ids=["xml", "json"])
@pytest.mark.parametrize(
    "warning",
    ["<br />\n<b>Warning</b>: in <b>a.php</b><br />\n", '[31-Jan-2024] Deprecated: "a" in a.php\n\ufeff', "\0\n"],
)
async def test_a_warning_around_a_feed_is_passed_over(warning, feed, read):
    assert [entry.title for entry in (await read(warning + feed + warning)).entries] == ["Café"]


async def test_what_only_quotes_a_feed_is_none(read):
    with pytest.raises(UserError, match="web page"):
        await read(f"<html><body><textarea>{rss(item(1))}</textarea></body></html>")
    for catalog in (json.dumps([{"id": "a", "url": CDN, "title": rss()}]), f"id,url,title\na,{CDN},The <rss> element"):
        assert [entry.id for entry in (await read(catalog)).entries] == ["a"]


@pytest.mark.parametrize(
    "content",
    [
        *(json_feed().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        json_feed(title=None, language=5, feed_url=[], next_url=None),
        json_feed(None, JSON_ITEM | dict.fromkeys(("id", "summary", "image", "date_published"))),
        json_feed(JSON_ITEM | {"attachments": [None, {"url": f"{CDN}/1.mp4", "mime_type": None, "size_in_bytes": ""}]}),
        json_feed(JSON_ITEM | {"summary": "a\nb"}).replace("\\n", "\n\\ud83d"),
        json.dumps(json.loads(json_feed(description="x" * 70_000)), sort_keys=True),
    ],
    ids=range(9),
)
async def test_a_json_feed_is_read_with_a_mark_or_nulls(content, read):
    assert [(entry.title, entry.url) for entry in (await read(content)).entries] == [("Café", f"{CDN}/1.mp4")]


async def test_a_file_is_known_by_its_name_or_by_a_word_of_its_type(read):
    playable = [("a.mp3", "x-audio/mp3"), ("b.MP4#t=1", "file"), ("c.m4a ", "application/x-download"), ("d", "mp3")]
    playable += [("e", "vidoe/mp4"), ("get?file=f.mp3", "application/force-download"), ("g.mp3", "image/jpeg")]
    playable += [("w.mp3", "text/html"), ("x", "adio/mpeg"), ("y", "application/ogg"), ("z", "application/x-matroska")]
    others = [
        ("File:h.mp3", "text/html"),
        ("h.mp3?preview", "text/html"),
        ("i.mp4.torrent", "x-video"),
        ("j.pdf", "file"),
        ("k?of=k.mp4", "image/png"),
    ]
    items = (item(n, file=file, kind=kind) for n, (file, kind) in enumerate(playable + others, 1))
    assert [entry.title[-1] for entry in (await read(rss(*items))).entries] == list("abcdefghijk")


async def test_peertube_is_never_asked_to_generate_a_file(read):
    generated = {"file": "download/videos/generate/1?videoFileIds=2", "kind": "video/mp4"}
    static = f'<media:content url="{CDN}/static/a.mp4" type="video/mp4" height="240"/>'
    sound = f'<media:content url="{CDN}/static/a-0.mp4" type="audio/mp4"/>'
    listing = await read(rss(item(1, more=static, **generated), item(2, **generated), item(3, more=sound, **generated)))
    assert [entry.url for entry in listing.entries] == [f"{CDN}/static/a.mp4"]
    assert [count for reason, count in listing.skipped.items() if "channel's page" in reason] == [2]


async def test_peertubes_feeds_without_media_point_to_the_channels_page(read):
    page = f"{CDN}/w/{'a' * 22}"
    atom = f'<feed xmlns="http://www.w3.org/2005/Atom"><entry><id>{page}</id><link href="{page}"/></entry></feed>'
    torrent = {"url": f"{CDN}/a-360.torrent", "mime_type": "application/x-bittorrent"}
    for content in (atom, json_feed({"id": page, "attachments": [torrent]})):
        with pytest.raises(UserError, match="channel's page"):
            await read(content)


async def test_a_host_that_fails_the_probe_is_asked_for_the_feed_but_not_for_a_channel(host, loader):
    host.pages, host.otherwise = {"/tide": rss(item(1)), "/": "<html></html>"}, 500
    assert len((await loader(f"{host.url}/tide").load()).entries) == 1
    for path in ("/c/tide", "/search?search=tide", "/"):
        with pytest.raises(UserError, match="answered 500"):
            await loader(host.url + path).load()
    assert not [request for request in host.asked if request.path.startswith(("/c/", "/search"))]
