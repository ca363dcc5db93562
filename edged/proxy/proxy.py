"""Finds the bytes that a player asks for: in the cache, in a batch on its way, or by starting one."""

import asyncio
import logging
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from edged.config import Config
from edged.core.settings import DAY
from edged.daemon.live_edge import LiveEdge
from edged.fetch.admission import CacheAdmission
from edged.fetch.batch import BatchFetch
from edged.fetch.body import StorageDecision
from edged.fetch.failures import NO_ROOM, Failure
from edged.fetch.member import Member
from edged.fetch.steering import Steering
from edged.fetch.upstream import RateLimit
from edged.fetch.urls import TOP
from edged.proxy.limits import AllowanceSpent, MissLimits
from edged.proxy.views import Playable, View, Views
from edged.sources.entry import Entry
from edged.store.log import Batch
from edged.store.media import MediaStore
from edged.store.state import MEDIA_FOLDER
from edged.store.writer import WriteFailed

EXPIRY_SECONDS = 10
MAX_BACK_OFFS = 1024
RETRY_SECONDS = (0, 5, 15, 60, 300)  # after a video's first, second, ... failed batch
_LINGER_SECONDS = 2  # that a retry waits for the rest of its failed batch

logger = logging.getLogger(__name__)


@dataclass
class _BackOff:
    """A batch whose real video failed. Fresh decoys for a retry would leave that video the only one in both."""

    batch: Batch
    failure: Failure
    count: int
    time: float


