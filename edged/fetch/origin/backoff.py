"""When to try again after a failure, and when to give up. It has no I/O and no clock."""

import random
from datetime import UTC
from email.utils import parsedate_to_datetime

from edged.fetch.failures import Failure, Rejected

PATIENCE_SECONDS = 32.0  # of failures in a row without a new byte
FIRST_SECONDS = 0.25
LONGEST_SECONDS = 3.0  # so that a film goes on soon after its origin is back
MAX_RETRY_AFTER = 60.0  # no viewer waits longer
LEAST_TRIES = 3  # however long each takes; and no more of those that the origin rejects
_DAY = 86400


class BackOff:
    def __init__(self, rng: random.Random | None = None) -> None:
        self._rng = rng or random.SystemRandom()
        self.reset()

    def reset(self) -> None:
        self._failures = self._rejections = 0
        self._waited = 0.0

    def after(self, failure: Failure, took: float) -> float | None:
        """The seconds to wait after a try that `took` so long to fail, or None to give up."""
        self._waited += took
        self._rejections += isinstance(failure, Rejected)
        is_spent = self._waited >= PATIENCE_SECONDS and self._failures + 1 >= LEAST_TRIES
        if is_spent or self._rejections >= LEAST_TRIES or failure.retry_after > MAX_RETRY_AFTER:
            return None
        ceiling = min(LONGEST_SECONDS, FIRST_SECONDS * 2 ** min(self._failures, 20))
        self._failures += 1
        # The jitter keeps members that failed together from coming back together.
        wait = max(failure.retry_after, ceiling / 2) + self._rng.uniform(0, ceiling / 2)
        self._waited += wait
        return wait


def parse_retry_after(header: str, date: str, now: float) -> float:
    """Seconds, up to a day. A date counts from the answer's own `date` if it has one: the edge's clock may be off."""
    header = header.strip()
    if header.isascii() and header.isdecimal():
        return min(_DAY, float(header))
    if (until := _timestamp(header)) is None:
        return 0
    return min(_DAY, max(0, until - (_timestamp(date) or now)))


def _timestamp(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
