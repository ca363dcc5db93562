"""The core's history and model: kept across restarts, and learned alone or through federation."""

import asyncio
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from edged.core.arrays import Bools, Ints, Snapshot
from edged.core.edge import EdgeCore
from edged.core.model import LONGEST_SPAN, Learner, Model, Window
from edged.federation.edge import Release, Status
from edged.live.catalog import LiveCatalog
from edged.live.clock import Clock
from edged.state_files import HISTORY_FILE
from edged.store import history
from edged.store.health import FederationHealth, ModelAge
from edged.store.ledger import RoundRecord
from edged.store.state import State
from edged.store.writer import WriteFailed, WriterThread


class Learning:
    """It is the federation client's `FederatedEdge`."""

    def __init__(
        self, core: EdgeCore, state: State, catalog: LiveCatalog, clock: Clock, ledger_writer: WriterThread
    ) -> None:
        self.writer = WriterThread(HISTORY_FILE)
        self.has_news = False  # that the saved history lacks
        self.window_start = clock.now()
        self.model_age: ModelAge | None = None
        self.federation = FederationHealth()
        self.rounds = {"done": 0, "void": 0}
        self._core, self._state, self._catalog, self._clock = core, state, catalog, clock
        self._ledger_writer = ledger_writer
        self._last_release = state.ledger.last_release()
        self._released: tuple[float, float] | None = None  # the start and end of the window whose sum is awaited
        self._fetched: Ints = np.zeros(0, np.int64)  # in the last window, until the cohort's next model comes
        self._restore()

    async def save(self) -> None:
        """Return once the history is on disk as it is now, or raise WriteFailed."""
        await self.writer.write(
            partial(self._write_history, self._catalog.index.ids, self._core.snapshot(), self.window_start)
        )

    async def train_if_due(self) -> None:
        """Learn from this edge's own traffic, once the window that the model asks for has passed."""
        learner, model, now = self._core.learner, self._core.model, self._clock.now()
        self.window_start = min(self.window_start, now)  # the clock was set back
        if learner is None or model is None or now < self.window_start + model.span:
            return
        window = self._close_window(min(now - self.window_start, LONGEST_SPAN))
        trained = await asyncio.to_thread(learner.alone, model, window)
        await self._use(trained, ModelAge(now, "local"))

    def slots_of(self, videos: Collection[str]) -> Ints:
        slots = self._catalog.index.slots
        return np.fromiter((slots.get(video, -1) for video in videos), np.int64, len(videos))

    def listed(self) -> Bools:
        return self._core.metadata.listed

    def model_signed_at(self) -> float | None:
        return self.model_age.time if self.model_age and self.model_age.source == "cohort" else None

    async def fault(self) -> str:
        if self.writer.fault:  # it lasts until a write succeeds
            with suppress(WriteFailed):
                await self.save()
        return self.writer.fault or self._ledger_writer.fault or ""

    def last_release(self) -> tuple[int, float] | None:
        return self._last_release

    async def take_window(self, release: Release) -> Window:
        window, now = self._close_window(release.span), self.window_start
        self._fetched = window.fetched
        await self.save()
        record = RoundRecord(release.window, now, release.span, release.roster, release.epsilon, release.delta)
        await self._ledger_writer.write(partial(self._state.ledger.add_rounds, [record]))
        self._last_release, self._released = (release.window, now), (now - release.span, now)
        return window

    async def adopt(self, model: Model, signed_at: float | None = None) -> None:
        learner, current = self._core.learner, self._core.model
        assert learner and current, "only a policy with a model federates"
        again, sums = model.windows == current.windows, model.sums
        fetched = self._fetched[:0] if again else self._fetched
        self._fetched = self._fetched[len(fetched) :]
        model = await asyncio.to_thread(_with_own, learner, model, current, fetched)
        if again and np.array_equal(model.rows, current.rows):
            return  # the coordinator signs its model again at each connection, which makes it no younger
        if self._released and not np.array_equal(model.sums, current.sums):
            self._state.index_writer.write_soon(partial(self._state.index.add_sums, *self._released, sums))
            self._released = None
        await self._use(model, ModelAge(self._clock.now() if signed_at is None else signed_at, "cohort"))

    def record_outcome(self, window: int, outcome: str) -> None:
        self.rounds["done" if outcome == "done" else "void"] += 1
        if outcome != "done":
            self._released = None
        self._ledger_writer.write_soon(partial(self._state.ledger.end_round, window, outcome))

    def report(self, status: Status) -> None:
        self.federation = FederationHealth(status.state, status.detail, dict(status.refusals))

    def _close_window(self, span: float) -> Window:
        self.window_start = self._clock.now()
        return self._core.close_window(self.window_start, span)

    async def _use(self, model: Model, age: ModelAge) -> None:
        await asyncio.to_thread(self._core.prepare, model)
        self._core.adopt(model)
        self.model_age = age
        await self.writer.try_write(
            partial(history.write_model, self._state.directory, self._catalog.index.ids, model, age)
        )

    def _write_history(self, ids: Sequence[str], snapshot: Snapshot, window_start: float) -> None:
        history.write_history(self._state.directory, ids, snapshot, window_start)
        history.renew_stamp(self._state.directory)

    def _restore(self) -> None:
        core, directory = self._core, self._state.directory
        stored = history.restore_model(directory, self._catalog.index.ids)
        if stored and core.learner and core.learner.accepts(stored[0]):  # it may be another policy's
            core.adopt(stored[0])
            self.model_age = stored[1]
        if saved := history.restore_history(directory, self._catalog.index.ids):
            core.restore(saved[0])
            self.window_start = saved[1]
            if history.is_copy(directory):  # the views that wait in it may have been sent since it was made
                self._close_window(0)


def _with_own(learner: Learner, model: Model, current: Model, fetched: Ints) -> Model:
    slots = np.arange(max(len(model.rows), len(current.rows)))
    model, current = (
        one if len(one.rows) == len(slots) else learner.reindexed(one, np.where(slots < len(one.rows), slots, -1))
        for one in (model, current)
    )
    return learner.with_own(model, current, fetched)
