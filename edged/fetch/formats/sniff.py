"""What a file is, from its first bytes. Nothing here depends on a viewer, so it treats every member alike.

Players are lenient: VLC takes nearly any text with addresses in it for a playlist, and asks the provider for them. So
whatever might be read as a list is rewritten or refused, and never passed on as media.
"""

import re

from edged.fetch.failures import Unsupported
from edged.fetch.formats.media_types import DASH, HLS, container_types, type_by_extension

SNIFF_BYTES = 1024
NOT_A_MANIFEST = "the origin sent a playlist that is neither HLS nor DASH"
_KEY_BYTES = 16  # an AES key, which may happen to read as anything
_TAIL_BYTES = 256 << 10
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0e-\x1f]")
_HLS_TAG = re.compile(rb"#EXT(M3U|-X-[A-Z]|INF:)", re.IGNORECASE)
_MPD = re.compile(rb"<(\w+:)?MPD[\s>]")
_TAG = re.compile(rb"<[?!A-Za-z]")
_PAGE_OR_LIST = re.compile(rb"<(!doctype html|html|asx|smil|playlist|smoothstreaming|rss|feed|error)\b", re.I)
_PAGE = re.compile(rb"<(!doctype html|html|head>|body>|meta |script)", re.IGNORECASE)
_JSON = re.compile(rb'\{\s*("|\}\s*\Z)|\[\s*([{\["]|\]\s*\Z)|\[[-\d.,\s]+\]\s*\Z|(null|true|false|"[^"]*")\s*\Z')
_LIST_HEADING = re.compile(rb"\[(playlist|reference|internetshortcut)\]|ffconcat|rtsptext|v=0\s", re.IGNORECASE)
_ADDRESS = re.compile(rb"[a-z0-9]://|(?m:^)\s*//\w", re.IGNORECASE)
_PACKED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh9", b"PK\x03\x04", b"\x28\xb5\x2f\xfd")  # VLC looks inside these
_READ_AT_THE_END = re.compile(
    b"|".join(
        (
            rb"\x1a\x45\xdf\xa3|RIFF|\x30\x26\xb2\x75",  # Matroska, AVI, WAVE and ASF: for the index
            rb"(G.{187}){2}G|(....G.{187}){2}....G|\0\0\x01\xba|OggS|FLV\x01",  # for the duration
            rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]",  # MP3 and AAC: for the ID3v1 and APE tags
        )
    ),
    re.DOTALL,
)
_PLAYLIST_TYPE = re.compile(r"mpegurl|scpls|xspf|dash\+xml")


def manifest_type(head: bytes, url: str = "", declared: str = "") -> str | None:
    """HLS, DASH, or None for media. Raises Unsupported for what is neither. `declared` is the origin's type."""
    head = head[:SNIFF_BYTES]
    text = _as_text(head)
    if container_types(head) and not _HLS_TAG.search(head):
        return None
    if _MPD.search(head) or (text and _TAG.match(text)):
        return DASH  # or a page, which the reader of DASH names as such
    if _HLS_TAG.search(text or head) or (head and text is not None and text[:1] in (b"#", b"")):
        return HLS  # comments and blank lines may hide its tags further down
    if text and _JSON.match(text):
        raise Unsupported("the origin sent JSON in place of a video")
    if head.startswith(_PACKED):
        raise Unsupported("the origin sent an archive in place of a video")
    is_said_to_be_a_list = type_by_extension(url) in (HLS, DASH) or (text and _PLAYLIST_TYPE.search(declared))
    if is_said_to_be_a_list or _is_list(text or head.lstrip()) or _ADDRESS.search(text or b""):
        raise Unsupported(NOT_A_MANIFEST)
    return None


def is_web_page(head: bytes, declared: str) -> bool:
    """Subtitles can have a head and a body too, so only a page that says so is known by those, or by one byte."""
    text = _as_text(head[:SNIFF_BYTES]) or b""
    if declared == "text/html":
        return text == b"<" or (text.startswith(b"<") and bool(_PAGE.search(text)) and not _MPD.search(text))
    return text.lower().startswith((b"<!doctype html", b"<html"))


def refuse_manifest(head: bytes) -> None:
    """For a file that a manifest calls a segment, and which is therefore passed on as it is.

    Subtitles are text or XML too, and may quote an address.
    """
    head = head[:SNIFF_BYTES]
    text = _as_text(head)
    if _HLS_TAG.search(text or head) or _MPD.search(text or head) or _is_list(text or b""):
        raise Unsupported("a manifest stands where a segment should")
    if text and len(head) != _KEY_BYTES and (_JSON.match(text) or (_TAG.match(text) and _PAGE_OR_LIST.search(text))):
        raise Unsupported("a page or JSON stands where a segment should")


def _as_text(head: bytes) -> bytes | None:
    """The head without its byte-order mark and leading blanks, or None if it is binary."""
    is_wide = head[:2] in (b"\xff\xfe", b"\xfe\xff") or head[:4] == b"\0\0\xfe\xff"
    is_wide |= bool(re.match(rb"\0?([\t-~]\0){8}", head))  # UTF-16 with no mark
    text = head.replace(b"\0", b"") if is_wide else head
    return None if _CONTROL.search(text) else text.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n\f")


def _is_list(text: bytes) -> bool:
    """Whether it begins, comments aside, as a list of addresses does."""
    first = re.sub(rb"\A([#;].*\s*)+", b"", text)
    return bool(_LIST_HEADING.match(first) or re.match(rb"[A-Za-z][A-Za-z0-9+]{1,9}://", first))


def index_start(head: bytes, size: int) -> int | None:
    """Where the end of a file begins that players read before they play, if it has such an end."""
    if head[4:8] == b"ftyp":
        return _after_leading_media(head, size)
    if _READ_AT_THE_END.match(head):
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
