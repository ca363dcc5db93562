"""Shares a host that limits connections or requests evenly among the members that need it.

The limit is learned from the host's refusals, and turns go to whoever was served longest ago. Without that, the members
that got in first would keep their connections, and the others would fail.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass

from edged.pulse import Pulse

STALE_SECONDS = 2.0  # without a byte, after which a request keeps nobody waiting
FORGET_SECONDS = 60.0
MAX_HOLD_SECONDS = 10.0
CROWDED_SECONDS = 15.0
_OWN_FAULT = 3  # refusals in a row, after which they say more about the file than about the host
_SUCCESSES_TO_RISE = 8  # for each request at a time, before one more is tried
_MOST_AT_ONCE = 16
_POLL_SECONDS = 0.1


@dataclass(eq=False)
class Caller:
    """One member's standing with its hosts. Times are the event loop's."""

    priority: int = 0
    served: float = -math.inf
    began: float = -math.inf  # its latest request, after any wait for its turn
    refusals: int = 0  # in a row
    quiet_since: float | None = None  # while it is the origin that keeps the member waiting
    is_queued: bool = False


@dataclass(eq=False)
class Turn:
    caller: Caller
    heard: float = 0  # when it began, or got its latest bytes


class HostLimit:
    def __init__(self) -> None:
        self.at_once: int | None = None  # requests; None until the host has refused one
        self.used = 0.0
        self._active: set[Turn] = set()
        self._waiting: list[Turn] = []
        self._refused: set[Caller] = set()  # since the latest success
        self._successes = 0
        self._held_until = self._crowded_until = 0.0
        self._change = Pulse()

    @property
    def is_idle(self) -> bool:
        return not self._active and not self._waiting and _now() - self.used > FORGET_SECONDS

    @property
    def is_crowded(self) -> bool:
        """Whether connections should be closed after each request. An idle one may keep another member out."""
        return self.at_once is not None or _now() < self._crowded_until

    def kept_waiting(self) -> None:
        """A host with no room for a connection may also just leave it unanswered."""
        self._crowded_until = _now() + CROWDED_SECONDS

    @contextlib.asynccontextmanager
    async def turn(self, caller: Caller) -> AsyncIterator[Turn]:
        turn = Turn(caller)
        self._waiting.append(turn)
        try:
            while not self._is_due(turn):
                caller.is_queued = True
                await self._change.wait(_POLL_SECONDS)
        finally:
            caller.is_queued = False
            self._waiting.remove(turn)
            self._change.send()
        turn.heard = caller.began = _now()
        self._active.add(turn)
        try:
            yield turn
        finally:
            self._active.remove(turn)
            self.used = _now()
            self._change.send()

    def accepted(self, turn: Turn) -> None:
        turn.caller.served, turn.caller.refusals = _now(), 0
        self._refused.clear()
        self._successes += 1
        if self.at_once and self._successes >= _SUCCESSES_TO_RISE * self.at_once:
            self.at_once, self._successes = self.at_once + 1 if self.at_once < _MOST_AT_ONCE else None, 0

    def refused(self, turn: Turn, wait: float) -> None:
        """The host is too busy. `wait` is for how long it wants no requests, if it says so."""
        turn.caller.refusals += 1
        if turn.caller.refusals >= _OWN_FAULT:
            return
        self.kept_waiting()
        self._refused.add(turn.caller)
        self._successes = 0
        if others := self._busy(but=turn):
            self.at_once = min(others, self.at_once or others)
        elif len(self._refused) > 1:  # it serves nobody: this is an outage or a limit on requests, not on connections
            self.at_once = None
        if len(self._refused) > 1:  # one alone may be refused for its own file's sake
            self._held_until = max(self._held_until, _now() + min(wait, MAX_HOLD_SECONDS))

    def _is_due(self, turn: Turn) -> bool:
        if _now() < self._held_until or (self.at_once and self._busy() >= self.at_once):
            return False
        return turn is min(self._waiting, key=lambda other: (other.caller.priority, other.caller.served))

    def _busy(self, but: Turn | None = None) -> int:
        return sum(turn is not but and _now() - turn.heard < STALE_SECONDS for turn in self._active)


class HostLimits:
    def __init__(self) -> None:
        self._hosts: dict[tuple[str | None, int | None], HostLimit] = {}

    def of(self, host: str | None, port: int | None) -> HostLimit:
        limit = self._hosts.get((host, port))
        if limit is None or limit.is_idle:
            self._hosts = {key: other for key, other in self._hosts.items() if not other.is_idle}
            limit = self._hosts[host, port] = HostLimit()
        return limit


def _now() -> float:
    return asyncio.get_running_loop().time()
