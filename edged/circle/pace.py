"""When a viewer has earned a trial's next step. It has no I/O and no clock.

All fetch the same video, so the steps need not hide its length or bitrate. They must hide whose link the viewer is
behind: reading counts only while every edge is at the horizon, and otherwise time does. Time is counted in rounds,
or a broker that delays one edge could see in which round a step falls due.
"""

import math

from edged.circle.rounds import PAUSE_SECONDS
from edged.fetch.batches.life import (
    COMMIT_AFTER,
    COMMIT_SHARE,
    LEAD,
    PLAYER_LEAD,
    PLAYER_SPEED,
    STEP,
)
from edged.fetch.batches.steering import Viewing
from edged.fetch.members.member import MemberProgress

OPENING = 16.0  # seconds. A step takes two rounds, and ffmpeg asks for a second segment before its first frame


class TrialPace:
    def __init__(self) -> None:
        self.horizon = OPENING  # as granted, in seconds from the batch's position
        self._earlier = 0.0  # playing time that was earned before the latest seek
        self._played_before = 0.0
        self.rounds = 0  # since the latest step

    def step(self, horizon: float) -> None:
        self.horizon, self.rounds = max(self.horizon, horizon), 0

    def move(self, viewing: Viewing) -> None:
        self._earlier += self._trigger() if self.horizon > OPENING else 0
        self.horizon, self._played_before = OPENING, viewing.played
        self.rounds = 0

    def next_horizon(self, viewing: Viewing, own: MemberProgress, *, are_all_level: bool) -> float | None:
        """None if the viewer has earned nothing new, and infinite for the whole video."""
        if viewing.ordered > self.horizon:
            return viewing.ordered
        if not self._is_due(viewing, are_all_level=are_all_level):
            return None
        if self._earlier + self._trigger() >= min(COMMIT_AFTER, COMMIT_SHARE * (own.length or math.inf)):
            return math.inf
        # A trial that is taken up again already holds more than its horizon.
        held = own.reached if are_all_level and self.horizon + PLAYER_LEAD < own.reached < math.inf else self.horizon
        if viewing.is_real_time:
            return held + (PLAYER_LEAD - OPENING if self.horizon == OPENING else STEP)
        if not are_all_level:
            return held + STEP
        wanted = 2 * self.horizon if viewing.is_starved else viewing.played - self._played_before + LEAD + STEP / 2
        return max(held + STEP, wanted)

    def _is_due(self, viewing: Viewing, *, are_all_level: bool) -> bool:
        is_first = self.horizon == OPENING
        if are_all_level and (is_first or not viewing.is_real_time):
            has_read_enough = viewing.played - self._played_before >= self._trigger()
            return viewing.is_starved or (viewing.is_present and has_read_enough)
        is_there = viewing.is_connected if is_first else viewing.is_present
        return is_there and self.rounds * PAUSE_SECONDS >= min(STEP, self.horizon) / PLAYER_SPEED

    def _trigger(self) -> float:
        return max(self.horizon / 2, self.horizon - LEAD)
