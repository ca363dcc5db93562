"""What all batches share on the way to the provider: the rate limit, the order among them, and the hosts' limits."""

import asyncio
from typing import Protocol

from edged.fetch.batches.life import Priority
from edged.fetch.origin.hosts import HostLimits
from edged.pulse import Pulse

MAX_EMBARGOES = 1024
# A batch from a slow origin has the link and leaves it idle. So that none starves behind it, all get a turn at times.
HOLD_SECONDS, OPEN_SECONDS = 10.0, 1.0
# Batches with no viewer wait for a lull this long, or all would start up between one film and the next, and delay it.
LULL_SECONDS = 0.5


class RateLimit:
    """Shares a number of bytes a second among all fetches, first come first served."""

    def __init__(self, bytes_per_second: int | None, burst_seconds: float = 0.05) -> None:
        """The burst makes up for timers that fire late."""
        self._rate, self._burst_seconds = bytes_per_second, burst_seconds
        self._free_at = 0.0

    async def spend(self, size: int) -> None:
        if self._rate:
            now = asyncio.get_running_loop().time()
            self._free_at = max(self._free_at, now - self._burst_seconds) + size / self._rate
            await asyncio.sleep(self._free_at - now)


class Claimant(Protocol):
    """What the link needs of a batch."""

    change: Pulse


class Uplink:
    """A batch has the link unless one of higher priority is using it. Then it stops reading."""

    def __init__(self, bytes_per_second: int | None) -> None:
        self.rate = RateLimit(bytes_per_second)
        self.hosts = HostLimits()
        self._claims: dict[Claimant, Priority] = {}
        self._first, self._first_since = Priority.AHEAD, 0.0
        self._attended = -LULL_SECONDS  # when a batch with a viewer last had the link
        self._embargoes: dict[str, float] = {}

    def allows(self, priority: Priority) -> bool:
        now = asyncio.get_running_loop().time()
        if priority > self._first:
            return (now - self._first_since) % (HOLD_SECONDS + OPEN_SECONDS) >= HOLD_SECONDS
        return priority < Priority.LEFT or now - self._attended >= LULL_SECONDS

    def claim(self, batch: Claimant, priority: Priority | None) -> None:
        """None says that it has no use for the link at present."""
        now, before, is_new = asyncio.get_running_loop().time(), self._first, batch not in self._claims
        if priority is None:
            self._claims.pop(batch, None)
        else:
            self._claims[batch] = priority
        self._first = min(self._claims.values(), default=Priority.AHEAD)
        if before < Priority.LEFT:
            self._attended = now
        if self._first != before or (is_new and priority == self._first):
            self._first_since = now
        if self._first > before:
            for other in self._claims:
                other.change.send()

    def set_embargo(self, video: str, seconds: float) -> None:
        """The origin's Retry-After outlasts the fetch that got it, and holds in whichever batch the video is next."""
        self._embargoes.pop(video, None)
        self._embargoes[video] = asyncio.get_running_loop().time() + seconds
        if len(self._embargoes) > MAX_EMBARGOES:
            del self._embargoes[next(iter(self._embargoes))]

    def embargo(self, video: str) -> float:
        """The seconds until the origin may be asked for it."""
        return max(0, self._embargoes.get(video, 0) - asyncio.get_running_loop().time())
