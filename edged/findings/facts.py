"""What the findings are worked out from."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from edged.findings.advice import Adviser
from edged.findings.disk import StateDisk
from edged.store.health import Health

RunState = Literal["running", "unresponsive", "stopped", "replay"]


class Facts(NamedTuple):
    """The library leaves the defaults, since it shows nothing that comes from the log or the ledger."""

    health: Health
    disk: StateDisk
    now: float
    decoy_bytes_today: int
    state: RunState = "running"
    totals: Mapping[str, int] = {}  # of the last day, or of a whole replay
    cache_used: int = 0
    relies_on_decoys: bool = True
    ledger_lost: bool = False
    renews_in: float | None = None  # seconds of running until the budgets renew

    @property
    def adviser(self) -> Adviser:
        return Adviser(self.health, self.cache_used, self.disk.free or 0)
