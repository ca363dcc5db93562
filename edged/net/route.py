"""How the edge may reach what a source names: at which addresses, through what, and with which headers."""

import copy
import re
import socket
import ssl
from collections.abc import Iterable
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Self

from aiohttp import ThreadedResolver
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from edged.net.addresses import Zone, zone_of_address, zone_of_host
from edged.net.faults import BadLink, Forbidden
from edged.net.proxy import Proxy
from edged.net.urls import AllowedHosts, on_the_wire

USER_AGENT = f"edged/{version('edged')}"


class Route:
    def __init__(
        self,
        home: URL | None,
        *,
        private: bool,
        headers: dict[str, str],
        tls: ssl.SSLContext | None,
        allowed_hosts: Iterable[str] | None,
        proxy: Proxy | None,
    ) -> None:
        """`home` is the source's address, or None for a file.

        With `allowed_hosts`, a video keeps to its own host and those. The owner then vouches for them, for the host
        of `home`, and for every host in a file.
        """
        self._home, self._headers, self.tls, self._proxy = home, headers, tls, proxy
        host = home.raw_host or "" if home else "localhost"  # a file is the owner's own
        zone = zone_of_host(host)
        self._zone = min(max(zone, Zone.PRIVATE if private else Zone.PUBLIC), Zone.LOOPBACK)
        self._inner_host = host if home and (zone or private) else None
        self._allowed_hosts = None if allowed_hosts is None else tuple(allowed_hosts)
        self.hosts, self._stays_home = AllowedHosts("", None), False
        if self._allowed_hosts is None:
            self._private = private
            self._trusted: tuple[str, ...] = (host,) if self._inner_host else ()
            self._cure = "" if private else ": if the source is on your own network, set private = true for it"
        else:
            listed = (re.sub(r":\d+\Z", "", pattern.lower()).strip("[]") for pattern in self._allowed_hosts)
            self._private, self._trusted = self._zone > Zone.PUBLIC, (host, *listed) if home else ("*",)
            self._cure = ": if you trust that, add it to origin.allowed_hosts"

    def starting_at(self, url: str) -> Self:
        """For a video or a feed that the source names. One on a public host cannot lead back into the network."""
        narrowed = copy.copy(self)
        narrowed.hosts = AllowedHosts(url, self._allowed_hosts)
        if self._zone and not self._private:
            try:
                host = on_the_wire(url).raw_host or ""
            except BadLink:  # the request for it will say so
                narrowed._zone, narrowed._trusted = Zone.PUBLIC, ()
                return narrowed
            if not self._trusts(host):
                narrowed._zone, narrowed._trusted = min(self._zone, zone_of_host(host)), ()
        return narrowed

    def at_home(self) -> Self:
        """For a document that may move, but not to another machine or service. The owner vouches for its host."""
        narrowed = copy.copy(self)
        narrowed._stays_home, narrowed._allowed_hosts = True, None
        return narrowed

    def check(self, url: URL) -> None:
        """Raises Forbidden. Call it before each request, redirects too: a resolver never sees a numeric host."""
        self.hosts.check(url)
        if self._stays_home and not self._is_home(url, upgrades_any_port=True):
            raise Forbidden(f"redirects to {url.origin()}; if you trust that, give its URL as the catalog")
        host = url.raw_host or ""
        if zone_of_host(host) > self._zone and not self._trusts(host):
            raise self._forbidden(host)

    def headers(self, url: URL) -> dict[str, str]:
        """The source's own headers go only to its own host and port, or from there up to https."""
        is_own = self._allowed_hosts is None  # a login to a catalog is none to its videos
        return {"User-Agent": USER_AGENT} | (self._headers if is_own and self._is_home(url) else {})

    def proxy_for(self, url: URL) -> Proxy | None:
        """Judged by the spelling, since a look-up would go out beside the proxy. So a file's public hosts use it."""
        if self._proxy and self._proxy.spares_network and self._zone:
            host = url.raw_host or ""
            if host == self._inner_host or zone_of_host(host) in (Zone.PRIVATE, Zone.LOOPBACK):
                return None
        return self._proxy

    def resolver(self, inner: AbstractResolver | None = None) -> AbstractResolver:
        """With it, a connection is made to the very addresses that were checked."""
        return _GuardedResolver(self, inner or ThreadedResolver())

    def check_resolved(self, host: str, addresses: Iterable[str]) -> None:
        """A name that looks public must have public addresses only, unless the owner has said otherwise."""
        limit = self._zone if self._private or zone_of_host(host) else Zone.PUBLIC
        if not self._trusts(host) and any(zone_of_address(address) > limit for address in addresses):
            raise self._forbidden(host)

    def _is_home(self, url: URL, *, upgrades_any_port: bool = False) -> bool:
        if self._home is None or url.raw_host != self._home.raw_host:
            return False
        may_upgrade = self._home.scheme == "http" and (self._home.port == 80 or upgrades_any_port)
        service = url.scheme, url.port
        return service == (self._home.scheme, self._home.port) or (may_upgrade and service == ("https", 443))

    def _trusts(self, host: str) -> bool:
        return any(fnmatchcase(host.lower(), pattern) for pattern in self._trusted)

    def _forbidden(self, host: str) -> Forbidden:
        return Forbidden(
            f"{host[:253]} is a private, loopback or link-local address, closed to this source{self._cure}"
        )


class _GuardedResolver(AbstractResolver):
    def __init__(self, route: Route, inner: AbstractResolver) -> None:
        self._route, self._inner = route, inner

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await self._inner.resolve(host, port, family)
        self._route.check_resolved(host, (result["host"] for result in found))
        return found

    async def close(self) -> None:
        await self._inner.close()
