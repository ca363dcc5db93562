"""Unpacks gzip, zstd, xz and bzip2 in bounded pieces, and says what a file is that holds no text."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from typing import Any

from edged.errors import UserError

MIB = 1 << 20
BLOCK_BYTES = MIB // 4
MAX_EXPANSION = 200  # real logs shrink about tenfold under gzip, a bomb a thousandfold
_EXPANSION_GRACE = 4 * MIB

_PACKINGS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18",  # pzstd starts with a frame that readers skip
    "xz": rb"\xfd7zXZ\0",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
}
_KINDS = {
    rb"PK\x03\x04.{26}(?:\[Content_Types\]|_rels/|xl/|docProps/|mimetype)": "a spreadsheet: save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    rb"PK\x03\x04": "a zip archive: unpack it and name the file in it that you mean; if a spreadsheet, save it as CSV",
    rb".{257}ustar(?:\0|  \0)|7z\xbc\xaf|Rar!\x1a": "an archive: unpack it and name the file in it that you mean",
    rb"\x04\x22\x4d\x18": "packed with lz4: unpack it",
    rb"PAR1\x15": "a Parquet table: export it as CSV",
    rb"ARROW1\0": "an Arrow table: export it as CSV",
    rb"\x93NUMPY|\x89HDF|\x80[\x04\x05]\x95": "saved data of NumPy, HDF5 or pickle: export it as CSV",
    rb"SQLite format 3\0": "an SQLite database: export its table as CSV",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a.{4}\x4d\x3c\x2b\x1a": "a packet capture: export its requests as CSV",
    rb"%PDF-": "a PDF document: ask for the same data as CSV or JSON",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not text",
    rb"\0.{3}ftyp|\x1a\x45\xdf\xa3": "a video, not text",
    rb"version https://git-lfs\.": "a Git LFS pointer, not the data: fetch that with git lfs pull",
    rb"\0\x05\x16\x07": "macOS's record of another file: name the file without ._ in front",
}


def too_large(name: str, limit: int) -> UserError:
    return UserError(f"{name}: larger than the limit of {limit // MIB:,} MiB")


def unpack(stream: io.BufferedReader, name: str, limit: int) -> Iterator[bytes]:
    """The bytes of a stream that may be packed. `limit` is in unpacked bytes."""
    packed = _Metered(stream)
    packing = _packing(stream.peek(16))
    source, damage = _opened(packed, packing) if packing else (packed, ())
    total = 0
    try:
        while block := source.read(BLOCK_BYTES):
            total += len(block)
            if total > limit:
                raise too_large(name, limit)
            if total > _EXPANSION_GRACE + MAX_EXPANSION * packed.count:
                raise UserError(f"{name}: unpacks to over {MAX_EXPANSION} times its size; if you trust it, unpack it")
            yield block
    except damage as error:
        raise UserError(f"{name}: the {packing} data is damaged or cut short ({error})") from None


def known_kind(start: bytes) -> str | None:
    """What a file is and what to do about it, if its first bytes are the mark of something that is not text."""
    if packing := _packing(start):
        return f"packed with {packing}: unpack it"
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, start, re.DOTALL)), None)


class _Metered(io.RawIOBase):
    """Counts what is read, which `tell` cannot do on a pipe."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream = stream
        self.count = 0

    def read(self, size: int = -1, /) -> bytes:
        data = self._stream.read(size)
        self.count += len(data)
        return data


def _packing(start: bytes) -> str | None:
    return next((packing for packing, mark in _PACKINGS.items() if re.match(mark, start)), None)


def _opened(packed: Any, packing: str) -> tuple[Any, tuple[type[Exception], ...]]:
    """A reader, and the errors by which it reports damage. The daemon loads only the libraries that it meets."""
    if packing == "gzip":
        return gzip.GzipFile(fileobj=packed), (EOFError, gzip.BadGzipFile, zlib.error)
    if packing == "xz":
        import lzma

        return lzma.LZMAFile(packed), (EOFError, lzma.LZMAError)
    if packing == "bzip2":
        import bz2

        return bz2.BZ2File(packed), (EOFError, OSError)
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # Published traces are packed with --long. The look-back takes memory only as it fills, which the limit bounds.
    look_back = zstd.DecompressionParameter.window_log_max
    options: dict[int, int] = {look_back: look_back.bounds()[1]}
    return zstd.ZstdFile(packed, options=options), (EOFError, zstd.ZstdError)
