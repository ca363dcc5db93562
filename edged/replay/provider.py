"""All that the provider learns: the batches it served, the sums it decoded, and what its audience watched."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Bools, Floats, Ints
from edged.core.metadata import CatalogMetadata
from edged.parsing.text import spreadsheet_safe
from edged.replay.audience import Audience


class BatchReason(IntEnum):
    """Why a batch left. The provider is not told."""

    MISS = 0
    EARLY = 1  # for the viewer's next episode
    RUN_ON = 2  # past a show's end: its "real" member is a companion, which nobody watches


class Sums(NamedTuple):
    start: float  # Unix seconds
    end: float
    values: NDArray[np.float32]  # for each slot


class FetchedAhead(NamedTuple):
    """What was fetched on public grounds alone, in time order."""

    times: Floats
    edges: Ints  # positions in edge_ids
    videos: NDArray[np.int32]  # slots

    @classmethod
    def nothing(cls) -> "FetchedAhead":
        return cls(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int32))


class CircleSeats(NamedTuple):
    """The real edges behind a replay in circles."""

    edge_ids: Sequence[str]
    edges_of: Sequence[Sequence[int]]  # each circle: positions in edge_ids
    watchers: NDArray[np.int32]  # of each batch. It is for scoring only


@dataclass(frozen=True)
class ProviderView:
    """Batches are in time order, and their members in the order sent."""

    times: Floats  # of each batch
    edges: Ints  # of each batch: a position in edge_ids
    sizes: Ints  # of each batch
    videos: NDArray[np.int32]  # of each member: a slot
    real: Bools  # of each member. The provider does not know this: it is for scoring only
    sums: Sequence[Sums]
    metadata: CatalogMetadata
    video_ids: Sequence[str]
    edge_ids: Sequence[str]
    audience: Audience | None = None
    ahead: FetchedAhead = field(default_factory=FetchedAhead.nothing)
    circles: CircleSeats | None = None  # then each of `edge_ids` is a circle

    @property
    def batches(self) -> Ints:
        """The batch of each member."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


def circle_fetches(view: ProviderView) -> Iterator[tuple[Sequence[int], int, int]]:
    """For each batch: the edges that fetched it, its video, and the edge of its viewer."""
    assert view.circles
    edges = (view.circles.edges_of[circle] for circle in view.edges.tolist())
    return zip(edges, view.videos.tolist(), view.circles.watchers.tolist(), strict=True)


def write_provider_log(view: ProviderView, kinds: Ints, folder: Path) -> None:
    """`kinds` has the BatchReason of each batch."""
    folder.mkdir(parents=True, exist_ok=True)
    fetches = _circle_rows(view, view.circles) if view.circles else _fetch_rows(view)
    _write(folder / "fetches.csv", ("batch", "time", "edge", "video", "real"), fetches)
    _write(folder / "sums.csv", ("start", "end", "video", "value"), _sum_rows(view))
    _write(folder / "ahead.csv", ("time", "edge", "video"), _ahead_rows(view))
    _write(folder / "run_on.csv", ("batch",), np.argwhere(kinds == BatchReason.RUN_ON).tolist())


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as out:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _seconds(time: float) -> float:
    return int(time) if time.is_integer() else time


def _fetch_rows(view: ProviderView) -> Iterator[Sequence[object]]:
    videos, edges = list(map(spreadsheet_safe, view.video_ids)), list(map(spreadsheet_safe, view.edge_ids))
    start = 0
    for batch, end in enumerate(view.sizes.cumsum().tolist()):
        time, edge = _seconds(view.times.item(batch)), edges[view.edges.item(batch)]
        for video, real in zip(view.videos[start:end].tolist(), view.real[start:end].tolist(), strict=True):
            yield batch, time, edge, videos[video], int(real)
        start = end


def _circle_rows(view: ProviderView, circles: CircleSeats) -> Iterator[Sequence[object]]:
    """A batch has a row for each edge, and the viewer's is the real one."""
    videos, names = list(map(spreadsheet_safe, view.video_ids)), list(map(spreadsheet_safe, circles.edge_ids))
    for batch, (edges, video, watcher) in enumerate(circle_fetches(view)):
        time = _seconds(view.times.item(batch))
        yield from ((batch, time, names[edge], videos[video], int(edge == watcher)) for edge in edges)


def _ahead_rows(view: ProviderView) -> Iterator[Sequence[object]]:
    for time, edge, video in zip(*(column.tolist() for column in view.ahead), strict=True):
        names = [view.circles.edge_ids[seat] for seat in view.circles.edges_of[edge]] if view.circles else None
        for name in names or [view.edge_ids[edge]]:
            yield _seconds(time), spreadsheet_safe(name), spreadsheet_safe(view.video_ids[video])


def _sum_rows(view: ProviderView) -> Iterator[Sequence[object]]:
    """An exact sum has rows only for the videos that were viewed; a noised one has them all, its zeros too."""
    videos = list(map(spreadsheet_safe, view.video_ids))
    for start, end, values in view.sums:
        shown = np.arange(len(values)) if (values < 0).any() else np.flatnonzero(values)
        span = _seconds(start), _seconds(end)
        for video, value in zip(shown.tolist(), values[shown].tolist(), strict=True):
            yield *span, videos[video], f"{value:.7g}"
