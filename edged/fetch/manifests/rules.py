"""What HLS and DASH share: the choice of a rendition, the limits, and the test for a stray URI."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edged.fetch.failures import Unsupported

MAX_MANIFEST_BYTES = 8 << 20
LIVE = "this is a live stream, and edged caches only finished videos"
DRM = "this video is protected by DRM, whose licence request would tell the provider who is watching"
# Browsers take backslashes for slashes, and `https:host` for `https://host`.
_URI = re.compile(r"""://|\b(https?|wss?):|(^|["'=\s])[/\\]{2}|(UR[IL]|ASSET-LIST)\s*=""", re.IGNORECASE)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]*)?")


def names_uri(text: str) -> bool:
    return bool(_URI.search(text))


def number(text: str, what: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise Unsupported(f"the manifest's {what} is not a number")
    return float(text)


class Rendition(NamedTuple):
    height: float  # 0 if it is not told
    bitrate: float
    codecs: str


@dataclass(frozen=True)
class RenditionRule:
    """Chooses from the manifest and the owner's caps alone, so that no player has a say in what is fetched."""

    max_height: float | None = None
    max_bitrate: float | None = None

    def choose(self, renditions: Sequence[Rendition]) -> int:
        """The tallest within the caps, H.264 first since every player has it; if none fits, the smallest."""
        pictures = [i for i, rendition in enumerate(renditions) if rendition.height] or range(len(renditions))
        fitting = [i for i in pictures if self._fits(renditions[i])]
        if not fitting:
            return min(pictures, key=lambda i: renditions[i])
        return max(fitting, key=lambda i: (renditions[i].height, "avc" in renditions[i].codecs, renditions[i].bitrate))

    def _fits(self, rendition: Rendition) -> bool:
        caps = ((rendition.height, self.max_height), (rendition.bitrate, self.max_bitrate))
        return all(cap is None or value <= cap for value, cap in caps)
