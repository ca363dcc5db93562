"""Reading in bulk, against a server whose bytes each test sends by hand."""

import asyncio
import os
import ssl
import subprocess
from contextlib import aclosing, asynccontextmanager, closing

import pytest
from yarl import URL

from edged.net import intake
from edged.net.client import HttpClient, Timeout
from edged.net.faults import CutShort
from edged.sources.access import Access
from edged.sources.config import SourceConfig
from tests.support.system import need

FILM = os.urandom(400_000)
START = 1000


@pytest.fixture(params=["http", "https"])
def begun(request, tmp_path):
    """Yields an answer whose first bytes have been read, and the server's end of its connection."""
    tls = certificate = None
    if request.param == "https":
        subject = ("-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key", "-out", "ca.pem")
        curve = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
        subprocess.run([need("openssl"), "req", "-x509", "-nodes", *curve, *subject], cwd=tmp_path, capture_output=True)
        tls, certificate = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), tmp_path / "ca.pem"
        tls.load_cert_chain(certificate, tmp_path / "key")

    @asynccontextmanager
    async def begin(bulk_after=0):
        writers = []

        async def greet(reader, writer):
            await reader.readuntil(b"\r\n\r\n")
            writers.append(writer)
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(FILM) + FILM[:START])

        async with await asyncio.start_server(greet, "127.0.0.1", 0, ssl=tls) as server:
            url = f"{request.param}://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
            client = HttpClient(Access(SourceConfig(url=url, ca_file=certificate)), bulk_after=bulk_after)
            async with aclosing(client), client.send(URL(url), {}, Timeout(total=60)) as answer:
                assert await answer.read() == FILM[:START]
                with closing(writers[0]) as origin:
                    yield answer, origin

    return begin


@pytest.fixture
def collects_for_ever(monkeypatch):
    monkeypatch.setattr(intake, "COLLECT_SECONDS", 3600)


async def trickle(origin, data):
    for start in range(0, len(data), 1400):
        origin.write(data[start : start + 1400])
        await asyncio.sleep(0)


async def test_a_trickle_comes_in_few_blocks_and_its_end_is_not_held_back(begun, collects_for_ever):
    async with begun() as (answer, origin):
        sending = asyncio.create_task(trickle(origin, FILM[START:]))
        blocks = [block async for block in answer.blocks(len(FILM))]
        await sending
    assert b"".join(blocks) == FILM[START:]
    assert len(blocks) < len(FILM) / 1400 / 4


async def test_the_start_of_a_download_is_not_held_back(begun, collects_for_ever):
    async with begun(bulk_after=2 * START) as (answer, origin):
        origin.write(b"more")
        assert await answer.read() == b"more"


async def test_bytes_before_a_stall_still_arrive(begun):
    async with begun() as (answer, origin):
        origin.write(b"more")
        assert await answer.read() == b"more"


async def test_a_cut_shows_at_once(begun, collects_for_ever):
    async with begun() as (answer, origin):
        origin.write(b"more")
        origin.transport.abort()
        with pytest.raises(CutShort):
            await answer.body(len(FILM))
