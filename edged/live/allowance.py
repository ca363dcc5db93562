"""The owner's daily cap on the traffic that cover costs. Days begin at midnight UTC."""

import math

from edged.config import Origin
from edged.core.settings import DAY
from edged.live.accounts import Accounts
from edged.live.clock import Clock


class Allowance:
    def __init__(self, accounts: Accounts, origin: Origin, clock: Clock) -> None:
        self.when_spent = origin.when_spent
        self.daily = math.inf if origin.daily_decoy_allowance is None else origin.daily_decoy_allowance
        self._accounts, self._clock = accounts, clock

    def spend(self, count: int) -> None:
        self._accounts.add_decoy_bytes(count, self._clock.now())

    def used_today(self) -> int:
        return self._accounts.decoy_bytes(self._clock.now())

    def left(self) -> float:
        return self.daily - self.used_today()

    @property
    def is_spent(self) -> bool:
        return self.left() <= 0

    def renews_in(self) -> float:
        return DAY - self._clock.now() % DAY
