"""Fetches one video of a batch. Every member runs this code, and none of it can tell whether the video is watched."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Protocol

import aiohttp

from edged.config import Origin
from edged.fetch import upstream
from edged.fetch.body import Body, Disk
from edged.fetch.download import Download
from edged.fetch.failures import Changed, Failure, Missing, Unsupported
from edged.fetch.manifests.dash import rewrite_dash
from edged.fetch.manifests.hls import HlsRewriter
from edged.fetch.manifests.rules import MAX_MANIFEST_BYTES, RenditionRule
from edged.fetch.media_types import DASH, HLS
from edged.fetch.outline import Outline, Part
from edged.fetch.schedule import CHUNK, Piece
from edged.fetch.sniff import manifest_type, refuse_manifest
from edged.fetch.upstream import Reply
from edged.fetch.urls import TOP, AllowedHosts, parts_path

ATTEMPTS = 3  # in a row without a new byte
BACKOFF_SECONDS = 0.2
MAX_WAIT_SECONDS = 5  # whatever Retry-After says
MAX_FAILED_PARTS = 3


class Conductor(Protocol):
    """What a member needs of its batch."""

    def make_room(self, member: "Member") -> None:
        """The member's download is about to grow to `body.end`."""

    def start_over(self, member: "Member") -> None:
        """The member has a new, empty download."""

    async def pace(self, member: "Member", size: int) -> None:
        """The member has read `size` bytes. Returns when it may read on."""


class Member:
    def __init__(self, video: str, url: Callable[[], str], size: int | None, origin: Origin, disk: Disk) -> None:
        """`url` gives the catalog's latest URL, whose token may have been renewed; `size` is the catalog's."""
        self.video = video
        self.download = Download(Body(disk))
        self.catalog_size = size
        self._url, self._origin, self._disk = url, origin, disk
        self._position = 0.0

    def move(self, position: float) -> None:
        self._position = position
        if self.download.schedule:
            self.download.schedule.move(position)

    async def fetch(self, conductor: Conductor) -> None:
        """Fetch the whole video, or raise the Failure that stopped it."""
        async with upstream.open_session(self._origin.timeout) as session:
            for attempts_left in reversed(range(ATTEMPTS)):
                try:
                    return await _Attempt(self, conductor, session, self._url, self._origin).run()
                except Changed as change:
                    if not attempts_left:
                        raise
                    outdated, self.download = self.download, Download(Body(self._disk))
                    outdated.finish(change)
                    conductor.start_over(self)
        return None

    def resume(self) -> None:
        """Catch up with a seek that came before the video's outline did."""
        if self._position:
            self.move(self._position)


