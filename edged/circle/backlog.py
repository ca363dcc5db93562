"""What the circle has fetched whole while this edge was away, until the queue takes it.

It catches up unasked. If only a viewer made it fetch these, the provider would know whose viewer that was.
"""

from edged.circle.minutes import Minutes

MAX_OWED = 64


class Backlog:
    def __init__(self, minutes: Minutes, room: float) -> None:
        """`room` is the cache's size. More than that is not caught up on, since the others have not kept it either."""
        self._minutes, self._room = minutes, room
        self._taken = 0  # bytes, since nothing was owed
        self._unlisted: set[bytes] = set()

    def __contains__(self, tag: bytes) -> bool:
        return tag in self._minutes.owed

    def __len__(self) -> int:
        """Of those that it can fetch."""
        return len(set(self._minutes.owed) - self._unlisted)

    def add(self, tag: bytes) -> None:
        self._minutes.owed = [*(other for other in self._minutes.owed if other != tag), tag][-MAX_OWED:]

    def await_listing(self, tag: bytes) -> None:
        """The edges sync at different times, so a new video may yet come into this one's catalog."""
        self._unlisted = {*self._unlisted, tag}.intersection(self._minutes.owed)

    def remove(self, tag: bytes, size: int = 0) -> None:
        self._taken += size
        self._minutes.owed = [other for other in self._minutes.owed if other != tag and self._taken < self._room]
        self._unlisted.discard(tag)
        if not len(self):
            self._taken = 0

    def newest_first(self) -> list[bytes]:
        return self._minutes.owed[::-1]
