"""Puts together the parts that join the core to the store. Whoever uses one of them holds that part alone.

Call them on the event loop. Only the coroutines wait for the disk, and each file is written from a thread of its own.
"""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial

from edged.config import Config
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.live.accounts import Accounts
from edged.live.ahead import LivePlan
from edged.live.allowance import Allowance
from edged.live.cache_index import CacheIndex
from edged.live.catalog import LiveCatalog
from edged.live.catalog_index import Catalog, CatalogIndex
from edged.live.clock import Clock
from edged.live.cover import restore_cover
from edged.live.dead import DeadVideos
from edged.live.decisions import Decisions
from edged.live.learning import Learning
from edged.live.recorder import Recorder
from edged.live.reporting import HealthReporter
from edged.live.sources import Sources
from edged.live.updates import CatalogUpdates
from edged.sources.entry import Entry
from edged.store.lock import own_directory
from edged.store.state import State, open_state
from edged.store.writer import WriteFailed

SAVE_HISTORY_SECONDS = 900  # the most viewing that the predictor forgets in a crash


class LiveEdge:
    def __init__(
        self, config: Config, state: State, entries: Catalog, clock: Clock, rng: RandomGenerator | None = None
    ) -> None:
        """Without `rng`, randomness is the operating system's."""
        self.clock, self.lists, self._state = clock, state.lists, state
        stored = state.ledger.accounts()
        index = CatalogIndex(state.index.ids(), entries, (account.video for account in stored))
        catalog = self.catalog = LiveCatalog(index, Sources(config), DeadVideos(state.directory), clock)
        core = self.core = build_edge(config.settings, index.metadata, config.cache_size, rng or RandomGenerator())
        accounts = self.accounts = Accounts(state.ledger, core.ledger, index, stored, clock.uptime())
        learning = self.learning = Learning(core, state, catalog, clock, accounts.writer)
        self.recorder = Recorder(state.directory, config.log, clock)
        writers = [accounts.writer, state.index_writer, learning.writer, self.recorder.writer, state.lists.writer]
        self.reporter = HealthReporter(config, core, catalog, learning, self.recorder, state, writers, clock)
        self.health = self.reporter.health
        self.updates = CatalogUpdates(catalog, core, accounts, learning, state, config.catalog or "")
        self.cached = CacheIndex(core, catalog, state, clock)
        restore_cover(core, state, index, clock.now())
        self.decisions = Decisions(core, catalog, accounts, learning, self.recorder, state, self.health, clock)
        self.allowance = Allowance(accounts, config.origin, clock)
        self.plan = LivePlan(core, catalog, learning, clock)
        self._history_saved_at = clock.uptime()

    async def save(self, *, fully: bool = False) -> None:
        """Write what is due, or with `fully` everything. A failure is shown in `health`. One call at a time."""
        uptime, dead = self.clock.uptime(), self.catalog.dead
        self.accounts.advance(uptime)
        await self.accounts.save(self.catalog.index, fully=fully)
        if fully or (self.learning.has_news and uptime - self._history_saved_at >= SAVE_HISTORY_SECONDS):
            self._history_saved_at, self.learning.has_news = uptime, False
            self.cached.save_utilities()
            with suppress(WriteFailed):
                await self.learning.save()
        self.cached.save_up_next()
        if (marks := dead.unsaved()) is not None:
            await self._state.index_writer.try_write(partial(dead.write, marks))
        await self.recorder.flush()
        await self.reporter.save(regardless=fully)

    async def close(self) -> None:
        try:
            await self.save(fully=True)
        finally:
            for part in (self.accounts.writer, self._state.index_writer, self.learning.writer, self.recorder):
                part.close()
            self.reporter.close()


@asynccontextmanager
async def open_edge(
    config: Config, entries: Sequence[Entry], clock: Clock | None = None, rng: RandomGenerator | None = None
) -> AsyncIterator[LiveEdge]:
    """A live edge on its own, without the daemon's background jobs: it saves when told to, and at the end."""
    with own_directory(config.state_dir), open_state(config.state_dir) as state:
        edge = LiveEdge(config, state, Catalog(entries), clock or Clock(), rng)
        try:
            yield edge
        finally:
            await edge.close()
