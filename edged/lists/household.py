"""All the lists of one edge, and their job."""

from edged.background.downloads import next_beat
from edged.config import Config
from edged.lists.following import Following
from edged.lists.history import HomeHistory
from edged.lists.later import WatchLater
from edged.lists.limits import MAX_HIDDEN, require_room
from edged.live.edge import LiveEdge
from edged.playback.playback import Playback
from edged.store.lists import HiddenChannel


class HouseholdLists:
    def __init__(self, edge: LiveEdge, playback: Playback, config: Config) -> None:
        self.later, self.following = WatchLater(edge, playback), Following(edge)
        self.history = HomeHistory(edge.lists.history, edge.clock) if config.library.history else None
        self.hidden = edge.lists.hidden  # only pages read it, so neither decoys nor syncs change
        self._catalog, self._plan, self._health, self._clock = edge.catalog, edge.plan, edge.health, edge.clock
        edge.plan.update()
        playback.on_played_through.append(self._note_played)

    async def hide(self, channel: str) -> None:
        if channel not in self.hidden:
            require_room(self.hidden, MAX_HIDDEN, "hidden channels")
            await self.hidden.write(channel, HiddenChannel(self._clock.now()))

    async def work(self) -> None:
        """Runs until it is cancelled."""
        while True:
            await next_beat()
            self.following.keep_up()
            self._plan.update()  # also outside the background hours, since it says what the cache must keep
            self._health.uploads_without_room = self.following.without_room()
            await self.later.step()

    def _note_played(self, video: str) -> None:
        self.later.items.write_soon(video, None)
        if self.history and (entry := self._catalog.entry(video)):
            self.history.save(video, entry.duration or 1, entry.duration or 1)
