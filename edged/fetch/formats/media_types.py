"""The extensions and media types that players are given. Many go by these alone, so they have to be right."""

import re
from urllib.parse import unquote

from edged.fetch.urls import extension

HLS = "application/vnd.apple.mpegurl"
DASH = "application/dash+xml"
_BINARY = "application/octet-stream"
_TYPES = {
    **dict.fromkeys((".m3u8", ".m3u"), HLS),
    ".mpd": DASH,
    **dict.fromkeys((".mp4", ".m4v", ".m4s", ".cmfv", ".fmp4"), "video/mp4"),
    **dict.fromkeys((".m4a", ".m4b", ".cmfa"), "audio/mp4"),
    ".mov": "video/quicktime",
    ".3gp": "video/3gpp",
    ".mkv": "video/x-matroska",
    ".mka": "audio/x-matroska",
    ".webm": "video/webm",
    ".weba": "audio/webm",
    **dict.fromkeys((".ts", ".m2ts", ".mts"), "video/mp2t"),
    **dict.fromkeys((".mpg", ".mpeg"), "video/mpeg"),
    ".avi": "video/x-msvideo",
    ".flv": "video/x-flv",
    ".wmv": "video/x-ms-wmv",
    ".ogv": "video/ogg",
    **dict.fromkeys((".ogg", ".oga", ".opus"), "audio/ogg"),
    ".mp3": "audio/mpeg",
    ".aac": "audio/aac",
    ".ac3": "audio/ac3",
    **dict.fromkeys((".ec3", ".eac3"), "audio/eac3"),
    ".flac": "audio/flac",
    ".wav": "audio/wav",
    **dict.fromkeys((".vtt", ".webvtt"), "text/vtt"),
}
# How each container begins, and the types that it goes by. The first is for a file that nothing else describes.
_CONTAINERS = [
    (re.compile(signature, re.DOTALL), types)
    for signature, types in (
        (rb"....ftypM4[AB] ", ("audio/mp4", "video/mp4")),
        (rb"....(ftyp|styp|moov|moof|sidx)", ("video/mp4", "audio/mp4", "video/quicktime", "video/3gpp")),
        (rb"\x1a\x45\xdf\xa3.{0,60}webm", ("video/webm", "audio/webm", "video/x-matroska", "audio/x-matroska")),
        (rb"\x1a\x45\xdf\xa3", ("video/x-matroska", "audio/x-matroska", "video/webm", "audio/webm")),
        (rb"(G.{187}){2}G", ("video/mp2t",)),
        (rb"OggS.{0,400}\x80theora", ("video/ogg",)),
        (rb"OggS", ("audio/ogg", "video/ogg")),
        (rb"RIFF....AVI ", ("video/x-msvideo",)),
        (rb"RIFF....WAVE", ("audio/wav",)),
        (rb"fLaC", ("audio/flac",)),
        (rb"FLV\x01", ("video/x-flv",)),
        (rb"ID3[\x02-\x04]\0", ("audio/mpeg", "audio/aac", "audio/ac3", "audio/eac3", "audio/flac")),
        (rb"(\xef\xbb\xbf)?WEBVTT", ("text/vtt",)),
    )
]
_PLAIN_MEDIA = re.compile(r"(video|audio)/(?!.*(url|xml|asf|asx|pls|wvx|wax|real))[a-z0-9.-]+|text/vtt|application/mp4")
_IN_QUERY = re.compile(r"\.[a-z0-9]{2,6}(?=[&;]|\Z)")


def known_extension(url: str) -> str:
    """The extension of a file or manifest that players know, or nothing. `get.php?file=0.ts` gives `.ts`."""
    found = [extension(url), *_IN_QUERY.findall(unquote(url.partition("?")[2]).lower())]
    known = next((suffix for suffix in found if suffix in _TYPES), "")
    return ".m3u8" if known == ".m3u" else known


def segment_extension(url: str, otherwise: str = "") -> str:
    """For a file that a manifest names. It is never a manifest's: a player would read the file as one."""
    suffix = known_extension(url)
    return otherwise if _TYPES.get(suffix, HLS) in (HLS, DASH) else suffix


def type_by_extension(url: str) -> str:
    """Empty where the URL does not tell."""
    return _TYPES.get(known_extension(url), "")


def container_types(head: bytes) -> tuple[str, ...]:
    """The types that a file with these first bytes can have; none if the container is not recognised."""
    return next((types for signature, types in _CONTAINERS if signature.match(head)), ())


def media_type(declared: str, url: str, head: bytes = b"") -> str:
    """The type of a file that is no manifest. Only one of plain media will do: another could run as the edge's page.

    The extension goes before the origin's word, since it is all that a HEAD can go by before the file is fetched.
    Both give way to the first bytes.
    """
    claims = [claim for claim in (type_by_extension(url), declared) if _PLAIN_MEDIA.fullmatch(claim)]
    if possible := container_types(head):
        return next((claim for claim in claims if claim in possible), possible[0])
    return claims[0] if claims else _BINARY
