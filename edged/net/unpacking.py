"""Unpacks what a provider sends, a block at a time, so that a bomb is refused before it fills the memory."""

import zlib
from collections.abc import Iterator

from edged.net.faults import BadPacking

BLOCK = 64 << 10
GZIP_MARK = b"\x1f\x8b\x08"
CODINGS = ("gzip", "x-gzip", "deflate")
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS


class Unpacker:
    """For gzip, in one stream or several, and zlib's form. Anything else past the end is ignored."""

    def __init__(self) -> None:
        self._stream = zlib.decompressobj(_ZLIB_OR_GZIP)
        self._past_end = b""  # enough of it to tell whether another stream starts

    @property
    def is_whole(self) -> bool:
        return self._stream.eof

    def feed(self, packed: bytes | bytearray) -> Iterator[bytes]:
        """Raises BadPacking."""
        while True:
            if self._stream.eof:
                packed = self._past_end + packed
                if not packed.startswith(GZIP_MARK):
                    self._past_end = bytes(packed[: len(GZIP_MARK)])
                    return
                self._stream, self._past_end = zlib.decompressobj(_ZLIB_OR_GZIP), b""
            try:
                block = self._stream.decompress(packed, BLOCK)
            except zlib.error:
                raise BadPacking("a compressed answer is damaged") from None
            packed = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
            if block:
                yield block
            elif not packed:
                return
