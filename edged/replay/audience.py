"""The provider's other viewers. The attackers see each of their views, and the edges only running totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.errors import UserError
from edged.replay.readers.trace import Trace


class Audience(NamedTuple):
    """Views in time order."""

    times: Floats  # Unix seconds
    videos: NDArray[np.int32]  # slots
    users: NDArray[np.int32] | None = None


class Readings:
    """The audience's running totals at each multiple of `every` seconds, but for those at which nothing has changed."""

    def __init__(self, audience: Audience, every: float, videos: int) -> None:
        ends = (audience.times // every + 1) * every
        times, firsts = np.unique(ends, return_index=True)
        self._times: list[float] = [*(times[:1] - every).tolist(), *times.tolist(), np.inf]  # the first is all zeros
        self._views = [audience.videos[:0], *np.split(audience.videos, firsts[1:])]
        self._totals = np.zeros(videos, np.int64)
        self._done = 0

    @property
    def next_time(self) -> float:
        return self._times[self._done]

    def take(self) -> Ints:
        """The totals of the views before `next_time`, which then moves on."""
        self._totals += np.bincount(self._views[self._done], minlength=len(self._totals))
        self._done += 1
        return self._totals


def split_trace(trace: Trace, edges: int) -> tuple[Trace, Trace]:
    """The requests of the first `edges` edges, and all the others as their audience."""
    if edges >= len(trace.edge_ids):
        raise UserError(
            f"--keep-edges {edges} leaves no audience, since the trace has {len(trace.edge_ids):,} edges:"
            " keep fewer, or split its users over more with --edges"
        )
    return _part(trace, trace.edges < edges), _part(trace, trace.edges >= edges)


def _part(trace: Trace, rows: Bools) -> Trace:
    def renumbered(codes: NDArray[np.int32], names: list[str]) -> tuple[NDArray[np.int32], list[str]]:
        used, new_codes = np.unique(codes[rows], return_inverse=True)
        return new_codes.astype(np.int32), [names[code] for code in used.tolist()]

    videos, video_ids = renumbered(trace.videos, trace.video_ids)
    users, user_ids = renumbered(trace.users, trace.user_ids)
    edges, edge_ids = renumbered(trace.edges, trace.edge_ids)
    part = replace(trace, times=trace.times[rows], videos=videos, users=users, edges=edges)
    return replace(part, video_ids=video_ids, user_ids=user_ids, edge_ids=edge_ids)
