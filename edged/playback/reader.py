"""Answers a player from a video that is still arriving. What it reads and waits for steers the whole batch."""

import asyncio
import contextlib
import math
import re
import socket
from collections.abc import Callable, Iterator

from aiohttp import hdrs

from edged.fetch.batches.whereabouts import Arriving
from edged.fetch.failures import NO_ROOM, Changed, Failure
from edged.fetch.formats.outline import Part
from edged.fetch.members.member import Member
from edged.fetch.members.storage import Storage
from edged.fetch.ranges import EVERYTHING, Wanted
from edged.playback.answers import (
    HIT,
    MISS,
    NO_SUCH_PART,
    Sender,
    media_headers,
    plan_answer,
    send_stored,
    unmet_condition,
)
from edged.store.media import StoredVideo

PATIENCE_SECONDS = 1.0  # without a byte, before a reader checks that the fetch is coming its way
AHEAD_SECONDS = 3.0  # that a player waits for a fetch ahead, which it cannot steer
# Programs that may play in real time. Lavf is ffmpeg, through which media servers and many players read.
_PLAYERS = re.compile(
    "Mozilla/|VLC|mpv|Kodi|Lavf|Jellyfin|Emby|Plex|GStreamer|stagefright|ExoPlayer|AndroidXMedia3|AppleCoreMedia|Roku"
)
# ffmpeg reads its way through a skip that is shorter than its socket's buffer, which the kernel grows with each burst.
# So its bytes come with gaps. Otherwise a skip of a minute would not show, and would wait for the horizon.
_SKIPS_BY_READING, _GAP_SECONDS = re.compile("mpv|Lavf"), 0.003
_STRIDE = 1 << 20
_FREE_SECONDS, _PACE_SECONDS = 15.0, 0.25  # of playing time: what a paced answer gets at once, and then at a time
_UNSENT_BYTES = 128 << 10


class Unhurried(Failure):
    """The video is being fetched ahead, and the bytes that the player needs are not coming."""


async def send_arriving(
    sender: Sender, member: Member, name: str, wanted: Wanted | None, steered: Arriving | None
) -> None:
    while True:
        download, reader = member.download, _Reader(sender, member, steered)
        try:
            with reader.attending():
                return await reader.answer(name, wanted)
        except Changed:
            if sender.response or member.download is download:
                raise


async def send_passing(sender: Sender, stored: StoredVideo, name: str, wanted: Wanted | None, batch: Arriving) -> None:
    """Answer from the cache, and steer a batch that holds the video too. Or a seek would rule out its whole members."""
    reader = _Reader(sender, batch.member, batch)
    with reader.attending():
        await reader.answer_from(stored, name, wanted)


