"""The sitemap, which from about PeerTube 7 has every local video's media URL in one answer."""

import asyncio
import time
import uuid
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing
from functools import partial
from xml.parsers import expat

from msgspec.structs import replace

from edged.core.settings import DAY
from edged.parsing.text import MIB
from edged.sources.client import SyncError, Unavailable, blocks
from edged.sources.describe import fingerprint
from edged.sources.peertube.api import resolution_in_name
from edged.sources.peertube.videos import video_id
from edged.sources.records import Need, Record
from edged.sources.run import SyncRun

MAX_BYTES = 512 * MIB  # it is read as a stream
MAX_GAP = MIB  # bytes between two videos, which bounds the parser's memory
MAX_WITHOUT_URL = 500  # videos in a row; live ones have none, and before version 7 none has
CACHED_SECONDS = DAY
MAKING_SECONDS = 240.0  # a site makes it whole before it sends a byte, which takes a minute for 30,000 videos
RETRY_SECONDS = (2.0, 10.0, 30.0, 60.0)

_SHORT_UUID_DIGITS = "123456789abcdefghijkmnopqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ"


async def may_have_media(run: SyncRun) -> bool:
    """One that is slow to come gets the benefit of the doubt."""
    try:
        async with aclosing(_videos(run)) as videos:
            async for _ in videos:
                return True
    except Unavailable as fault:
        if fault.wait is not None:
            raise
        return True
    return False


async def resolve(run: SyncRun, *, patient: bool) -> bool:
    """False if it has not come. A site goes on making it when a proxy has given up, so `patient` asks again."""
    for pause in (*(RETRY_SECONDS if patient else ()), None):
        try:
            await _read(run)
            return True
        except Unavailable as fault:
            if fault.wait is not None:
                raise
        if pause is not None:
            await run.checkpoint("waiting for the sitemap", 0)
            await asyncio.sleep(pause)
    return False


async def _read(run: SyncRun) -> None:
    total, read = run.records.count(), 0
    await run.checkpoint("waiting for the sitemap", 0)
    async with aclosing(_videos(run)) as videos:
        async for video, url in videos:
            record = run.records.get(video_id(run, video))
            if record and not record.left_out:
                _note(run, record, url)
            if (read := read + 1) % 500 == 0:
                await run.checkpoint("reading the sitemap", min(read, total), total)


def _note(run: SyncRun, record: Record, url: str) -> None:
    """The site caches its sitemap, which may therefore be older than the record. It never settles an edit."""
    before, known = record.in_sitemap, record.entry.url
    record.in_sitemap = fingerprint(url)
    is_news = record.in_sitemap != before and url != known
    if not known or is_news:
        is_later = not known or before == fingerprint(known) or time.time() - record.resolved > CACHED_SECONDS
        if is_later and resolution_in_name(url) <= run.config.max_height:  # of plain files it names the tallest
            record.entry = replace(record.entry, url=url, size=None)
            record.need = Need.EDITED if record.need == Need.EDITED else Need.CONFIRMING
            run.clean(record)
        elif not run.has_asked_about(record):
            record.need = max(record.need, Need.EDITED)
    elif record.need == Need.RECHECK:
        record.need = Need.CONFIRMING
    elif record.in_sitemap == before:
        return
    run.records.update(record)


async def _videos(run: SyncRun) -> AsyncGenerator[tuple[str, str]]:
    """The UUID and the media URL of each video that has one. They just end if it is absent or of no use."""
    reader, gap, without_url = _SitemapReader(), 0, 0
    try:
        async with AsyncExitStack() as stack:
            ask = partial(run.client.open, f"{run.progress.site}/sitemap.xml", read_timeout=MAKING_SECONDS)
            response = await run.client.retrying(lambda: stack.enter_async_context(ask()), patient=False)
            async for block in blocks(response, MAX_BYTES):
                found = reader.feed(block)
                gap = 0 if found else gap + len(block)
                for video, media_url in found:
                    without_url = 0 if media_url else without_url + 1
                    if media_url:
                        yield video, media_url
                if gap > MAX_GAP or without_url > MAX_WITHOUT_URL:
                    return
    except Unavailable:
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
