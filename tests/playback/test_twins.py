"""One story is lived twice, with the same batches and other members as the real ones. The origin must not notice.

A story leaves out only what cannot be hidden: a play of a video that one twin has kept and the other has not.
"""

import asyncio
import math
import os
import random
from collections import Counter
from types import SimpleNamespace

import pytest

from edged.background import queue
from edged.background.downloads import Downloads
from edged.core.edge import EdgeCore, SlotBatch
from edged.fetch.batches import life, playhead, seeks
from edged.fetch.members import schedule
from edged.live.catalog_index import Catalog
from tests.playback.conftest import Edge
from tests.playback.films import CHUNK
from tests.support.origin import behave, status

pytestmark = pytest.mark.usefixtures("scaled_down")

STORIES = int(os.environ.get("EDGED_STORIES", 5))
STEPS, VIDEOS, SECONDS = 12, 60, 300
STAYS = 230  # seconds of reading, which commit a batch
BREAKS_AT = 0.9  # the share of a video at which a failing origin refuses it


class Story:
    """Steps, in which a pair names each twin's video."""

    def __init__(self, seed):
        rng = self._rng = random.Random(seed)
        self.sizes = {f"v{number}": rng.randint(19, 30) * CHUNK for number in range(VIDEOS)}
        self.feed = rng.sample(list(self.sizes), 12)  # a source that is fetched whole
        self.keeps_all = rng.random() < 0.5
        self.cache_size = sum(self.sizes[video] for video in (self.sizes if self.keeps_all else self.feed)) + 40 * CHUNK
        self.allowance = rng.randint(100, 500) * CHUNK + CHUNK // 2
        self.first_listed = 8  # of the feed
        self._listed, self._seen, self._whole, self._trials, self._broken = self.first_listed, [], set(), [], []
        kinds = [self._sample] * 3 + [self._watch, self._break, self._resume, self._resume, self._sync, self._restart]
        self.steps = [self._sample()]
        while len(self.steps) < STEPS:
            if step := rng.choice([*kinds, self._play_broken, lambda: ("next day",)])():
                self.steps.append(step)
        self.steps += [self._sync(), self._restart(), ("next day",), self._sync()]

    def _batch(self):
        taken = {*self._seen, *self._whole, *self.feed[self._listed :]}
        fresh = self._rng.sample([video for video in self.sizes if video not in taken], 5)
        again = self._rng.sample(self._seen, min(len(self._seen), self._rng.randint(0, 3)))
        members = fresh[: 5 - len(again)] + again
        self._seen += members[: 5 - len(again)]
        self._rng.shuffle(members)
        return members, fresh[:2]

    def _sample(self):
        members, reals = self._batch()
        self._trials.append((members, reals))
        return "play", members, reals, 0, self._rng.choice([2, 25, 55]), None

    def _watch(self):
        members, reals = self._batch()
        self._whole.update(members)
        return "play", members, reals, 0, SECONDS, None

    def _break(self):
        """The first twin's video fails, once its viewer has left."""
        members, reals = self._batch()
        self._whole.update(members)
        self._broken.append(reals[0])
        return "play", members, reals, 0, STAYS, reals[0]

    def _play_broken(self):
        untouched = [video for video in self._broken if sum(video in step[1] for step in self.steps if step[1:]) == 1]
        if self.keeps_all and (videos := [video for video in untouched if video not in self.feed]):
            self._broken.remove(videos[0])
            return "play", [], videos[:1] * 2, 0, SECONDS, None
        return None

    def _resume(self):
        if not (trials := [trial for trial in self._trials if self._whole.isdisjoint(trial[1])]):
            return None
        members, reals = trial = self._rng.choice(trials)
        self._trials.remove(trial)
        start, stop = self._rng.choice([(0, 85), (160, 175), (0, SECONDS)])
        self._whole.update(members)
        return "play", [], reals, start, stop, None

    def _sync(self):
        self._listed = min(self._listed + 2, len(self.feed))
        self._whole.update(self.feed[: self._listed])
        return "sync", [], self._listed

    def _restart(self):
        return ("restart",)


