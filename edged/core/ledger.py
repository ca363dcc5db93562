"""Each video's privacy budget, in whole millionths of epsilon so that sums are exact."""

from collections.abc import Sequence

import numpy as np

from edged.core.arrays import Bools, Ints, grown

MILLIONTHS = 1_000_000


class Overspent(Exception):
    """A charge was refused, and nothing changed."""


class Ledger:
    """The owner of the state restores `spent`, `lifetime`, `period` and `period_elapsed` by assigning to them."""

    def __init__(self, videos: int, budget: float, cost: float, period_seconds: float | None = None) -> None:
        self.budget = round(budget * MILLIONTHS)
        self.cost = round(cost * MILLIONTHS)
        self.period_seconds = period_seconds  # None: budgets never renew
        self.spent: Ints = np.zeros(videos, np.int64)  # in this period
        self.lifetime: Ints = np.zeros(videos, np.int64)
        self.period = 0
        self.period_elapsed = 0.0

    def resize(self, videos: int) -> None:
        self.spent, self.lifetime = grown(self.spent, videos), grown(self.lifetime, videos)

    def can_pay(self, video: int) -> bool:
        return self.spent.item(video) + self.cost <= self.budget

    def payable(self, videos: Ints | slice) -> Bools:
        """`can_pay` for many videos at once."""
        return self.spent[videos] + self.cost <= self.budget

    def charge(self, videos: Sequence[int]) -> None:
        """Charge each of the distinct `videos` once: all of them, or none."""
        if len(set(videos)) < len(videos) or not all(map(self.can_pay, videos)):
            raise Overspent(videos)
        for video in videos:
            self.spent[video] += self.cost
            self.lifetime[video] += self.cost

    def advance(self, seconds: float) -> bool:
        """Let time pass, and say whether budgets renewed. Feed it from a clock that cannot be set."""
        self.period_elapsed += max(seconds, 0.0)
        if self.period_seconds is None or self.period_elapsed < self.period_seconds:
            return False
        periods, self.period_elapsed = divmod(self.period_elapsed, self.period_seconds)
        self.period += int(periods)
        self.spent[:] = 0
        return True
