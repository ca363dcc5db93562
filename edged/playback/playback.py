"""Finds the bytes that a player asks for: in the cache, in a batch on its way, or by starting one."""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from edged.background.downloads import Downloads, next_beat
from edged.background.troubles import troubles
from edged.config import Config
from edged.fetch.batches.batch import BatchFetch
from edged.fetch.batches.dispatch import Dispatcher
from edged.fetch.batches.failed import failure_of
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.states import BatchState
from edged.fetch.batches.whereabouts import Arriving, Broken, Whereabouts
from edged.fetch.members.member import Member
from edged.fetch.urls import TOP
from edged.live.edge import LiveEdge
from edged.playback.limits import require_allowance
from edged.playback.misses import Misses
from edged.playback.next_episodes import NextEpisodes
from edged.playback.views import Playable, View, Viewer, Views
from edged.store.media import StoredVideo

EXPIRY_SECONDS = 10


class Opened(NamedTuple):
    source: Playable
    steered: Arriving | None = None  # by its player; never a fetch ahead, in which no viewer may show


class Playback:
    def __init__(self, edge: LiveEdge, config: Config) -> None:
        self.catalog, self.recorder, self.clock = edge.catalog, edge.recorder, edge.clock
        self._decisions, self._allowance, self._health = edge.decisions, edge.allowance, edge.health
        batches = self.batches = Batches(edge, config)
        dispatcher = self.dispatcher = Dispatcher(batches, edge.lists.queue, edge.catalog, edge.recorder)
        hours = config.origin.background_hours
        self.downloads = Downloads(
            edge.lists.queue, batches, dispatcher, edge.catalog, edge.plan, edge.allowance, hours, edge.clock
        )
        self.misses = Misses(
            config.players, batches, dispatcher, edge.catalog, edge.decisions, edge.allowance, edge.clock
        )
        self.next_episodes = NextEpisodes(
            edge.decisions, edge.catalog, edge.cached, self.downloads, self.misses, edge.allowance
        )
        self.connections: Counter[str] = Counter()  # by address
        self.views = Views()
        self.on_played_through: list[Callable[[str], None]] = []  # each is given the video

    def gauges(self) -> dict[str, int]:
        return {"batches": self.batches.working(), "connections": self.connections.total()}

    async def expire_views(self) -> None:
        while True:
            await asyncio.sleep(EXPIRY_SECONDS)
            self.views.expire(self.clock.uptime())
            self.batches.tidy()

    async def run_queue(self) -> None:
        while True:
            self.downloads.step()
            queue = self.downloads.queue
            self._health.downloads = troubles(queue, self.downloads.conditions()) if queue.batches else ()
            await next_beat()

    async def close(self) -> None:
        await self.next_episodes.close()
        await self.batches.close()

    def at_hand(self, video: str) -> Playable | None:
        """A video that can be read without a request to the origin."""
        found = self.batches.locate(video)
        if isinstance(found, Arriving):
            return found.member
        return found if isinstance(found, StoredVideo) else None

    async def open(self, video: str, name: str, viewer: Viewer, view: View) -> Opened:
        """Find the video, and count the view if it is new."""
        opened = None
        while opened is None:
            match found := self.misses.locate(video, name, view):
                case StoredVideo():
                    passing = self.batches.passing(video)
                    opened = self._attend(found, passing, viewer) if passing else Opened(found)
                case Arriving(member, fetch):
                    if not view.is_counted and fetch.placement.is_settled and not fetch.life.has_committed:
                        self._take_up_trial(fetch, view)
                    fetch.placement.watch(video)
                    opened = self._attend(member, found, viewer)
                case _ if view.source and _can_serve(view.source, name) and not _asks_again(found, name):
                    opened = Opened(view.source)
                case _:
                    await self.misses.remedy(video, name, viewer, view, found)
        if not view.is_counted:
            view.is_counted = True
            self._decisions.join(video, viewer.address, hit=view.began_as_hit)
        if not view.has_begun:
            view.has_begun = True
            self.next_episodes.plan(video, viewer, view)
        self.views.hold(view, opened.source)
        view.has_segments |= name != TOP
        return opened

    def _take_up_trial(self, fetch: BatchFetch, view: View) -> None:
        """The view makes the batch go on, which the provider sees. So it is no hit."""
        view.began_as_hit = False
        if fetch.life.state is BatchState.PAUSED:
            require_allowance(self._allowance)  # or a day's trials could all run to their ends on a spent allowance

    def _attend(self, source: Playable, found: Arriving, viewer: Viewer) -> Opened:
        if found.fetch.is_ahead:
            return Opened(source)
        found.fetch.playhead.attend(viewer.address)
        return Opened(source, found)


def _asks_again(found: Whereabouts, name: str) -> bool:
    return isinstance(found, Broken) and name in found.member.download.refused


def _can_serve(source: Playable, name: str) -> bool:
    """A view keeps a video that is evicted or declined. Of one that failed, the segments that came still play."""
    if not isinstance(source, Member):
        return True
    download = source.download
    if download.body.file is None and not download.body.in_memory:
        return False
    if not failure_of(source):
        return download.is_finished
    part = download.parts.get(name)
    return bool(part and name != TOP and download.available(part, 0) == part.size and not download.body.has_lost_bytes)
