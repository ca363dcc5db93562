"""What the circle has fetched whole and this edge has not: it was away, or its own fetch failed.

It catches up unasked. If only a viewer made it fetch these, the provider would know whose viewer that was.
"""

from collections.abc import Container

from edged.circle.minutes import Minutes

MAX_OWED = 64
RETRY_SECONDS = (2, 10, 60, 300)  # after a fetch's first, second, ... failure in a row
RECHECK_SECONDS = 2  # for a video that this edge's catalog lacks


class Backlog:
    def __init__(self, minutes: Minutes, room: float) -> None:
        """`room` is the cache's size. More than that is not caught up on, since the others have not kept it either."""
        self._minutes, self._room = minutes, room
        self._taken = 0  # bytes, since nothing was owed
        self._due: dict[bytes, float] = {}
        self._unlisted: set[bytes] = set()

    def __contains__(self, tag: bytes) -> bool:
        return tag in self._minutes.owed

    def __len__(self) -> int:
        """Of those that it can fetch."""
        return len(set(self._minutes.owed) - self._unlisted)

    def add(self, tag: bytes, due: float = 0) -> None:
        owed = self._minutes.owed = [*(other for other in self._minutes.owed if other != tag), tag][-MAX_OWED:]
        self._due = {other: time for other, time in (self._due | {tag: due}).items() if other in owed}

    def add_failed(self, tag: bytes, attempts: int, now: float) -> None:
        if attempts <= len(RETRY_SECONDS):
            self.add(tag, now + RETRY_SECONDS[attempts - 1])

    def await_listing(self, tag: bytes, now: float) -> None:
        """The edges sync at different times, so a new video may yet come into this one's catalog."""
        self._due[tag] = now + RECHECK_SECONDS
        self._unlisted = {*self._unlisted, tag}.intersection(self._minutes.owed)

    def remove(self, tag: bytes, size: int = 0) -> None:
        self._taken += size
        self._minutes.owed = [other for other in self._minutes.owed if other != tag and self._taken < self._room]
        self._unlisted.discard(tag)
        if not len(self):
            self._taken = 0

    def next(self, now: float, busy: Container[bytes]) -> bytes | None:
        """The newest first."""
        owed = reversed(self._minutes.owed)
        return next((tag for tag in owed if self._due.get(tag, 0) <= now and tag not in busy), None)
