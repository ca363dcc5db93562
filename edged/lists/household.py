"""All the lists of one edge, and their job."""

import asyncio

from edged.config import Config
from edged.lists.following import Following
from edged.lists.history import HomeHistory
from edged.lists.later import BEAT_SECONDS, WatchLater
from edged.lists.limits import MAX_HIDDEN, require_place
from edged.live.edge import LiveEdge
from edged.playback.playback import Playback
from edged.store.lists import HiddenChannel


class HouseholdLists:
    def __init__(self, edge: LiveEdge, playback: Playback, config: Config) -> None:
        self.later, self.following = WatchLater(edge, playback, config), Following(edge)
        self.history = HomeHistory(edge.lists.history, edge.clock) if config.library.history else None
        self.hidden = edge.lists.hidden  # only pages read it, so neither decoys nor syncs change
        self._edge = edge
        edge.plan.update()
        playback.on_played_through.append(self._note_played)

    async def hide(self, channel: str) -> None:
        if channel not in self.hidden:
            require_place(self.hidden, MAX_HIDDEN, "hidden channels")
            await self.hidden.write(channel, HiddenChannel(self._edge.clock.now()))

    async def work(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await asyncio.sleep(BEAT_SECONDS - asyncio.get_running_loop().time() % BEAT_SECONDS)
            self.following.keep_up()
            self._edge.plan.update()  # also outside the background hours, since it says what the cache must keep
            await self.later.step()

    def _note_played(self, video: str) -> None:
        self.later.items.write_soon(video, None)
        if self.history and (entry := self._edge.catalog.entry(video)):
            self.history.save(video, entry.duration or 1, entry.duration or 1)
