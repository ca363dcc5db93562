"""XML from a stranger, made safe for the libraries that read it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from html.entities import html5

from edged.sources.client import SyncError

MAX_ITEM_BYTES = 1 << 20
PROLOG_BYTES = 64 << 10
FEED_ROOTS = ("rss", "feed", "rdf")

_MARKS = ((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"))
_MARKS_16 = ((b"\xff\xfe", "utf-16"), (b"\xfe\xff", "utf-16"), (b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"))
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_OPAQUE = rb"<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)"
_ROOT = re.compile(
    rb"""<!--.*?(?:-->|\Z)|<\?[^>]*+>?|<((?:[\w.-]++:)?([\w.-]++))(?:"[^"]*+"|'[^']*+'|[^<>"'])*+>""", re.S
)
_AMPERSAND = re.compile(_OPAQUE + rb"|&(?!#\d{1,7};|#x[0-9a-fA-F]{1,6};)(?:(\w{1,32});)?", re.S)
_CONTROLS = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Markup:
    """An XML document in UTF-8. The libraries are only ever given parts of it, and never its DOCTYPE."""

    def __init__(self, data: bytes | bytearray, root: re.Match[bytes]) -> None:
        self._data, self._start = data, root.end()
        self.root = root[2].decode().lower()
        self._opening, self._closing = bytes(root[0]), b"</%s>" % root[1]
        self._prefix = root[1].removesuffix(root[2]) if self.root == "feed" else b""

    @classmethod
    def open(cls, data: bytes | bytearray, charset: str | None = None) -> "Markup | None":
        """None unless it starts as XML or HTML does."""
        if not starts_as_markup(data):
            return None
        data = _in_utf8(data, _marked(data), charset)
        if re.search(rb"<!ENTITY", data[:PROLOG_BYTES].partition(b"<![CDATA[")[0], re.I):
            raise SyncError("it declares XML entities, which edged does not expand")
        root = next((found for found in _ROOT.finditer(data, 0, PROLOG_BYTES) if found[1]), None)
        return cls(data, root) if root else None

    def check_whole(self) -> None:
        if self._data.rfind(self._closing[:-1], max(len(self._data) - PROLOG_BYTES, 0)) < 0:
            raise SyncError("its XML is cut short")

    def body(self) -> bytes:
        return self.enclose(self._data[self._start : self._data.rfind(self._closing[:-1])])

    def split(self, tag: bytes) -> tuple[bytes, list[tuple[int, int]]]:
        """All that lies outside the elements named `tag`, and where each of them lies."""
        edges = re.compile(_OPAQUE + rb"|<(/?)" + re.escape(self._prefix) + tag + rb"(?:\s[^<>]*+)?>", re.S)
        outside, spans = bytearray(), list[tuple[int, int]]()
        opened, position = None, self._start
        for edge in edges.finditer(self._data, self._start):
            if edge[1] == b"":
                if opened is None:
                    outside += self._data[position : edge.start()][: MAX_ITEM_BYTES - len(outside)]
                else:
                    spans.append((opened, opened))  # never closed
                opened = edge.start()
            elif edge[1] and opened is not None:
                spans.append((opened, edge.end()))
                opened, position = None, edge.end()
        if opened is not None:
            spans.append((opened, opened))
        rest = self._data[position : opened or self._data.rfind(self._closing[:-1])]
        return bytes(outside + rest[: MAX_ITEM_BYTES - len(outside)]), spans

    def parts(self, spans: list[tuple[int, int]]) -> Iterator[bytes | None]:
        """Each as a document of its own, so that a bad one spoils no other. None for one that is too large."""
        for start, stop in spans:
            yield self.enclose(self._data[start:stop]) if 0 < stop - start <= MAX_ITEM_BYTES else None

    def enclose(self, part: bytes | bytearray) -> bytes:
        """Under the root element, which declares the namespaces, and with the usual slips of hand-made XML mended."""
        return _AMPERSAND.sub(_mend, _CONTROLS.sub(b"", self._opening + part + self._closing))


def starts_as_markup(data: bytes | bytearray) -> bool:
    return data[:2000].decode(_marked(data) or "latin-1", "ignore").lstrip().startswith("<")


def is_json_feed(body: bytes | bytearray) -> bool:
    return bool(re.match(rb'\s*\{.*?"version"\s*:\s*"https?:[\\/]+jsonfeed\.org', body[:2000], re.DOTALL))


def _marked(data: bytes | bytearray) -> str | None:
    return next((name for mark, name in (*_MARKS, *_MARKS_16) if data.startswith(mark)), None)


def _mend(found: re.Match[bytes]) -> bytes:
    if not found[0].startswith(b"&") or found[1] in (b"amp", b"lt", b"gt", b"quot", b"apos"):
        return found[0]
    known = html5.get(f"{found[1].decode()};") if found[1] else None
    return b"".join(b"&#%d;" % ord(letter) for letter in known) if known else b"&amp;" + found[0][1:]


def _in_utf8(data: bytes | bytearray, marked: str | None, charset: str | None) -> bytes | bytearray:
    """What is valid UTF-8 is taken for it whatever it declares: text in another encoding hardly ever is."""
    if marked and marked != "utf-8-sig":
        return data.decode(marked, "replace").encode()
    checker = codecs.getincrementaldecoder("utf-8")()
    with suppress(UnicodeError):
        for start in range(0, len(data), PROLOG_BYTES):
            checker.decode(data[start : start + PROLOG_BYTES])
        return data
    declared = _DECLARED.match(data)
    name = (declared[1].decode() if declared else charset or "utf-8").lower()
    with suppress(LookupError, UnicodeError):
        return data.decode("cp1252" if name in ("iso-8859-1", "latin1", "us-ascii") else name).encode()
    # Mostly UTF-8 with a few stray bytes, or a code page that is not declared.
    mixed = data.decode(errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), mixed
    ).encode()
