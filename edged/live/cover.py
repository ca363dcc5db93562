"""A live edge's cover: the batches and view counts that are newer than the saved history, and what it lacks."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from edged.core.edge import EdgeCore, SlotBatch
from edged.core.gaps import cover_gaps
from edged.core.settings import DAY
from edged.live.catalog_index import CatalogIndex
from edged.store import recent
from edged.store.counts import Reading
from edged.store.health import CoverGap
from edged.store.state import State
from edged.store.writer import WriterThread

CATCH_UP = 2 * DAY  # older readings are taken as one, so that a start without a saved history stays quick


def restore_cover(core: EdgeCore, state: State, catalog_index: CatalogIndex, now: float) -> None:
    """Call it once the history and the cache are restored."""
    for videos in recent.read_batches(state.directory):
        if videos[0] in catalog_index.slots:
            real, *decoys = (catalog_index.slots[video] for video in videos if video in catalog_index.slots)
            core.remember(real, decoys)
    core.ahead.resume()
    _catch_up(core, state.index.readings(core.counts.time), now)


def keep_batch(
    writer: WriterThread, directory: Path, batch: SlotBatch, catalog_index: CatalogIndex
) -> "asyncio.Future[object]":
    """Await the result before the batch leaves. A failure is shown as the writer's fault, and stops nothing.

    `writer` must be the history's. Its writes keep their order, so a save clears only batches that it holds.
    """
    videos = [catalog_index.ids[slot] for slot in sorted(batch.members, key=lambda slot: slot != batch.real)]
    written = asyncio.get_running_loop().create_future()

    def write() -> None:
        try:
            recent.append_batch(directory, videos)
        finally:
            written.get_loop().call_soon_threadsafe(partial(_resolve, written))
        recent.sync_batches(directory)

    writer.write_soon(write)
    return written


class GapReport:
    """What the cover lacks, worked out again only when something that it depends on has changed."""

    def __init__(self, ahead_mode: Callable[[str], str]) -> None:
        """`ahead_mode` gives the `fetch_ahead` of a source, by its name."""
        self._ahead_mode = ahead_mode
        self._grounds: tuple[object, ...] = ()
        self._gaps: tuple[CoverGap, ...] = ()

    def of(self, core: EdgeCore, decoys: int) -> tuple[CoverGap, ...]:
        grounds = (core.metadata, core.counts.forecast(), core.counts.time, core.ahead.whole, core.ahead.unfit)
        if grounds != self._grounds:
            self._grounds, self._gaps = grounds, tuple(self._sized_gaps(core, decoys))
        return self._gaps

    def _sized_gaps(self, core: EdgeCore, decoys: int) -> Iterator[CoverGap]:
        gaps = list(cover_gaps(core, decoys))
        sizes = core.ahead.source_sizes() if gaps else {}
        set_whole = {name for name in sizes if self._ahead_mode(name) == "all"}
        for kind, source, text in gaps:
            if source in set_whole and kind != "unfit":  # there is nothing more to set
                yield CoverGap(kind, source, text)
            else:
                yield CoverGap(kind, source, text, sizes[source], sum(sizes[name] for name in {source, *set_whole}))


def _resolve(future: "asyncio.Future[object]") -> None:
    if not future.done():
        future.set_result(None)


def _catch_up(core: EdgeCore, readings: Iterable[Reading], now: float) -> None:
    videos = len(core.metadata)
    older, older_time = np.full(videos, -1, np.int64), None
    for time, slots, views in readings:
        known = slots < videos  # a crash may have kept a reading and lost the catalog that it was of
        if time < now - CATCH_UP:
            older[slots[known]], older_time = views[known], time
            continue
        if older_time is not None:
            core.counts.read(np.flatnonzero(older >= 0), older[older >= 0], older_time)
            older[:], older_time = -1, None
        core.counts.read(slots[known], views[known], time)
    if older_time is not None:
        core.counts.read(np.flatnonzero(older >= 0), older[older >= 0], older_time)
    core.update_forecast()
