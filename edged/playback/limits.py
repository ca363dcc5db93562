"""Bounds on batches and on each client's misses, so that one device cannot drain the budgets or the link."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from ipaddress import ip_address
from typing import NamedTuple

from edged.config import Players
from edged.fetch.failures import Failure
from edged.live.allowance import Allowance
from edged.playback.views import Viewer
from edged.pulse import Pulse

QUEUE_SECONDS = 10  # that a miss may wait for another batch to end
SHARE_SECONDS = 3  # the same, where it is the device's own batches that fill its share
_POLL_SECONDS = 0.25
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


def require_allowance(allowance: Allowance) -> None:
    """With the allowance spent, a miss is refused, unless the owner lets it go without decoys."""
    if allowance.is_spent and allowance.when_spent == "refuse":
        message = "today's decoy allowance is spent, so only cached videos play until midnight UTC"
        raise AllowanceSpent(message, 503, allowance.renews_in())


def is_limited(address: str, players: Players) -> bool:
    """Loopback is the owner's own machine, and behind a reverse proxy it is everybody."""
    return players.limit_loopback or not ip_address(address).is_loopback


@dataclass(eq=False)
class _Waiter:
    address: str


class _Bucket(NamedTuple):
    left: float  # misses
    time: float
    agent: int  # that made the latest misses,
    streak: int  # and how many of them


class MissLimits:
    def __init__(self, players: Players, running: Callable[[], Counter[str]], change: Pulse) -> None:
        """`running` counts each device's batches that have a viewer and work to do. `change` tells of an end."""
        self._players, self._running, self._change = players, running, change
        self._starting: Counter[str] = Counter()
        self._queue: list[_Waiter] = []
        self._buckets: dict[str, _Bucket] = {}

    def spend(self, viewer: Viewer, now: float) -> None:
        """When one program has used up a device's misses, as a library scanner does, others there get a few more."""
        if not is_limited(viewer.address, self._players):
            return
        most = self._players.misses_per_minute
        left, then, agent, streak = self._buckets.pop(viewer.address, _Bucket(most, now, viewer.agent, 0))
        left = min(most, left + (now - then) * most / 60)
        is_bystander = viewer.agent != agent and streak >= most // 2 and left < most / 2
        lacking = 1 - left - (most // 10 if is_bystander else 0)
        if lacking <= 0:
            left -= 1
            if not is_bystander:
                agent, streak = viewer.agent, streak + 1 if viewer.agent == agent else 1
        self._buckets[viewer.address] = _Bucket(left, now, agent, streak)
        if len(self._buckets) > _MAX_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        if lacking > 0:
            raise TooManyMisses("this device asks for too many uncached videos", 429, lacking * 60 / most)

    @contextlib.asynccontextmanager
    async def turn(self, address: str) -> AsyncIterator[None]:
        """Wait for room for one more batch, which is to be started within this block."""
        clock = asyncio.get_running_loop().time
        waiter, began = _Waiter(address), clock()
        self._queue.append(waiter)
        try:
            while self._first_with_room() is not waiter:
                if clock() - began >= min(SHARE_SECONDS, QUEUE_SECONDS) and self._has_its_share(address, self._count()):
                    raise TooManyMisses("this device is already fetching its share of videos", 429, QUEUE_SECONDS)
                if clock() - began >= QUEUE_SECONDS:
                    raise TooManyBatches("the edge is fetching too many videos at once", 503, QUEUE_SECONDS)
                await self._change.wait(_POLL_SECONDS)
        finally:
            self._queue.remove(waiter)
        self._starting[address] += 1
        try:
            yield
        finally:
            self._starting -= Counter([address])
            self._change.send()

    def _count(self) -> Counter[str]:
        return self._running() + self._starting

    def _first_with_room(self) -> _Waiter | None:
        count = self._count()
        if count.total() >= self._players.max_batches:
            return None
        return next((waiter for waiter in self._queue if not self._has_its_share(waiter.address, count)), None)

    def _has_its_share(self, address: str, count: Counter[str]) -> bool:
        return count[address] >= max(1, self._players.max_batches // 2) and is_limited(address, self._players)
