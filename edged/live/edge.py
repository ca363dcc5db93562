"""One live edge: the core's decisions joined to the store, in video ids. Playback sees nothing else of either.

Call it on the event loop. Only the coroutines wait for the disk, and each file is written from a thread of its own.
"""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from edged.config import Config
from edged.core.edge import EarlyBatch, SlotBatch
from edged.core.next_episode import Plan
from edged.core.policies import build_edge
from edged.core.randomness import RandomGenerator
from edged.live.accounts import Accounts
from edged.live.catalog_index import Catalog, CatalogIndex
from edged.live.cover import GapReport, keep_batch, restore_cover
from edged.live.dead import DeadVideos
from edged.live.learning import Learning
from edged.live.recorder import Recorder
from edged.live.sources import Sources
from edged.sources.access import Access
from edged.sources.entry import Entry
from edged.store.counts import Reading
from edged.store.health import HEARTBEAT_SECONDS, Health, describe
from edged.store.lock import own_directory
from edged.store.log import Batch, cover_of
from edged.store.media import media_fault
from edged.store.schema import INDEX
from edged.store.state import MEDIA_FOLDER, State, open_state
from edged.store.writer import WriteFailed, WriterThread

SAVE_HISTORY_SECONDS = 900  # the most viewing that the predictor forgets in a crash


class Clock(NamedTuple):
    now: Callable[[], float] = time.time  # Unix seconds; it may be set either way
    uptime: Callable[[], float] = time.monotonic  # seconds on a clock that cannot be set


SYSTEM_CLOCK = Clock()


