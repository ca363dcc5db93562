"""How the edge may reach what a source names: with which headers and certificates, and at which addresses."""

import copy
import re
import socket
import ssl
from base64 import b64encode
from collections.abc import Iterable
from fnmatch import fnmatchcase
from importlib.metadata import version
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from edged.errors import UserError
from edged.parsing.text import decode
from edged.sources.addresses import Zone, zone_of_address, zone_of_host
from edged.sources.config import SourceConfig, is_url

USER_AGENT = f"edged/{version('edged')}"
REDIRECT_STATUSES = (301, 302, 303, 307, 308)  # never followed by aiohttp itself: each target has to be checked
MAX_HEADERS_BYTES = 64 << 10

_HEADER = re.compile(r"([!#$%&'*+.^_`|~0-9A-Za-z-]+)[ \t]*:[ \t]*([\t -~]*)")
_OURS = frozenset({"host", "range", "accept-encoding", "content-length", "transfer-encoding", "connection"})


class Forbidden(UserError):
    """A source points to an address that it may not lead the edge to. The message names the host alone."""


class Access:
    """For every request: `check` the URL, send `headers` for it, and connect through a `connector`."""

    any_host = True  # false for the `catalog` setting, whose videos also keep to `origin.allowed_hosts`

    def __init__(self, source: SourceConfig) -> None:
        """Reads the source's headers file and CA file."""
        self._home = URL(source.url) if is_url(source.url) else None
        host = self._home.raw_host or "" if self._home else "localhost"  # a file is the owner's own
        zone = zone_of_host(host)
        self._zone = min(max(zone, Zone.PRIVATE if source.private else Zone.PUBLIC), Zone.LOOPBACK)
        self._private = source.private
        self._trusted: tuple[str, ...] = (host,) if self._home and (zone or source.private) else ()
        self._cure = "if the source is on your own network, set private = true for it"
        self._headers = _own_headers(source, self._home)
        self._ssl = _context(source.ca_file)

    @classmethod
    def of_catalog(cls, location: str | None, allowed_hosts: Iterable[str] = ()) -> "Access":
        """For the `catalog` setting. The owner vouches for a file's hosts, and for a URL's own and those listed."""
        access = cls(SourceConfig(url=location or ""))
        access.any_host, access._private, access._headers = False, access._zone > Zone.PUBLIC, {}
        listed = (re.sub(r":\d+\Z", "", pattern.lower()).strip("[]") for pattern in allowed_hosts)
        access._trusted = (access._home.raw_host or "", *listed) if access._home else ("*",)
        access._cure = "if you trust that, add it to origin.allowed_hosts"
        return access

    def starting_at(self, url: str) -> "Access":
        """For a video or a feed that the source names. One on a public host cannot lead back into the network."""
        if self._private or not self._zone:
            return self
        narrowed = copy.copy(self)
        host = URL(url).raw_host or ""
        if not self._trusts(host):
            narrowed._zone, narrowed._trusted = min(self._zone, zone_of_host(host)), ()
        return narrowed

    def check(self, url: URL) -> None:
        """Raises Forbidden. Call it before each request, redirects too: a resolver never sees a numeric host."""
        host = url.raw_host or ""
        if zone_of_host(host) > self._zone and not self._trusts(host):
            raise self._forbidden(host)

    def headers(self, url: URL) -> dict[str, str]:
        """The source's own headers go only to its own host and port, or from there up to https."""
        home = self._home
        at_home = home and url.raw_host == home.raw_host
        if home and at_home and (url.scheme, url.port) in ((home.scheme, home.port), ("https", _upgraded(home))):
            return {"User-Agent": USER_AGENT} | self._headers
        return {"User-Agent": USER_AGENT}

    def connector(self, resolver: AbstractResolver | None = None, **options: Any) -> aiohttp.TCPConnector:
        """It connects to the very addresses that were checked. A request through it may raise Forbidden."""
        return aiohttp.TCPConnector(resolver=self.resolver(resolver), ssl=self._ssl or True, **options)

    def resolver(self, inner: AbstractResolver | None = None) -> AbstractResolver:
        return _GuardedResolver(self, inner or aiohttp.ThreadedResolver())

    def check_resolved(self, host: str, addresses: Iterable[str]) -> None:
        """A name that looks public must have public addresses only, unless the owner has said otherwise."""
        limit = self._zone if self._private or zone_of_host(host) else Zone.PUBLIC
        if not self._trusts(host) and any(zone_of_address(address) > limit for address in addresses):
            raise self._forbidden(host)

    def _trusts(self, host: str) -> bool:
        return any(fnmatchcase(host.lower(), pattern) for pattern in self._trusted)

    def _forbidden(self, host: str) -> Forbidden:
        cure = "" if self._private and self.any_host else f": {self._cure}"
        return Forbidden(f"{host[:253]} is a private, loopback or link-local address, closed to this source{cure}")


class _GuardedResolver(AbstractResolver):
    def __init__(self, access: Access, inner: AbstractResolver) -> None:
        self._access, self._inner = access, inner

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await self._inner.resolve(host, port, family)
        self._access.check_resolved(host, (result["host"] for result in found))
        return found

    async def close(self) -> None:
        await self._inner.close()


def _upgraded(home: URL) -> int | None:
    return 443 if (home.scheme, home.port) == ("http", 80) else None


def _own_headers(source: SourceConfig, home: URL | None) -> dict[str, str]:
    """No message quotes a line: it may hold a secret."""
    lines = [(f"source {source.name}: headers", f"{name}: {value}") for name, value in source.headers.items()]
    if path := source.headers_file:
        try:
            with path.open("rb") as stream:
                data = stream.read(MAX_HEADERS_BYTES + 1)
        except OSError as error:
            raise UserError(f"cannot read the headers file {path}: {error.strerror}") from None
        if len(data) > MAX_HEADERS_BYTES:
            raise UserError(f"{path}: a headers file may have up to {MAX_HEADERS_BYTES >> 10} KiB")
        lines += [(f"{path}, line {n}", line) for n, line in enumerate(decode(data, str(path)).split("\n"), 1)]
    headers = {}
    if home and (home.user or home.password):
        login = b64encode(f"{home.user or ''}:{home.password or ''}".encode()).decode()
        headers["Authorization"] = f"Basic {login}"
    for place, line in lines:
        if not (line := line.strip()) or line.startswith("#"):
            continue
        if not (header := _HEADER.fullmatch(line)):
            raise UserError(f"{place}: expected a header in ASCII, such as Authorization: Bearer KEY")
        if header[1].lower() in _OURS:
            raise UserError(f"{place}: edged sets the header {header[1]} itself")
        headers[header[1].title()] = header[2]
    return headers


def _context(ca_file: Path | None) -> ssl.SSLContext | None:
    """The file is trusted beside the system's authorities, since the media may lie on a public host."""
    if ca_file is None:
        return None
    context = ssl.create_default_context()
    try:
        context.load_verify_locations(ca_file)
    except ssl.SSLError:
        raise UserError(f"{ca_file}: not a file of certificates in PEM form") from None
    except OSError as error:
        raise UserError(f"cannot read the CA file {ca_file}: {error.strerror}") from None
    return context
