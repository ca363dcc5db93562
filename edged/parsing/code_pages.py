"""The text of a document from the web, whose code page is read as browsers read it (the WHATWG Encoding Standard)."""

import codecs
import re
from contextlib import suppress

_BLOCK = 64 << 10
_MARKS = (
    *((codecs.BOM_UTF8, "utf-8-sig"), (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
    *((b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"), (b"{\0", "utf-16-le"), (b"\0{", "utf-16-be")),
)
# Labels that Python does not know.
_LABELS = {
    **{"windows-31j": "cp932", "windows-949": "cp949", "ks_c_5601-1989": "cp949", "cseuckr": "cp949"},
    **{"gb_2312-80": "gbk", "gb_2312": "gbk", "csgb2312": "gbk", "cn-big5": "big5", "dos-874": "cp874"},
    **{"iso-8859-8-i": "iso8859-8", "koi8": "koi8-r", "koi8-ru": "koi8-u", "mac": "mac-roman"},
}
# A document that names the first was mostly written in the second, which has more letters.
_WIDER = {
    **{"ascii": "cp1252", "iso8859-1": "cp1252", "iso8859-9": "cp1254", "iso8859-11": "cp874", "tis-620": "cp874"},
    **{"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950"},
    **{"iso2022_jp": "iso2022_jp_ext"},
}
# For a letter that even that lacks.
_SECOND_CHOICES = {"cp950": "big5hkscs", "big5hkscs": "cp950", "euc_jp": "euc_jis_2004"}
_NO_CODE_PAGE = re.compile(r"utf|.*escape|idna|punycode|undefined|charmap")


def marked_encoding(data: bytes | bytearray) -> str | None:
    """What its first bytes show."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def in_utf8(data: bytes | bytearray, *labels: str | None) -> bytes | bytearray:
    """By its mark, or else the first of `labels` that names a code page. A bad byte costs one letter.

    What is valid UTF-8 is taken for it whatever the labels say: text in another encoding hardly ever is.
    """
    marked = marked_encoding(data)
    if marked and marked != "utf-8-sig":
        return data.decode(marked, "replace").encode()
    codec = None if marked else next(filter(None, map(_codec, filter(None, labels))), None)
    shifts_by_escapes = codec and codec.startswith("iso2022") and b"\x1b$" in data
    if not shifts_by_escapes and _is_utf8(data):
        return data
    # Without a code page it is mostly UTF-8, with a few stray bytes, or else Western.
    claims_utf8 = marked or (labels and re.fullmatch(r"utf-?8", labels[0] or "", re.IGNORECASE))
    if codec is None or (claims_utf8 and codec == "cp1252"):
        codec = "utf-8"
    return data.decode(codec, "edged-second-choice").encode(errors="replace")


def _is_utf8(data: bytes | bytearray) -> bool:
    checker = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            checker.decode(data[start : start + _BLOCK])
    except UnicodeError:
        return False
    return True


def _codec(label: str) -> str | None:
    label = label.strip().lower().removeprefix("x-")
    try:
        name = codecs.lookup(_LABELS.get(label) or re.sub(r"^windows-?(?=\d)", "cp", label)).name
        reads_as_ascii = not _NO_CODE_PAGE.match(name) and b"<a".decode(name) == "<a"
    except (LookupError, ValueError):
        return None
    return _WIDER.get(name, name) if reads_as_ascii else None


def _second_choice(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    data, start = error.object, error.start
    if error.encoding == "utf-8" or (error.encoding == "gb18030" and data[start] == 0x80):  # the euro sign of GBK
        return data[start : start + 1].decode("cp1252", "replace"), start + 1
    if other := _SECOND_CHOICES.get(error.encoding):
        with suppress(UnicodeError):
            return data[start : start + 2].decode(other), start + 2
    return "\N{REPLACEMENT CHARACTER}", error.end


codecs.register_error("edged-second-choice", _second_choice)
