"""XML from a stranger, made safe for the libraries that read it."""

import codecs
import html
import re
from collections.abc import Iterator
from html.entities import html5

from edged.parsing.code_pages import in_utf8, marked_encoding
from edged.sources.client import SyncError

MAX_ITEM_BYTES = 1 << 20
PROLOG_BYTES = 64 << 10
FEED_ROOTS = ("rss", "feed", "rdf")

_LONGEST_FIELD = 20_000  # bytes that are kept of each, in an item that is too large
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_AFTER_WARNING = re.compile(
    rb"(?:<\?xml\s[^<>]*+>(?:\s|<[?!][^<>]*+>)*+)?<(?:rss(?:\s[^<>]*+)?>|(?:feed|rdf:RDF)\s[^<>]*xmlns|opml[\s>])"
)
_FEED_END = re.compile(rb"</(?:rss|feed|rdf:RDF|opml)>")
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*[\[{]\s*["{]')
_JSON_START = re.compile(rb'\{\s*"')
_JSON_VERSION = re.compile(rb'"version"\s*:\s*"https?:[\\/]+(?:www\.)?jsonfeed\.org')
# A section that is never closed ends with its item.
_CDATA = rb"<!\[CDATA\[.*?(?:\]\]>|(?=</item>\s*<(?:item|/channel)|</entry>\s*<(?:entry|/feed))|\Z)"
_OPAQUE = _CDATA + rb"|<!--.*?(?:-->|\Z)"
_FIELD_TEXT = re.compile(_CDATA + rb"|(?<=>)[^<]++", re.S)
_ROOT = re.compile(
    rb"""<!--.*?(?:-->|\Z)|<\?[^>]*+>?|<((?:[\w.-]++:)?([\w.-]++))(?:"[^"]*+"|'[^']*+'|[^<>"'])*+>""", re.S
)
_AMPERSAND = re.compile(
    _OPAQUE + rb"|(?P<numbers>(?:&#\d{1,9};|&#[xX][0-9a-fA-F]{1,8};)++)|&(?:(?P<name>\w{1,32});)?", re.S
)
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
        """None unless it starts as XML or HTML does, or is a feed with a warning before it."""
        first, data = _DECLARED.match(data), _without_warning(data)
        if not starts_as_markup(data):
            return None
        declared = _DECLARED.match(data) or first
        data = in_utf8(data, declared[1].decode() if declared else None, charset)
        if re.search(rb"<!ENTITY", data[:PROLOG_BYTES].partition(b"<![CDATA[")[0], re.I):
            raise SyncError("it declares XML entities, which edged does not expand")
        if (unclosed := data.find(b"<!--", data.rfind(b"-->") + 1)) >= 0:  # it would hide all later items
            data = data[:unclosed] + data[unclosed:].replace(b"<!--", b"&lt;!--")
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
            part: bytes | bytearray = self._data[start:stop]
            if len(part) > MAX_ITEM_BYTES:  # as when its description has pictures in it
                part = _FIELD_TEXT.sub(_cut_short, part)
            yield self.enclose(part) if 0 < len(part) <= MAX_ITEM_BYTES else None

    def enclose(self, part: bytes | bytearray) -> bytes:
        """Under the root element, which declares the namespaces, and with the usual slips of hand-made XML mended."""
        return _AMPERSAND.sub(_mend, _CONTROLS.sub(b"", self._opening + part + self._closing))


def starts_as_markup(data: bytes | bytearray) -> bool:
    return data[:2000].decode(marked_encoding(data) or "latin-1", "ignore").lstrip().startswith("<")


def starts_as_feed(start: bytes | bytearray) -> bool:
    """Whether the first bytes of a document are those of XML or of a JSON Feed, perhaps after a warning."""
    return starts_as_markup(start) or bool(_AFTER_WARNING.search(start) or json_feed_in(start))


def json_feed_in(data: bytes | bytearray, charset: str | None = None) -> bytes | bytearray | None:
    """The JSON Feed in UTF-8, without what stands before it. None if it is none."""
    if marked_encoding(data) not in (None, "utf-8-sig"):
        data = in_utf8(data)
    start = _JSON_START.search(data, 0, PROLOG_BYTES)
    if not start or data[: start.start()].rstrip().endswith(b"["):
        return None
    # Some programs sort the keys, which puts the version last.
    if not (_JSON_VERSION.search(data, 0, PROLOG_BYTES) or _JSON_VERSION.search(data[-2000:])):
        return None
    return in_utf8(data[start.start() :] if start.start() else data, charset)


def _without_warning(data: bytes | bytearray) -> bytes | bytearray:
    """A server's script may print one, as HTML or as text, before a feed. What only quotes a feed stays."""
    found = _AFTER_WARNING.search(data, 0, PROLOG_BYTES)
    if not found or not data[: found.start()].strip(codecs.BOM_UTF8 + b" \t\r\n"):
        return data
    before = data[: found.start()]
    is_in_a_comment = before.rfind(b"<!--") > before.rfind(b"-->")
    is_in_a_page = b"<html" in before.lower() and b"</html>" in data[-100:].lower()
    is_in_data = not starts_as_markup(data) and (_JSON.match(data) or not _FEED_END.search(data[-2000:]))
    if is_in_a_comment or is_in_a_page or is_in_data or re.search(rb"<!ENTITY", before, re.IGNORECASE):
        return data
    return data[found.start() :]


def _mend(found: re.Match[bytes]) -> bytes:
    written, name = found[0], found["name"]
    if not written.startswith(b"&") or name in (b"amp", b"lt", b"gt", b"quot", b"apos"):
        return written
    letters = _numbered(written) if found["numbers"] else html5.get(f"{name.decode()};") if name else None
    return b"&amp;" + written[1:] if letters is None else b"".join(b"&#%d;" % ord(letter) for letter in letters)


def _numbered(references: bytes) -> str:
    """As browsers read them: 146 is an apostrophe. The two halves of an emoji are joined."""
    codes = (int(digits, 16 if x else 10) for x, digits in re.findall(rb"#([xX]?)(\w+)", references))
    letters = "".join(chr(code) if 0xD800 <= code < 0xE000 else html.unescape(f"&#{code};") for code in codes)
    return letters.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def _cut_short(field: re.Match[bytes]) -> bytes:
    text = field[0]
    if len(text) <= _LONGEST_FIELD:
        return text
    start = text[:_LONGEST_FIELD].decode(errors="ignore").encode()
    return start + b"]]>" if text.startswith(b"<![CDATA[") else start
