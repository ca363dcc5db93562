import gzip
import io
import json
import math
import subprocess
import sys
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.errors import UserError
from edged.parsing.text import tidy
from edged.sources.catalogs import reader as catalog
from edged.sources.catalogs.export import WRITERS
from edged.sources.catalogs.reader import read_catalog
from edged.sources.entry import Caption, Entry
from edged.sources.metadata import make_metadata
from tests.support.catalogs import parse_catalog

URL = "https://cdn.example/a.mp4"
ENTRY = Entry("a/é", URL, "Crabs, mostly", 1234567, 1200.5, "Tide", 2, 1706659200)
CSV = (
    f'id,url,title,size,duration,series,episode,released\na/é,{URL},"Crabs, mostly",1234567,1200.5,Tide,2,2024-01-31\n'
)
OBJECT = dict(
    zip(Entry.__struct_fields__[:8], ("a/é", URL, "Crabs, mostly", 1234567, 1200.5, "Tide", 2, 1706659200), strict=True)
)
M3U = """#EXTM3U
#EXTINF:61.5 group-title="Sea, shore",Tide Pools S01E02, part 1
#EXTVLCOPT:network-caching=1000
https://cdn.example/tide/one%20two.mp4?token=1
#EXTINF:-1 tvg-id="kelp",Kelp
https://cdn.example/k/master.m3u8

https://cdn.example/Reef.2x03.mkv
"""


def parse(content, **options):
    return parse_catalog(content if isinstance(content, bytes) else content.encode(), "catalog", **options)


def one(field, text):
    return getattr(parse(f'id,url,{field}\na,{URL},"{text}"\n')[0], field)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        gzip.compress(CSV.encode("utf-16")),
        f"Our films\n\nReleased;Video ID;Link;Name;Bytes;Duration;Show;Episode\n"
        f"31.01.2024;a/é;{URL};Crabs, mostly;1.234.567;1.200,5;Tide;2,0\n;;;\n",
        json.dumps([OBJECT | {"poster": {"width": 3}}]),
        "// made today\n" + json.dumps({"videos": [{key: str(value) for key, value in OBJECT.items()}]}, indent=1),
    ],
    ids=["csv", "gzip", "european", "json", "wrapped json"],
)
def test_an_ordinary_catalog_reads_as_a_clean_one(content):
    assert parse(content) == [ENTRY]


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        *(("size", "1,000", 1000), ("size", "1.5 GB", 1_500_000_000), ("size", "2MiB", 2 << 20), ("size", "n/a", None)),
        *(("duration", "1:02:03", 3723), ("duration", "62:03", 3723), ("duration", "", None)),
        *(("episode", "S02E05", 2005), ("episode", "0", 0), ("title", "", "a"), ("title", "a\x1b[2J\nb", "a [2J b")),
        *(("released", "2024", 1704067200), ("released", "45292", 1704067200), ("released", "20240101", 1704067200)),
    ],
)
def test_optional_values_are_read_as_people_write_them(field, text, value):
    assert one(field, text) == value


