"""The sitemap, which from about PeerTube 7 has every local video's media URL in one answer."""

import time
import uuid
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing
from xml.parsers import expat

from msgspec.structs import replace

from edged.core.settings import DAY
from edged.parsing.text import MIB
from edged.sources.client import SyncError, Unavailable, blocks
from edged.sources.peertube.videos import video_id
from edged.sources.records import Need
from edged.sources.run import SyncRun

MAX_BYTES = 512 * MIB  # it is read as a stream
MAX_GAP = MIB  # bytes between two videos, which bounds the parser's memory
CACHED_SECONDS = DAY

_SHORT_UUID_DIGITS = "123456789abcdefghijkmnopqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ"


async def has_media(run: SyncRun) -> bool:
    """Judged by its first videos, of which some may be live."""
    async with aclosing(_videos(run)) as videos:
        looked = 0
        async for _, url in videos:
            if url or (looked := looked + 1) >= 20:
                return bool(url)
    return False


async def resolve(run: SyncRun) -> None:
    """The site caches it, so it never overrules a URL that was read more lately, nor settles an edit."""
    total, read = run.records.count(), 0
    async with aclosing(_videos(run)) as videos:
        async for video, url in videos:
            record = run.records.get(video_id(run, video)) if url else None
            if record and record.need in (Need.CONFIRMING, Need.RECHECK, Need.URL):
                if url != record.entry.url and time.time() - record.resolved > CACHED_SECONDS:
                    record.entry, record.left_out = replace(record.entry, url=url, size=None), ""
                if url == record.entry.url:
                    record.need = Need.CONFIRMING
                    run.clean(record)
                    run.records.update(record)
            if (read := read + 1) % 500 == 0:
                await run.checkpoint("reading the sitemap", min(read, total), total)


async def _videos(run: SyncRun) -> AsyncGenerator[tuple[str, str]]:
    """Each video's UUID and media URL. Any fault just ends them, since there are other routes."""
    reader, gap = _SitemapReader(), 0
    try:
        async with AsyncExitStack() as stack:
            url = f"{run.progress.site}/sitemap.xml"
            response = await run.client.retrying(lambda: stack.enter_async_context(run.client.open(url)), patient=False)
            async for block in blocks(response, MAX_BYTES):
                found = reader.feed(block)
                gap = 0 if found else gap + len(block)
                if gap > MAX_GAP:
                    return
                for video in found:
                    yield video
    except Unavailable as fault:
        if fault.wait is not None:
            raise
    except (SyncError, expat.ExpatError, LookupError):
        return


class _SitemapReader:
    def __init__(self) -> None:
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartDoctypeDeclHandler = self._refuse  # entities can be declared nowhere else
        self._parser.StartElementHandler = lambda *_: self._text.clear()
        self._parser.EndElementHandler = self._end
        self._text: list[str] = []
        self._parser.CharacterDataHandler = self._text.append
        self._fields: dict[str, str] = {}
        self._found: list[tuple[str, str]] = []

    def feed(self, block: bytes) -> list[tuple[str, str]]:
        self._parser.Parse(block)
        found, self._found = self._found, []
        return found

    def _refuse(self, *_: object) -> None:
        raise expat.ExpatError

    def _end(self, tag: str) -> None:
        name, fields = tag.rpartition(" ")[2], self._fields
        if name in ("loc", "player_loc", "content_loc", "title"):
            fields[name] = "".join(self._text).strip()
        elif name == "url":
            if fields.keys() - {"loc"}:
                page = fields.get("player_loc") or fields.get("loc", "")
                self._found.append((_uuid(page.partition("?")[0].rpartition("/")[2]), fields.get("content_loc", "")))
            fields.clear()


def _uuid(name: str) -> str:
    """Newer sites write a UUID in base 58."""
    if len(name) != 22 or set(name) - set(_SHORT_UUID_DIGITS):
        return name
    number = 0
    for digit in name:
        number = number * 58 + _SHORT_UUID_DIGITS.index(digit)
    return str(uuid.UUID(int=number % 2**128))
