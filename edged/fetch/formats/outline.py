"""A video as a list of files. A progressive video is the outline with one part."""

from dataclasses import dataclass

from edged.fetch.failures import Failure, Unsupported
from edged.fetch.formats.media_types import segment_extension
from edged.net.faults import NetFault
from edged.net.urls import AllowedHosts, on_the_wire

MAX_PARTS = 50_000
MAX_PLAYLISTS = 100
MAX_SECONDS = 10_000_000
MAX_EXPANSION = 32 << 20  # characters that templates, variables and inheritance may make of a video's manifests


@dataclass(slots=True, eq=False)
class Part:
    """One file of a video."""

    name: str  # on the edge
    url: str  # at the origin
    start: float = 0  # seconds of the video that need it
    end: float = 0
    track: int | None = None  # None for manifests, keys and initialisation segments
    needs: tuple["Part", ...] = ()  # to be fetched before it
    ranged: bool = False  # players enter it anywhere, where they read a segment from its start
    optional: bool = False  # the manifest does not promise that it exists

    # Learned from the origin's answers.
    offset: int | None = None  # in the video's file
    size: int | None = None
    media_type: str = ""
    failure: Failure | None = None


class Outline:
    """The parts that a video's manifests name, in tracks that play side by side. Track 0 is the picture."""

    def __init__(self, prefix: str, hosts: AllowedHosts) -> None:
        self.prefix = prefix  # of the parts' paths on the edge
        self.parts: dict[str, Part] = {}
        self.tracks: list[list[Part]] = []
        self.playlists: list[Part] = []  # named by the top manifest, in the order of their tracks
        self.subtitle_languages: set[str] = set()  # in lower case, of the whole subtitles that the manifest has
        self._hosts = hosts
        self._by_url: dict[str, Part] = {}
        self._expansion = 0

    def path(self, part: Part) -> str:
        return self.prefix + part.name

    def expand(self, characters: int) -> None:
        """Count work, so that a short manifest cannot take much time or memory."""
        self._expansion += characters
        if self._expansion > MAX_EXPANSION:
            raise Unsupported(f"the video's manifests expand to more than {MAX_EXPANSION >> 20} MiB")

    def part(self, url: str, name: str | None = None, suffix: str | None = None) -> Part:
        """The part for `url`, which is one part however often it is named, unless a template dictates its name."""
        self.expand(max(100, len(url)))
        if len(self.parts) >= MAX_PARTS:
            raise Unsupported(f"the video has more than {MAX_PARTS:,} files")
        known = self._by_url.get(url) if name is None else self.parts.get(name)
        if known:
            return known
        try:
            self._hosts.check(on_the_wire(url))
        except NetFault as fault:
            raise Unsupported(str(fault)) from None
        part = Part(name or f"{len(self.parts)}{suffix or segment_extension(url)}", url)
        self.parts[part.name] = self._by_url[url] = part
        return part

    def playlist(self, url: str) -> Part:
        part = self.part(url, suffix=".m3u8")
        if part not in self.playlists:
            self.playlists.append(part)
        if len(self.playlists) > MAX_PLAYLISTS:
            raise Unsupported(f"the video has more than {MAX_PLAYLISTS} playlists")
        return part

    def place(self, part: Part, track: int, start: float, end: float, needs: tuple[Part, ...] = ()) -> None:
        """Say that `part` plays from `start` to `end`. Each track is filled in the order of play."""
        if not start < end <= MAX_SECONDS or track > MAX_PLAYLISTS:
            raise Unsupported("the manifest has impossible times or too many tracks")
        self.expand(len(part.needs))
        self.tracks.extend([] for _ in range(track + 1 - len(self.tracks)))
        parts = self.tracks[track]
        if part.track is None:
            part.track, part.start, part.end = track, start, end
            parts.append(part)
        elif parts and parts[-1] is part:
            part.end, part.ranged = end, True
        for needed in needs:
            if needed is not part and needed not in part.needs:
                part.needs += (needed,)
            if needed.track is None:
                needed.start, needed.end = needed.start if needed.end else start, max(needed.end, end)
