"""One version of a video on its way from the origin. Its member writes it, and any number of players read it."""

import secrets

from edged.fetch.failures import Changed, Failure, Rejected, Unsupported
from edged.fetch.formats.duration import is_plausible, stated_seconds
from edged.fetch.formats.media_types import media_type
from edged.fetch.formats.outline import Part
from edged.fetch.formats.sniff import index_start
from edged.fetch.members.body import Body
from edged.fetch.members.schedule import FetchSchedule
from edged.fetch.origin.reply import CUT_SHORT, EMPTY, Reply
from edged.fetch.origin.versions import CHANGED, STRONG_ETAG, Version
from edged.pulse import Pulse
from edged.store.media import Extent, MediaLayout

MAX_VIDEO_BYTES = 256 << 30
WEBVTT = "text/vtt"


class Download:
    def __init__(self, body: Body) -> None:
        self.body = body
        self.parts: dict[str, Part] = {}  # with `schedule`, filled at once when all manifests have been read
        self.schedule: FetchSchedule | None = None
        self.outline = ""  # a digest of the manifests
        self.versions: dict[str, Version] = {}  # of the parts that are begun and not whole
        self.captions: dict[str, bytes] = {}
        self.subtitle_languages: set[str] = set()  # that its manifest has, in lower case
        self.has_all_captions = False
        self.etag = f'"{secrets.token_hex(8)}"'
        self.received = 0  # bytes, each counted once
        self.is_verified = True  # false once a body has ended with nothing to show that it was whole
        self.is_finished = False
        self.failure: Failure | None = None
        self.refused: set[str] = set()  # failed parts of which a player has been told
        self.news = Pulse()
        self._caption_extents: dict[str, Extent] = {}

    @property
    def is_file(self) -> bool:
        return len(self.parts) == 1

    @property
    def is_whole(self) -> bool:
        return bool(self.schedule and self.schedule.next() is None and not self.failure and not self.failed_parts())

    @property
    def media_bytes(self) -> int:
        return self.body.end - sum(extent.size for extent in self._caption_extents.values())

    def failed_parts(self) -> list[Failure]:
        return [part.failure for part in self.parts.values() if part.failure and not part.optional]

    def plan_file(self, top: Part) -> FetchSchedule:
        top.track, top.end, top.ranged = 0, 1, True
        self.parts, self.schedule = {top.name: top}, FetchSchedule([[top]], self.body.arrived, is_file=True)
        return self.schedule

    def plan_segments(self, parts: dict[str, Part], tracks: list[list[Part]], outline: str) -> FetchSchedule:
        if not any(tracks):
            raise Unsupported("the manifest names no segments")
        self.parts, self.schedule, self.outline = parts, FetchSchedule(tracks, self.body.arrived), outline
        return self.schedule

    def open_as_file(self, top: Part, reply: Reply, listed_seconds: float | None) -> None:
        schedule = self.plan_file(top)
        if STRONG_ETAG.fullmatch(reply.etag):
            self.etag = reply.etag
        self.accept(top, reply)
        if top.size:
            listed_seconds = listed_seconds if is_plausible(listed_seconds, top.size) else None
            schedule.stated_seconds = stated_seconds(reply.head, top.size) or listed_seconds
            if reply.is_partial and (start := index_start(reply.head, top.size)):
                schedule.fetch_first(top, start)

    def add_text(self, part: Part, text: bytes) -> None:
        part.offset, part.size = self.body.end, len(text)
        self.extend(part, len(text))
        self.write(part, 0, text)

    def accept(self, part: Part, reply: Reply) -> None:
        """Take an answer's word on a part, unless it is of another version, or server, than the answers before."""
        assert self.schedule
        if part.offset is None:
            part.offset, self.versions[part.name] = self.body.end, Version(reply.validator)
            part.media_type = media_type(reply.media_type, part.url, reply.head if reply.start == 0 else b"")
        elif None not in (part.size, reply.size) and part.size != reply.size:
            raise Changed(CHANGED)
        elif reply.start != reply.stop:  # or else it is the 416 that ends a file of unknown size
            if not (reply.validator or reply.size or reply.is_partial):  # nothing shows that it is the same file
                raise Changed(CHANGED)
            self.versions[part.name].check(reply.validator)
        if reply.size is not None:
            self.close(part, reply.size)
        self.schedule.begin(part)

    def close(self, part: Part, size: int) -> None:
        """Fix the size of a part."""
        if part.size not in (None, size) or self.available(part, size):
            raise Failure(CUT_SHORT)
        if not size and self.is_file:
            raise Rejected(EMPTY)
        part.size = size
        self.extend(part, size)
        self.news.send()

    def extend(self, part: Part, length: int) -> None:
        """Make room in the video's file for the first `length` bytes of a part."""
        assert part.offset is not None
        if part.size is not None and length > part.size:
            raise Changed("the origin sends more than the size it gave")
        self.body.end = max(self.body.end, part.offset + length)
        if self.body.end > MAX_VIDEO_BYTES:
            raise Unsupported(f"the video is larger than {MAX_VIDEO_BYTES >> 30} GiB")

    def write(self, part: Part, start: int, data: bytes) -> None:
        known = self.available(part, start)  # an origin that ignores Range starts again from the first byte
        if part.offset is not None and known < len(data):
            self.body.add(part.offset + start + known, data[known:])
            if version := self.versions.get(part.name):
                version.record(start + known, data[known:])
            self.received += len(data) - known
            self.news.send()

    def available(self, part: Part, start: int) -> int:
        """How many bytes of a part have arrived in a row, from `start` on."""
        if part.offset is None:
            return 0
        stop = self.body.arrived.first_absent(part.offset + start) - part.offset
        return max(0, (stop if part.size is None else min(stop, part.size)) - start)

    def place_captions(self) -> dict[int, bytes]:
        """Give the captions room after all else, which has a known size by now. Returns each by its offset."""
        placed = {}
        for name, text in self.captions.items():
            if name not in self._caption_extents:
                self._caption_extents[name], placed[self.body.end] = Extent(self.body.end, len(text), WEBVTT), text
                self.body.end += len(text)
        return placed

    def finish(self, failure: Failure | None = None) -> None:
        failure = failure or next(iter(self.failed_parts()), None)
        self.is_finished, self.failure = True, failure and failure.copy()
        self.news.send()

    def forgive(self) -> None:
        """Give what has failed another chance."""
        self.is_finished, self.failure = False, None
        self.refused.clear()
        for part in self.parts.values():
            if not part.optional:
                part.failure = None

    def layout(self) -> MediaLayout:
        present = [part for part in self.parts.values() if not part.failure]
        extents = {part.name: Extent(part.offset or 0, part.size or 0, part.media_type) for part in present}
        return MediaLayout(1, self.body.end, self.etag, extents | self._caption_extents)
