"""The one place where bytes become text, and where text from a file is made fit to keep, show or export."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator

from edged.errors import UserError

MIB = 1 << 20
BLOCK_BYTES = MIB // 4
MAX_LINE = MIB  # characters
MAX_EXPANSION = 200  # real logs shrink about tenfold under gzip, a bomb a thousandfold
_EXPANSION_GRACE = 4 * MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a zip archive or a spreadsheet: unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (b"\xfd7zXZ", "packed with xz: unpack it"),
    (b"\x28\xb5\x2f\xfd", "packed with zstd: unpack it"),
    (b"\x1f\x8b", "packed with gzip: unpack it"),
)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\xa0\u2028\u2029\ud800-\udfff]+")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\ufeff\u200b\u202a-\u202e\u2066-\u2069]")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def decode(data: bytes, name: str) -> str:
    """The text of a whole file: UTF-8, or what its byte-order mark says. Every line end becomes a newline."""
    return "".join(_decode_blocks([data], name, None, "save it as UTF-8"))


def read_blocks(
    stream: io.BufferedReader, name: str, *, limit: int, encoding: str | None = None, cure: str = "save it as UTF-8"
) -> Iterator[str]:
    """The text of a stream, perhaps gzipped, in pieces. `limit` is in unpacked bytes; `cure` ends an encoding error."""
    return _decode_blocks(_unpack(stream, name, limit), name, encoding, cure)


def split_lines(blocks: Iterable[str], name: str) -> Iterator[str]:
    """Lines with their ends, holding no more than one block and one line in memory."""
    rest = ""
    for block in blocks:
        whole, end, rest = (rest + block).rpartition("\n")
        if len(rest) > MAX_LINE:
            raise UserError(f"{name}: a line is longer than the limit of {MAX_LINE:,} characters")
        yield from io.StringIO(whole + end)
    if rest:
        yield rest


def too_large(name: str, limit: int) -> UserError:
    return UserError(f"{name}: larger than the limit of {limit // MIB:,} MiB")


def tidy(cell: str) -> str:
    """One spelling for a name: trimmed, composed (NFC), on one line and without control codes."""
    if not cell.isprintable():
        cell = _CONTROLS.sub(" ", _INVISIBLE.sub("", cell))
    cell = cell.strip()
    if cell.startswith("'") and _FORMULA.match(cell, 1):
        cell = cell[1:]  # undoes spreadsheet_safe
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def spreadsheet_safe(cell: str) -> str:
    """A CSV cell that no spreadsheet runs as a formula, and that the readers here take back as it was."""
    return "'" + cell if _FORMULA.match(cell) else cell


def quoted(value: str) -> str:
    """A value from a file, short and harmless enough for a message."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


class _Metered(io.RawIOBase):
    """Counts what is read, which `tell` cannot do on a pipe."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream = stream
        self.count = 0

    def read(self, size: int = -1, /) -> bytes:
        data = self._stream.read(size)
        self.count += len(data)
        return data


def _unpack(stream: io.BufferedReader, name: str, limit: int) -> Iterator[bytes]:
    packed = _Metered(stream)
    source = gzip.GzipFile(fileobj=packed) if stream.peek(2).startswith(b"\x1f\x8b") else packed
    total = 0
    try:
        while block := source.read(BLOCK_BYTES):
            total += len(block)
            if total > limit:
                raise too_large(name, limit)
            if total > _EXPANSION_GRACE + MAX_EXPANSION * packed.count:
                raise UserError(f"{name}: unpacks to over {MAX_EXPANSION} times its size; if you trust it, gunzip it")
            yield block
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise UserError(f"{name}: the gzip data is damaged or cut short ({error})") from None


def _detect_encoding(start: bytes, name: str, declared: str | None) -> str:
    for magic, what in _NOT_TEXT:
        if start.startswith(magic):
            raise UserError(f"{name}: this file is {what}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if declared:
        try:
            b"a".decode(declared, "ignore")  # also refuses codecs that do not make text, such as zlib
        except (LookupError, ValueError):
            raise UserError(f"--encoding: {quoted(declared)} is not a known text encoding") from None
        return declared
    unmarked = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
    return unmarked.get(tuple(byte == 0 for byte in start[:4]), "utf-8")  # type: ignore[arg-type]


def _decode_blocks(blocks: Iterable[bytes], name: str, declared: str | None, cure: str) -> Iterator[str]:
    pieces = iter(blocks)
    block = next(pieces, b"")
    encoding = _detect_encoding(block, name, declared)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    line = 1
    while True:
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            line += error.object.count(b"\n", 0, error.start) if isinstance(error, UnicodeDecodeError) else 0
            label = encoding.upper().removesuffix("-SIG")
            raise UserError(f"{name}, line {line}: the text's encoding is not {label}: {cure}") from None
        yield text
        if not block:
            return
        line += text.count("\n")
        block = next(pieces, b"")
