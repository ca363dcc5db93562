"""Addresses: which of the origin's the edge may fetch, and what a video is called on the edge."""

import base64
import re
import string
from collections.abc import Iterable
from urllib.parse import quote, urlsplit

from yarl import URL

from edged.fetch.failures import Unsupported

TOP = "top"  # the name of the part that a video's catalog URL gives
_DEFAULT_PORTS = (80, 443)
_REFERENCE = re.compile(r"(?:([A-Za-z][A-Za-z0-9+.-]*):)?(?://([^/?#]*))?([^?#]*)(\?[^#]*)?")
_EXTENSION = re.compile(r"\.[A-Za-z0-9]{1,6}\Z")


def resolve(base: str, reference: str) -> str:
    """RFC 3986, section 5.2, less the fragment. Unlike urljoin it keeps empty segments, which signatures cover."""
    base_scheme, base_host, base_path, base_query = _split(base)
    scheme, host, path, query = _split(reference.strip())
    if scheme is None and host is None:
        host = base_host
        if not path:
            path, query = base_path, query or base_query
        elif not path.startswith("/"):
            path = (base_path[: base_path.rfind("/") + 1] or "/") + path
    return f"{scheme or base_scheme}:{'' if host is None else '//' + host}{_without_dots(path)}{query or ''}"


def _split(reference: str) -> tuple[str | None, str | None, str, str | None]:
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


def extension(url: str) -> str:
    """Such as `.ts`, or nothing. Players go by it."""
    match = _EXTENSION.search(_split(url)[2])
    return match[0].lower() if match else ""


def _on_the_wire(url: str) -> URL:
    """`url` byte for byte, but for what cannot stand in a request line."""
    try:
        split = urlsplit(url)
        site = URL(f"{split.scheme}://{split.netloc}")
        if site.scheme in ("http", "https") and site.raw_host and site.port:
            _, _, path, query = _split(url)
            target = quote((path or "/") + (query or ""), safe=string.punctuation, errors="surrogateescape")
            return URL(f"{site.scheme}://{site.raw_authority}{target}", encoded=True)
    except ValueError:
        pass
    raise Unsupported("the origin names an address that is not a valid http or https URL")


class AllowedHosts:
    """The host of a video's catalog URL, and the owner's patterns: `name`, `name:port` or `*.name`."""

    def __init__(self, catalog_url: str, patterns: Iterable[str] | None) -> None:
        """Without `patterns`, any host will do: a site or a feed has its own guard on addresses."""
        self._allows_all = patterns is None
        self._patterns = {_site(_on_the_wire(catalog_url))}
        self._patterns.update(re.sub(r":(80|443)\Z", "", pattern.lower()) for pattern in patterns or ())

    def check(self, url: str) -> URL:
        """The URL to request, parsed once so that what was checked is what is sent."""
        target = _on_the_wire(url)
        if self._allows_all:
            return target
        site = _site(target)
        if site in self._patterns or any(p.startswith("*.") and site.endswith(p[1:]) for p in self._patterns):
            return target
        raise Unsupported(f"the origin points to {site}, which is not in origin.allowed_hosts")


def _site(url: URL) -> str:
    host = (url.host_subcomponent or "").lower()
    return host if url.port in _DEFAULT_PORTS else f"{host}:{url.port}"


def parts_path(video: str) -> str:
    """Where a video's parts are served. The id is encoded so that no player can mistake it for a path."""
    return f"/s/{base64.urlsafe_b64encode(video.encode()).decode().rstrip('=')}/"


def video_of(key: str) -> str | None:
    """The id that `parts_path` encoded."""
    try:
        return base64.urlsafe_b64decode(key + "==").decode()
    except ValueError:
        return None


def video_path(video: str) -> str:
    # Players remove `.` and `..` from a URL, however they are escaped.
    return parts_path(video) + TOP if video in (".", "..") else f"/v/{quote(video, safe='')}"


def caption_name(number: int) -> str:
    """Of the part that holds `Entry.captions[number]`."""
    return f"caption{number}.vtt"


def caption_path(video: str, number: int) -> str:
    return parts_path(video) + caption_name(number)
