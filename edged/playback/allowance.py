"""The owner's daily cap on the traffic that cover costs."""

import math

from edged.config import Origin
from edged.core.settings import DAY
from edged.live.edge import LiveEdge
from edged.playback.limits import AllowanceSpent


class Allowance:
    def __init__(self, edge: LiveEdge, origin: Origin) -> None:
        self._edge, self._origin = edge, origin

    def left(self) -> float:
        allowance = self._origin.daily_decoy_allowance
        return math.inf if allowance is None else allowance - self._edge.decoy_bytes_today()

    def must_go_bare(self) -> bool:
        """Whether a miss has to do without decoys. Raises AllowanceSpent unless the owner allows that."""
        if self.left() > 0:
            return False
        if self._origin.when_spent == "refuse":
            message = "today's decoy allowance is spent, so only cached videos play until midnight UTC"
            raise AllowanceSpent(message, 503, DAY - self._edge.clock.now() % DAY)
        return True