class Twin:
    def __init__(self, story, number, origin, folder, monkeypatch):
        self.story, self.number, self.origin, self.edge = story, number, origin, Edge(origin, folder / str(number))
        self._monkeypatch, self._members, self._sent = monkeypatch, [], set()
        for video, size in story.sizes.items():
            self.edge.add(video, size, size=size, duration=SECONDS, source="feed" if video in story.feed else "site")
        self._all = dict(self.edge.entries)
        self._list(story.first_listed)
        monkeypatch.setattr(EdgeCore, "draw", lambda core, video, now, *_: self._draw(core, video, now))

    async def live(self):
        """The requests of each step."""
        seen = []
        try:
            await self.restart()
            for number, (kind, *details) in enumerate(self.story.steps):
                self.origin.log.clear()
                self._agent = f"program {number}"
                await getattr(self, kind.replace(" ", "_"))(*details)
                await self._rest()
                seen.append(Counter((exchange.path, exchange.headers.get("Range")) for exchange in self.origin.log))
        finally:
            await self.edge.stop()
        self._check_nothing_is_left_over()
        return seen

    def _check_nothing_is_left_over(self):
        """Each reservation has become a cached video or been given up, and each draft belongs to a record."""
        live, records = self.edge.live, self.edge.playback.batches.records.put_away
        assert {live.catalog.index.ids[slot] for slot in live.core.cache.slots} == set(live.cached.sizes())
        assert len(list(self.edge.state.glob("media/*.data"))) == len(live.cached.sizes())
        named = {member.draft for record in records.values() for member in record.members if member.draft}
        assert {path.name for path in self.edge.state.glob("media/unfinished/*.draft")} == named

    async def restart(self):
        if hasattr(self.edge, "live"):
            await self.edge.stop()
            self._check_nothing_is_left_over()
        modes = {"feed": "all", "site": "none"}
        sources = [{"url": f"{self.origin.url}/{name}", "name": name, "fetch_ahead": modes[name]} for name in modes]
        origin = {"daily_decoy_allowance": self.story.allowance}
        await self.edge.start(source=sources, cache_size=self.story.cache_size, origin=origin)

    async def next_day(self):
        self.edge.live.allowance.spend(-self.edge.live.allowance.used_today())

    async def sync(self, _, listed):
        self._list(listed)
        await self.edge.live.updates.set_catalog(Catalog(list(self.edge.entries.values())))
        await self.edge.fetch_planned()

    async def play(self, members, reals, start, stop, broken):
        video, self._members, self._reals = reals[self.number], members, reals
        size, position = self.story.sizes[video], start / SECONDS
        self._monkeypatch.setattr(playhead, "_RANDOM", SimpleNamespace(uniform=lambda *cell: position))
        self.origin.faults = {broken: self._refuse_the_end}
        if not members and not self._sent.issuperset(reals):  # its batch was refused, on a spent allowance
            return
        wanted = f"bytes={math.ceil(size * position)}-{size * stop // SECONDS - 1}"
        await self.edge.get(f"/v/{video}", Range=wanted, User_Agent=self._agent)

    async def _refuse_the_end(self, origin, request, exchange):
        is_past = request.http_range.stop > BREAKS_AT * self.story.sizes[exchange.path]
        return await (status(403) if is_past else behave)(origin, request, exchange)

    def _draw(self, core, video, now):
        core.observe(video, now)
        self._sent.update(self._reals)
        return SlotBatch([self.edge.live.catalog.index.slots[member] for member in self._members], video, [])

    def _list(self, count):
        self.edge.entries = {video: entry for video, entry in self._all.items() if video not in self.story.feed[count:]}

    async def _rest(self):
        """Until no batch would move if it were looked at again, and the queue would begin none."""
        async with asyncio.timeout(120):
            while self._is_moving() or self._queue_begins_a_batch():
                await asyncio.sleep(0.01)

    def _is_moving(self):
        batches = self.edge.playback.batches
        return batches.working() or any(has_work(fetch) for fetch in list(batches._live))

    def _queue_begins_a_batch(self, step=Downloads.step):
        step(self.edge.playback.downloads)
        return self._is_moving()


def has_work(fetch):
    fetch.review()
    return not fetch.life.is_level


@pytest.fixture
def timeless(monkeypatch):
    """Nothing goes by the clock, or it would fall in different steps of the twins.

    A batch has no beat and does not step past a member that lags. The queue moves when all else is at rest.
    """
    monkeypatch.setattr(Downloads, "step", lambda downloads: None)
    for name in "RETRY_SECONDS", "OUTAGE_SECONDS", "HOLD_SECONDS":
        monkeypatch.setattr(queue, name, [0] * len(getattr(queue, name)))
    for name in "move", "review":
        method = getattr(life.BatchLife, name)
        monkeypatch.setattr(life.BatchLife, name, lambda self, now, *rest, method=method: method(self, 0, *rest))
    monkeypatch.setattr(life, "REACTION_SECONDS", 0)
    for module, name in (life, "CATCH_UP_SECONDS"), (seeks, "OPENING_SECONDS"):
        monkeypatch.setattr(module, name, math.inf)


@pytest.fixture
def compare_twins(edge, origin, tmp_path, monkeypatch, timeless):
    """Gives the requests of each step, once they have proved the same for both."""
    monkeypatch.setattr(schedule, "LONG_CELLS", 3)

    async def compare(story):
        first, second = [await Twin(story, number, origin, tmp_path, monkeypatch).live() for number in (0, 1)]
        for number, (one, other) in enumerate(zip(first, second, strict=True)):
            assert (sorted(one - other), sorted(other - one)) == ([], []), story.steps[: number + 1]
        return first

    return compare


@pytest.mark.parametrize("seed", range(STORIES))
async def test_the_origin_gets_the_same_requests_whichever_members_are_real(compare_twins, seed):
    assert sum(map(bool, await compare_twins(Story(seed)))) >= 3


async def test_a_video_that_failed_in_a_small_batch_repeats_it_whether_or_not_it_was_real(compare_twins, monkeypatch):
    """Such a batch leaves no record on disk, which is what the seeded stories go on from."""
    monkeypatch.setattr(life, "SMALL_BYTES", math.inf)
    story = Story(0)
    members = [video for video in story.sizes if video not in story.feed][:5]
    broken, story.allowance = members[0], 1000 * CHUNK
    story.steps = [("play", members, members[:2], 0, 2, broken), ("play", [], [broken, broken], 0, SECONDS, None)]
    assert [{path for path, _ in step} for step in await compare_twins(story)] == [set(members)] * 2
