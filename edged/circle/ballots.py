"""What a round counts. Like the wishes, the counts are masked: the roster learns how many, and not who."""

from collections.abc import Sequence
from typing import NamedTuple

MAX_BALLOTS = 4  # in one round
_BITS = 4  # of a count, which is enough for the largest circle
_COUNTS = 64 // _BITS


class Tally(NamedTuple):
    """Of a ballot. One edge's vote has 0 or 1 in each."""

    willing: int = 0
    failed: int = 0  # edges whose own fetch of the video has failed
    granted: int = 0  # edges that saw an earlier ballot on this very wish pass

    def passes(self, quorum: int) -> bool:
        return self.granted > 0 or (self.willing >= quorum and not self.singles_out)

    @property
    def singles_out(self) -> bool:
        """An origin could fail one edge, and see whether the circle tries again."""
        return 0 < self.failed < self.willing


class Workload(NamedTuple):
    """How many edges have not got as far as they may, so that the wishes need not depend on one edge's link."""

    behind: int = 0  # a trial's horizon
    unfinished: int = 0  # the end of a video that is fetched whole


def pack_counts(workload: Workload, votes: Sequence[Tally]) -> int:
    counts = [*workload, *(count for vote in votes for count in vote)]
    return sum(count << _BITS * position for position, count in enumerate(counts))


def unpack_counts(word: int) -> tuple[Workload, list[Tally]]:
    counts = [word >> _BITS * position & 2**_BITS - 1 for position in range(_COUNTS)]
    first, size = len(Workload._fields), len(Tally._fields)
    starts = range(first, first + size * MAX_BALLOTS, size)
    return Workload(*counts[:first]), [Tally(*counts[start : start + size]) for start in starts]