class _Reader:
    def __init__(self, sender: Sender, member: Member, steered: Arriving | None) -> None:
        self._sender, self._video, self._download = sender, member.video, member.download
        self._playhead = steered.fetch.playhead if steered else None
        self._pacing = steered.fetch.pacing if steered else None
        self._agent = sender.request.headers.get(hdrs.USER_AGENT, "")
        self._awaited: tuple[Callable[[], bool], Part, int] | None = None

    @contextlib.contextmanager
    def attending(self) -> Iterator[None]:
        if self._playhead is None:
            yield
            return
        is_real_time = bool(_PLAYERS.search(self._agent))
        self._limit_unsent(_UNSENT_BYTES)  # or megabytes in the kernel's buffer would count as watched
        try:
            with self._playhead.answering(self, is_real_time=is_real_time):
                yield
        finally:
            self._limit_unsent(0)

    def is_open(self) -> bool:
        transport = self._sender.request.transport
        return transport is not None and not transport.is_closing()

    def is_starved(self) -> bool:
        if not (self._awaited and self._download.schedule and self.is_open()):
            return False
        is_ready, part, byte = self._awaited
        return not is_ready() and not part.failure and self._download.schedule.approaches(part, byte)

    def _limit_unsent(self, size: int) -> None:
        with contextlib.suppress(OSError):
            connection = self._sender.transport().get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)

    async def answer_from(self, stored: StoredVideo, name: str, wanted: Wanted | None) -> None:
        part, extent = self._download.parts.get(name), stored.layout.parts.get(name)
        if part is None or extent is None:
            await send_stored(self._sender, stored, name, wanted)
            return
        headers = media_headers(extent.media_type, HIT)
        status, headers, span = plan_answer(self._sender.request, wanted, extent.size, stored.layout.etag, headers)
        if span:
            self._enter(part, span.start)
        await self._sender.start(status, headers)
        for start in span[::_STRIDE]:
            stop = min(start + _STRIDE, span.stop)
            self._visit(part, start, stop)
            await self._sender.send_file(stored.file, extent.offset + start, stop - start)

    async def answer(self, name: str, wanted: Wanted | None) -> None:
        """The headers wait for the first byte, so that an early failure of the origin gets a proper status."""
        download = self._download
        is_kept = download.body.storage in (Storage.RESERVED, Storage.CACHED)
        cache_status = HIT if is_kept and download.is_whole and download.is_verified else MISS
        await self._until(lambda: download.schedule is not None)
        part = download.parts.get(name)
        if part is None:
            raise Failure(NO_SUCH_PART, 404)
        if part.offset is None or not part.ranged:
            self._enter(part, 0)
        is_early = wanted in (None, EVERYTHING) and self._answers_early(part)
        await self._until(lambda: is_early or part.size is not None or download.available(part, 0) > 0, part)
        headers = media_headers(part.media_type, cache_status)
        if part.size is None and wanted in (None, EVERYTHING):
            headers[hdrs.ETAG] = download.etag
            if unmet := unmet_condition(self._sender.request, download.etag, headers):
                await self._sender.start(unmet.status, unmet.headers)
                return
            await self._sender.start(200, headers)
            await self._stream(part, 0, None)
            return
        await self._until(lambda: part.size is not None, part)
        status, headers, span = plan_answer(self._sender.request, wanted, part.size or 0, download.etag, headers)
        if span:
            self._enter(part, span.start)
        if span and not is_early:
            await self._until(lambda: download.available(part, span.start) > 0, part, span.start)
            if not self._on_disk(part, span.start):
                self._from_memory(part, span.start, 1)
        await self._sender.start(status, headers)
        await self._stream(part, span.start, span.stop)

    async def _stream(self, part: Part, position: int, stop: int | None) -> None:
        """Without `stop`, until the part turns out to end."""
        download, start = self._download, position

        def can_go_on() -> bool:
            return download.available(part, position) > 0 or position == part.size

        while stop is None or position < stop:
            await self._until(can_go_on, part, position)
            size = min(download.available(part, position), _STRIDE, _STRIDE if stop is None else stop - position)
            if not size:
                return
            size = min(size, await self._released(part, start, position))
            self._visit(part, position, position + size)
            if (on_disk := self._on_disk(part, position)) and download.body.file:
                size = min(size, on_disk)
                await self._sender.send_file(download.body.file, (part.offset or 0) + position, size)
            else:
                data = self._from_memory(part, position, size)
                size = len(data)
                await self._sender.send(data)
            position += size

    async def _released(self, part: Part, start: int, position: int) -> int:
        """Waits until a paced player may have more of an answer that began at `start`, and says how many bytes."""
        pacing, schedule = self._pacing, self._download.schedule
        if not (pacing and pacing.is_paced and schedule and schedule.length and part.ranged and part.size):
            return _STRIDE
        clock, share = asyncio.get_running_loop().time, schedule.position(part, position)
        has_its_start = (share - schedule.position(part, start)) * schedule.length >= _FREE_SECONDS
        if _SKIPS_BY_READING.search(self._agent):
            await asyncio.sleep(_GAP_SECONDS)
        while has_its_start and pacing.withholds(share, schedule.length, clock()) and self.is_open():
            await asyncio.sleep(_PACE_SECONDS / 4)
        seconds = (schedule.position(part, part.size) - schedule.position(part, 0)) * schedule.length
        return math.ceil(part.size * _PACE_SECONDS / seconds)

    def _answers_early(self, part: Part) -> bool:
        schedule = self._download.schedule
        return bool(self._playhead and schedule and self._playhead.answers_early(schedule, part, self._agent))

    def _on_disk(self, part: Part, position: int) -> int:
        return self._download.body.on_disk((part.offset or 0) + position)

    def _from_memory(self, part: Part, position: int, limit: int) -> bytes:
        data = self._download.body.from_memory((part.offset or 0) + position, limit)
        if not data:
            raise Failure(NO_ROOM, 507)
        return data

    def _enter(self, part: Part, byte: int) -> None:
        if self._playhead and self._download.schedule:
            self._playhead.enter(self._video, self._download.schedule, part, byte)

    def _visit(self, part: Part, start: int, stop: int) -> None:
        """Call it before sending, since a player may hang up and resume midway."""
        if self._playhead and self._download.schedule:
            self._playhead.visit(self._video, self._download.schedule, part, start, stop)

    async def _until(self, is_ready: Callable[[], bool], part: Part | None = None, byte: int = 0) -> None:
        download, loop = self._download, asyncio.get_running_loop()
        began, deadline = loop.time(), loop.time() + PATIENCE_SECONDS
        self._awaited = (is_ready, part, byte) if part else None
        while not is_ready():
            self._sender.transport()  # a player that has left steers nothing
            if part and part.failure:
                if part.optional:
                    raise Failure(NO_SUCH_PART, 404)
                download.refused.add(part.name)
                raise part.failure.copy()
            if download.is_finished:
                raise download.failure.copy() if download.failure else Failure(NO_SUCH_PART, 404)
            if loop.time() >= deadline:
                deadline = loop.time() + PATIENCE_SECONDS
                if part and self._playhead and download.schedule:
                    self._playhead.rescue(download.schedule, part, byte)
                elif not self._playhead and loop.time() - began >= AHEAD_SECONDS:
                    raise Unhurried("the video is being fetched ahead, and too slowly to play", 503)
            await download.news.wait(deadline - loop.time())
