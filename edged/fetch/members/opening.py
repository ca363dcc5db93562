"""Reads a video's manifests, one request at a time, into its outline."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable

from edged.fetch.failures import Rejected, Unsupported
from edged.fetch.formats.hls import HlsRewriter
from edged.fetch.formats.media_types import DASH, HLS
from edged.fetch.formats.outline import Outline, Part
from edged.fetch.formats.rules import MAX_MANIFEST_BYTES, RenditionRule
from edged.fetch.members.member import Member
from edged.fetch.origin.reply import Reply
from edged.fetch.urls import parts_path


def is_whole_manifest(reply: Reply) -> bool:
    """Whether the answer to a range, asked for before the file was known to be a manifest, can be trusted."""
    ends_well = reply.head.rstrip().endswith((b"#EXT-X-ENDLIST", b"</MPD>"))
    return ends_well and len(reply.head) == reply.stop == reply.size


class ManifestReader:
    """Manifests are read whole, with no Range: an origin that writes tokens into them often miscounts under one.

    Players see no manifest until all have been read, so that a live stream is refused at the first request.
    """

    def __init__(self, member: Member, pace: Callable[[int], Awaitable[None]]) -> None:
        self._client, self._pace = member.client, pace
        self.outline = Outline(parts_path(member.video), member.client.hosts)
        self.texts: dict[Part, bytes] = {}  # rewritten
        self._rule = RenditionRule(member.client.origin.max_height, member.client.origin.max_bitrate)
        self._hls = HlsRewriter(self.outline, self._rule)

    @property
    def is_done(self) -> bool:
        return len(self.texts) > len(self.outline.playlists)

    def digest(self) -> str:
        """The same for the same video under new tokens or on another mirror, and not if its files are renamed."""
        names = (part.url.partition("?")[0].rpartition("/")[2] for part in self.outline.parts.values())
        return hashlib.sha256(b"\0".join([*self.texts.values(), ascii(list(names)).encode()])).hexdigest()

    async def fetch_next(self) -> None:
        playlist = self.outline.playlists[len(self.texts) - 1]
        await self.fetch(playlist, HLS, playlist.url)

    async def fetch(self, part: Part, kind: str, url: str) -> None:
        async with self._client.request(url, None) as reply:
            await self.take(part, kind, reply)

    async def take(self, part: Part, kind: str, reply: Reply) -> None:
        text = bytearray()
        async for block in reply.blocks():
            text += block
            if max(len(text), reply.size or 0) > MAX_MANIFEST_BYTES:
                raise Unsupported(f"a manifest is larger than {MAX_MANIFEST_BYTES >> 20} MiB")
            await self._pace(len(block))
        if reply.size not in (None, len(text)):
            raise Rejected("the origin sent only a part of a manifest")
        rewrite = self._rewrite_dash if kind == DASH else self._hls.rewrite
        self.texts[part], part.media_type = await asyncio.to_thread(rewrite, bytes(text), reply.url), kind
        if sum(map(len, self.texts.values())) > 2 * MAX_MANIFEST_BYTES:
            raise Unsupported(f"the video's manifests are larger than {2 * MAX_MANIFEST_BYTES >> 20} MiB together")

    def _rewrite_dash(self, text: bytes, url: str) -> bytes:
        from edged.fetch.formats.dash import rewrite_dash  # only an edge that meets DASH pays for lxml

        return rewrite_dash(text, url, self.outline, self._rule)
