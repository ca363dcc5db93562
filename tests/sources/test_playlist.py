import io

import pytest

from edged.errors import UserError
from edged.sources.catalogs.reader import open_catalog, read_entries

KELP, OTTERS = (f"#EXTINF:-1,{name}\nhttps://videos.example/{name}.mp4\n" for name in ("Kelp", "Otters"))


def listed(text):
    source = open_catalog(io.BufferedReader(io.BytesIO(f"#EXTM3U\n{text}".encode())), "list.m3u8")
    return [entry.title for entry in read_entries(source, need_urls=True)], source.skipped


@pytest.mark.parametrize("text", [f"{KELP}{OTTERS}#EXT-X-ENDLIST\n", f"#EXT-X-VERSION:3\n{KELP}{OTTERS}"])
def test_a_list_may_borrow_tags_from_hls(text):
    assert listed(text) == (["Kelp", "Otters"], {})


@pytest.mark.parametrize(
    "text", ["#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8\n", "#EXT-X-VERSION:3\n#EXTINF:4,\nhttps://videos.example/0.ts\n"]
)
def test_a_manifest_is_no_list(text):
    with pytest.raises(UserError, match="HLS manifest of one video"):
        listed(text)


def test_what_is_not_served_over_http_is_left_out_and_counted():
    titles, skipped = listed(f"{KELP}#EXTINF:-1,Reef\nrtsp://videos.example/reef\nUDP://@239.0.0.1:1\n{OTTERS}")
    assert titles == ["Kelp", "Otters"]
    assert [(why.split()[1], count) for why, count in skipped.items()] == [("rtsp://", 1), ("udp://", 1)]
