"""How long a video is tried for. It has no I/O and no clock."""

import random

from edged.fetch.failures import Failure, Rejected
from edged.net.backoff import MAX_RETRY_AFTER as MAX_RETRY_AFTER
from edged.net.backoff import doubled, pause

PATIENCE_SECONDS = 32.0  # of failures in a row without a new byte
FIRST_SECONDS = 0.25
LONGEST_SECONDS = 3.0  # so that a film goes on soon after its origin is back
LEAST_TRIES = 3  # however long each takes; and no more of those that the origin rejects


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
        if is_spent or self._rejections >= LEAST_TRIES:
            return None
        self._failures += 1
        wait = pause(doubled(FIRST_SECONDS, self._failures, LONGEST_SECONDS), failure.retry_after, self._rng)
        self._waited += wait or 0
        return wait
