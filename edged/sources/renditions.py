"""Which of a video's files the catalog names. The choice depends on the listing alone, for all videos alike."""

import re
from typing import NamedTuple

_MANIFEST_TYPES = ("application/x-mpegurl", "application/vnd.apple.mpegurl", "audio/mpegurl", "application/dash+xml")
_VAGUE_TYPES = ("", "application/octet-stream", "binary/octet-stream", "application/ogg", "application/mp4")
_MANIFEST = re.compile(r"\.(?:m3u8|mpd)$")
_VIDEO = re.compile(r"\.(?:mp4|m4v|mov|mkv|webm|ogv|avi|mpe?g|wmv|flv|ts)$")
_AUDIO = re.compile(r"\.(?:mp3|m4a|m4b|aac|ogg|oga|opus|flac|wav)$")
_PAGE = re.compile(r"/embed/|\.html?$|//(?:[\w-]+\.)*(?:youtube(?:-nocookie)?\.com|youtu\.be)/|//(?:www\.)?vimeo\.com/")


class ListedFile(NamedTuple):
    url: str
    media_type: str = ""
    height: int = 0  # the picture's shorter side, or 0 if unknown
    size: int | None = None
    preferred: bool = False  # by the publisher

    @property
    def form(self) -> str:
        """One of "manifest", "video" and "audio", or empty for what no player can play, such as a page."""
        path, media_type = self.url.partition("?")[0].lower(), self.media_type.partition(";")[0].strip().lower()
        named = next(
            (f for f, p in (("manifest", _MANIFEST), ("video", _VIDEO), ("audio", _AUDIO)) if p.search(path)), ""
        )
        if not path or re.match(r"(?!https?:)[a-z][\w+.-]*:", path) or (not named and _PAGE.search(path)):
            return ""
        if media_type in _MANIFEST_TYPES or named == "manifest":
            return "manifest"
        if media_type.startswith(("video/", "audio/")):
            return media_type[:5]
        return named if media_type in _VAGUE_TYPES else ""

    @property
    def is_one_track(self) -> bool:
        """PeerTube's files of this name are part of a stream, whose sound may be in another."""
        return self.url.endswith("-fragmented.mp4")

    def rank(self, max_height: int) -> tuple[int, ...]:
        """Higher is better: pictures before sound alone, then the tallest that fits, or else the least too tall."""
        form = self.form
        fits = self.height <= max_height
        common = self.media_type in ("video/mp4", "audio/mpeg") or ".mp4" in self.url
        height = (self.height or max_height * self.preferred) if fits else -self.height
        return bool(form), form != "audio", not self.is_one_track, fits, height, self.preferred, common


def shorter_side(width: int | None, height: int | None) -> int:
    """What "1080p" counts, whether the picture lies or stands. 0 if the height is unknown."""
    return min(width, height) if width and height and width > 0 else height or 0


def best(renditions: list[ListedFile], max_height: int) -> ListedFile | None:
    chosen = max(renditions, key=lambda rendition: rendition.rank(max_height), default=None)
    return chosen if chosen and chosen.form else None
