"""An origin's answer: which bytes of which file it carries, and those bytes."""

import zlib
from collections.abc import AsyncIterator, Callable

import aiohttp

from edged.fetch.failures import Failure, Rejected, Unsupported
from edged.fetch.formats.sniff import SNIFF_BYTES
from edged.fetch.ranges import parse_content_range

BLOCK = 64 << 10
MAX_UNPACKED_BYTES = 64 << 20
CUT_SHORT = "the origin cut the download short"
EMPTY = "the origin sent an empty file"
_GZIP_MARK = b"\x1f\x8b\x08"
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS


def coding_of(response: aiohttp.ClientResponse) -> str:
    """Empty for none. Object stores send a file as it was uploaded, whatever the request accepts."""
    coding = response.headers.get("Content-Encoding", "").strip().lower()
    return "" if coding == "identity" else coding


def carried_range(response: aiohttp.ClientResponse, start: int) -> tuple[range, int | None] | None:
    """The bytes of a 206 and the file's size, if they make sense for a request from `start` on."""
    parsed = parse_content_range(response.headers.get("Content-Range", ""))
    return parsed if parsed and start in parsed[0] else None


class Reply:
    """A successful answer, whose body has yet to be read. `heard` is called whenever bytes come."""

    def __init__(self, response: aiohttp.ClientResponse, url: str, asked_from: int, heard: Callable[[], None]) -> None:
        self._response, self._heard = response, heard
        self.url = url  # after redirects
        self.media_type = response.content_type
        self.etag = response.headers.get("ETag", "")
        self.validator = self.etag or response.headers.get("Last-Modified", "")
        self.is_partial = response.status == 206
        # A body that ends when the connection does looks the same whole and cut short.
        self.is_delimited = self.is_partial or response.content_length is not None or _is_chunked(response)
        self.head = b""
        self.start, self.stop, self.size = 0, response.content_length, response.content_length
        self._unpacker: zlib._Decompress | None = None
        if response.status == 416:  # the file ends where the request starts
            self.start = self.stop = self.size = asked_from
        elif coding := coding_of(response):
            if coding not in ("gzip", "x-gzip", "deflate") or self.is_partial:
                raise Unsupported("the origin compresses its answer although it was asked not to")
            self._unpack()
        elif self.is_partial:
            if not (carried := carried_range(response, asked_from)):
                raise Rejected("the origin answered with a range that was not asked for")
            self.start, self.stop, self.size = carried[0].start, carried[0].stop, carried[1]

    async def read_head(self, *, is_text: bool) -> None:
        """Read enough to tell what the file is. A text may be stored gzipped with no header to say so."""
        while self.start != self.stop and len(self.head) < SNIFF_BYTES and (block := await self._read()):
            self.head += block
        if is_text and not self._unpacker and self.head.startswith(_GZIP_MARK):
            self._unpack()
            await self.read_head(is_text=False)

    def _unpack(self) -> None:
        self._unpacker, self._packed, self.head = zlib.decompressobj(_ZLIB_OR_GZIP), self.head, b""
        self.stop, self.size, self.is_delimited = None, None, True  # its own trailer shows that it is whole

    async def blocks(self) -> AsyncIterator[bytes]:
        """The whole body, or a Failure."""
        block, position = self.head, self.start
        while block:
            position += len(block)
            if self.stop is not None and position > self.stop:
                raise Rejected("the origin sent more than it announced")
            if self._unpacker and position > MAX_UNPACKED_BYTES:
                raise Unsupported(f"a compressed answer unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
            yield block
            block = await self._read()
        if self.stop is not None and position < self.stop:
            raise Failure(CUT_SHORT)

    async def _read(self) -> bytes:
        unpacker, block = self._unpacker, b""
        if unpacker is None:
            block = await self._response.content.read(BLOCK)
        while unpacker and not block and not unpacker.eof:
            packed = self._packed or await self._response.content.read(BLOCK)
            try:
                block, self._packed = unpacker.decompress(packed, BLOCK), unpacker.unconsumed_tail
            except zlib.error:
                raise Rejected("the origin's compressed answer is damaged") from None
            if not (packed or block or unpacker.eof):
                raise Failure(CUT_SHORT)
        self._heard()
        return block


def _is_chunked(response: aiohttp.ClientResponse) -> bool:
    return "chunked" in response.headers.get("Transfer-Encoding", "").lower()
