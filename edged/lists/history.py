"""Where the home stopped in each video, if the owner has turned `library.history` on. No decision reads it."""

from edged.lists.limits import MAX_POSITIONS
from edged.live.clock import Clock
from edged.store.lists import Position, StoredList

CREDITS_SHARE, CREDITS_SECONDS = 0.05, 120  # as in positions.js


def is_unfinished(position: Position) -> bool:
    """People leave during the credits, so the last stretch counts as the end."""
    credits = min(position.duration * CREDITS_SHARE, CREDITS_SECONDS)
    return position.time >= 1 and position.duration - position.time > credits


class HomeHistory:
    def __init__(self, items: StoredList[Position], clock: Clock) -> None:
        self.items, self._clock = items, clock

    def latest_first(self) -> list[str]:
        return sorted(self.items, key=lambda video: -self.items[video].saved)

    def save(self, video: str, time: float, duration: float) -> None:
        if video not in self.items and len(self.items) >= MAX_POSITIONS:
            self.items.write_soon(self.latest_first()[-1], None)
        self.items.write_soon(video, Position(time, duration, self._clock.now()))
