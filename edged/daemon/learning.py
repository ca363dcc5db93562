"""The core's history and model: kept across restarts, and learned alone or through federation."""

import asyncio
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from edged.core.arrays import Ints
from edged.core.edge import Edge
from edged.core.model import LONGEST_SPAN, Model, Window
from edged.daemon.shelf import Shelf
from edged.federation.host import Release, Status
from edged.store import history
from edged.store.health import FederationHealth, ModelAge
from edged.store.lane import Lane
from edged.store.ledger import Round
from edged.store.state import State


class Learning:
    """It is the federation client's `Host`."""

    def __init__(
        self, edge: Edge, state: State, shelf: Shelf, now: Callable[[], float], ledger_lane: Lane, index_lane: Lane
    ) -> None:
        self.lane = Lane(history.HISTORY_FILE)
        self.shelf = shelf
        self.window_start = now()
        self.model_age: ModelAge | None = None
        self.federation = FederationHealth()
        self.rounds = {"done": 0, "void": 0}
        self._edge, self._state, self._now = edge, state, now
        self._ledger_lane, self._index_lane = ledger_lane, index_lane
        self._last_release = state.ledger.last_release()
        self._released: tuple[float, float] | None = None  # the start and end of the window whose sum is awaited
        self._restore()

    async def save(self) -> None:
        """Return once the history is on disk as it is now, or raise WriteFailed."""
        snapshot, directory = self._edge.snapshot(), self._state.directory
        await self.lane.write(partial(history.write_history, directory, self.shelf.ids, snapshot, self.window_start))

    async def train_if_due(self) -> None:
        """Learn from this edge's own traffic, once the window that the model asks for has passed."""
        learner, model, now = self._edge.learner, self._edge.model, self._now()
        self.window_start = min(self.window_start, now)  # the clock was set back
        if learner is None or model is None or now < self.window_start + model.span:
            return
        window = self._close_window(min(now - self.window_start, LONGEST_SPAN))
        trained = await asyncio.to_thread(learner.alone, model, window)
        await self._use(trained, ModelAge(now, "local"))

    def slots_of(self, videos: Collection[str]) -> Ints:
        slots = self.shelf.slots
        return np.fromiter((slots.get(video, -1) for video in videos), np.int64, len(videos))

    def last_release(self) -> tuple[int, float] | None:
        return self._last_release

    async def take_window(self, release: Release) -> Window:
        window, now = self._close_window(release.span), self.window_start
        self._last_release, self._released = (release.window, now), (now - release.span, now)
        await self.save()
        record = Round(release.window, now, release.span, release.roster, release.epsilon, release.delta)
        await self._ledger_lane.write(partial(self._state.ledger.add_rounds, [record]))
        return window

    async def adopt(self, model: Model) -> None:
        current = self._edge.model
        if current and model.windows == current.windows and np.array_equal(model.rows, current.rows):
            return  # the broker hands out its retained model at each connection, which makes it no younger
        if self._released and current and not np.array_equal(model.sums, current.sums):
            self._index_lane.write_soon(partial(self._state.index.add_sums, *self._released, model.sums))
            self._released = None
        await self._use(model, ModelAge(self._now(), "cohort"))

    def record_outcome(self, window: int, outcome: str) -> None:
        self.rounds["done" if outcome == "done" else "void"] += 1
        if outcome != "done":
            self._released = None
        self._ledger_lane.write_soon(partial(self._state.ledger.end_round, window, outcome))

    def report(self, status: Status) -> None:
        self.federation = FederationHealth(status.state, status.detail, dict(status.refusals))

    def _close_window(self, span: float) -> Window:
        self.window_start = self._now()
        return self._edge.close_window(self.window_start, span)

    async def _use(self, model: Model, age: ModelAge) -> None:
        await asyncio.to_thread(self._edge.prepare, model)
        self._edge.adopt(model)
        self.model_age = age
        await self.lane.try_write(partial(history.write_model, self._state.directory, self.shelf.ids, model, age))

    def _restore(self) -> None:
        edge, directory = self._edge, self._state.directory
        stored = history.read_model(directory, self.shelf.ids)
        if stored and edge.learner and edge.learner.accepts(stored[0]):  # it may be another policy's
            edge.adopt(stored[0])
            self.model_age = stored[1]
        if saved := history.read_history(directory, self.shelf.ids):
            edge.restore(saved[0])
            self.window_start = saved[1]