class _Attempt:
    """Fills one download: the top file or manifest, the playlists that it names, and then the schedule."""

    def __init__(
        self,
        member: Member,
        conductor: Conductor,
        session: aiohttp.ClientSession,
        url: Callable[[], str],
        origin: Origin,
    ) -> None:
        self._member, self._download, self._conductor, self._url = member, member.download, conductor, url
        hosts = AllowedHosts(url(), origin.allowed_hosts)
        self._request = partial(upstream.request, session, hosts)
        self._top = Part(TOP, url())
        self._outline = Outline(parts_path(member.video), hosts)
        self._rule = RenditionRule(origin.max_height, origin.max_bitrate)
        self._hls = HlsRewriter(self._outline, self._rule)
        self._texts: dict[Part, bytes] = {}  # the rewritten manifests
        self._piece: Piece | None = None

    async def run(self) -> None:
        failures = 0
        while self._has_work():
            received = self._download.received
            try:
                await self._step()
                failures = 0
            except (Changed, Unsupported):
                raise
            except Failure as failure:
                failures = 1 if self._download.received > received else failures + 1
                if failures < ATTEMPTS and not self._is_expected(failure):
                    await asyncio.sleep(min(MAX_WAIT_SECONDS, max(failure.retry_after, BACKOFF_SECONDS * failures)))
                else:
                    self._give_up(failure)
                    failures = 0

    def _has_work(self) -> bool:
        schedule = self._download.schedule
        self._piece = schedule.next() if schedule else None
        return schedule is None or self._piece is not None

    def _is_expected(self, failure: Failure) -> bool:
        return isinstance(failure, Missing) and self._piece is not None and self._piece.part.optional

    def _give_up(self, failure: Failure) -> None:
        """A video plays on past a lost segment, but it is not cached."""
        if self._piece is None or self._piece.part is self._top:
            raise failure
        self._piece.part.optional = self._is_expected(failure)
        self._piece.part.failure = failure.copy()
        self._download.announce()
        if len(self._download.failed_parts()) >= MAX_FAILED_PARTS:
            raise failure

    async def _step(self) -> None:
        self._top.url = self._url()
        if self._piece:
            part, start, stop = self._piece
            async with self._request(part.url, range(start, stop)) as reply:
                if reply.start == 0:
                    refuse_manifest(reply.head)
                self._download.accept(part, reply)
                await self._receive(part, reply)
        elif not self._texts:
            await self._fetch_top()
        else:
            playlist = self._outline.playlists[len(self._texts) - 1]
            await self._rewrite(playlist, HLS, *await self._fetch_manifest(playlist.url))

    async def _fetch_top(self) -> None:
        async with self._request(self._top.url, range(CHUNK)) as reply:
            kind = manifest_type(reply.head, self._top.url, reply.media_type)
            if kind is None:
                self._download.open_as_file(self._top, reply)
                self._member.resume()
                await self._receive(self._top, reply)
                return
            text, url = await self._read_manifest(reply), reply.url
        if text is None:
            text, url = await self._fetch_manifest(self._top.url)
        await self._rewrite(self._top, kind, text, url)

    async def _receive(self, part: Part, reply: Reply) -> None:
        download, position = self._download, reply.start
        assert download.schedule
        async for block in reply.blocks():
            download.extend(part, position + len(block))
            self._conductor.make_room(self._member)
            download.write(part, position, block)
            position += len(block)
            await self._conductor.pace(self._member, len(block))
            if reply.is_partial and position != reply.stop and download.schedule.leaves(part, position):
                return
        if reply.stop is None:
            self._end_unsized(part, reply, position)

    def _end_unsized(self, part: Part, reply: Reply, size: int) -> None:
        listed = self._member.catalog_size if part is self._top else None
        if not reply.is_delimited and size != listed:
            if size < (listed or 0):
                raise Failure("the origin cut the download short")
            self._download.is_verified = False
        self._download.close(part, size)

    async def _fetch_manifest(self, url: str) -> tuple[bytes, str]:
        async with self._request(url, range(MAX_MANIFEST_BYTES + 1)) as reply:
            text = await self._read_manifest(reply)
            if text is None:
                raise Failure("the origin sent only a part of a manifest")
            return text, reply.url

    async def _read_manifest(self, reply: Reply) -> bytes | None:
        """None if the answer holds only the start of it."""
        text = bytearray()
        async for block in reply.blocks():
            text += block
            if max(len(text), reply.size or 0) > MAX_MANIFEST_BYTES:
                raise Unsupported(f"a manifest is larger than {MAX_MANIFEST_BYTES >> 20} MiB")
            await self._conductor.pace(self._member, len(block))
        return bytes(text) if len(text) == reply.size or (reply.size is None and len(text) != CHUNK) else None

    async def _rewrite(self, part: Part, kind: str, text: bytes, url: str) -> None:
        """Players see no manifest until all have been read, so that a live stream is refused at the first request."""
        outline = self._outline
        rewrite = partial(rewrite_dash, outline=outline, rule=self._rule) if kind == DASH else self._hls.rewrite
        self._texts[part], part.media_type = await asyncio.to_thread(rewrite, text, url), kind
        if sum(map(len, self._texts.values())) > 2 * MAX_MANIFEST_BYTES:
            raise Unsupported(f"the video's manifests are larger than {2 * MAX_MANIFEST_BYTES >> 20} MiB together")
        if len(self._texts) > len(outline.playlists):
            self._download.open_as_segments({TOP: self._top, **outline.parts}, outline.tracks, self._texts)
            self._member.resume()