@pytest.mark.parametrize(
    ("field", "text"),
    [("size", "-1"), ("size", "2.5"), ("size", "big GB"), ("duration", "inf"), ("duration", "-3"), ("episode", "two")],
)
def test_a_wrong_value_is_refused_with_its_line(field, text):
    with pytest.raises(UserError, match=f"line 2: {field} '{text}'"):
        one(field, text)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("id,url\n", "lists no videos"),
        ("id,title\na,b\n", "needs a header with id and url; found 'id', 'title'"),
        (f"id,url\na,{URL}\n a ,{URL}\n", "line 3: the id 'a' is also on line 2"),
        (f"id,url\n{'a' * 513},{URL}\n", "limit of 512"),
        (f"id,url\na,{URL}\nTotal,\n", "line 3: this looks like a row of totals"),
        (f"id,url,released\na,{URL},01/02/2024\n", "--date-order"),
        (f"id,url,released\na,{URL},9e10\n", "line 2: released is not between"),
        (f'[{{"id": "a", "url": "{URL}"}},\n{{"id": "b"}}]', "line 2: the url is empty or missing"),
        ('["a", "b"]', "must be an object"),
        ("#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n0.ts\n", "HLS manifest"),
        (f"#EXTM3U\n#EXTINF:4,Lost\n#EXTINF:4,Kelp\n{URL}\n", "line 2: this #EXTINF line has no URL"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_catalog_gets_the_cause(content, problem):
    with pytest.raises(UserError, match=problem):
        parse(content)


@pytest.mark.parametrize(
    "url",
    ["a.mp4", "file:///a.mp4", "ftp://h/a", "http://", "http://h:99999/", "http://h\\@x y/", "http://h/a\r\nX: y"],
)
def test_only_whole_http_urls_are_taken_and_a_refusal_shows_no_key(url):
    with pytest.raises(UserError, match="the url") as refusal:
        parse(json.dumps([{"id": "a", "url": url + "?key=SECRET"}]))
    assert "SECRET" not in str(refusal.value)


def test_a_signed_url_is_kept_byte_for_byte_and_a_typed_one_is_made_sendable():
    signed = "https://CDN.example:443/a%2fb/../c.mp4?sig=a%3D~+&x=[1]"
    entries = parse(f"id,url\na,{signed}\nb,http://h/my é.mp4?a=%20\n", base_url="http://other/")
    assert [entry.url for entry in entries] == [signed, "http://h/my%20%C3%A9.mp4?a=%20"]


def test_the_descriptive_columns_are_read():
    text = f'id,url,View Count,channel,lang,category,thumbnail\na,{URL},"12,345",Sea,en,Nature,a.jpg\n'
    (entry,) = parse(text, base_url="http://h/x/")
    assert (entry.views, entry.channel, entry.language, entry.category) == (12345, "Sea", "en", "Nature")
    assert entry.thumbnail == "http://h/x/a.jpg"


def test_a_descriptive_column_with_another_meaning_refuses_no_catalog():
    odd = {"views": "many", "channel": {"name": "Sea"}, "category": ["Nature", "Fun"], "poster": "a.jpg", "lang": True}
    assert parse(json.dumps([{"id": "a", "url": URL} | odd])) == [
        Entry("a", URL, "a", channel="Sea", category="Nature")
    ]
    assert parse(f"id,url,genre,genre\na,{URL},Nature,Fun\n")[0].category == "Nature"


def test_a_season_column_orders_the_episodes():
    assert parse("video,series,season,episode\na,Tide,2,1\n", need_urls=False)[0].episode == 2001


def test_a_playlist_is_a_catalog_whose_ids_outlive_its_tokens():
    assert [(entry.id, entry.title, entry.duration, entry.series, entry.episode) for entry in parse(M3U)] == [
        ("tide/one two.mp4", "Tide Pools S01E02, part 1", 61.5, "Tide Pools", 1002),
        ("kelp", "Kelp", None, "", None),
        ("Reef.2x03.mkv", "Reef.2x03.mkv", None, "Reef", 2003),
    ]
    assert parse(M3U.replace("token=1", "token=2"))[0].id == "tide/one two.mp4"


def test_playlist_items_that_differ_only_in_their_query_stay_apart():
    entries = parse("http://h/get?v=1\nhttp://h/get?v=2\nhttp://h/get?v=1\n")
    assert len({entry.id for entry in entries}) == len(entries) == 2


def test_a_catalog_past_a_limit_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(catalog.MAX_BYTES + 1)
    with pytest.raises(UserError, match="limit of 64 MiB"):
        read_catalog(tmp_path / "huge.csv")
    monkeypatch.setattr(catalog, "MAX_ENTRIES", 2)
    with pytest.raises(UserError, match="limit of 2 videos"):
        parse(M3U)


def test_videos_keep_their_slots_and_link_each_episode_to_the_next():
    entries = parse(
        "id,series,episode,released\ne10,T,10,\ne1,T,1,7\ne2,T,2,\ncut,T,2,\nr1,R,1,\nr2,R,2,\nr3,R,3,\nfilm,,,\n",
        need_urls=False,
    )
    ids = ["gone", "e10", "e2", "e1", "cut", "r1", "r3", "film"]
    metadata = make_metadata(entries, ids)
    next_of = {video: ids[slot] for video, slot in zip(ids, metadata.next_episode, strict=True) if slot >= 0}
    assert next_of == {"e1": "cut", "e2": "e10", "cut": "e10"}
    assert metadata.listed.tolist() == [False] + [True] * 7
    assert metadata.released.tolist()[2:4] == [-math.inf, 7]
    assert make_metadata(entries, ids, all_listed=True).listed.all()


def test_an_entry_takes_a_few_hundred_bytes():
    data = CSV.partition("\n")[0] + "".join(
        f"\nv{n},{URL}?{n},Film {n},9999,60,S{n // 9},{n % 9},1e9" for n in range(3000)
    )
    tracemalloc.start()
    entries = parse(data)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held / len(entries) < 450


def test_the_reader_loads_no_heavy_package():
    code = "import sys, edged.sources.sync.load; print({'pandas', 'scipy', 'sklearn', 'torch'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


NAMES = st.text("ab é🎬,;\"'=+-@/", max_size=8).map(str.strip).filter(lambda name: tidy("x" + name) == "x" + name)
ENTRIES = st.builds(
    Entry,
    NAMES.filter(bool),
    st.just(URL),
    NAMES.filter(bool),
    st.none() | st.integers(0, 2**50),
    st.none() | st.floats(0, 1e6),
    NAMES,
    st.none() | st.integers(0, 99_000),
    st.none() | st.integers(-(10**9), 4 * 10**9),
    st.none() | st.integers(0, 2**50),
    NAMES,
    NAMES,
    NAMES,
    st.sampled_from(["", URL]),
    NAMES,
    st.sampled_from([(), (Caption("en", URL + "?a=b"), Caption("", URL))]),
)


@given(st.lists(ENTRIES, min_size=1, max_size=5, unique_by=lambda entry: entry.id), st.sampled_from(list(WRITERS)))
def test_a_written_catalog_reads_back_the_same(entries, form):
    assert parse(WRITERS[form](entries)) == entries


@settings(max_examples=300)
@given(
    st.sampled_from([CSV, M3U, json.dumps([OBJECT])]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.text('"\n\0,;:[]{}0 -e/#\\²', max_size=4))),
)
def test_a_damaged_catalog_gives_sound_entries_or_one_line(content, edits):
    for where, cut, splice in edits:
        start = int(where * len(content))
        content = content[:start] + splice + content[start + cut :]
    try:
        entries = parse(content, base_url="http://h/")
    except UserError as error:
        assert str(error).isprintable()
    else:
        assert len({entry.id for entry in entries}) == len(entries)
        assert all(entry.url.startswith("http") and entry.id.isprintable() for entry in entries)


def test_entries_that_waited_packed_are_the_same_and_take_less_memory():
    rows = (f"v{n},https://cdn.example/{n},{n % 3 or ''},{2000 + n % 9},c{n % 2},en=/{n}.vtt\n" for n in range(5000))
    data = f"id,url,duration,released,channel,captions\n{''.join(rows)}".encode()
    held, results = [], []
    for read in (catalog.read_entries, catalog.stream_entries):
        text = catalog.open_catalog(io.BufferedReader(io.BytesIO(data)), "catalog")
        tracemalloc.start()
        entries = read(text, need_urls=True, base_url="https://cdn.example/")
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        results.append(list(entries))
    assert (len(results[0]), results[0]) == (5000, results[1])
    assert held[1] < held[0] / 2
