"""An origin's answer: which bytes of which file it carries, and those bytes."""

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager

from edged.fetch.failures import Failure, Rejected, Unsupported
from edged.fetch.formats.sniff import SNIFF_BYTES
from edged.fetch.ranges import parse_content_range
from edged.net import faults
from edged.net.client import HttpAnswer
from edged.net.unpacking import CODINGS, GZIP_MARK

MAX_UNPACKED_BYTES = 64 << 20
CUT_SHORT = "the origin cut the download short"
EMPTY = "the origin sent an empty file"


@contextmanager
def as_failures() -> Iterator[None]:
    """Puts a fault of the network as the player is told it."""
    try:
        yield
    except (faults.Forbidden, faults.BadLink) as fault:  # a captive portal redirects to a private address
        raise Unsupported(str(fault), is_outage=isinstance(fault, faults.Forbidden)) from None
    except faults.TooLarge:
        raise Unsupported(f"a compressed answer unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB") from None
    except faults.BadPacking:
        raise Rejected("the origin's compressed answer is damaged") from None
    except faults.BadCertificate:
        raise Rejected("the origin's TLS certificate or handshake is not valid", is_outage=True) from None
    except faults.TimedOut as fault:
        raise Failure(f"the origin does not answer in time{fault.through}", 504, is_outage=True) from None
    except faults.Unreachable as fault:
        raise Failure(f"the origin cannot be reached{fault.through}", is_outage=True) from None
    except faults.CutShort as fault:
        raise Failure(f"{CUT_SHORT}, or does not speak HTTP{fault.through}", is_outage=True) from None


def carried_range(answer: HttpAnswer, start: int) -> tuple[range, int | None] | None:
    """The bytes of a 206 and the file's size, if they make sense for a request from `start` on."""
    parsed = parse_content_range(answer.headers.get("Content-Range", ""))
    return parsed if parsed and start in parsed[0] else None


class Reply:
    """A successful answer, whose body has yet to be read. `heard` is called whenever bytes come."""

    def __init__(self, answer: HttpAnswer, asked_from: int, heard: Callable[[], None]) -> None:
        self._answer, self._heard = answer, heard
        self.url, self.headers = answer.url, answer.headers  # after redirects
        self.media_type = answer.media_type
        self.etag = answer.headers.get("ETag", "")
        self.validator = self.etag or answer.headers.get("Last-Modified", "")
        self.is_partial = answer.status == 206
        is_chunked = "chunked" in answer.headers.get("Transfer-Encoding", "").lower()
        # A body that ends when the connection does looks the same whole and cut short.
        self.is_delimited = self.is_partial or answer.length is not None or is_chunked
        self.head = b""
        self.start, self.stop, self.size = 0, answer.length, answer.length
        self._unpacked: AsyncIterator[bytes] | None = None
        if answer.status == 416:  # the file ends where the request starts
            self.start = self.stop = self.size = asked_from
        elif answer.coding:
            if answer.coding not in CODINGS or self.is_partial:
                raise Unsupported("the origin compresses its answer although it was asked not to")
            self._unpack()
        elif self.is_partial:
            if not (carried := carried_range(answer, asked_from)):
                raise Rejected("the origin answered with a range that was not asked for")
            self.start, self.stop, self.size = carried[0].start, carried[0].stop, carried[1]

    async def read_head(self, *, is_text: bool) -> None:
        """Read enough to tell what the file is. A text may be stored gzipped with no header to say so."""
        while self.start != self.stop and len(self.head) < SNIFF_BYTES and (block := await self._read()):
            self.head += block
        if is_text and not self._unpacked and self.head.startswith(GZIP_MARK):
            self._unpack()
            await self.read_head(is_text=False)

    def _unpack(self) -> None:
        self._unpacked, self.head = self._answer.blocks(MAX_UNPACKED_BYTES, self.head), b""
        self.stop, self.size, self.is_delimited = None, None, True  # its own trailer shows that it is whole

    async def blocks(self) -> AsyncIterator[bytes]:
        """The whole body, or a Failure."""
        block, position = self.head, self.start
        while block:
            position += len(block)
            if self.stop is not None and position > self.stop:
                raise Rejected("the origin sent more than it announced")
            yield block
            block = await self._read()
        if self.stop is not None and position < self.stop:
            raise Failure(CUT_SHORT, is_outage=True)

    async def _read(self) -> bytes:
        block = await (anext(self._unpacked, b"") if self._unpacked else self._answer.read())
        self._heard()
        return block
