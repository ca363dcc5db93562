"""Where bytes become text, and where text from a file is made fit to keep, show or export."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator

from edged.errors import UserError
from edged.parsing.packing import MIB as MIB
from edged.parsing.packing import known_kind, unpack
from edged.parsing.packing import too_large as too_large

MAX_LINE = MIB  # characters

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\xa0\u2028\u2029\ud800-\udfff]+")
_NEVER_IN_TEXT = re.compile(r"[\x00-\x08\x0e-\x1a\x1c\x1d]+")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\ufeff\u200b\u202a-\u202e\u2066-\u2069]")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def decode(data: bytes, name: str) -> str:
    """The text of a whole file: UTF-8, or what its byte-order mark says. Every line end becomes a newline."""
    return "".join(decode_blocks([data], name, None, "save it as UTF-8"))


def read_blocks(
    stream: io.BufferedReader, name: str, *, limit: int, encoding: str | None = None, cure: str = "save it as UTF-8"
) -> Iterator[str]:
    """The text of a stream, perhaps packed, in pieces. `limit` is in unpacked bytes; `cure` ends an encoding error."""
    return decode_blocks(unpack(stream, name, limit), name, encoding, cure)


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


def tidy(value: str) -> str:
    """One spelling for a name: trimmed, composed (NFC), on one line and without control codes."""
    if not value.isprintable():
        value = _CONTROLS.sub(" ", _INVISIBLE.sub("", value))
    value = value.strip()
    if value.startswith("'") and _FORMULA.match(value, 1):
        value = value[1:]  # undoes spreadsheet_safe
    return value if value.isascii() else unicodedata.normalize("NFC", value)


def tidy_lines(text: str) -> str:
    """As `tidy`, for a description: it keeps its lines, and one empty line between paragraphs."""
    if text.isprintable():
        return tidy(text)
    lines = (" ".join(tidy(line).split()) for line in text.splitlines())
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).strip()


def spreadsheet_safe(value: str) -> str:
    """A CSV value that no spreadsheet runs as a formula, and that the readers here take back as it was."""
    return "'" + value if _FORMULA.match(value) else value


def quoted(value: str) -> str:
    """A value from a file, short and harmless enough for a message."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


def _detect_encoding(start: bytes, name: str, declared: str | None) -> str:
    if kind := known_kind(start):
        raise UserError(f"{name}: this file is {kind}")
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


def _is_binary(start: bytes, encoding: str) -> bool:
    """Text may have a stray control code, or one run of zeros after a power cut. Binary data is strewn with them."""
    sample = start[:8192].decode(encoding if encoding.startswith("utf-") else "latin-1", "replace")
    runs = _NEVER_IN_TEXT.findall(sample)
    return len(runs) > max(2, len(sample) / 50) or sum(map(len, runs)) > len(sample) / 2


def decode_blocks(
    blocks: Iterable[bytes], name: str, declared: str | None, cure: str, errors: str = "strict"
) -> Iterator[str]:
    """The text of unpacked blocks. `declared` is the encoding that the user named, and `errors` as in `codecs`."""
    pieces = iter(blocks)
    block = next(pieces, b"")
    encoding = _detect_encoding(block, name, declared)
    if _is_binary(block, encoding):
        raise UserError(f"{name}: this file is binary data of a kind that edged does not read: export it as text")
    if encoding == declared:
        cure = "name another with --encoding, such as cp1251, shift_jis or latin-1, which takes any byte"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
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
