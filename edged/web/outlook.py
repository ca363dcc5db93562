"""What the pages may say of the edge itself: what is cached, whether misses play, and where the dashboard is."""

from collections.abc import Collection
from ipaddress import ip_address

from aiohttp import web
from yarl import URL

from edged.config import Config
from edged.live.allowance import Allowance
from edged.live.cache_index import CacheIndex
from edged.units import show_duration


class Outlook:
    def __init__(self, cached: CacheIndex, allowance: Allowance, config: Config) -> None:
        self._cached, self._allowance, self._config = cached, allowance, config

    def is_spent(self) -> bool:
        """Whether only cached videos play for the rest of the day."""
        return self._config.origin.when_spent == "refuse" and self._allowance.is_spent

    def is_overdrawn(self) -> bool:
        """Whether a miss that the edge fetches alone gets no decoys for the rest of the day."""
        return self._config.origin.when_spent == "bare" and self._allowance.is_spent

    def renewal(self) -> str:
        """How long it is until there is a new allowance."""
        return show_duration(self._allowance.renews_in())

    def cached(self) -> Collection[str] | None:
        """None unless the owner shows it, or it is no secret because nothing else plays."""
        return self._cached.sizes() if self._config.library.show_cached or self.is_spent() else None

    def dashboard(self, request: web.Request) -> str:
        """Its address for this visitor. Empty if it listens only on the edge itself, and the visitor is elsewhere."""
        listen = self._config.dashboard.listen
        try:
            edge_host = URL(f"//{request.host}").host or ""
            if _is_loopback(listen.host) and not _is_loopback(edge_host):
                return ""
            host = edge_host if listen.host in ("0.0.0.0", "::") else listen.host
            return str(URL.build(scheme="http", host=host, port=listen.port, path="/"))
        except ValueError:
            return ""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
