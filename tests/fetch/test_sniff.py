import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.failures import Unsupported
from edged.fetch.sniff import DASH, HLS, index_start, manifest_type, media_type

FTYP = b"\0\0\0\x10ftypisom\0\0\0\0"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_manifest_is_known_by_its_content(encoding):
    texts = ["#EXTM3U\n", "\n  #EXTM3U", "<?xml version='1.0'?>", "<!-- made by -->", "<MPD>", "<x:MPD>", "G@video"]
    assert [manifest_type(text.encode(encoding)) for text in texts] == [HLS, HLS, DASH, DASH, DASH, DASH, None]


@pytest.mark.parametrize("text", [b"[playlist]\nFile1=x", b"http://films.example/a.mp4\n", b"ffconcat version 1.0"])
def test_other_lists_of_urls_are_refused(text):
    with pytest.raises(Unsupported):
        manifest_type(text)


def test_only_types_of_plain_media_are_passed_on():
    assert media_type("video/webm", "http://h/a.bin") == "video/webm"
    assert media_type("text/html", "http://h/a.mp4?x.html") == "video/mp4"
    assert media_type("audio/x-mpegurl", "http://h/a.m3u8") == "application/octet-stream"


def test_the_index_is_sought_only_where_it_follows_the_media():
    large = (1).to_bytes(4) + b"mdat" + (5 << 32).to_bytes(8)
    assert index_start(FTYP + b"\0\0\0\x08free" + large, 6 << 32) == 24 + (5 << 32)
    assert index_start(FTYP + b"\0\0\0\x08moov" + large, 6 << 32) is None
    assert index_start(b"\x1a\x45\xdf\xa3", 10 << 20) == (10 << 20) - (256 << 10)


@given(st.binary(max_size=80), st.integers(1, 1 << 40))
def test_no_head_puts_the_index_outside_the_file(boxes, size):
    assert (index_start(FTYP + boxes, size) or 0) in range(size)
