"""What a file is, from its first bytes. Nothing here depends on a viewer, so it treats every member alike."""

import re

from edged.fetch.failures import Unsupported
from edged.fetch.urls import extension

SNIFF_BYTES = 1024
HLS = "application/vnd.apple.mpegurl"
DASH = "application/dash+xml"
_BINARY = "application/octet-stream"
_TYPES = {
    ".m3u8": HLS,
    ".mpd": DASH,
    ".mp4": "video/mp4",
    ".m4v": "video/mp4",
    ".m4s": "video/mp4",
    ".mov": "video/quicktime",
    ".mkv": "video/x-matroska",
    ".webm": "video/webm",
    ".ts": "video/mp2t",
    ".vtt": "text/vtt",
}
_HARMLESS_TYPE = re.compile(r"(video|audio)/(?!.*(url|xml|asf|asx|pls|wvx|wax))[a-z0-9.-]+|text/vtt|application/mp4")
_MARKUP = re.compile(rb"<(\?xml|!--|!doctype|(\w+:)?mpd|html|asx|smil|playlist|smoothstreaming)", re.IGNORECASE)
_MANIFEST = re.compile(rb"#EXTM3U|<(\w+:)?MPD\s+[\w:]+=")
_OTHER_LIST = re.compile(rb"\[playlist\]|\[reference\]|ffconcat|(https?|rtsp|mms)://|#EXTINF", re.IGNORECASE)
_TAIL_BYTES = 256 << 10


def manifest_type(head: bytes) -> str | None:
    """HLS, DASH, or None for media. Passed on as media, a list of URLs would send the player to the provider."""
    text = head.replace(b"\0", b"") if head[:2] in (b"\xff\xfe", b"\xfe\xff") else head
    text = text.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if text.startswith(b"#EXTM3U"):
        return HLS
    if _MARKUP.match(text):
        return DASH
    if _OTHER_LIST.match(text):
        raise Unsupported("the origin sent a playlist that is neither HLS nor DASH")
    return None


def refuse_manifest(head: bytes) -> None:
    """For a file that a manifest calls a segment, and which is therefore passed on as it is. Subtitles may be XML."""
    if _MANIFEST.search(head, 0, SNIFF_BYTES):
        raise Unsupported("a manifest stands where a segment should")


def media_type(declared: str, url: str) -> str:
    """The origin's type if it is one of plain media. Any other could run as a page of the edge's own."""
    if _HARMLESS_TYPE.fullmatch(declared):
        return declared
    guess = type_by_extension(url)
    return _BINARY if guess in (HLS, DASH) else guess


def type_by_extension(url: str) -> str:
    return _TYPES.get(extension(url), _BINARY)


def index_start(head: bytes, size: int) -> int | None:
    """Where the end of a file begins that players read before they play, if it has such an end."""
    if head[4:8] == b"ftyp":
        return _after_leading_media(head, size)
    transport_stream = head[0:377:188] == b"GGG"  # players find its duration at the end
    if transport_stream or head[:4] in (b"\x1a\x45\xdf\xa3", b"RIFF", b"OggS"):
        return max(0, size - max(_TAIL_BYTES, size // 2000))
    return None


def _after_leading_media(head: bytes, size: int) -> int | None:
    """In an MP4 whose media box comes before its index, the end of that box."""
    offset = 0
    while offset + 16 <= len(head):
        length, kind = int.from_bytes(head[offset : offset + 4]), head[offset + 4 : offset + 8]
        if length == 1:
            length = int.from_bytes(head[offset + 8 : offset + 16])
        if length < 8 or kind == b"moov":
            break
        offset += length
        if kind == b"mdat":
            return offset if offset < size else None
    return None
