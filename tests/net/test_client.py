"""The one HTTP client, against a server that sends the bytes that it is given."""

import asyncio
import gzip
import time
import zlib
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial

import pytest

from edged.net import faults
from edged.net.backoff import retry_after
from edged.net.client import HttpClient, Timeout
from edged.net.unpacking import Unpacker
from edged.sources.access import Access
from edged.sources.client import ListingClient
from edged.sources.config import SourceConfig

TEXT = b"a line of a listing\n" * 10_000


def answer(status=200, body=b"", headers=()):
    lines = [f"HTTP/1.1 {status} X", f"Content-Length: {len(body)}", "Connection: close", *headers]
    return "\r\n".join([*lines, "", ""]).encode() + body


@asynccontextmanager
async def serving(*answers):
    """Yields its URL. The answers are sent in turn."""
    remaining = iter(answers)

    async def send(reader, writer):
        with suppress(ConnectionError):
            await reader.readuntil(b"\r\n\r\n")
            writer.write(next(remaining))
            await writer.drain()
        writer.close()

    async with await asyncio.start_server(send, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"


async def body_of(*answers, limit=1 << 20):
    async with serving(*answers) as url:
        client = HttpClient(route := Access(SourceConfig(url=url)))
        hop = partial(client.send, headers={}, limits=Timeout(total=60))
        async with aclosing(client), client.reach(url, route, hop) as last:
            assert last.is_whole
            return await last.body(limit)


@pytest.mark.parametrize(
    "sent",
    [
        answer(203, TEXT),
        answer(200, TEXT, [f"Content-Security-Policy: {'a' * 200_000}"]),
        answer(200, TEXT, [f"X-{number}: a" for number in range(2000)]),
        answer(200, gzip.compress(TEXT), ["Content-Encoding: GZIP"]),
        answer(200, gzip.compress(TEXT[:99]) + gzip.compress(TEXT[99:]) + b"\0\0\0", ["Content-Encoding: gzip"]),
        answer(200, zlib.compress(TEXT), ["Content-Encoding: deflate"]),
    ],
    ids=["203", "long header", "many headers", "gzip", "two members and padding", "deflate"],
)
async def test_it_takes_what_browsers_take(sent):
    assert await body_of(sent) == TEXT


@pytest.mark.parametrize(
    ("sent", "fault"),
    [
        (answer(200, TEXT, [f"X-{number}: {'a' * 100_000}" for number in range(30)]), faults.CutShort),
        (answer(200, TEXT)[:-1], faults.CutShort),
        (answer(200, gzip.compress(TEXT)[:-9], ["Content-Encoding: gzip"]), faults.CutShort),
        (answer(200, TEXT, ["Content-Encoding: gzip"]), faults.BadPacking),
        (answer(200, gzip.compress(bytes(2 << 20)), ["Content-Encoding: gzip"]), faults.TooLarge),
        (answer(302, headers=["Location: ftp://127.0.0.1/"]), faults.BadLink),
        (b"SSH-2.0\r\n\r\n", faults.CutShort),
    ],
    ids=["megabytes of headers", "short", "short gzip", "not gzip", "bomb", "ftp", "not HTTP"],
)
async def test_a_bad_answer_is_a_named_fault(sent, fault):
    with pytest.raises(fault):
        await body_of(sent)


def test_packed_members_may_arrive_a_byte_at_a_time():
    packed, unpacker = gzip.compress(b"one") + gzip.compress(b"two"), Unpacker()
    assert b"".join(block for byte in packed for block in unpacker.feed(bytes([byte]))) == b"onetwo"
    assert unpacker.is_whole


@pytest.mark.parametrize(("statuses", "has_moved"), [((), False), ((301, 308), True), ((302, 301), False)])
async def test_a_document_has_moved_if_every_redirect_was_permanent(statuses, has_moved):
    answers = [*(answer(status, headers=["Location: a/"]) for status in statuses), answer(203)]
    async with serving(*answers) as url, aclosing(ListingClient(Access(SourceConfig(url=url)), None)) as client:
        document = await client.get(url)
    assert (document.url, document.has_moved) == (url + "a/" * len(statuses), has_moved)


@pytest.fixture
def west_of_greenwich():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("header", "date", "seconds"),
    [
        (" 7", "", 7),
        ("9" * 5000, "", 86400),
        ("Thu, 01 Jan 1970 00:01:00 GMT", "", 50),
        ("Thu Jan  1 00:01:00 1970", "", 50),
        ("Thursday, 01-Jan-70 00:01:00 GMT", "", 50),
        ("Sun Nov  6 08:49:37 2094", "Sun, 06 Nov 2094 08:49:30 GMT", 7),
        ("Thu, 01 Jan 1970 00:00:01 GMT", "", 0),
        *((header, "", None) for header in ("", "-1", "soon", "nan", "²")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_seconds_or_a_date_in_utc_on_the_hosts_clock(header, date, seconds, west_of_greenwich):
    assert retry_after({"Retry-After": header, "Date": date}, now=10) == seconds
