"""The batches that have begun and not ended: those in memory, and those that are put away on disk."""

import asyncio
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from typing import Protocol

from msgspec.structs import replace

from edged.config import Config
from edged.fetch.batches.batch import BatchFetch, Surroundings
from edged.fetch.batches.cache import MediaCache
from edged.fetch.batches.failed import FailedBatches
from edged.fetch.batches.records import BatchRecords
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.steering import order
from edged.fetch.batches.uplink import Uplink
from edged.fetch.batches.whereabouts import Arriving, PutAway, Whereabouts, in_batch
from edged.fetch.members.member import Member
from edged.fetch.members.storage import Storage, StorageEvent
from edged.fetch.origin.client import OriginClient
from edged.fetch.origin.lookups import LookUps
from edged.jobs import wind_down
from edged.kinds import BatchKind
from edged.live.edge import LiveEdge
from edged.pulse import Pulse
from edged.sources.entry import Entry
from edged.state_files import MEDIA_FOLDER
from edged.store.lists import QueueState
from edged.store.log import Batch

MAX_BACKGROUND = 8  # batches in memory that nobody is watching
IDLE_SECONDS = 1800  # without a viewer, after which a trial is put away
LEAST_ROOM, ROOM_SHARE = 256 << 20, 0.05  # of the cache's size: for trials in memory, and again for batches put away
STOP_SECONDS = 20  # that the batches get at shutdown to save themselves, on a slow disk


class SharedFetches(Protocol):
    """The fetches of a circle, which its rounds steer in place of this edge's players."""

    def adopt(self, fetch: BatchFetch) -> None: ...

    def passing(self, video: str) -> Arriving | None: ...


