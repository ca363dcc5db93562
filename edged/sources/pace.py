"""When a host may next be asked for a listing."""

import asyncio
import time
from collections.abc import Mapping

from edged.core.settings import DAY
from edged.net.backoff import host_time, number

DEFAULT_RATE = 4.0  # requests a second; with the burst, 48 in the 10 seconds for which PeerTube allows 50
BURST = 8
FASTEST = 50.0  # whatever a site says that it allows
SHARE = 0.8  # of a stated limit; the rest is for the household's browsers, which have the same address


class Pace:
    """A token bucket. Its rate is the owner's, or else adapts to what the host says that it allows."""

    def __init__(self, rate: float | None) -> None:
        self._chosen, self._rate = rate, rate or DEFAULT_RATE
        self._tokens, self._filled = float(BURST), time.monotonic()
        self._closed_until = 0.0

    async def wait(self) -> None:
        await asyncio.sleep(max(0.0, self._closed_until - time.monotonic()))
        now = time.monotonic()
        self._tokens = min(BURST, self._tokens + (now - self._filled) * self._rate) - 1
        self._filled = now
        await asyncio.sleep(max(0.0, -self._tokens / self._rate))

    def heed(self, headers: Mapping[str, str]) -> None:
        """Take in an answer's X-RateLimit headers, if it has any."""
        remaining, reset = (number(headers.get(f"X-RateLimit-{name}", "")) for name in ("Remaining", "Reset"))
        if remaining is None or reset is None:
            return
        seconds = min(max(reset - host_time(headers, time.time()) if reset > DAY else reset, 0.1), 60)
        if remaining < 1:
            self._closed_until = time.monotonic() + seconds
        elif not self._chosen:
            self._rate = min(max(SHARE * remaining / seconds, DEFAULT_RATE), FASTEST)

    def slow_down(self) -> None:
        """After a 429."""
        self._chosen = self._rate = max(self._rate / 2, min(self._rate, 0.5))
        self._tokens = min(self._tokens, 1)
