"""A replay's edges in circles. All edges of a circle fetch and keep the same, so one core stands for each circle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edged.core.arrays import Ints
from edged.core.edge import EarlyBatch, SlotBatch
from edged.core.next_episode import Plan
from edged.errors import UserError
from edged.replay.readers.trace import Trace
from edged.replay.shard import EdgeRun

FEWEST_LEFT_OVER = 3  # edges that make a circle of their own, as `min_size` has it


@dataclass(frozen=True)
class ReplayCircles:
    homes: Trace  # with the edges as it was read
    circle_of: Ints  # each edge's

    @classmethod
    def form(cls, homes: Trace, size: int) -> "ReplayCircles":
        """In the order of the edges' names. One or two that are left over join the last circle."""
        edges = len(homes.edge_ids)
        if edges < size:
            raise UserError(f"--circle {size} needs at least {size} edges, and the trace has {edges}")
        circles = edges // size + (edges % size >= FEWEST_LEFT_OVER)
        return cls(homes, np.minimum(np.arange(edges) // size, circles - 1))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.circle_of)

    def edges_of(self, circle: int) -> Sequence[int]:
        first = int(self.circle_of.searchsorted(circle))
        return range(first, first + self.sizes.item(circle))

    def merged(self) -> Trace:
        """The trace with a circle in place of each edge. Users of different homes stay different users."""
        homes = self.homes
        pairs, users = np.unique(homes.edges.astype(np.int64) << 32 | homes.users, return_inverse=True)
        return replace(
            homes,
            edges=self.circle_of[homes.edges].astype(homes.edges.dtype),
            edge_ids=list(_numbered("circle", len(self.sizes))),
            users=users.astype(homes.users.dtype),
            user_ids=list(_numbered("user", len(pairs))),
        )


def _numbered(noun: str, count: int) -> Iterator[str]:
    return (f"{noun}-{number:0{len(str(count))}}" for number in range(count))


class CircleRun(EdgeRun):
    """The calls that `circle/` makes of the core, with every edge present and able to join in."""

    keeps_early_episodes = False  # the others cannot tell such a fetch from a miss

    def _request(self, video: int, now: float) -> SlotBatch | None:
        self.edge.observe_in_circle(video, now)
        return None if video in self.edge.cache else self._join(video, now)

    def _request_early(self, plan: Plan, now: float) -> EarlyBatch | None:
        next_episode = self.edge.next_in_circle(plan.after, now)
        return None if next_episode is None else EarlyBatch(self._join(next_episode, now), is_wanted=True, then=None)

    def _join(self, video: int, now: float) -> SlotBatch:
        self.edge.join_circle(video, now)
        return SlotBatch([video], video, [])
