"""An origin at the far end of a slow link, which records all that a provider could see of each request."""

import asyncio
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from aiohttp import web

from edged.fetch.batches.uplink import RateLimit
from edged.fetch.formats.media_types import type_by_extension


@dataclass
class Exchange:
    target: str  # as it stood in the request line
    path: str  # without the first slash
    headers: dict[str, str]
    connection: int  # the client's port
    began: float
    ended: float = 0
    start: int = 0  # of the bytes sent
    sent: int = 0


def read_folder(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def media_playlist(segments: Iterable[str]) -> bytes:
    """An HLS playlist of two-second segments."""
    lines = (f"#EXTINF:2,\n{segment}\n" for segment in segments)
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{''.join(lines)}#EXT-X-ENDLIST\n".encode()


class RecordingOrigin:
    """Serves `files`. All answers share `rate` bytes a second, in turns of `block` bytes; each starts `delay` late."""

    def __init__(self, files: Mapping[str, bytes], rate: int | None = None, delay: float = 0, block: int = 65536):
        self.files = dict(files)
        self.log: list[Exchange] = []
        self.link, self.delay, self.block = RateLimit(rate), delay, block

    async def __aenter__(self) -> Self:
        server = web.Server(self._record, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.host = f"127.0.0.1:{self._runner.addresses[0][1]}"
        self.url = f"http://{self.host}"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    async def answer(self, request: web.BaseRequest, exchange: Exchange) -> web.StreamResponse:
        if exchange.path not in self.files:
            return web.Response(status=404)
        response, body = self.describe(request, exchange)
        await self.send(request, exchange, response, body)
        return response

    def describe(self, request: web.BaseRequest, exchange: Exchange) -> tuple[web.StreamResponse, memoryview]:
        data = self.files[exchange.path]
        start, stop, _ = request.http_range.indices(len(data))
        etag = f'"{len(data)}-{zlib.crc32(data[:1024])}"'
        headers = {
            "Content-Type": type_by_extension(exchange.path) or "application/octet-stream",
            "ETag": etag,
            "Accept-Ranges": "bytes",
        }
        response = web.StreamResponse(headers=headers)
        if "Range" in request.headers:
            response.set_status(206 if start < stop else 416)
            response.headers["Content-Range"] = f"bytes {f'{start}-{stop - 1}' if start < stop else '*'}/{len(data)}"
        response.content_length, exchange.start = stop - start, start
        return response, memoryview(data)[start:stop]

    async def send(
        self, request: web.BaseRequest, exchange: Exchange, response: web.StreamResponse, body: memoryview
    ) -> None:
        with suppress(ConnectionError):
            await response.prepare(request)
            for offset in range(0, len(body), self.block):
                block = body[offset : offset + self.block]
                await self.link.spend(len(block))
                exchange.sent += len(block)
                await response.write(block)

    async def _record(self, request: web.BaseRequest) -> web.StreamResponse:
        clock = asyncio.get_running_loop().time
        port = request.transport.get_extra_info("peername")[1] if request.transport else 0
        exchange = Exchange(request.raw_path, request.path[1:], dict(request.headers), port, clock())
        self.log.append(exchange)
        try:
            await asyncio.sleep(self.delay)
            return await self.answer(request, exchange)
        finally:
            exchange.ended = clock()
