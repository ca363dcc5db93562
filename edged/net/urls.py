"""URLs as a stranger writes them, and as they are sent."""

import re
import string
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import quote, urljoin, urlsplit

from yarl import URL

from edged.net.faults import BadLink, Forbidden

MAX_URL = 8000

_HTTP_URL = re.compile(r"https?://(?:[^/?#@\s]*@)?(?:\[[0-9a-f:.]+\]|[\w.~-]+)(?::(\d{0,5}))?(?=[/?#]|$)", re.I)
_DEFAULT_PORTS = (80, 443)
_REFERENCE = re.compile(r"(?:([A-Za-z][A-Za-z0-9+.-]*):)?(?://([^/?#]*))?([^?#]*)(\?[^#]*)?")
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


def resolve(base: str, reference: str) -> str:
    """RFC 3986, section 5.2, less the fragment. Unlike urljoin it keeps empty segments, which signatures cover."""
    base_scheme, base_host, base_path, base_query = split_reference(base)
    scheme, host, path, query = split_reference(reference.strip())
    if scheme is None and host is None:
        host = base_host
        if not path:
            path, query = base_path, query or base_query
        elif not path.startswith("/"):
            path = (base_path[: base_path.rfind("/") + 1] or "/") + path
    return f"{scheme or base_scheme}:{'' if host is None else '//' + host}{_without_dots(path)}{query or ''}"


def split_reference(reference: str) -> tuple[str | None, str | None, str, str | None]:
    """The scheme, the host, the path and the query."""
    match = _REFERENCE.match(reference)
    assert match  # every group is optional
    return match[1], match[2], match[3], match[4]


def _without_dots(path: str) -> str:
    segments = path.split("/")
    kept: list[str] = []
    for segment in segments:
        if segment == ".." and len(kept) > 1:
            kept.pop()
        elif segment not in (".", ".."):
            kept.append(segment)
    return "/".join([*kept, ""] if segments[-1] in (".", "..") else kept)


def on_the_wire(url: str) -> URL:
    """`url` byte for byte, but for what cannot stand in a request line."""
    try:
        split = urlsplit(url)
        site = URL(f"{split.scheme}://{split.netloc}")
        if site.scheme in ("http", "https") and site.raw_host and site.port:
            _, _, path, query = split_reference(url)
            target = quote((path or "/") + (query or ""), safe=string.punctuation, errors="surrogateescape")
            return URL(f"{site.scheme}://{site.raw_authority}{target}", encoded=True)
    except ValueError:
        pass
    raise BadLink("the provider names an address that is not a valid http or https URL")


class AllowedHosts:
    """The host of a video's catalog URL, and the owner's patterns: `name`, `name:port` or `*.name`."""

    def __init__(self, catalog_url: str, patterns: Iterable[str] | None) -> None:
        """Without `patterns`, any host will do: a site or a feed has its own guard on addresses."""
        self._patterns: set[str] | None = None
        if patterns is not None:
            self._patterns = {re.sub(r":(80|443)\Z", "", pattern.lower()) for pattern in patterns}
            with suppress(BadLink):  # the request for it will say so
                self._patterns.add(_site(on_the_wire(catalog_url)))

    def check(self, url: URL) -> None:
        if self._patterns is None or (site := _site(url)) in self._patterns:
            return
        if not any(pattern.startswith("*.") and site.endswith(pattern[1:]) for pattern in self._patterns):
            raise Forbidden(f"the origin points to {site}, which is not in origin.allowed_hosts")


def _site(url: URL) -> str:
    host = (url.host_subcomponent or "").lower()
    return host if url.port in _DEFAULT_PORTS else f"{host}:{url.port}"
