"""URLs as a stranger writes them."""

import re
from urllib.parse import quote, urljoin

MAX_URL = 8000

_HTTP_URL = re.compile(r"https?://(?:[^/?#@\s]*@)?(?:\[[0-9a-f:.]+\]|[\w.~-]+)(?::(\d{0,5}))?(?=[/?#]|$)", re.I)
_UNSENDABLE = re.compile(r"[^!-~]+")


def absolute_url(url: str, base_url: str = "") -> str:
    """The URL as written, but for characters that HTTP cannot carry. Raises ValueError with the fault."""
    if not _HTTP_URL.match(url) and base_url:
        url = urljoin(base_url, url)
    origin = _HTTP_URL.match(url)
    if not origin or int(origin[1] or 0) > 65535:
        raise ValueError("is not a whole http:// or https:// address")
    if not url.isprintable():
        raise ValueError("has a line break or another control character")
    if " " in url or not url.isascii():
        url = origin[0] + _UNSENDABLE.sub(lambda run: quote(run[0]), url[origin.end() :])
    if len(url) > MAX_URL:
        raise ValueError(f"is longer than the limit of {MAX_URL} characters")
    return url
