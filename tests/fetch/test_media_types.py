import pytest

from edged.fetch.formats.media_types import media_type

FTYP = b"\0\0\0\x10ftypisom\0\0\0\0"


@pytest.mark.parametrize(
    ("declared", "path", "head", "given"),
    [
        ("video/webm", "a.bin", b"", "video/webm"),
        ("text/html", "a.mp4?x.html", b"", "video/mp4"),
        ("audio/x-mpegurl", "a.m3u8", b"", "application/octet-stream"),
        ("application/octet-stream", "a.MP3", b"", "audio/mpeg"),
        ("audio/x-m4a", "a.m4a", FTYP, "audio/mp4"),
        ("audio/mp4", "watch/1", FTYP, "audio/mp4"),
        ("text/plain", "watch/1", FTYP, "video/mp4"),
        ("video/mp4", "a.mp4", b"\x1a\x45\xdf\xa3\x42\x82\x84webm", "video/webm"),
        ("", "a.ogg", b"OggS\0\2\x80theora", "video/ogg"),
    ],
)
def test_the_type_is_one_of_plain_media_that_fits_the_bytes(declared, path, head, given):
    assert media_type(declared, f"http://h/{path}", head) == given
