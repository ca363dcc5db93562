"""Media answers: the status and headers for a range, and the bytes from a finished file."""

import asyncio
import math
import os
import re
from typing import NamedTuple

from aiohttp import hdrs, web
from aiohttp.abc import AbstractStreamWriter

from edged.fetch.failures import Failure
from edged.fetch.formats.media_types import DASH, HLS, type_by_extension
from edged.fetch.ranges import Wanted
from edged.fetch.urls import TOP
from edged.sources.entry import Entry
from edged.store.media import MediaFile, StoredVideo

HIT, MISS = "edged; hit", "edged; fwd=miss"
NO_SUCH_PART = "the video has no such file"
_ENTITY_TAG = re.compile(r'(?:W/)?"[^"]*"|\*')
_SMALL = 16 << 10  # up to here, one write of headers and body beats sendfile
_BURST = 4 << 20  # sent before other players get a turn


class AnswerPlan(NamedTuple):
    status: int
    headers: dict[str, str]
    span: range  # of the part; empty where the answer has no body


def media_headers(media_type: str, cache_status: str) -> dict[str, str]:
    return {
        hdrs.CONTENT_TYPE: media_type,
        hdrs.ACCEPT_RANGES: "bytes",
        hdrs.CACHE_CONTROL: "private, no-cache",
        "Cache-Status": cache_status,
    }


def unmet_condition(request: web.Request, etag: str, headers: dict[str, str]) -> AnswerPlan | None:
    """The answer to a request whose If-Match or If-None-Match does not hold (RFC 9110, section 13.2.2)."""
    asked = request.headers
    if hdrs.IF_MATCH in asked and not {"*", etag} & _tags(asked.getall(hdrs.IF_MATCH)):
        return AnswerPlan(412, headers | {hdrs.CONTENT_LENGTH: "0"}, range(0))
    if hdrs.IF_NONE_MATCH in asked and {"*", etag, f"W/{etag}"} & _tags(asked.getall(hdrs.IF_NONE_MATCH)):
        return AnswerPlan(304, headers, range(0))
    return None


def _tags(lines: list[str]) -> set[str]:
    return set(_ENTITY_TAG.findall(",".join(lines)))


def plan_answer(
    request: web.Request, wanted: Wanted | None, size: int, etag: str, headers: dict[str, str]
) -> AnswerPlan:
    headers[hdrs.ETAG] = etag
    if unmet := unmet_condition(request, etag, headers):
        return unmet
    status, span = 200, range(size)
    if wanted and request.headers.get(hdrs.IF_RANGE, etag) == etag:
        span = wanted.within(size)
        status = 206 if span else 416
        headers[hdrs.CONTENT_RANGE] = f"bytes {span.start}-{span.stop - 1}/{size}" if span else f"bytes */{size}"
    headers[hdrs.CONTENT_LENGTH] = str(len(span))
    return AnswerPlan(status, headers, range(0) if request.method == hdrs.METH_HEAD else span)


class Sender:
    """Writes one answer. A slow player costs one small buffer, whatever the size of the file."""

    def __init__(self, request: web.Request) -> None:
        self.request = request
        self.response: web.StreamResponse | None = None
        self.sent = 0  # bytes of the body
        self._writer: AbstractStreamWriter = request.writer

    def transport(self) -> asyncio.Transport:
        transport = self.request.transport
        if transport is None or transport.is_closing():
            raise ConnectionResetError("the player has left")
        return transport

    async def start(self, status: int, headers: dict[str, str]) -> None:
        self.response = web.StreamResponse(status=status, headers=headers)
        await self.response.prepare(self.request)

    async def send(self, data: bytes) -> None:
        await self._writer.write(data)
        self.sent += len(data)
        await self._writer.drain()

    async def send_file(self, file: MediaFile, offset: int, count: int) -> None:
        """The kernel sends what the socket takes at once. A small ordinary write then waits for more room.

        `loop.sendfile` costs several more system calls and a turn of the loop for each answer.
        """
        end = offset + count
        while offset < end:
            burst = min(end - offset, _BURST)
            sent = self._try_sendfile(file, offset, burst)
            self.sent, offset = self.sent + sent, offset + sent
            if sent < burst:
                data = _read(file, offset, min(end - offset, _SMALL))
                await self.send(data)
                offset += len(data)
            if offset < end:
                await asyncio.sleep(0)

    def _try_sendfile(self, file: MediaFile, offset: int, count: int) -> int:
        transport = self.transport()
        if transport.get_write_buffer_size() or (self.response and self.response.content_length is None):
            return 0  # it would overtake what is buffered, or bypass the chunked coding
        try:
            return os.sendfile(transport.get_extra_info("socket").fileno(), file.descriptor, offset, count)
        except BlockingIOError:
            return 0


def _read(file: MediaFile, offset: int, count: int) -> bytes:
    data = file.read(offset, count)
    if len(data) < count:
        raise Failure("the cached file has been damaged", 500)
    return data


async def describe_unfetched(sender: Sender, entry: Entry, name: str, failure: str) -> None:
    """Answer a HEAD from the catalog alone. Nothing is forwarded, so there is no Cache-Status (RFC 9211, section 2)."""
    media_type = type_by_extension(entry.url if name == TOP else name)
    headers = media_headers(media_type, "")
    del headers["Cache-Status"]
    if failure:
        headers["Edged-Failure"] = re.sub(r"[^ -~]", "?", failure)  # for the library page
    if unmet := unmet_condition(sender.request, "", headers):
        await sender.start(unmet.status, unmet.headers)
        return
    if entry.size and name == TOP and media_type not in (HLS, DASH):
        headers[hdrs.CONTENT_LENGTH] = str(entry.size)
    await sender.start(200, headers)


def failure_answer(failure: Failure) -> web.Response:
    headers: dict[str, str] = {hdrs.CACHE_CONTROL: "no-store"}
    if failure.status in (502, 504):  # the edge's own refusals forward nothing
        headers["Cache-Status"] = MISS
    if failure.retry_after:
        headers[hdrs.RETRY_AFTER] = str(math.ceil(min(failure.retry_after, 86400)))
    return web.Response(status=failure.status, text=f"{failure}\n", headers=headers)


async def send_stored(sender: Sender, stored: StoredVideo, name: str, wanted: Wanted | None) -> None:
    extent = stored.layout.parts.get(name)
    if extent is None:
        raise Failure(NO_SUCH_PART, 404)
    headers = media_headers(extent.media_type, HIT)
    status, headers, span = plan_answer(sender.request, wanted, extent.size, stored.layout.etag, headers)
    if 0 < len(span) <= _SMALL:
        body = _read(stored.file, extent.offset + span.start, len(span))
        sender.response, sender.sent = web.Response(status=status, headers=headers, body=body), len(body)
    else:
        await sender.start(status, headers)
        await sender.send_file(stored.file, extent.offset + span.start, len(span))
