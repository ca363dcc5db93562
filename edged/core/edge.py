"""One edge's decisions. The daemon and replay both drive this class, and nothing else decides."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.ahead import FAVOUR
from edged.core.arrays import Floats, Ints, Saved, Snapshot
from edged.core.cache import Admission
from edged.core.components import Chooser, Company, Component, Context, Occasion, Predictor, ShowChooser
from edged.core.counts import ViewCounts
from edged.core.metadata import CatalogMetadata
from edged.core.model import Learner, Model, Window
from edged.core.next_episode import Plan, draw_delay, next_episodes, plan_run_on
from edged.core.settings import HOUR

MOST_PENDING = 200_000  # views or fetches kept for the next window; the older half goes when nobody asks for one
LONGEST_STEP = 366 * 24.0  # hours; a longer jump of the clock forgets no more than this one
LONGEST_PAUSE = HOUR  # in an episode, for which the cache still holds on to the next one


class SlotBatch(NamedTuple):
    members: list[int]  # the real video and its decoys, shuffled: the order to send them in
    real: int
    charged: list[int]  # their charges are in the ledger, and must be durable before any member is sent


class EarlyBatch(NamedTuple):
    batch: SlotBatch
    is_wanted: bool  # its real video is the viewer's next episode, and not a companion that runs on
    then: Plan | None


class EdgeCore(Saved):
    """Not thread-safe. `now` is Unix seconds from a clock that may jump either way."""

    SAVED = ("hours", "last_now", "view_hours", "view_videos", "fetch_hours", "fetch_videos")

    def __init__(
        self,
        metadata: CatalogMetadata,
        context: Context,
        predictor: Predictor,
        chooser: Chooser | None,
        learner: Learner | None,
        *,
        early: bool = False,
    ) -> None:
        """With `early`, and a chooser that can, next episodes come in early batches."""
        self._shows = chooser if early and isinstance(chooser, ShowChooser) else None
        self.counts, self.ahead = ViewCounts(), context.ahead
        self.cache, self.ledger, self._rng = context.cache, context.ledger, context.rng
        self.predictor, self.chooser, self.learner = predictor, chooser, learner
        self._parts: list[Component] = [predictor] if chooser is None else [predictor, chooser]
        self.model = learner.initial(len(metadata)) if learner else None
        self.hours = 0.0
        self.last_now = np.inf  # so that the first request takes no time
        self.view_hours: list[float] = []
        self.view_videos: list[int] = []
        self.fetch_hours: list[float] = []
        self.fetch_videos: list[int] = []
        self.up_next: dict[int, float] = {}  # wanted episodes that nobody has begun, each with when it is given up
        self.set_metadata(metadata)

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        """Take a new catalog. Slots are only ever added; the ledger and the model keep what they know."""
        self.metadata = metadata
        self.cache.resize(len(metadata))
        self.ledger.resize(len(metadata))
        self.counts.set_metadata(metadata)
        self.ahead.set_metadata(metadata)
        for part in self._parts:
            part.set_metadata(metadata)
        self.update_forecast()
        if self.model is not None:
            self.adopt(self.model)

    def set_counts(self, videos: Ints, totals: Ints, now: float) -> None:
        """Take a reading of the provider's running totals, which may be of only some videos, each once."""
        self.counts.read(videos, totals, now)
        self.update_forecast()

    def update_forecast(self) -> None:
        """Catch up with `counts`, which the edges of a replay share and which is read once for all of them."""
        forecast = self.counts.forecast()
        self.ahead.set_forecast(forecast)
        for part in self._parts:
            part.set_forecast(forecast)

    def prepare(self, model: Model) -> None:
        """Make a later `adopt` of this model quick. Unlike the other methods, this one may run in another thread."""
        if len(model.rows) == len(self.metadata):
            for part in self._parts:
                part.prepare(model)

    def adopt(self, model: Model) -> None:
        """Use `model`, whose rows are in this edge's slots; slots that it lacks count as unseen."""
        if self.learner is None:
            raise ValueError("this policy has no model")
        if len(model.rows) != len(self.metadata):
            slots = np.arange(len(self.metadata))
            model = self.learner.reindexed(model, np.where(slots < len(model.rows), slots, -1))
        self.model = model
        for part in self._parts:
            part.adopt(model)

    def request(self, video: int, now: float, avoid: Collection[int] = ()) -> SlotBatch | None:
        """`draw` a batch that is sure to be sent."""
        batch = self.draw(video, now, avoid)
        if batch is not None:
            self.sent(batch.members)
        return batch

    def draw(self, video: int, now: float, avoid: Collection[int] = (), beside: Sequence[int] = ()) -> SlotBatch | None:
        """Count one view. None is a hit; a miss gets the batch to fetch, with no decoy from `avoid`."""
        # Decoys are chosen before the view counts, so that they do not lean toward the real video.
        batch = None if video in self.cache else self.draw_batch(video, now, avoid, beside)
        self.observe(video, now)
        return batch

    def draw_batch(self, video: int, now: float, avoid: Collection[int] = (), beside: Sequence[int] = ()) -> SlotBatch:
        """For a video that is not cached. It counts no view. The decoys begin with `beside`, if the chooser can."""
        hours = self._tick(now)
        if beside and isinstance(self.chooser, ShowChooser):
            decoys, charged = self.chooser.choose_beside(Occasion(video, now, hours, avoid), Company([*beside], []))
        else:
            decoys, charged = self.chooser.choose(video, now, hours, avoid) if self.chooser else ([], [])
        self.ledger.charge(charged)
        members = self._rng.shuffled([video, *decoys]) if decoys else [video]
        return SlotBatch(members, video, charged)

    def plan_next(self, video: int, now: float) -> Plan | None:
        """For a view that begins now: when the next episode's batch is due, if at all. See `next_episode`."""
        if not self._shows or not self._next_episodes(video, now):
            return None
        return Plan(video, draw_delay(self.metadata, self._shows.batch_of(video), self._rng))

    def draw_next(self, plan: Plan, now: float, avoid: Collection[int] = ()) -> EarlyBatch | None:
        """The batch that a plan is due for, with no member from `avoid`. As after `draw`, call `sent` if it leaves."""
        if not self._shows or not (successors := self._next_episodes(plan.after, now, avoid)):
            return None
        is_wanted = plan.is_watched and plan.after in successors
        real = successors[plan.after] if plan.after in successors else self._rng.shuffled([*successors.values()])[0]
        run_out = [member for member in self._shows.batch_of(plan.after) if member not in successors]
        company = Company([video for video in successors.values() if video != real], run_out)
        decoys, charged = self._shows.choose_beside(Occasion(real, now, self._tick(now), avoid), company)
        self.ledger.charge(charged)
        members = self._rng.shuffled([real, *decoys])
        if is_wanted:
            self.hold_next(real, self.metadata.seconds(plan.after) + LONGEST_PAUSE)
        then = None if is_wanted else plan_run_on(self.metadata, real, members, self._rng)
        return EarlyBatch(SlotBatch(members, real, charged), is_wanted, then)

    def hold_next(self, video: int, seconds: float) -> None:
        """A viewer is about to reach this episode, so it is not evicted for so long."""
        self.up_next[video] = self.hours + seconds / HOUR

    def _next_episodes(self, video: int, now: float, avoid: Collection[int] = ()) -> dict[int, int]:
        """The next episodes of the video's batch, by member, if there is cause to fetch them."""
        assert self._shows
        if not self.metadata.is_in_order(video):
            return {}
        successors = next_episodes(self.metadata, self._shows.batch_of(video), now, avoid)
        is_missing = video in successors and successors[video] not in self.cache
        return successors if is_missing or self._shows.awaits(video, successors.values()) else {}

    def sent(self, members: Sequence[int]) -> None:
        """Count a drawn batch as fetched. One that never left must not count: the provider has not seen it."""
        self._keep_pending(self.fetch_hours, self.fetch_videos, members)
        self.ahead.earn(self._earning(members))
        self.ahead.hear(members)

    def withdraw(self, members: Sequence[int]) -> None:
        """Undo the last `sent`, for a batch that did not leave after all. Its charges stay."""
        if self.fetch_videos[-len(members) :] == list(members):
            del self.fetch_videos[-len(members) :], self.fetch_hours[-len(members) :]
        if self.ahead.heard[-1:] == [min(members)]:
            self.ahead.heard.pop()
        self.ahead.earn(-self._earning(members))

    def _earning(self, members: Sequence[int]) -> int:
        """Episodes that can come early earn no fetching ahead, which pays for the early batches that nobody watches.

        It goes by the members, so that fetching ahead does not show which batches were early.
        """
        metadata = self.metadata
        later = [member for member in members if metadata.previous_episode.item(member) >= 0] if self._shows else []
        return len(members) - sum(metadata.seconds(member) > 0 for member in later)

    def remember(self, real: int, decoys: list[int]) -> None:
        """Take in a batch that was sent after the snapshot was made, so that later ones agree with it."""
        if self.chooser:
            self.chooser.remember(real, decoys)

    def observe(self, video: int, now: float) -> None:
        """Count one view without deciding anything, as for a bare fetch."""
        self.up_next.pop(video, None)
        self.predictor.observe(video, self._tick(now), video in self.cache)
        self._keep_pending(self.view_hours, self.view_videos, (video,))

    def observe_in_circle(self, video: int, now: float) -> None:
        """Count one view for the cohort, and not for the cache: in a circle, what an edge keeps must not be its own."""
        self._tick(now)
        self._keep_pending(self.view_hours, self.view_videos, (video,))

    def join_circle(self, video: int, now: float) -> None:
        """The circle fetches this video. Every edge counts that as a view, so that all keep the same."""
        self.predictor.observe(video, self._tick(now), video in self.cache)
        self.sent([video])

    def next_in_circle(self, video: int, now: float) -> int | None:
        """The episode for the circle to fetch when this one's plan is due."""
        successors = next_episodes(self.metadata, [video], now).get(video)
        return None if successors is None or successors in self.cache else successors

    def was_among_decoys(self, video: int) -> bool:
        """Whether it was the real video of a batch that is remembered."""
        return video >= 0 and isinstance(self.chooser, ShowChooser) and self.chooser.awaits(video, ())

    def admit(
        self, offers: Sequence[tuple[int, int]], now: float, pinned: Collection[int] = (), wanted: Collection[int] = ()
    ) -> Admission:
        """Offer fetched (video, size) pairs, none of them cached, to the cache.

        No video in `pinned` is evicted, and one in `wanted` is kept if it can fit at all. Nor is an episode evicted
        that a viewer is about to reach: its miss would repeat the batch just as the episode before it ends.
        """
        held = len(self.cache.sizes)
        videos = self.cache.slots_and([video for video, _ in offers])
        utility = self.utility(videos, now)
        if self.ahead.is_by_popularity:
            utility[self.ahead.fetched.take(videos)] *= FAVOUR
        worth = [np.inf] * len(offers) if self.predictor.admits_all else utility[held:].tolist()
        if needed := self.ahead.promised.union(wanted) if wanted else self.ahead.promised:
            worth = [np.inf if video in needed else each for (video, _), each in zip(offers, worth, strict=True)]
            pinned = needed.union(pinned)
        if self.up_next:
            self.up_next = {video: until for video, until in self.up_next.items() if until > self.hours}
            pinned = {*pinned, *self.up_next}
        return self.cache.replace(offers, worth, utility[:held], pinned)

    def utility(self, videos: Ints, now: float) -> Floats:
        return self.predictor.utility(videos, self._tick(now))

    def close_window(self, now: float, span: float) -> Window:
        """Hand out the traffic of the last `span` seconds that no earlier window had, and forget all older traffic.

        Save a snapshot before anything made from the window leaves the edge, or a crash could bring its views back.
        """
        start = self._tick(now) - span / HOUR
        times, fetch_times = np.array(self.view_hours) - start, np.array(self.fetch_hours) - start
        inside = -1e-9  # rounding must not drop a view made at the window's first instant
        window = Window(
            span / HOUR,
            times[times >= inside].clip(0),
            np.array(self.view_videos, np.int64)[times >= inside],
            np.array(self.fetch_videos, np.int64)[fetch_times >= inside],
        )
        self.view_hours, self.view_videos, self.fetch_hours, self.fetch_videos = [], [], [], []
        return self.predictor.with_history(window, self.hours)

    def snapshot(self) -> Snapshot:
        """A copy of all viewing history and view counts in the core. The ledger, the cache and the model are not."""
        snapshot = self.save("edge") | self.counts.save("counts") | self.ahead.save("ahead")
        for part in self._parts:
            snapshot |= part.save(part.name)
        return snapshot

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Take over a snapshot, also one made with fewer slots or under another policy."""
        self.load("edge", snapshot)
        self.counts.load("counts", snapshot)
        self.ahead.load("ahead", snapshot)
        for part in self._parts:
            part.load(part.name, snapshot)
        self.set_metadata(self.metadata)

    def _tick(self, now: float) -> float:
        if now > self.last_now:
            self.hours += min((now - self.last_now) / HOUR, LONGEST_STEP)
        self.last_now = now
        return self.hours

    def _keep_pending(self, hours: list[float], videos: list[int], new: Sequence[int]) -> None:
        if self.learner is None:
            return
        hours += [self.hours] * len(new)
        videos += new
        if len(videos) > MOST_PENDING:
            del hours[: MOST_PENDING // 2], videos[: MOST_PENDING // 2]