class LiveEdge:
    def __init__(
        self, config: Config, state: State, catalog: Catalog, clock: Clock, rng: RandomGenerator | None = None
    ) -> None:
        """Without `rng`, randomness is the operating system's."""
        self.clock, self._state, self._source = clock, state, config.catalog or ""
        self.lists = state.lists
        self.sources = Sources(config)
        stored = state.ledger.accounts()
        self.catalog_index = CatalogIndex(state.index.ids(), catalog, (account.video for account in stored))
        self.core = build_edge(
            config.settings, self.catalog_index.metadata, config.cache_size, rng or RandomGenerator()
        )
        self.health = describe("daemon", config.settings, self.core, clock.now())
        if config.origin.daily_decoy_allowance is not None:
            self.health.allowance = int(config.origin.daily_decoy_allowance)
        self.health.proxy = config.origin.proxy
        self.health.when_spent = config.origin.when_spent
        self.refusals: Counter[str] = Counter()
        self._index_writer = WriterThread(INDEX.file)
        self._accounts = Accounts(state.ledger, self.core.ledger, self.catalog_index, stored, clock.uptime())
        self.learning = Learning(
            self.core, state, self.catalog_index, clock.now, self._accounts.writer, self._index_writer
        )
        self.recorder = Recorder(state.directory, config.log)
        self._whole = state.index.cached()
        self.media_fault: str | None = None  # as of the last report of health
        self._saved_health: Health | None = None
        self._history_saved_at, self.history_changed = clock.uptime(), False
        self.dead = DeadVideos(state.directory)
        self.dead.follow_catalog(self.entry)
        self._write_catalog()
        self._restore_cache()
        restore_cover(self.core, state, self.catalog_index, clock.now())
        self.circle_shows: Callable[[int], Sequence[int]] = lambda slot: ()  # the decoys for a show of the circle's
        self._gaps = GapReport(self.sources.fetch_ahead)

    def entry(self, video: str) -> Entry | None:
        return self.catalog_index.entry(video)

    def entries(self) -> Catalog:
        """The catalog as it is now, in its order."""
        return self.catalog_index.catalog

    async def set_catalog(self, catalog: Catalog) -> None:
        if catalog.digest == self.catalog_index.catalog.digest:
            return
        self.catalog_index = self.learning.catalog_index = await asyncio.to_thread(
            CatalogIndex, self.catalog_index.ids, catalog
        )
        self.core.set_metadata(self.catalog_index.metadata)
        self._accounts.cover_new_slots()
        self.dead.follow_catalog(self.entry)
        self._write_catalog()

    def set_counts(self, reading: Reading) -> None:
        """Take a reading of the view counts, which may be of a few videos only."""
        self.catalog_index.set_views(reading.slots, reading.views)
        self.core.set_counts(reading.slots, reading.views, reading.time)
        self.history_changed = True
        self._index_writer.write_soon(partial(self._state.index.add_reading, reading))

    def update_plan(self) -> None:
        """Bring the plan of what to fetch ahead up to date."""
        plan = self.core.ahead
        plan.set_modes({name: self.sources.fetch_ahead(name) for name in self.core.metadata.source_names})
        plan.update(self.clock.now())

    def access(self, entry: Entry) -> Access:
        """How to reach the video's media, captions and thumbnail."""
        return self.sources.access(entry)

    def report_dead(self, video: str) -> None:
        """Its origin has no such file, so it is no decoy for a day, or until its URL changes."""
        if entry := self.entry(video):
            self.dead.mark(entry, self.clock.now())

    def report_lost(self, video: str) -> None:
        """Its files were damaged or deleted."""
        self.core.ahead.lose([self.catalog_index.slots[video]])

    def cached(self) -> Mapping[str, int]:
        """The size of each video whose files are whole, the oldest first."""
        return dict(self._whole)

    def spare(self) -> Mapping[str, int]:
        """The same, without those that are kept for Watch later."""
        return {video: size for video, size in self._whole.items() if video not in self.lists.later}

    def is_cached(self, video: str) -> bool:
        return video in self._whole

    def join(self, video: str, client: str, *, hit: bool = True) -> None:
        """Count a view that needs no new batch. It is no hit if it makes an earlier one go on."""
        now, observe = self.clock.now(), self.core.observe_in_circle if self.health.circle else self.core.observe
        observe(self.catalog_index.slots[video], now)
        self._log_view(now, video, client, hit=hit)

    def join_circle(self, video: str, edges: int, *, is_retry: bool) -> Batch:
        """A fetch that `edges` have joined in, or with 0 one that this edge catches up on. It is nobody's view."""
        now, is_new = self.clock.now(), edges and not is_retry
        if not is_retry:
            self.core.join_circle(self.catalog_index.slots[video], now)
            self.history_changed = True
        batch = Batch(now, (video,), video, (), "circle" if is_new else "repeat", edges=max(edges, 1))
        self.recorder.records.add_batch(batch, 0)
        return batch

    async def view(self, video: str, client: str, *, bare: bool = False) -> Batch | None:
        """Count a view. None is a hit; a miss gets its batch, with its charges on disk.

        Raises WriteFailed if the ledger cannot be written. Then nothing may be fetched.
        """
        slot, now = self.catalog_index.slots[video], self.clock.now()
        if slot in self.core.cache:
            self.join(video, client)
            return None
        if bare:
            self.join(video, client, hit=False)
            return self._log_batch(SlotBatch([slot], slot, []), now)
        self._accounts.advance(self.clock.uptime())
        drawn = self.core.draw(slot, now, self._avoided() - {slot}, self.circle_shows(slot))
        assert drawn is not None
        self._log_view(now, video, client, hit=False)
        return await self._send_off(drawn, now)

    async def draw_for_later(self, video: str) -> Batch:
        """The batch that a miss on this video would get. It counts no view."""
        self._accounts.advance(self.clock.uptime())
        slot, now = self.catalog_index.slots[video], self.clock.now()
        return await self._send_off(self.core.draw_batch(slot, now, self._avoided() - {slot}), now)

    def plan_next(self, video: str) -> Plan | None:
        """For a view that begins now: when its next episode's early batch is due, if at all.

        A video that a list has brought gets none: the provider does not know when it plays, and would learn that.
        """
        slot = self.catalog_index.slots[video]
        is_of_a_list = video in self.lists.later or slot in self.core.ahead.followed
        return None if is_of_a_list and self.is_cached(video) else self.core.plan_next(slot, self.clock.now())

    async def draw_next(self, plan: Plan) -> tuple[Batch, EarlyBatch] | None:
        """The early batch that is due, as `view` gives a miss its own. It counts no view."""
        self._accounts.advance(self.clock.uptime())
        now = self.clock.now()
        early = self.core.draw_next(plan, now, self._avoided())
        return (await self._send_off(early.batch, now), early) if early else None

    def withdraw(self, batch: Batch) -> None:
        """Take back a batch that will not leave after all, before anything is awaited. Its charges stay."""
        self.core.withdraw([self.catalog_index.slots[video] for video in batch.members])
        with suppress(ValueError):
            self.recorder.records.batches.remove(batch)

    def repeat(self, batch: Batch) -> Batch:
        """The same members again, for a viewer who retries: a new draw would show which one they have in common."""
        again = Batch(self.clock.now(), batch.members, batch.real, (), "repeat", edges=batch.edges)
        self.recorder.records.add_batch(again, 0)
        return again

    def finish(self, batch: Batch, fetched: Mapping[str, int], failed: Collection[str]) -> None:
        """Record the bytes of each member, and those that failed."""
        batch.fetched, batch.failed = dict(fetched), tuple(failed)
        self.recorder.records.batches.append(batch)
        for video in fetched.keys() - set(failed):
            self.dead.clear(video)
        if len(failed) < len(batch.members):
            self.health.origin_answered = self.clock.now()
        else:
            self.health.origin_failed = self.clock.now()

    def admit(
        self, sizes: Mapping[str, int], pinned: Collection[str] = (), wanted: Collection[str] = ()
    ) -> tuple[list[str], list[str]]:
        """Reserve room for videos, and return those kept and those evicted. An earlier reservation is replaced."""
        slots, ids = self.catalog_index.slots, self.catalog_index.ids
        for video in sizes:
            self.drop(video)
        offers = [(slots[video], size) for video, size in sizes.items()]
        wanted = [*wanted, *(video for video in self.lists.later if video in slots)]
        admission = self.core.admit(
            offers, self.clock.now(), [slots[video] for video in pinned], [slots[video] for video in wanted]
        )
        evicted = [ids[slot] for slot in admission.evicted]
        self._unindex(evicted)
        return [ids[slot] for slot in admission.kept], evicted

    async def complete(self, video: str, size: int) -> None:
        """Index a reserved video whose files are now whole and durable. `size` is at most what was reserved."""
        slot, cache, now = self.catalog_index.slots[video], self.core.cache, self.clock.now()
        if slot not in cache:
            return
        if cache.sizes[slot] != size:
            cache.add(slot, size)
        self._whole[video] = size
        self.dead.clear(video)
        utility = self.core.utility(np.array([slot]), now).item()
        await self._index_writer.try_write(partial(self._state.index.add_cached, [(video, size, now, utility)]))

    def drop(self, video: str) -> None:
        """Give up a reservation or a cached video, if there is one."""
        self.core.cache.remove(self.catalog_index.slots[video])
        self._unindex([video])

    def add_decoy_bytes(self, count: int, allowance: int | None = None) -> None:
        """They come off the day's allowance too, unless `allowance` gives another number for that."""
        now = self.clock.now()
        self._accounts.add_decoy_bytes(count if allowance is None else allowance, now)
        self.recorder.records.totals(now)["decoy_bytes"] += count

    def decoy_bytes_today(self) -> int:
        """Days begin at midnight UTC."""
        return self._accounts.decoy_bytes(self.clock.now())

    def served(self, count: int, hit: bool) -> None:
        """Count bytes sent to a player."""
        self.recorder.records.totals(self.clock.now())["hit_bytes" if hit else "miss_bytes"] += count

    def refused(self, reason: str) -> None:
        """Count a request that was turned away. `reason` is one of a few fixed words."""
        self.refusals[reason] += 1
        self.recorder.records.totals(self.clock.now())["refused"] += 1

    @property
    def can_charge(self) -> bool:
        return self._accounts.writer.fault is None

    @property
    def ledger_lost(self) -> bool:
        return self._accounts.exhausted

    async def save(self, *, fully: bool = False) -> None:
        """Write what is due, or with `fully` everything. A failure is shown in `health`. One call at a time."""
        uptime = self.clock.uptime()
        self._accounts.advance(uptime)
        await self._accounts.save(self.catalog_index, fully=fully)
        if fully or (self.history_changed and uptime - self._history_saved_at >= SAVE_HISTORY_SECONDS):
            self._history_saved_at, self.history_changed = uptime, False
            slots = self.core.cache.slots
            utilities = zip(slots.tolist(), self.core.utility(slots, self.clock.now()).tolist(), strict=True)
            named = {self.catalog_index.ids[slot]: utility for slot, utility in utilities}
            self._index_writer.write_soon(partial(self._state.index.write_utilities, named))
            with suppress(WriteFailed):
                await self.learning.save()
        if (marks := self.dead.unsaved()) is not None:
            await self._index_writer.try_write(partial(self.dead.write, marks))
        await self.recorder.flush(self.clock.now(), uptime)
        await self.save_health(regardless=fully)

    async def close(self) -> None:
        try:
            await self.save(fully=True)
        finally:
            for part in (self._accounts.writer, self._index_writer, self.learning.writer, self.recorder):
                part.close()

    def faults(self) -> dict[str, str]:
        """Why each file that cannot be written cannot."""
        writers = [self._accounts.writer, self._index_writer]
        writers += [part.writer for part in (self.learning, self.recorder, self.lists)]
        faults = {writer.file: fault for writer in writers if (fault := writer.fault)}
        if self.media_fault:
            faults[MEDIA_FOLDER] = f"cannot write {MEDIA_FOLDER}/: {self.media_fault}"
        return faults

    async def save_health(self, *, regardless: bool = False) -> None:
        self.media_fault = await asyncio.to_thread(media_fault, self._state.directory / MEDIA_FOLDER)
        health, now = self.health, self.clock.now()
        health.federation, health.model, health.faults = (
            self.learning.federation,
            self.learning.model_age,
            self.faults(),
        )
        health.dead = len(self.dead)
        health.proxy_outages = tuple(self.sources.proxy_outages.copy().values())
        health.cover = self._gaps.of(self.core, health.prefetch)
        if regardless or health != self._saved_health or not 0 <= now - health.time < HEARTBEAT_SECONDS:
            health.time = now
            self._saved_health = msgspec.structs.replace(health)
            await self._index_writer.try_write(partial(self._state.index.write_health, self._saved_health))

    def _avoided(self) -> set[int]:
        return {self.catalog_index.slots[video] for video in self.dead.avoided(self.clock.now())}

    async def _send_off(self, drawn: SlotBatch, now: float) -> Batch:
        """Returns once the disk has all that it must have before the batch leaves."""
        self.history_changed = True
        kept = keep_batch(self.learning.writer, self._state.directory, drawn, self.catalog_index)
        if drawn.charged:
            await self._accounts.commit(drawn.charged, self.catalog_index)
        await kept
        self.core.sent(drawn.members)
        return self._log_batch(drawn, now)

    def _log_batch(self, drawn: SlotBatch, now: float) -> Batch:
        ids, cover = self.catalog_index.ids, cover_of(len(drawn.members) - 1, self.health.prefetch)
        members, charged = tuple(ids[slot] for slot in drawn.members), [ids[slot] for slot in drawn.charged]
        batch = Batch(now, members, ids[drawn.real], charged, cover)
        self.recorder.records.add_batch(batch, self.core.ledger.cost)
        return batch

    def _log_view(self, now: float, video: str, client: str, *, hit: bool) -> None:
        self.history_changed = True
        self.recorder.records.add_view(now, video, client if self.recorder.names_clients else None, hit)

    def _write_catalog(self) -> None:
        catalog_index, write = self.catalog_index, self._state.index.write_catalog
        self._index_writer.write_soon(
            partial(write, catalog_index.ids, catalog_index.entry, self._source, catalog_index.catalog.digest)
        )

    def _restore_cache(self) -> None:
        """If the cache has been made smaller, the least useful videos go, and those of Watch later last."""
        cache = self.core.cache
        for video, size in self._whole.items():
            cache.add(self.catalog_index.slots[video], size)
        if cache.used > cache.capacity:  # fetching only what goes would show what was kept
            self.core.ahead.lose(range(len(self.catalog_index.ids)))
        for video in sorted(self._whole, key=self.lists.later.__contains__):
            if cache.used > cache.capacity:
                self.drop(video)

    def _unindex(self, videos: Sequence[str]) -> None:
        if indexed := [video for video in videos if self._whole.pop(video, None) is not None]:
            self._index_writer.write_soon(partial(self._state.index.remove_cached, indexed))


@asynccontextmanager
async def open_edge(
    config: Config, entries: Sequence[Entry], clock: Clock = SYSTEM_CLOCK, rng: RandomGenerator | None = None
) -> AsyncIterator[LiveEdge]:
    """A live edge on its own, without the daemon's background jobs: it saves when told to, and at the end."""
    with own_directory(config.state_dir), open_state(config.state_dir) as state:
        edge = LiveEdge(config, state, Catalog(entries), clock, rng)
        try:
            yield edge
        finally:
            await edge.close()
