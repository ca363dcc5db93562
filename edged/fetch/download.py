"""One version of a video on its way from the origin. Its member writes it, and any number of players read it."""

import asyncio
import contextlib
import re
import secrets

from edged.fetch.body import Body
from edged.fetch.failures import Changed, Failure, Unsupported
from edged.fetch.media_types import media_type
from edged.fetch.outline import Part
from edged.fetch.schedule import FetchSchedule
from edged.fetch.sniff import index_start
from edged.fetch.upstream import Reply
from edged.store.media import Extent, MediaLayout

MAX_TITLE_BYTES = 256 << 30
_STRONG_ETAG = re.compile(r'"[!#-~]{1,200}"')


class Download:
    def __init__(self, body: Body) -> None:
        self.body = body
        self.parts: dict[str, Part] = {}  # with `schedule`, filled at once when all manifests have been read
        self.schedule: FetchSchedule | None = None
        self.etag = f'"{secrets.token_hex(8)}"'
        self.received = 0  # bytes, each counted once
        self.is_verified = True  # false once a body has ended with nothing to show that it was whole
        self.is_finished = False
        self.failure: Failure | None = None
        self._news = asyncio.Event()

    @property
    def is_whole(self) -> bool:
        return bool(self.schedule and self.schedule.next() is None and not self.failure and not self.failed_parts())

    def failed_parts(self) -> list[Failure]:
        return [part.failure for part in self.parts.values() if part.failure and not part.optional]

    def open_as_file(self, top: Part, reply: Reply) -> None:
        top.track, top.end, top.ranged = 0, 1, True
        self.parts, self.schedule = {top.name: top}, FetchSchedule([[top]], self.body.arrived)
        if _STRONG_ETAG.fullmatch(reply.etag):
            self.etag = reply.etag
        self.accept(top, reply)
        if reply.is_partial and top.size and (start := index_start(reply.head, top.size)):
            self.schedule.fetch_first(top, start)

    def open_as_segments(self, parts: dict[str, Part], tracks: list[list[Part]], texts: dict[Part, bytes]) -> None:
        if not any(tracks):
            raise Unsupported("the manifest names no segments")
        self.parts, self.schedule = parts, FetchSchedule(tracks, self.body.arrived)
        for part, text in texts.items():
            part.offset, part.size = self.body.end, len(text)
            self.extend(part, len(text))
            self.write(part, 0, text)

    def accept(self, part: Part, reply: Reply) -> None:
        """Take an answer's word on a part, unless it is of another version than the answers before."""
        assert self.schedule
        if part.offset is None:
            part.offset, part.validator = self.body.end, reply.validator
            part.media_type = media_type(reply.media_type, part.url, reply.head if reply.start == 0 else b"")
        elif not _is_same_version(part, reply):
            raise Changed("the video keeps changing at the origin")
        if reply.size is not None:
            self.close(part, reply.size)
        self.schedule.begin(part)

    def close(self, part: Part, size: int) -> None:
        """Fix the size of a part."""
        if part.size not in (None, size) or self.available(part, size):
            raise Failure("the origin cut the download short")
        if not size and len(self.parts) == 1:
            raise Failure("the origin sent an empty file")
        part.size = size
        self.extend(part, size)
        self.announce()

    def extend(self, part: Part, length: int) -> None:
        """Make room in the video's file for the first `length` bytes of a part."""
        assert part.offset is not None
        if part.size is not None and length > part.size:
            raise Changed("the origin sends more than the size it gave")
        self.body.end = max(self.body.end, part.offset + length)
        if self.body.end > MAX_TITLE_BYTES:
            raise Unsupported(f"the video is larger than {MAX_TITLE_BYTES >> 30} GiB")

    def write(self, part: Part, start: int, data: bytes) -> None:
        known = self.available(part, start)  # an origin that ignores Range starts again from the first byte
        if part.offset is not None and known < len(data):
            self.body.add(part.offset + start + known, data[known:])
            self.received += len(data) - known
            self.announce()

    def available(self, part: Part, start: int) -> int:
        """How many bytes of a part have arrived in a row, from `start` on."""
        if part.offset is None:
            return 0
        stop = self.body.arrived.first_absent(part.offset + start) - part.offset
        return max(0, (stop if part.size is None else min(stop, part.size)) - start)

    def finish(self, failure: Failure | None = None) -> None:
        failure = failure or next(iter(self.failed_parts()), None)
        self.is_finished, self.failure = True, failure and failure.copy()
        self.announce()

    def layout(self) -> MediaLayout:
        present = [part for part in self.parts.values() if not part.failure]
        extents = {part.name: Extent(part.offset or 0, part.size or 0, part.media_type) for part in present}
        return MediaLayout(1, self.body.end, self.etag, extents)

    def announce(self) -> None:
        self._news.set()
        self._news.clear()

    async def news(self, timeout: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._news.wait()


def _is_same_version(part: Part, reply: Reply) -> bool:
    if None not in (part.size, reply.size) and part.size != reply.size:
        return False
    if reply.start == reply.stop:  # the 416 that ends a file of unknown size
        return True
    return reply.validator == part.validator and bool(reply.validator or reply.size or reply.is_partial)
