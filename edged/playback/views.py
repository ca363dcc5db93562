"""Groups a player's many requests into one view."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

from edged.fetch.members.captions import CAPTION_NUMBERS
from edged.fetch.members.member import Member
from edged.playback.answers import Sender
from edged.store.media import StoredVideo

IDLE_SECONDS = 1800  # a longer pause makes a new view
MAX_REPLAYS = 20  # without such a pause, so that a player stuck in a loop does not swamp the counts
MAX_VIEWS = 4096
MAX_HOLDING = 128  # views that keep a video's file open
_DONE_SECONDS = 30

Playable = StoredVideo | Member


class Viewer(NamedTuple):
    address: str
    agent: int  # a hash of its User-Agent


@dataclass(slots=True)
class View:
    seen: float
    source: Playable | None = None  # held, so that the viewer can finish a video that is evicted or was never cached
    sent: int = 0  # bytes
    answering: Sender | None = None  # its latest request, whose bytes are not yet among those
    has_segments: bool = False
    replays: int = 0
    has_begun: bool = False  # a request of it has found the video
    is_counted: bool = False
    failure: str = ""  # of its latest request
    began_as_hit: bool = True  # it caused no request to the origin
    needs_steering: bool = False  # a fetch ahead has been too slow for it
    final_share: float = 0  # `share_read`, as it was when the source was let go

    def let_go(self) -> None:
        self.final_share, self.source = self.share_read, None

    @property
    def share_read(self) -> float:
        if self.source is None:
            return self.final_share
        if self.is_read_through:
            return 1
        sent = self.sent + (self.answering.sent if self.answering else 0)
        if isinstance(self.source, Member):
            schedule = self.source.download.schedule
            return sent / max(1, schedule.estimate_size()) if schedule else 0
        return sent / max(1, self.source.layout.size)

    @property
    def is_read_through(self) -> bool:
        if isinstance(self.source, Member):
            return self.source.download.is_whole and self.sent >= self.source.download.media_bytes
        if self.source is None:
            return True
        layout, media_bytes = self.source.layout, self.source.layout.size
        for name in layout.parts.keys() & CAPTION_NUMBERS.keys():  # this goes through the smaller of the two
            media_bytes -= layout.parts[name].size
        return self.sent >= media_bytes


class Views:
    def __init__(self) -> None:
        self._views: OrderedDict[tuple[Viewer, str], View] = OrderedDict()  # the longest idle first
        self._holding: OrderedDict[int, View] = OrderedDict()

    def enter(self, viewer: Viewer, video: str, now: float, *, from_the_top: bool) -> View:
        """The view that a request belongs to. `from_the_top` says that it asks for the whole of `/v/{id}`."""
        view = self._views.pop((viewer, video), None)
        if view is None or now - view.seen > IDLE_SECONDS:
            view = View(now)
        elif from_the_top and view.replays < MAX_REPLAYS and view.sent and (view.has_segments or view.is_read_through):
            view.let_go()
            view = View(now, replays=view.replays + 1)
        view.seen = now
        self._views[viewer, video] = view
        if len(self._views) > MAX_VIEWS:
            self._views.popitem(last=False)
        return view

    def last_failure(self, viewer: Viewer, video: str) -> str:
        view = self._views.get((viewer, video))
        return view.failure if view else ""

    def source(self, viewer: Viewer, video: str) -> Playable | None:
        view = self._views.get((viewer, video))
        return view.source if view else None

    def hold(self, view: View, source: Playable) -> None:
        view.source = source
        self._holding[id(view)] = view
        self._holding.move_to_end(id(view))
        if len(self._holding) > MAX_HOLDING:
            self._holding.popitem(last=False)[1].let_go()

    def expire(self, now: float) -> None:
        for key, view in list(self._holding.items()):
            if now - view.seen > (_DONE_SECONDS if view.is_read_through else IDLE_SECONDS):
                self._holding.pop(key).let_go()
        while self._views and now - next(iter(self._views.values())).seen > IDLE_SECONDS:
            self._views.popitem(last=False)
