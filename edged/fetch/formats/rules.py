"""What HLS and DASH share: the choice of a rendition, the limits, and the test for a stray URI."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edged.fetch.failures import Unsupported
from edged.sources.renditions import shorter_side

MAX_MANIFEST_BYTES = 8 << 20
LIVE = "this is a live stream, and edged caches only finished videos"
DRM = "this video is protected by DRM, whose licence request would tell the provider who is watching"
# Browsers take backslashes for slashes, and `https:host` for `https://host`.
_URI = re.compile(r"""://|\b(https?|wss?):|(^|["'=\s])[/\\]{2}|(UR[IL]|ASSET-LIST)\s*=""", re.IGNORECASE)
_PICTURE = re.compile(r"\b(avc[13]|hvc1|hev1|dv[ah][1ev]|dav1|vvc1|av01|vp0?[89]|mp4v)", re.IGNORECASE)
_RECENT = re.compile(r"\b(av01|vp0?[89]|opus|vorbis|flac)", re.IGNORECASE)
_RARE = re.compile(
    r"\b(hvc1|hev1|dv[ah][1ev]|dav1|vvc1|svc[12]|mvc[1-4]|mp4v|avc[13]\.(6e|7a|f4)"  # the last: 10 bits, 4:2:2, 4:4:4
    r"|[ae]c-[34]|dts[cehlx]|mh[am]1|mlpa|alac|mp4a\.(a[5-9a-c]|40\.42))",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]*)?")


def names_uri(text: str) -> bool:
    return bool(_URI.search(text))


def number(text: str, what: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise Unsupported(f"the manifest's {what} is not a number")
    return float(text)


def picture_side(width: str, height: str, what: str) -> int:
    """The shorter one, so that an upright video is held to the same cap. A width that cannot be read is passed over."""
    across = int(float(width)) if _NUMBER.fullmatch(width.strip()) else None
    return shorter_side(across, int(number(height, what)))


class Rendition(NamedTuple):
    height: float  # the shorter side of its picture, or 0 if that is not told
    bitrate: float
    codecs: str  # as RFC 6381 writes them
    is_special: bool = False  # HDR, a layer on top of another, or only for fast-forwarding

    @property
    def has_picture(self) -> bool:
        return bool(self.height or _PICTURE.search(self.codecs))

    @property
    def reach(self) -> int:
        """How many players decode it: 2 nearly all, 1 browsers and recent devices, 0 those with a licence or a chip."""
        if self.is_special or _RARE.search(self.codecs):
            return 0
        return 1 if _RECENT.search(self.codecs) else 2


@dataclass(frozen=True)
class RenditionRule:
    """Chooses from the manifest and the owner's caps alone, so that no player has a say in what is fetched."""

    max_height: float | None = None
    max_bitrate: float | None = None

    def choose(self, renditions: Sequence[Rendition]) -> int:
        """Of those that most players decode, the tallest within the caps; if none of them fits, the smallest."""
        best = max((rendition.has_picture, rendition.reach) for rendition in renditions)
        usable = [i for i, rendition in enumerate(renditions) if (rendition.has_picture, rendition.reach) == best]
        fitting = [i for i in usable if self._fits(renditions[i])]
        if not fitting:
            return min(usable, key=lambda i: renditions[i])
        # Where every variant is rare in some way, as with Dolby sound throughout, H.264 still gives a picture.
        return max(fitting, key=lambda i: (not best[1] and "avc" in renditions[i].codecs, renditions[i]))

    def _fits(self, rendition: Rendition) -> bool:
        caps = ((rendition.height, self.max_height), (rendition.bitrate, self.max_bitrate))
        return all(cap is None or value <= cap for value, cap in caps)
