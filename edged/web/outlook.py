"""What the pages may say of the edge itself: what needs attention, what is cached, and where the dashboard is."""

from collections.abc import Collection
from ipaddress import ip_address

from aiohttp import web
from yarl import URL

from edged.config import Config
from edged.findings.facts import Facts
from edged.findings.finding import Finding
from edged.findings.rules import findings_of
from edged.live.allowance import Allowance
from edged.live.cache_index import CacheIndex
from edged.live.clock import Clock
from edged.live.reporting import HealthReporter


class Outlook:
    def __init__(
        self, cached: CacheIndex, allowance: Allowance, reporter: HealthReporter, clock: Clock, config: Config
    ) -> None:
        self._cached, self._allowance, self._config = cached, allowance, config
        self._reporter, self._clock = reporter, clock

    def is_spent(self) -> bool:
        """Whether only cached videos play for the rest of the day."""
        return self._config.origin.when_spent == "refuse" and self._allowance.is_spent

    def is_overdrawn(self) -> bool:
        """Whether a miss that the edge fetches alone gets no decoys for the rest of the day."""
        return self._config.origin.when_spent == "bare" and self._allowance.is_spent

    def notices(self, path: str) -> list[Finding]:
        """The findings that everybody may see on this page. They come from memory, so a failing disk hides none."""
        reporter = self._reporter
        facts = Facts(reporter.health, reporter.disk, self._clock.now(), self._allowance.used_today())
        shown = (finding for finding in findings_of(facts) if finding.page in ("/", path))
        return list({finding.text: finding for finding in shown}.values())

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
