"""The choices that shape an edge's decisions."""

import math
from dataclasses import dataclass

from edged.errors import UserError

POLICIES = ("ppvf-plus", "ppvf", "sage", "bestfit", "mav", "hrs", "lru", "lfu")
AHEAD_MODES = ("popular", "new", "all", "none")
HOUR = 3600.0
DAY = 24 * HOUR

LIMITS = {
    "prefetch": (0, 32),
    "budget": (0, 1e6),
    "cost": (1e-6, 100),
    "noise": (0, 1000),
    "window_hours": (1e-4, 8760),
    "budget_period_days": (1e-3, 36500),
}


@dataclass(frozen=True)
class Settings:
    policy: str = "ppvf-plus"
    prefetch: int = 4  # decoys for each miss (the paper's f)
    budget: float = 15.0  # epsilon for each video (xi)
    cost: float = 1.0  # epsilon for one charge
    budget_period_days: float = 30.0  # only ppvf-plus renews budgets
    noise: float = 5.0  # standard deviation on each summed view count; only ppvf-plus adds noise
    window_hours: float | None = None  # None: 48, or under ppvf-plus as the traffic suggests
    fetch_ahead: str = "popular"  # for each source that has no mode of its own; only ppvf-plus fetches by popularity
    next_episode: bool = True  # its batch leaves while the episode before it plays; only under ppvf-plus

    def __post_init__(self) -> None:
        if self.policy not in POLICIES:
            raise UserError(f"unknown policy {self.policy!r}: choose from {', '.join(POLICIES)}")
        if self.fetch_ahead not in AHEAD_MODES:
            raise UserError(f"unknown fetch_ahead {self.fetch_ahead!r}: choose from {', '.join(AHEAD_MODES)}")
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and low <= value <= high):
                raise UserError(f"{name} is {value}: it must be between {low:g} and {high:g}")