class Proxy:
    def __init__(self, edge: LiveEdge, config: Config) -> None:
        self.edge = edge
        self.admission = CacheAdmission(edge, MediaStore(config.state_dir / MEDIA_FOLDER))
        self.connections: Counter[str] = Counter()  # by address
        self._origin = config.origin
        self._limits = MissLimits(config.players)
        self._rate = RateLimit(config.origin.rate_limit)
        self.views = Views()
        self._tasks: dict[BatchFetch, asyncio.Task[None]] = {}
        self._arriving: dict[str, tuple[Member, BatchFetch]] = {}
        self._starting: dict[str, asyncio.Future[Failure | None]] = {}
        self._back_offs: dict[str, _BackOff] = {}
        self._is_stopping = False

    def gauges(self) -> dict[str, int]:
        return {"batches": len(self._tasks), "connections": self.connections.total()}

    async def idle(self) -> None:
        """Wait until no batch runs."""
        while self._tasks:
            await asyncio.wait(self._tasks.values())

    async def expire_views(self) -> None:
        while True:
            await asyncio.sleep(EXPIRY_SECONDS)
            self.views.expire(self.edge.clock.uptime())

    async def stop(self) -> None:
        self._is_stopping = True
        while self._tasks:  # again and again, since a new batch has no members to stop yet
            for fetch in self._tasks:
                fetch.stop()
            await asyncio.wait(self._tasks.values(), timeout=0.1)
        self.admission.disk.close()

    def at_hand(self, video: str) -> Playable | None:
        """A video that can be read without a new batch. One whose batch still runs is read through that batch."""
        if arriving := self._arriving.get(video):
            download = arriving[0].download
            if download.body.storage is not StorageDecision.DISCARDED and not download.failure:
                return arriving[0]
        return self.admission.stored(video)

    def steering(self, member: Member) -> Steering | None:
        current, fetch = self._arriving.get(member.video, (None, None))
        return fetch.steering if fetch and current is member else None

    async def open(self, video: str, name: str, address: str, view: View) -> Playable:
        """Find the video, and count the view if it is new."""
        source = self.at_hand(video) or (view.source if _can_serve(view.source, name) else None)
        while source is None:
            if starting := self._starting.get(video):
                if failure := await asyncio.shield(starting):
                    raise failure.copy()
            else:
                await self._miss(video, address, view)
            source = self.at_hand(video)
        if not view.is_counted:
            view.is_counted = True
            self.edge.join(video, address)
        if isinstance(source, Member) and self.steering(source):
            self.admission.watched.add(source)
        self.views.hold(view, source)
        view.has_segments |= name != TOP
        return source

    async def fetch_ahead(self, video: str) -> bool:
        """Fetch a video on public grounds, even if it is cached. False if it failed or the allowance is spent."""
        entry, allowance = self.edge.entry(video), self._origin.daily_decoy_allowance
        if not entry or self._is_stopping or (allowance is not None and self.edge.decoy_bytes_today() >= allowance):
            return False
        member = self._member(entry)
        fetch = BatchFetch(Batch(0, (video,), "", (), "bare"), [member], self.edge, self.admission, self._rate)
        task = self._tasks[fetch] = asyncio.create_task(self._run(fetch, ExitStack()), name="batch")
        await asyncio.shield(task)
        return not member.download.failure

    async def _miss(self, video: str, address: str, view: View) -> None:
        """Start a batch. Whoever asks for the same video meanwhile shares the outcome."""
        self._limits.spend(address, self.edge.clock.uptime())
        starting = self._starting[video] = asyncio.get_running_loop().create_future()
        failure = None
        try:
            await self._await_retry(video)
            await self._limits.acquire(address)
            with ExitStack() as slot:
                slot.callback(self._limits.release, address)
                if not self.at_hand(video) and (batch := await self._draw(video, address)):
                    view.is_counted, view.began_as_hit = True, False
                    self._launch(batch, slot)
        except Failure as error:
            failure = error.copy()
            raise
        finally:
            del self._starting[video]
            starting.set_result(failure)

    async def _await_retry(self, video: str) -> None:
        member, fetch = self._arriving.get(video, (None, None))
        if member and fetch and member.download.failure and fetch.batch.real == video:
            _, running = await asyncio.wait([self._tasks[fetch]], timeout=_LINGER_SECONDS)
            if running:
                raise member.download.failure.copy()
        if back_off := self._back_offs.get(video):
            wait = back_off.time + RETRY_SECONDS[min(back_off.count, len(RETRY_SECONDS)) - 1] - self.edge.clock.uptime()
            if wait > 0:
                raise Failure(str(back_off.failure), back_off.failure.status, wait)

    async def _draw(self, video: str, address: str) -> Batch | None:
        bare = self._must_go_bare()
        if not bare and (back_off := self._back_offs.get(video)):
            return self.edge.repeat(back_off.batch)
        self.edge.drop(video)
        try:
            batch = await self.edge.view(video, address, bare=bare)
        except WriteFailed as error:
            raise Failure(f"nothing can be fetched: {error}", 503) from None
        if bare:
            logger.warning("A video is fetched without decoys, because today's decoy allowance is spent")
        return batch

    def _must_go_bare(self) -> bool:
        allowance = self._origin.daily_decoy_allowance
        if allowance is None or self.edge.decoy_bytes_today() < allowance:
            return False
        if self._origin.when_spent == "refuse":
            message = "today's decoy allowance is spent, so only cached videos play until midnight UTC"
            raise AllowanceSpent(message, 503, DAY - self.edge.clock.now() % DAY)
        return True

    def _launch(self, batch: Batch, slot: ExitStack) -> None:
        if self._is_stopping:
            raise Failure("the edge is stopping", 503)
        members = [self._member(entry) for video in batch.members if (entry := self.edge.entry(video))]
        if batch.real not in (member.video for member in members):
            raise Failure("this video has just left the catalog", 404)
        fetch = BatchFetch(batch, members, self.edge, self.admission, self._rate)
        for member in members:
            if member.download.body.storage is not StorageDecision.DISCARDED:
                self._arriving[member.video] = member, fetch
        self._tasks[fetch] = asyncio.create_task(self._run(fetch, slot.pop_all()), name="batch")

    def _member(self, entry: Entry) -> Member:
        member = Member(entry.id, partial(self._latest_url, entry), entry.size, self._origin, self.admission.disk)
        if self.at_hand(entry.id):  # it is fetched all the same, or the batch would have a gap
            member.download.body.discard()
        return member

    def _latest_url(self, entry: Entry) -> str:
        return (self.edge.entry(entry.id) or entry).url

    async def _run(self, fetch: BatchFetch, slot: ExitStack) -> None:
        try:
            await fetch.run()
        finally:
            del self._tasks[fetch]
            slot.close()
            for member in fetch.members:
                if self._arriving.get(member.video, (None,))[0] is member:
                    del self._arriving[member.video]
                if member.video == fetch.batch.real:
                    self._remember(fetch.batch, _failure_of(member))

    def _remember(self, batch: Batch, failure: Failure | None) -> None:
        earlier = self._back_offs.pop(batch.real, None)
        if failure:
            count = earlier.count + 1 if earlier else 1
            self._back_offs[batch.real] = _BackOff(batch, failure, count, self.edge.clock.uptime())
        if len(self._back_offs) > MAX_BACK_OFFS:
            del self._back_offs[next(iter(self._back_offs))]


def _failure_of(member: Member) -> Failure | None:
    return member.download.failure or (Failure(NO_ROOM, 507) if member.download.body.has_lost_bytes else None)


def _can_serve(source: Playable | None, name: str) -> bool:
    """Of a video that failed, the segments that did arrive still play."""
    if not isinstance(source, Member) or not _failure_of(source):
        return source is not None
    download = source.download
    part = download.parts.get(name)
    return bool(part and name != TOP and download.available(part, 0) == part.size and not download.body.has_lost_bytes)
