"""The requests of trace files as columns of numbers, before they are joined into plays and given edges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.sources.entry import Entry

Codes = NDArray[np.int32]


@dataclass(frozen=True)
class Labels:
    """A column of names, as positions in a list. The empty name stands for none."""

    codes: Codes
    names: list[str]

    @classmethod
    def constant(cls, name: str, length: int) -> "Labels":
        return cls(np.zeros(length, np.int32), [name])

    def at(self, rows: Bools | Ints | slice) -> "Labels":
        return Labels(self.codes[rows], self.names)


@dataclass(frozen=True)
class Requests:
    times: Floats
    videos: Labels
    users: Labels
    edges: Labels
    notes: Sequence[str] = ()
    is_access_log: bool = False  # its rows are requests for files, still to be joined into plays
    is_one_edge: bool = False  # an edge's own log
    is_household: bool = False  # the history of one account
    is_joined: bool = False  # each row is known to be a play of its own
    is_newest_first: bool = False  # as far as the kind of file tells
    described: Sequence[Entry] = ()

    def at(self, rows: Bools | Ints | slice) -> "Requests":
        videos, users, edges = (labels.at(rows) for labels in (self.videos, self.users, self.edges))
        return replace(self, times=self.times[rows], videos=videos, users=users, edges=edges)


def join_labels(parts: Iterable[Labels]) -> Labels:
    """One column over the names that are used, sorted, so that nothing depends on the order of the rows."""
    parts = list(parts)
    used = (part.names[code] for part in parts for code in np.flatnonzero(np.bincount(part.codes)).tolist())
    names = sorted(set(used))
    position = {name: index for index, name in enumerate(names)}
    tables = (np.array([position.get(name, -1) for name in part.names], np.int32) for part in parts)
    return Labels(np.concatenate([table[part.codes] for table, part in zip(tables, parts, strict=True)]), names)
