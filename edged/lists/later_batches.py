"""Sends the batches of Watch later, and sees each through to its end.

Once a batch has begun, nothing here reads the list or the cache for it. It is tried again if any member fails, and
after a restart, just the same whether the wanted video has arrived, has failed, or has been taken off the list.
"""

from msgspec.structs import replace

from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.steering import order
from edged.fetch.batches.whereabouts import Broken, InBatch, PutAway, Whereabouts
from edged.live.edge import LiveEdge
from edged.store.lists import LaterBatch
from edged.store.log import Batch
from edged.store.unfinished import new_key
from edged.store.writer import WriteFailed

RETRY_SECONDS = (30, 600, 6 * 3600)  # after the first, second and third time that a member has failed


class LaterBatches:
    def __init__(self, edge: LiveEdge, batches: Batches) -> None:
        self.items = edge.lists.later_batches
        self._edge, self._batches = edge, batches

    def owing(self, video: str) -> LaterBatch | None:
        """The batch that has yet to bring this video."""
        return next((each for each in self.items.values() if video in each.members and video not in each.whole), None)

    async def begin(self, video: str, found: Whereabouts) -> None:
        """Send the batch that a play would, and all of it. Raises WriteFailed, and then nothing has left."""
        if isinstance(found, PutAway):
            saved = self._batches.records.put_away[found.key]
            await self._send_new(found.key, LaterBatch(video, tuple(member.video for member in saved.members)))
        elif failed := self._batches.failed.of(video):
            whole = () if video in failed.whole else tuple(failed.whole)
            await self._send_new(new_key(), LaterBatch(video, failed.batch.members, whole))
        else:
            await self._draw(video)

    def adopt(self, found: InBatch) -> None:
        """A batch that a player began has the video. It runs to its end, and is from now on one of these."""
        fetch = found.fetch
        assert fetch.batch
        if fetch.key not in self.items:
            self.items.write_soon(fetch.key, LaterBatch(fetch.batch.real, fetch.batch.members))
        if isinstance(found, Broken):
            fetch.retry()
        if not fetch.life.has_committed:
            _order_whole(fetch)

    def resume_one(self) -> bool:
        """Go on with a batch that has failed or was cut short, if one is due. Returns whether new ones must wait.

        They also wait a while for one that has failed altogether, or an outage would use up the whole queue.
        """
        now = self._edge.clock.now()
        for key, batch in self.items.items():
            is_due = not 0 < batch.due - now <= RETRY_SECONDS[-1]  # the clock may have been set back
            if is_due and not self._batches.has(key):
                self._send(key, batch)
                return True
        return any(0 < batch.failures < len(RETRY_SECONDS) and not batch.whole for batch in self.items.values())

    def note_end(self, fetch: BatchFetch) -> None:
        if not (batch := self.items.get(fetch.key)):
            return
        whole = tuple(member.video for member in fetch.members if not member.download.failure)
        if len(whole) == len(fetch.members):
            self.items.write_soon(fetch.key, None)
        elif fetch.life.was_stopped:
            self.items.write_soon(fetch.key, replace(batch, whole=whole))
        elif batch.failures < len(RETRY_SECONDS):
            due = self._edge.clock.now() + RETRY_SECONDS[batch.failures]
            self.items.write_soon(fetch.key, replace(batch, whole=whole, failures=batch.failures + 1, due=due))
        else:
            self.items.write_soon(fetch.key, None)

    async def _draw(self, video: str) -> None:
        self._batches.cache.vacate(video)
        batch, key = await self._edge.decisions.draw_for_later(video), new_key()
        try:
            await self.items.write(key, LaterBatch(video, batch.members))
        except WriteFailed:
            self._edge.decisions.withdraw(batch)
            raise
        if not self._batches.is_stopping:
            _order_whole(self._batches.start(batch, key=key))

    async def _send_new(self, key: str, batch: LaterBatch) -> None:
        await self.items.write(key, batch)
        if not self._batches.is_stopping and not self._batches.has(key):
            self._send(key, batch)

    def _send(self, key: str, batch: LaterBatch) -> None:
        fetch, members = None, tuple(video for video in batch.members if self._edge.catalog.entry(video))
        if key in self._batches.records.put_away:
            fetch = self._batches.take_up(key)
        elif members:
            again = self._edge.recorder.repeat(Batch(0, members, batch.real, (), "repeat"))
            fetch = self._batches.start(again, whole=batch.whole, key=key)
        if fetch:
            _order_whole(fetch)
        else:
            self.items.write_soon(key, None)


def _order_whole(fetch: BatchFetch) -> None:
    fetch.go_on(order(), fetch.device)
    if not fetch.playhead.has_players:
        fetch.leave()
