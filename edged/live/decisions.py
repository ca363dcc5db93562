"""Views and new batches: the core's decisions in video ids, with all on disk that must be before a batch leaves."""

from collections.abc import Callable, Sequence

from edged.core.edge import EarlyBatch, EdgeCore, SlotBatch
from edged.core.next_episode import Plan
from edged.kinds import BatchKind
from edged.live.accounts import Accounts
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.live.cover import keep_batch
from edged.live.learning import Learning
from edged.live.recorder import Recorder
from edged.store.health import Health
from edged.store.log import Batch, cover_of
from edged.store.state import State


class Decisions:
    def __init__(
        self,
        core: EdgeCore,
        catalog: LiveCatalog,
        accounts: Accounts,
        learning: Learning,
        recorder: Recorder,
        state: State,
        health: Health,
        clock: Clock,
    ) -> None:
        self.circle_shows: Callable[[int], Sequence[int]] = lambda slot: ()  # the decoys for a show of the circle's
        self._core, self._catalog, self._accounts, self._learning = core, catalog, accounts, learning
        self._recorder, self._state, self._health, self._clock = recorder, state, health, clock

    def join(self, video: str, client: str, *, hit: bool = True) -> None:
        """Count a view that needs no new batch. It is no hit if it makes an earlier one go on."""
        observe = self._core.observe_in_circle if self._health.circle else self._core.observe
        observe(self._catalog.index.slots[video], self._clock.now())
        self._log_view(video, client, hit=hit)

    def join_circle(self, video: str, edges: int) -> Batch:
        """A fetch that `edges` have joined in, or with 0 one that this edge catches up on. It is nobody's view."""
        now = self._clock.now()
        self._core.join_circle(self._catalog.index.slots[video], now)
        self._learning.has_news = True
        batch = Batch(
            now, (video,), video, (), "circle" if edges else "repeat", kind=BatchKind.CIRCLE, edges=max(edges, 1)
        )
        self._recorder.records.add_batch(batch, 0)
        return batch

    async def view(self, video: str, client: str, *, bare: bool = False) -> Batch | None:
        """Count a view. None is a hit; a miss gets its batch, with its charges on disk.

        Raises WriteFailed if the ledger cannot be written. Then nothing may be fetched.
        """
        slot = self._catalog.index.slots[video]
        if slot in self._core.cache:
            self.join(video, client)
            return None
        if bare:
            self.join(video, client, hit=False)
            return self._log_batch(SlotBatch([slot], slot, []), BatchKind.PLAY)
        self._accounts.advance(self._clock.uptime())
        drawn = self._core.draw(slot, self._clock.now(), self._catalog.avoided() - {slot}, self.circle_shows(slot))
        assert drawn is not None
        self._log_view(video, client, hit=False)
        return await self._send_off(drawn, BatchKind.PLAY)

    async def draw_for_later(self, video: str) -> Batch:
        """The batch that a miss on this video would get. It counts no view."""
        self._accounts.advance(self._clock.uptime())
        slot = self._catalog.index.slots[video]
        drawn = self._core.draw_batch(slot, self._clock.now(), self._catalog.avoided() - {slot})
        return await self._send_off(drawn, BatchKind.LATER)

    def plan_next(self, video: str) -> Plan | None:
        """For a view that begins now: when its next episode's early batch is due, if at all."""
        return self._core.plan_next(self._catalog.index.slots[video], self._clock.now())

    async def draw_next(self, plan: Plan) -> tuple[Batch, EarlyBatch] | None:
        """The early batch that is due, as `view` gives a miss its own. It counts no view."""
        self._accounts.advance(self._clock.uptime())
        early = self._core.draw_next(plan, self._clock.now(), self._catalog.avoided())
        return (await self._send_off(early.batch, BatchKind.NEXT_EPISODE), early) if early else None

    def withdraw(self, batch: Batch) -> None:
        """Take back a batch that will not leave after all, before anything is awaited. Its charges stay."""
        self._core.withdraw([self._catalog.index.slots[video] for video in batch.members])
        if batch in self._recorder.records.batches:
            self._recorder.records.batches.remove(batch)

    async def _send_off(self, drawn: SlotBatch, kind: BatchKind) -> Batch:
        """Returns once the disk has all that it must have before the batch leaves."""
        self._learning.has_news = True
        kept = keep_batch(self._learning.writer, self._state.directory, drawn, self._catalog.index)
        if drawn.charged:
            await self._accounts.commit(drawn.charged, self._catalog.index)
        await kept
        self._core.sent(drawn.members)
        return self._log_batch(drawn, kind)

    def _log_batch(self, drawn: SlotBatch, kind: BatchKind) -> Batch:
        ids, cover = self._catalog.index.ids, cover_of(len(drawn.members) - 1, self._health.prefetch)
        members, charged = tuple(ids[slot] for slot in drawn.members), [ids[slot] for slot in drawn.charged]
        batch = Batch(self._clock.now(), members, ids[drawn.real], charged, cover, kind=kind)
        self._recorder.records.add_batch(batch, self._core.ledger.cost)
        return batch

    def _log_view(self, video: str, client: str, *, hit: bool) -> None:
        self._learning.has_news = True
        self._recorder.viewed(video, client, hit=hit)
