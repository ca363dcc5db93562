"""Decides how a video gets under way: its batch is taken up from a record, or repeated, and only else drawn anew.

With fresh decoys, the video would be the only one in both batches. So an earlier batch is found by any of its members,
whichever was real then.
"""

import asyncio
from dataclasses import replace
from typing import NamedTuple

from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.registry import Batches
from edged.kinds import BatchKind
from edged.live.catalog import LiveCatalog
from edged.live.recorder import Recorder
from edged.store.lists import QueuedBatch, StoredList
from edged.store.log import Batch
from edged.store.unfinished import new_key


class Dispatch(NamedTuple):
    """A batch that is about to leave."""

    key: str
    batch: Batch
    whole: tuple[str, ...] = ()  # members that an earlier try has brought, and that now only show
    is_taken_up: bool = False  # from its record, if it has one, with its bytes
    is_drawn: bool = False  # just now, so that the request log has it already

    @classmethod
    def drawn(cls, batch: Batch) -> "Dispatch":
        return cls(new_key(), batch, is_drawn=True)


class Dispatcher:
    def __init__(
        self, batches: Batches, queued: StoredList[QueuedBatch], catalog: LiveCatalog, recorder: Recorder
    ) -> None:
        self.deciding = asyncio.Lock()  # held until a batch has begun: one that waits for the disk cannot be found yet
        self._batches, self._queued, self._catalog, self._recorder = batches, queued, catalog, recorder

    def earlier(self, video: str, kind: BatchKind | None = None) -> Dispatch | None:
        """The batch in which the video must go on, of any kind or of this one. With None, a new one may be drawn."""
        return next((each for each in self._unfinished(video) if kind in (None, each.batch.kind)), None)

    def again(self, key: str) -> Dispatch:
        """The next try of a queued batch."""
        queued = self._queued[key]
        batch = _repeat(queued.kind, queued.members, queued.real, queued.edges)
        return Dispatch(key, batch, queued.whole, is_taken_up=True)

    def start(self, dispatch: Dispatch, device: str = "") -> BatchFetch | None:
        """None if all its members have left the catalog."""
        members = tuple(video for video in dispatch.batch.members if self._catalog.entry(video))
        if not (members and dispatch.is_taken_up):
            self._batches.records.discard(dispatch.key)
        if not members:
            return None
        batch = dispatch.batch if dispatch.is_drawn else self._recorder.repeat(replace(dispatch.batch, members=members))
        return self._batches.start(dispatch.key, batch, device, dispatch.whole)

    def forget(self, video: str, kind: BatchKind) -> None:
        """Drop all that is left of the video's batches of this kind."""
        for key, saved in self._batches.records.holding(video):
            if saved.kind is kind:
                self._batches.records.discard(key)
        for key in [key for key, queued in self._queued.items() if queued.kind is kind and video in queued.members]:
            self._queued.write_soon(key, None)
        if (failed := self._batches.failed.of(video)) and failed.batch.kind is kind:
            self._batches.failed.forget(video)

    def _unfinished(self, video: str) -> list[Dispatch]:
        """The first choice first. A fetch ahead is none: for a viewer, it would go without decoys."""
        found = []
        for key, saved in self._batches.records.holding(video):
            batch = _repeat(saved.kind, tuple(member.video for member in saved.members), saved.real, saved.edges)
            found.append(Dispatch(key, batch, is_taken_up=True))
        if failed := self._batches.failed.of(video):
            whole = () if video in failed.whole else tuple(failed.whole)
            found.append(Dispatch(self._free_key(failed.key), replace(failed.batch, real=video), whole))
        for key, queued in self._queued.items():
            if video in queued.members and video not in queued.whole and queued.kind is not BatchKind.AHEAD:
                batch = _repeat(queued.kind, queued.members, video, queued.edges)
                found.append(Dispatch(self._free_key(key), batch, queued.whole))
        return found

    def _free_key(self, key: str) -> str:
        """A repeat of a queued batch keeps its key, so that the queue does not send it once more."""
        return key if key in self._queued and not self._batches.live(key) else new_key()


def _repeat(kind: BatchKind, members: tuple[str, ...], real: str, edges: int) -> Batch:
    return Batch(0, members, real, (), "repeat", kind=kind, edges=edges)
