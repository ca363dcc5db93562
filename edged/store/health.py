"""What the daemon says of itself for `edged status` and the dashboard. It names no video and no client."""

from typing import Literal

from msgspec import Struct

from edged.core.edge import EdgeCore
from edged.core.settings import Settings
from edged.sources.health import SourceHealth

HEARTBEAT_SECONDS = 60  # the longest that a running daemon goes without writing the record


class ModelAge(Struct, frozen=True):
    time: float
    source: Literal["cohort", "local"]


class FederationHealth(Struct, frozen=True):
    state: str = "alone"  # or "unused" by the policy, or a state of edged.federation.edge
    detail: str = "No broker is set, so this edge learns from its own traffic and sends nothing."
    refusals: dict[str, int] = {}

    @property
    def is_on(self) -> bool:
        return self.state not in ("alone", "unused")


class CircleHealth(Struct, frozen=True):
    members: tuple[str, ...]  # the names on the pinned cards
    present: tuple[str, ...]  # those in the rounds now, this edge included
    min_size: int  # the strictest of theirs
    when_short: str
    trouble: str = ""  # with the cards or the broker
    owed: int = 0  # videos that the edge has yet to catch up on
    refusals: dict[str, int] = {}

    @property
    def is_ready(self) -> bool:
        return len(self.present) >= self.min_size

    @property
    def attendance(self) -> str:
        return f"{len(self.present)} of {len(self.members)} edges are present ({', '.join(self.present)})"

    @property
    def shortage(self) -> str:
        return self.trouble or f"only {self.attendance}, and {self.min_size} are needed"

    @property
    def detail(self) -> str:
        fate = "Misses are refused" if self.when_short == "wait" else "Misses go out among decoys"
        return f"{self.attendance}." if self.is_ready else f"{fate}: {self.shortage}."


class CoverGap(Struct, frozen=True):
    """Something that good cover needs and a source lacks: view counts, series, or enough videos."""

    kind: str
    source: str  # as in `SourceHealth.name`
    text: str
    source_size: int = 0  # bytes, partly guessed; 0 where fetching it whole is no remedy
    cache_needed: int = 0  # to hold the source whole, beside all others that are to be


class DownloadTrouble(Struct, frozen=True):
    """Background downloads of one kind that are not arriving, for one reason."""

    state: Literal["offline", "failing", "given_up", "unfit"]
    kind: str  # of their batches: "play", "next_episode", "later", "ahead" or "circle"
    count: int
    problem: str  # such as "the origin answered 403"; it names no video


class Health(Struct, kw_only=True):
    """A stored format: add fields only with a default. Times are Unix seconds."""

    kind: Literal["daemon", "replay"]  # a replay counts the cache in videos, not bytes
    time: float
    started: float
    url: str = ""
    config_file: str | None = None  # absolute; the one that the daemon was started with
    policy: str
    prefetch: int  # decoys wanted for each miss
    budget: float
    cost: float
    period_seconds: float | None  # None: budgets never renew
    exact_sums: bool  # whether the policy federates without noise
    capacity: int
    allowance: int | None = None  # decoy bytes a day
    when_spent: str = "refuse"
    origin_answered: float | None = None  # when a batch last ended with a member fetched whole
    origin_failed: float | None = None  # and when one last ended with none
    proxy: str | None = None  # `origin.proxy`, which a flag may have set
    proxy_outages: tuple[str, ...] = ()  # for each proxy whose latest use failed, why
    sources: tuple[SourceHealth, ...] = ()  # all that the daemon was started with, the `catalog` setting too
    dead: int = 0  # listed videos whose file is known to be gone
    cover: tuple[CoverGap, ...] = ()
    circle: CircleHealth | None = None
    federation: FederationHealth = FederationHealth()
    model: ModelAge | None = None
    faults: dict[str, str] = {}  # by file, why it cannot be written
    downloads: tuple[DownloadTrouble, ...] = ()
    uploads_without_room: int = 0  # new videos of followed channels that the cache has no room for


def decoys_wanted(settings: Settings) -> int:
    return 0 if settings.policy in ("lru", "lfu") else settings.prefetch


def describe(kind: Literal["daemon", "replay"], settings: Settings, edge: EdgeCore, now: float) -> Health:
    """The record of an edge that has just started."""
    return Health(
        kind=kind,
        time=now,
        started=now,
        policy=settings.policy,
        prefetch=decoys_wanted(settings),
        budget=settings.budget,
        cost=settings.cost,
        period_seconds=edge.ledger.period_seconds,
        exact_sums=edge.learner is not None and not edge.learner.applied_noise(settings.noise),
        capacity=int(edge.cache.capacity),
    )
