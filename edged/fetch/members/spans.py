"""A set of integers, kept as half-open runs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable


class Spans:
    def __init__(self, edges: Iterable[int] = ()) -> None:
        self._edges = list(edges)  # start, stop, start, stop, ... in rising order

    def edges(self) -> list[int]:
        return list(self._edges)

    def count(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    def add(self, start: int, stop: int) -> None:
        if start >= stop:
            return
        low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
        self._edges[low:high] = [edge for edge, index in ((start, low), (stop, high)) if index % 2 == 0]

    def first_absent(self, start: int) -> int:
        """The least integer from `start` on that is not in the set."""
        index = bisect_right(self._edges, start)
        return self._edges[index] if index % 2 else start

    def first_present(self, start: int, stop: int) -> int:
        """The least integer of the set in [start, stop), or `stop`."""
        index = bisect_right(self._edges, start)
        if index % 2:
            return min(start, stop)
        return min(self._edges[index], stop) if index < len(self._edges) else stop