class Batches:
    def __init__(self, edge: LiveEdge, config: Config) -> None:
        self.cache = MediaCache(edge.cached, config.state_dir / MEDIA_FOLDER)
        self.link = Uplink(config.origin.rate_limit)
        self.records = BatchRecords(self.cache, edge.clock)
        self.failed = FailedBatches()
        self.change = Pulse()  # a batch has ended
        self.on_end: list[Callable[[BatchFetch], None]] = []
        self.is_stopping = False
        self.circle: SharedFetches | None = None
        self._catalog, self._queued, self._clock = edge.catalog, edge.lists.queue, edge.clock
        self._around = Surroundings(self.cache, self.link, edge.catalog, edge.recorder, edge.allowance, edge.clock)
        self._origin, self._capacity = config.origin, config.cache_size
        self._look_ups = LookUps(edge.catalog)
        self._room = max(LEAST_ROOM, round(ROOM_SHARE * config.cache_size))
        self._live: dict[BatchFetch, asyncio.Task[None]] = {}  # oldest first
        self._members: dict[str, dict[Member, BatchFetch]] = {}  # by video

    async def open(self) -> None:
        await self.cache.reconcile()
        await self.records.load()
        for key, saved in list(self.records.put_away.items()):
            if saved.kind is BatchKind.CIRCLE and not self.circle:
                self.records.discard(key)  # it would go on bare
        self.tidy()

    async def close(self) -> None:
        self.is_stopping = True
        for fetch in self._live:
            fetch.stop()
        await wind_down(list(self._live.values()), STOP_SECONDS)
        self.cache.disk.close()

    async def idle(self) -> None:
        """Wait until every batch has ended, or rests at its horizon."""
        clock = asyncio.get_running_loop().time
        while not all(fetch.life.is_resting(clock()) for fetch in self._live):
            await self.change.wait(0.1)

    def working(self) -> int:
        return sum(not fetch.life.is_level for fetch in self._live)

    def fetching(self) -> list[BatchFetch]:
        """Those that have bytes to come, and are not paused. The provider knows as much: storing does not count.

        One that has failed altogether counts until it has ended, so that no other begins before the queue knows.
        """
        moving = (fetch for fetch in self._live if fetch.life.state is not BatchState.PAUSED)
        return [fetch for fetch in moving if _has_bytes_to_come(fetch) or _has_failed_altogether(fetch)]

    def live(self, key: str) -> BatchFetch | None:
        """The batch, if it is in memory."""
        return next((fetch for fetch in self._live if fetch.key == key), None)

    def room(self) -> int:
        """The bytes that both the cache and the disk could hold, whatever they hold now."""
        return min(self._capacity, self.cache.room() + sum(saved.size for saved in self.records.put_away.values()))

    def in_foreground(self) -> Counter[str]:
        """How many batches count against each device's limit."""
        working = (fetch for fetch in self._live if not (fetch.is_ahead or fetch.life.is_level))
        return Counter(fetch.device for fetch in working if not fetch.is_in_background)

    def locate(self, video: str, reading: Member | None = None, *, needs_steering: bool = False) -> Whereabouts:
        """Where a play of this video goes. `reading` is the member that the same view has read from so far.

        A view stays with its batch, which would otherwise stop at the moment that another fetch of its video ends. A
        new one takes what costs no request, or else the oldest batch with the video, whichever it was watched in.
        With `needs_steering`, a fetch ahead will not do.
        """
        if video not in self._members and (stored := self.cache.stored(video)):
            return stored  # the usual hit
        found = [
            in_batch(member, fetch)
            for member, fetch in self._members.get(video, {}).items()
            if member.download.body.storage is not Storage.DISCARDED
        ]
        usable = [
            each for each in found if not each.fetch.is_ahead or (isinstance(each, Arriving) and not needs_steering)
        ]
        arriving = [each for each in usable if isinstance(each, Arriving)]
        if own := next((each for each in arriving if each.member is reading), None):
            return own
        if stored := self.cache.stored(video):
            return stored
        if committed := next((each for each in arriving if each.fetch.life.has_committed), None):
            return committed
        by_age: list[tuple[float, Whereabouts]] = [(each.fetch.began, each) for each in usable]
        by_age += [(saved.began or saved.time, PutAway()) for _, saved in self.records.holding(video)]
        return min(by_age, key=lambda pair: pair[0])[1] if by_age else None

    def passing(self, video: str) -> Arriving | None:
        """A committed batch of which this cached video is a member. Its players steer that batch, like any others."""
        for member, fetch in self._members.get(video, {}).items():
            if not fetch.is_ahead and fetch.life.has_committed and fetch.life.is_running:
                return Arriving(member, fetch)
        return self.circle.passing(video) if self.circle else None

    def start(self, key: str, batch: Batch, device: str, whole: Collection[str]) -> BatchFetch:
        """For the `Dispatcher`. The batch goes on from its record, or begins on trial.

        The members in `whole` only show. Any other is fetched even if it is cached, or the batch would have a gap.
        """
        members = [self._member(entry, key, batch) for video in batch.members if (entry := self._catalog.entry(video))]
        fetch = BatchFetch(key, batch, members, self._around)
        if self.circle and batch.kind is BatchKind.CIRCLE:
            self.circle.adopt(fetch)
        saved = self.records.restore(fetch)
        for member in members:
            if member.video in whole and not member.saved:
                member.was_fetched = True
                member.download.body.note(StorageEvent.DECLINED)
        fetch.device = device
        if saved and saved.is_committed:
            fetch.go_on(order(), device)
        self._live[fetch] = asyncio.create_task(self._see_through(fetch), name="batch")
        for member in members:
            self._members.setdefault(member.video, {})[member] = fetch
        return fetch

    def move_on(self, device: str) -> None:
        """The device begins another batch, which the provider sees. Its earlier ones give way at this moment and at no
        other: the moment at which a player leaves can be that at which its video ends."""
        for fetch in self._live:
            if fetch.device == device and not fetch.playhead.has_players:
                fetch.playhead.steering.leave()

    def tidy(self) -> None:
        """Put away the oldest batches that nobody watches."""
        if self.is_stopping:
            return
        now = asyncio.get_running_loop().time()
        background = [fetch for fetch in self._live if fetch.is_in_background and fetch.life.is_running]
        spare = [fetch for fetch in background if not fetch.viewing().is_connected]
        trial_bytes = 0
        for count, fetch in enumerate(reversed(spare), 1):
            is_on_trial = not fetch.life.has_committed
            trial_bytes += fetch.size if is_on_trial else 0
            is_old = now - fetch.wanted_at > IDLE_SECONDS
            if count > MAX_BACKGROUND or (is_on_trial and (is_old or trial_bytes > self._room)):
                fetch.stop()
        going_on = {key for key, batch in self._queued.items() if batch.state is not QueueState.GIVEN_UP}
        self.records.prune(self._room, going_on)

    def _member(self, entry: Entry, identity: str, batch: Batch) -> Member:
        sources = self._catalog.sources
        origin = replace(self._origin, max_height=sources.max_height(entry.source, self._origin.max_height))
        client = OriginClient(sources.access(entry), origin, self.link.hosts, identity=identity)
        look_up = partial(self._look_ups.has_moved, entry, identity, is_ahead=batch.kind is BatchKind.AHEAD)
        return Member(entry, partial(self._look_ups.url, entry), look_up, client, self.cache.disk)

    async def _see_through(self, fetch: BatchFetch) -> None:
        running = asyncio.create_task(fetch.run(), name="members")
        try:
            await self.records.keep_fresh(fetch, running, self.tidy)
            await self.records.conclude(fetch)
            self.failed.note(fetch, self._clock.uptime(), is_disk_full=self.cache.was_short_of_room(fetch.members))
            for listener in self.on_end:
                listener(fetch)
        finally:
            running.cancel()
            del self._live[fetch]
            for member in fetch.members:
                del self._members[member.video][member]
                if not self._members[member.video]:
                    del self._members[member.video]
            fetch.ended.set()
            self.tidy()
            self.change.send()


def _has_bytes_to_come(fetch: BatchFetch) -> bool:
    return not all(member.download.is_finished for member in fetch.members)


def _has_failed_altogether(fetch: BatchFetch) -> bool:
    return all(member.download.failure for member in fetch.members)
