import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.failures import Unsupported
from edged.fetch.formats.media_types import DASH, HLS
from edged.fetch.formats.sniff import index_start, manifest_type, refuse_manifest

FTYP = b"\0\0\0\x10ftypisom\0\0\0\0"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_manifest_is_known_by_its_content(encoding):
    texts = ["#EXTM3U\n", "\n  #EXTM3U", "<?xml version='1.0'?>", "<!-- made by -->", "<MPD>", "<x:MPD>", "G@video"]
    assert [manifest_type(text.encode(encoding)) for text in texts] == [HLS, HLS, DASH, DASH, DASH, DASH, None]


@pytest.mark.parametrize(
    "head",
    [
        b"# a note\n#EXTM3U\n",
        b"#EXT-X-TARGETDURATION:2\n",
        b"#" + b"x" * 5000,
        b" " * 5000,
        b"Warning: in get.php on line 3\n#EXTM3U",
        b"ID3\x04\0\0\0\0\0\0#EXTM3U\n",
        "#EXTM3U\n#EXTINF:2,".encode("utf-16-le"),
    ],
    ids=range(7),
)
def test_a_playlist_with_an_odd_opening_is_not_taken_for_media(head):
    assert manifest_type(head) == HLS


@pytest.mark.parametrize(
    ("head", "url", "declared", "cause"),
    [
        (b"[playlist]\nFile1=x", "", "", "neither"),
        (b"http://films.example/a.mp4\n", "", "", "neither"),
        (b"intro.mp4\nrtmp://films.example/a\n", "", "", "neither"),
        (b"ffconcat version 1.0", "", "", "neither"),
        (b"RTSPtext\n", "", "", "neither"),
        (b"\1\2\3 binary, and addresses further down", "http://h/a.m3u8", "", "neither"),
        (b"a.mp4\n", "", "audio/x-mpegurl", "neither"),
        (b'{"error": "private"}', "http://h/a.mp4", "video/mp4", "JSON"),
        (b'\xef\xbb\xbf [\n {"id": 1}]', "", "", "JSON"),
        (gzip.compress(b"#EXTM3U\n" * 9), "", "", "archive"),
    ],
    ids=range(10),
)
def test_what_is_neither_media_nor_a_manifest_is_refused(head, url, declared, cause):
    with pytest.raises(Unsupported, match=cause):
        manifest_type(head, url, declared)


def test_media_may_quote_an_address_or_have_a_playlists_name():
    assert manifest_type(FTYP + b"x264 - http://www.videolan.org/x264.html", "http://h/a.m3u8") is None
    assert manifest_type(b"ID3\x04\0\0\0\0\0\0https://podcast.example/") is None


@pytest.mark.parametrize(
    "head", [b"# x\n#EXTINF:2,\nb.ts", b"# x\nhttp://h/b.ts", b"<MPD>", b"<!DOCTYPE html><p>", b'{"error": 4}']
)
def test_no_list_page_or_json_passes_for_a_segment(head):
    with pytest.raises(Unsupported, match="where a segment should"):
        refuse_manifest(head)


def test_subtitles_and_keys_pass_for_segments():
    heads = [b"WEBVTT\n\nhttps://h/ it says", b'<?xml version="1.0"?><tt><head/><body/></tt>', b'{"0123456789abcd']
    assert list(map(refuse_manifest, heads)) == [None] * 3


def test_the_index_is_sought_only_where_it_follows_the_media():
    large = (1).to_bytes(4) + b"mdat" + (5 << 32).to_bytes(8)
    assert index_start(FTYP + b"\0\0\0\x08free" + large, 6 << 32) == 24 + (5 << 32)
    assert index_start(FTYP + b"\0\0\0\x08moov" + large, 6 << 32) is None
    assert index_start(b"\x1a\x45\xdf\xa3", 10 << 20) == (10 << 20) - (256 << 10)


@given(st.binary(max_size=80), st.integers(1, 1 << 40))
def test_no_head_puts_the_index_outside_the_file(boxes, size):
    assert (index_start(FTYP + boxes, size) or 0) in range(size)
