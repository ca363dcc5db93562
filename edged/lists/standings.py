"""Where each video of Watch later stands, for its page."""

from collections.abc import Container, Mapping
from enum import Enum, auto
from typing import NamedTuple

from edged.background.downloads import Downloads
from edged.background.queue import Conditions, Obstacle
from edged.fetch.batches.registry import Batches
from edged.fetch.batches.whereabouts import Arriving, is_on_trial
from edged.fetch.members.member import Member
from edged.kinds import BatchKind
from edged.live.ahead import LivePlan
from edged.live.cache_index import CacheIndex
from edged.live.catalog import LiveCatalog
from edged.store.lists import LaterVideo, QueuedBatch, QueueState

LOST = "its download was cut short, or it is no longer in the cache, which may have become too small"


class Stage(Enum):
    READY = auto()
    FETCHING = auto()
    QUEUED = auto()
    AWAITS_PLAN = auto()  # it is to be fetched ahead, which needs no decoys
    AWAITS_CIRCLE = auto()
    IN_PARTS = auto()  # as each day's allowance permits
    FAILED = auto()
    UNLISTED = auto()


class Standing(NamedTuple):
    video: str
    stage: Stage | Obstacle
    share: float = 0  # of it that has arrived
    problem: str = ""


class Standings:
    def __init__(
        self,
        items: Mapping[str, LaterVideo],
        put_off: Container[str],
        catalog: LiveCatalog,
        cached: CacheIndex,
        plan: LivePlan,
        batches: Batches,
        downloads: Downloads,
    ) -> None:
        self._items, self._put_off, self._catalog, self._cached = items, put_off, catalog, cached
        self._plan, self._batches, self._downloads = plan, batches, downloads

    def all(self) -> list[Standing]:
        """In the order of fetching."""
        conditions = self._downloads.conditions()
        return [self._standing(video, conditions) for video in self._items]

    def of(self, video: str) -> Standing | None:
        return self._standing(video, self._downloads.conditions()) if video in self._items else None

    def is_planned(self, video: str) -> bool:
        if (queued := self._downloads.owing(video)) and queued.kind is BatchKind.AHEAD:
            return queued.state is not QueueState.GIVEN_UP
        return self._plan.awaits(video)

    def _standing(self, video: str, conditions: Conditions) -> Standing:
        item, found, queued = self._items[video], self._batches.locate(video), self._downloads.owing(video)
        if not self._catalog.entry(video):
            return Standing(video, Stage.UNLISTED)
        if video in self._cached:
            return Standing(video, Stage.READY, 1)
        if queued and self._downloads.queue.is_offline(queued, conditions):
            return Standing(video, Obstacle.OUTAGE)
        if isinstance(found, Arriving) and (item.is_served or not is_on_trial(found)):
            return Standing(video, Stage.FETCHING, _share_of(found.member))
        if queued and queued.state is not QueueState.GIVEN_UP:
            return self._in_queue(video, queued, conditions)
        if self.is_planned(video):
            return Standing(video, Stage.AWAITS_PLAN)
        if video in self._put_off:
            return Standing(video, Stage.AWAITS_CIRCLE)
        if item.is_served:
            return Standing(video, Stage.FAILED, problem=queued.problem if queued else item.problem or LOST)
        return Standing(video, self._downloads.obstacle(BatchKind.LATER, video, conditions) or Stage.QUEUED)

    def _in_queue(self, video: str, queued: QueuedBatch, conditions: Conditions) -> Standing:
        if queued.state is QueueState.RUNNING:  # in which this member has failed, or is being thrown away
            return Standing(video, Obstacle.RETRY if self._items[video].is_served else Obstacle.LINK, 0, queued.problem)
        obstacle = self._downloads.queue.obstacle(queued, conditions)
        if obstacle is Obstacle.ALLOWANCE and queued.kind is BatchKind.AHEAD and (cost := queued.costs.get(video)):
            return Standing(video, Stage.IN_PARTS, min(cost.spent / max(cost.size, 1), 0.99))
        return Standing(video, obstacle or Stage.QUEUED, problem=queued.problem)


def _share_of(member: Member) -> float:
    download = member.download
    size = download.schedule.estimate_size() if download.schedule else 0
    return min(download.body.arrived.count() / size, 0.99) if size else 0
