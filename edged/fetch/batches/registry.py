"""The batches that have begun and not ended: those in memory, and those that are put away on disk."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from edged.config import Config
from edged.fetch.batches.admission import CacheAdmission
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.life import BatchState
from edged.fetch.batches.records import BatchRecords
from edged.fetch.batches.uplink import Uplink
from edged.fetch.failures import NO_ROOM, Failure
from edged.fetch.members.body import StorageDecision
from edged.fetch.members.member import Member
from edged.fetch.origin.client import OriginClient
from edged.live.edge import LiveEdge
from edged.pulse import Pulse
from edged.sources.entry import Entry
from edged.store.log import Batch
from edged.store.unfinished import new_key

MAX_BACKGROUND = 8  # batches in memory that nobody is watching
MAX_FAILED = 1024
IDLE_SECONDS = 1800  # without a request, after which a trial is put away
RETRY_SECONDS = 1.0  # between the retries of one batch, so that a looping player floods nobody
SAVE_SECONDS = 30  # the most fetching that a crash makes a batch repeat
LEAST_ROOM, ROOM_SHARE = 256 << 20, 0.05  # of the cache's size: for trials in memory, and again for batches put away
CHECK_SECONDS = 1.0


@dataclass(eq=False)
class LiveBatch:
    fetch: BatchFetch
    address: str  # of the device that asked for it
    key: str
    began: float
    has_regained_viewer: bool = False
    retried: float = 0
    task: asyncio.Task[None] = field(init=False)

    @property
    def is_working(self) -> bool:
        return not self.fetch.life.is_level

    @property
    def can_retry(self) -> bool:
        fetch = self.fetch
        return fetch.batch is not None and not fetch.is_stopped and fetch.life.state is not BatchState.ENDED

    def retry(self) -> None:
        self.retried = asyncio.get_running_loop().time()
        self.fetch.retry()

    @property
    def is_background(self) -> bool:
        life, placement = self.fetch.life, self.fetch.placement
        return placement.is_settled and placement.is_kept and (life.is_left or life.state is BatchState.PAUSED)


@dataclass
class FailedBatch:
    """Fresh decoys for a retry would leave the real video the only one in both batches."""

    batch: Batch
    failure: Failure
    whole: set[str]  # the members that were fetched to their ends
    count: int
    time: float


class Batches:
    def __init__(self, edge: LiveEdge, config: Config, admission: CacheAdmission) -> None:
        self.link = Uplink(config.origin.rate_limit)
        self.records = BatchRecords(admission)
        self.failed: dict[str, FailedBatch] = {}  # by the video that its viewer did not get
        self.change = Pulse()
        self.is_stopping = False
        self._edge, self._origin, self._admission = edge, config.origin, admission
        self._room = max(LEAST_ROOM, round(ROOM_SHARE * config.cache_size))
        self._live: list[LiveBatch] = []
        self._arriving: dict[str, tuple[Member, LiveBatch]] = {}

    def arriving(self, video: str) -> tuple[Member, LiveBatch] | None:
        """The member that keeps the video's bytes."""
        found = self._arriving.get(video)
        return found if found and found[0].download.body.storage is not StorageDecision.DISCARDED else None

    def working(self) -> int:
        return sum(live.is_working for live in self._live)

    def in_foreground(self) -> Counter[str]:
        """How many batches count against each device's limit."""
        counted = (live for live in self._live if live.fetch.batch and live.is_working and not live.is_background)
        return Counter(live.address for live in counted)

    async def start(self) -> None:
        await self.records.load()
        self.tidy()

    async def idle(self) -> None:
        clock = asyncio.get_running_loop().time
        while not all(live.fetch.life.is_resting(clock()) for live in self._live):
            await self.change.wait(0.1)

    async def stop(self) -> None:
        self.is_stopping = True
        while self._live:  # again and again, since a new batch has no members to stop yet
            for live in self._live:
                live.fetch.stop()
            await asyncio.wait([live.task for live in self._live], timeout=0.1)

    def move_on(self, address: str) -> None:
        """The device begins another batch, which the provider sees. Its earlier ones give way at this moment and at no
        other: the moment at which a player leaves can be that at which its video ends."""
        for live in self._live:
            if live.address == address and not live.has_regained_viewer and not live.fetch.steering.has_players:
                live.fetch.life.is_left = True
                live.fetch.review()

    def attend(self, live: LiveBatch, address: str) -> None:
        """A player reads from it. One that was wrongly taken for left never is again: each request would show."""
        life = live.fetch.life
        live.has_regained_viewer |= life.is_left and life.state is not BatchState.PAUSED and live.address == address
        life.is_left, live.address = False, address

    def launch(self, batch: Batch, address: str, whole: set[str] | None = None) -> None:
        members = [self._member(entry) for video in batch.members if (entry := self._edge.entry(video))]
        for member in members:
            if member.video in (whole or ()):
                member.was_fetched = True
                member.download.body.discard()
        self._run(BatchFetch(batch, members, self._edge, self._admission, self.link), address, new_key())

    def launch_ahead(self, entry: Entry) -> LiveBatch:
        return self._run(BatchFetch(None, [self._member(entry)], self._edge, self._admission, self.link), "", new_key())

    def take_up(self, key: str, address: str) -> None:
        """Go on with a batch that was put away. Without an address, nobody is waiting for it."""
        saved, members = self.records.put_away[key], []
        for known in saved.members:
            if entry := self._edge.entry(known.video):
                members.append(self._member(entry))
                self.records.restore(members[-1], known)
        if not members:
            self.records.remove(key)
            return
        del self.records.put_away[key]
        taken = {path.name for member in members if (path := self._admission.drafts.get(member))}
        self._admission.unfinished.remove_drafts({known.draft for known in saved.members} - taken)
        batch = self._edge.repeat(Batch(saved.time, tuple(m.video for m in members), saved.real, (), "repeat"))
        fetch = BatchFetch(batch, members, self._edge, self._admission, self.link, is_committed=saved.is_committed)
        self._admission.watched.update(member for member in members if member.video == saved.real)
        fetch.life.is_left = not address
        fetch.steering.positions.extendleft(saved.positions)
        self._run(fetch, address, key)

    def _member(self, entry: Entry) -> Member:
        """A video that is at hand is fetched all the same, or the batch would have a gap."""
        client = OriginClient(self._edge.access(entry), self._origin, self.link.hosts)
        member = Member(entry, partial(self._latest_url, entry), client, self._admission.disk)
        other, live = self.arriving(entry.id) or (None, None)
        may_never_be_whole = other and live and (other.download.failure or not live.fetch.life.has_committed)
        if other and may_never_be_whole and other not in self._admission.watched:
            self._admission.disown(other)
        if self.arriving(entry.id) or self._admission.is_cached(entry.id):
            member.download.body.discard()
        return member

    def _latest_url(self, entry: Entry) -> str:
        return (self._edge.entry(entry.id) or entry).url

    def _run(self, fetch: BatchFetch, address: str, key: str) -> LiveBatch:
        live = LiveBatch(fetch, address, key, asyncio.get_running_loop().time())
        live.task = asyncio.create_task(self._attend_to(live), name="batch")
        self._live.append(live)
        for member in fetch.members:
            if member.download.body.storage is not StorageDecision.DISCARDED:
                self._arriving[member.video] = member, live
        return live

    async def _attend_to(self, live: LiveBatch) -> None:
        fetch, clock = live.fetch, asyncio.get_running_loop().time
        running = asyncio.create_task(fetch.run(), name="members")
        saved_at, saved_size, saved_as_committed = clock(), fetch.size, fetch.life.has_committed
        try:
            while not (await asyncio.wait([running], timeout=CHECK_SECONDS))[0]:
                is_due = fetch.life.is_resting(clock()) or clock() - saved_at >= SAVE_SECONDS
                has_news = (is_due and saved_size != fetch.size) or saved_as_committed != fetch.life.has_committed
                if has_news and fetch.placement.is_kept:
                    saved_at, saved_size, saved_as_committed = clock(), fetch.size, fetch.life.has_committed
                    await self.records.save(live.key, fetch, self._edge.clock.now())
                self.tidy()
            await self._conclude(live)
        finally:
            self._live.remove(live)
            for member in fetch.members:
                if self._arriving.get(member.video, (None,))[0] is member:
                    del self._arriving[member.video]
            self.tidy()
            self.change.send()

    async def _conclude(self, live: LiveBatch) -> None:
        fetch, admission, saved = live.fetch, self._admission, None
        failures = {m.video: failure for m in fetch.members if m in admission.watched and (failure := failure_of(m))}
        is_unfinished = any(member.download.failure for member in fetch.members) or not fetch.life.has_committed
        has_bytes = fetch.size > 0  # kept or not: the real video is kept, and must not decide whether the batch goes on
        if fetch.placement.is_kept and has_bytes and (is_unfinished if fetch.is_stopped else failures):
            saved = await self.records.save(live.key, fetch, self._edge.clock.now(), has_ended=not fetch.is_stopped)
        if saved:
            self.records.put_away[live.key] = saved
        else:
            self.records.remove(live.key)
        whole = {member.video for member in fetch.members if not member.download.failure}
        for member in fetch.members:
            is_outdated = member in admission.watched or admission.is_cached(member.video)
            earlier = self.failed.pop(member.video, None) if is_outdated else None
            admission.let_go(member, keeps_draft=saved is not None)
            if fetch.batch and not fetch.is_stopped and (failure := failures.get(member.video)):
                count, now = earlier.count + 1 if earlier else 1, self._edge.clock.uptime()
                self.failed[member.video] = FailedBatch(fetch.batch, failure, whole, count, now)
        while len(self.failed) > MAX_FAILED:
            del self.failed[next(iter(self.failed))]

    def tidy(self) -> None:
        """Put away the oldest batches that nobody watches, and take up committed ones while there is room."""
        if self.is_stopping:
            return
        now = asyncio.get_running_loop().time()
        spare = [live for live in self._live if live.is_background and not live.fetch.is_stopped]
        spare = [live for live in spare if not live.fetch.steering.has_players]
        trial_bytes = 0
        for count, live in enumerate(reversed(spare), 1):
            fetch, is_on_trial = live.fetch, not live.fetch.life.has_committed
            trial_bytes += fetch.size * is_on_trial
            is_old = now - max(live.began, fetch.steering.answered) > IDLE_SECONDS
            if count > MAX_BACKGROUND or (is_on_trial and (is_old or trial_bytes > self._room)):
                fetch.stop()
        # They go on unasked: if only a viewer took them up, that would show that the real video was unfinished.
        owed = [key for key, saved in self.records.put_away.items() if saved.is_committed and not saved.has_ended]
        running = sum(live.fetch.life.is_left and live.fetch.life.has_committed for live in self._live)
        for key in owed[: max(0, MAX_BACKGROUND // 2 - running)]:
            self.take_up(key, "")
        self.records.prune(self._edge.clock.now(), self._room)


def failure_of(member: Member) -> Failure | None:
    return member.download.failure or (Failure(NO_ROOM, 507) if member.download.body.has_lost_bytes else None)
