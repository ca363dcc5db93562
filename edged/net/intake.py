"""Reads the bodies of one client's answers: at first as soon as bytes come, and in a long download in bulk.

A block costs about the same work whatever its size, and a home's line brings only a few packets at a time.
"""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import aiohttp

from edged.net.unpacking import BLOCK

BULK_BLOCK = 256 << 10  # the most that asyncio takes from a socket at once
COLLECT_BYTES, COLLECT_SECONDS = 128 << 10, 0.03
_TLS_RECORD_BYTES = 17 << 10  # so many of the bytes to come may have left the kernel already, and await decryption


class Intake:
    def __init__(self, bulk_after: float) -> None:
        """`bulk_after` is in bytes, of all answers together."""
        self._until_bulk = bulk_after
        self._is_trickling = False  # the latest block was not full

    async def read(self, response: aiohttp.ClientResponse) -> bytes:
        """The next block, or nothing at the end. Neither an answer's first bytes nor its last are held back."""
        body = response.content
        awaited = min(COLLECT_BYTES, (response.content_length or 0) - body.total_bytes - _TLS_RECORD_BYTES)
        if self._until_bulk > 0:
            block = await body.read(BLOCK)
        elif self._is_trickling and body.total_bytes and awaited > 0 and (connection := _socket_of(response)):
            with _collecting(connection, awaited):
                block = await body.read(BULK_BLOCK)
        else:
            block = await body.read(BULK_BLOCK)
        self._until_bulk -= len(block)
        self._is_trickling = 0 < len(block) < BULK_BLOCK - _TLS_RECORD_BYTES
        return block


def _socket_of(response: aiohttp.ClientResponse) -> socket.socket | None:
    transport = response.connection.transport if response.connection else None
    return transport.get_extra_info("socket") if transport and not transport.is_closing() else None


@contextmanager
def _collecting(connection: socket.socket, size: int) -> Iterator[None]:
    """The kernel wakes the event loop only once it has `size` bytes, or after COLLECT_SECONDS for fewer."""
    _wake_at(connection, size)
    timer = asyncio.get_running_loop().call_later(COLLECT_SECONDS, _wake_at, connection, 1)
    try:
        yield
    finally:
        timer.cancel()
        _wake_at(connection, 1)


def _wake_at(connection: socket.socket, size: int) -> None:
    with suppress(OSError):  # it has been closed
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size)
