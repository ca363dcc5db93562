"""Bounds on batches and on each client's misses, so that one device cannot drain the budgets or the link."""

import asyncio
from collections import Counter
from ipaddress import ip_address

from edged.config import Players
from edged.fetch.failures import Failure

QUEUE_SECONDS = 10  # that a miss may wait for another batch to end
_MAX_CLIENTS = 4096


class Refusal(Failure):
    """One of the edge's own limits."""

    reason = ""


class TooManyMisses(Refusal):
    reason = "rate"


class TooManyBatches(Refusal):
    reason = "batches"


class AllowanceSpent(Refusal):
    reason = "allowance"


def is_limited(address: str, players: Players) -> bool:
    """Loopback is the owner's own machine, and behind a reverse proxy it is everybody."""
    return players.limit_loopback or not ip_address(address).is_loopback


class MissLimits:
    def __init__(self, players: Players) -> None:
        self._players = players
        self._slots = asyncio.Semaphore(players.max_batches)
        self._running: Counter[str] = Counter()
        self._buckets: dict[str, tuple[float, float]] = {}  # misses left, and when

    def spend(self, address: str, now: float) -> None:
        if not is_limited(address, self._players):
            return
        if self._running[address] >= max(1, self._players.max_batches // 2):
            raise TooManyMisses("this device is already fetching its share of videos", 429, QUEUE_SECONDS)
        most = self._players.misses_per_minute
        left, then = self._buckets.pop(address, (most, now))
        left = min(most, left + (now - then) * most / 60)
        self._buckets[address] = (left - 1 if left >= 1 else left, now)
        if len(self._buckets) > _MAX_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        if left < 1:
            raise TooManyMisses("this device asks for too many uncached videos", 429, (1 - left) * 60 / most)

    async def acquire(self, address: str) -> None:
        self._running[address] += 1
        try:
            async with asyncio.timeout(QUEUE_SECONDS):
                await self._slots.acquire()
        except TimeoutError:
            self._running -= Counter([address])
            raise TooManyBatches("the edge is fetching too many videos at once", 503, QUEUE_SECONDS) from None

    def release(self, address: str) -> None:
        self._slots.release()
        self._running -= Counter([address])
