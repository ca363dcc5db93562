"""The members of the batches under attack, and where each stands among all that the provider served."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edged.core.arrays import Floats, Ints
from edged.replay.provider import ProviderView

NEVER = 2.0**40  # stands for the distance to something that did not happen
_HEAD = re.compile(r"(.{1,200}?)(?::| [-|\u2013] )(?!//)|(.{1,400})/")

Columns = dict[str, ArrayLike]  # by name, each with a value for each member


class Members:
    """Nothing here reads which member was real."""

    def __init__(self, view: ProviderView, chosen: Ints, titles: Sequence[str] = ()) -> None:
        self.view, self.sizes = view, view.sizes[chosen]
        self.starts = self.sizes.cumsum() - self.sizes
        self.groups = {
            "series": _shows(view, titles or view.video_ids),
            "channel": view.metadata.channel.astype(np.int64),
        }
        self.groups = {kind: groups for kind, groups in self.groups.items() if groups.max() >= 0}  # each slot's, or -1
        # Of every member of every batch:
        self.all_batches, self.all_videos = view.batches, view.videos.astype(np.int64)
        self.all_edges = view.edges[self.all_batches]
        # Of the members of the chosen batches:
        self.rows = np.flatnonzero(np.isin(self.all_batches, chosen))
        self.batches, self.videos = self.all_batches[self.rows], self.all_videos[self.rows]
        self.edges, self.times = view.edges[self.batches], view.times[self.batches]
        # The batches edge by edge, so that an edge's own are numbered in a row: each batch's turn.
        self.by_turn = np.argsort(view.edges, kind="stable")
        self.turn_of = np.argsort(self.by_turn)
        self.turns = self.turn_of[self.batches]

    def at_edge(self, keys: NDArray[np.integer], edges: Ints | None = None) -> Ints:
        """A key for each pair of an edge and a video, series or channel; -1 stays."""
        return np.where(keys < 0, -1, (self.edges if edges is None else edges) * len(self.view.metadata) + keys)

    def turns_to(self, rows: Ints) -> Floats:
        """How many of its edge's batches lie between each member and a member of `all_batches`, or NEVER for -1."""
        return np.where(rows < 0, NEVER, np.abs(self.turn_of[self.all_batches[rows]] - self.turns))

    def company(self, rows: Ints) -> Ints:
        """How many of the batch point to the same other batch. They are what an intersection of the two leaves."""
        pairs = self.batches * len(self.view.sizes) + self.all_batches[rows]
        _, pair, count = np.unique(np.where(rows < 0, -1, pairs), return_inverse=True, return_counts=True)
        return np.where(rows < 0, 0, count[pair])

    @cached_property
    def kin(self) -> Ints:
        """A number that the members of an edge share if they are of one channel, or else show, or else video."""
        units = self.videos
        for kind, groups in enumerate(self.groups.values(), 1):
            units = np.where(groups[self.videos] >= 0, groups[self.videos] + kind * len(groups), units)
        return np.unique(units * (self.edges.max() + 1) + self.edges, return_inverse=True)[1]

    def batch_mean(self, values: NDArray[np.floating]) -> Floats:
        return np.repeat(np.add.reduceat(values, self.starts) / self.sizes, self.sizes)

    def batch_max(self, values: NDArray[np.floating]) -> Floats:
        return np.repeat(np.maximum.reduceat(values, self.starts), self.sizes)


def _shows(view: ProviderView, titles: Sequence[str]) -> Ints:
    """The series that the edge saw too, and for other videos what their titles or paths begin with.

    The second reading is cruder than the edge's on purpose: an audit that shared its blind spots could not find them.
    """
    shows = view.metadata.series.astype(np.int64)
    heads = {slot: head[0] for slot, title in enumerate(titles) if shows[slot] < 0 and (head := _HEAD.match(title))}
    shared = [head for head, count in Counter(heads.values()).items() if count > 1]
    numbers = {head: number for number, head in enumerate(shared, shows.max() + 1)}
    shows[list(heads)] = [numbers.get(head, -1) for head in heads.values()]
    return np.unique(np.append(-1, shows), return_inverse=True)[1][1:] - 1
