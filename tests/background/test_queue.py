"""The queue's state machine, against a made-up line, origin and disk."""

import math
from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import json
from msgspec.structs import replace

from edged.background.queue import RETRY_SECONDS, BatchQueue, Conditions, Obstacle, QueueEvent, TryOutcome
from edged.background.troubles import troubles
from edged.core.settings import DAY
from edged.kinds import BatchKind
from edged.store.lists import Cost, QueuedBatch, QueueState

SIZE, TRY_SECONDS = 1000, 32
GOOD, REFUSED, DEAD, BREAKS_OFF = "good", "answers 403", "never answers", "starts over and breaks off"


class World:
    """A try takes half a minute, unless a restart cuts it short."""

    def __init__(self, batches, faults):
        self.stored, self.faults = dict(batches), faults
        self.now, self.is_online, self.room = 10 * DAY, True, SIZE
        self.log, self.arrived, self.sent = [], set(), Counter()
        self.restart()

    def restart(self):
        self.stored = json.decode(json.encode(self.stored), type=dict[str, QueuedBatch])
        self.queue = BatchQueue(self.stored, self._put)

    def _put(self, key, batch):
        if batch:
            self.stored[key] = batch
        else:
            del self.stored[key]

    def conditions(self):
        return Conditions(self.now, True, math.inf, math.inf, self.room, Counter(), is_link_busy=False)

    def live(self, tries, *, crashes=False):
        for _ in range(tries):
            self.now += TRY_SECONDS
            if key := next(self.queue.ready(self.conditions()), None):
                assert self.room >= SIZE or self.stored[key].kind not in (BatchKind.LATER, BatchKind.AHEAD)
                self.queue.note(key, QueueEvent.BEGINS)
                self.log.append((self.now, key))
                if crashes:
                    self.restart()
                    continue
                if (outcome := self._try(self.stored[key])).event is QueueEvent.ARRIVES:
                    self.arrived.add(key)
                    self.queue.note_arrival("site", self.now)
                self.queue.end(key, outcome, self.now)

    def _try(self, batch):
        if not self.is_online:
            return TryOutcome(QueueEvent.CUT_OFF, problem="offline", is_barren=True)
        owed = {video: self.faults.get(video, GOOD) for video in batch.members if video not in batch.whole}
        self.sent.update({video: {GOOD: SIZE, BREAKS_OFF: SIZE - 1}.get(fault, 0) for video, fault in owed.items()})
        whole = frozenset(video for video, fault in owed.items() if fault == GOOD)
        costs = {video: Cost(self.sent[video], SIZE) for video in owed if self.sent[video]}
        faults = set(owed.values()) - {GOOD}
        if not faults:
            return TryOutcome(QueueEvent.ARRIVES, whole, costs)
        is_unanswered = len(batch.members) == 1 and faults == {DEAD}
        event = QueueEvent.CUT_OFF if is_unanswered or faults == {BREAKS_OFF} else QueueEvent.FAILS
        return TryOutcome(event, whole, costs, min(faults), is_barren=is_unanswered)

    def happen(self, what, length):
        self.is_online, self.room = what != "outage", 0 if what == "full disk" else SIZE
        if what == "restart":
            self.restart()
        self.now += {"night": 8 * 3600, "clock set back": -3 * DAY}.get(what, 0)
        self.live(length, crashes=what == "crashes")


def batch(name, kind=BatchKind.LATER, real=0):
    members = tuple(f"{name}{n}" for n in range(1 if kind in (BatchKind.AHEAD, BatchKind.CIRCLE) else 5))
    return QueuedBatch(members[real % len(members)], members, kind=kind, host="site", size=SIZE)


EVENTS = ["calm", "outage", "restart", "crashes", "full disk", "night", "clock set back"]


@settings(max_examples=150)
@given(
    kinds=st.lists(st.sampled_from(BatchKind), min_size=1, max_size=5),
    faults=st.dictionaries(st.sampled_from(["a0", "a3", "b0", "c0"]), st.sampled_from([REFUSED, DEAD, BREAKS_OFF])),
    story=st.lists(st.tuples(st.sampled_from(EVENTS), st.integers(1, 60)), max_size=12),
)
def test_what_can_arrive_does_and_the_rest_is_told_whichever_members_are_real(kinds, faults, story):
    logs = []
    for real in (0, 3):
        batches = {name: batch(name, kind, real) for name, kind in zip("abcde", kinds, strict=False)}
        world = World(batches, faults)
        for what, length in [*story, *[("night", 30)] * 8]:
            world.happen(what, length)
        failing = {key for key, each in batches.items() if faults.keys() & set(each.members)}
        assert (world.arrived, set(world.stored)) == (set(batches) - failing, failing)
        assert max(world.sent.values(), default=0) <= 4 * SIZE
        assert sum(trouble.count for trouble in troubles(world.queue, world.conditions())) == len(failing)
        for each in world.stored.values():  # alone, a video that never answers looks like a line that is down
            assert each.state is QueueState.GIVEN_UP or (len(each.members), faults[each.members[0]]) == (1, DEAD)
        logs.append(world.log)
    assert logs[0] == logs[1]


def test_a_nights_outage_uses_up_no_tries_and_begins_few_batches():
    world = World({f"list{number}-": batch(f"list{number}-") for number in range(50)}, {})
    world.happen("outage", 8 * 3600 // TRY_SECONDS)
    assert {each.failures for each in world.stored.values()} == {0}
    assert len({key for _, key in world.log}) <= 11
    world.happen("calm", 54)
    assert world.stored == {}


def test_a_video_that_never_answers_blocks_no_other_and_is_given_up_as_they_arrive():
    world = World({"a": batch("a", BatchKind.AHEAD)}, {"a0": DEAD})
    for number in range(len(RETRY_SECONDS) + 1):
        world.happen("night", 3)
        world.stored[f"b{number}"] = batch("b", BatchKind.AHEAD)
        world.happen("calm", 6)
    assert {key: each.state for key, each in world.stored.items()} == {"a": QueueState.GIVEN_UP}


def test_after_a_week_only_a_fetch_ahead_with_bytes_left_is_tried_again():
    kinds = {"a": BatchKind.AHEAD, "b": BatchKind.AHEAD, "c": BatchKind.LATER}
    world = World(
        {key: batch(key, kind) for key, kind in kinds.items()}, {"a0": REFUSED, "b0": BREAKS_OFF, "c0": REFUSED}
    )
    for _ in range(8):
        world.happen("night", 30)
    world.now += 7 * DAY
    world.queue.expire(world.now)
    assert {key: each.state.name for key, each in world.stored.items()} == {"a": "WAITING", "b": "GIVEN_UP"}
    assert troubles(world.queue, world.conditions()) == ()


def test_each_kind_waits_for_what_the_manual_says():
    world = World({}, {})

    def waiting(**changes):
        conditions = world.conditions()._replace(**changes)
        return {kind.value for kind in BatchKind if world.queue.obstacle(batch("a", kind), conditions)}

    assert waiting() == set()
    assert waiting(is_in_hours=False) == waiting(room=SIZE - 1) == {"later", "ahead"}
    assert waiting(allowance=SIZE, allowance_left=0) == {"later", "ahead", "next_episode", "circle"}
    assert waiting(allowance=SIZE, allowance_left=SIZE - 1) == waiting(allowance=100, allowance_left=50) == {"ahead"}
    assert (waiting(allowance=100, allowance_left=51), waiting(is_link_busy=True)) == (set(), {"later"})
    assert world.queue.obstacle(replace(batch("a"), due=world.now + 1), world.conditions()) is Obstacle.RETRY


def test_however_many_are_given_up_none_is_forgotten_early():
    """The plan would name a forgotten upload again, and its costs would start from nothing."""
    world = World({f"v{n}-": batch(f"v{n}-", BatchKind.AHEAD) for n in range(120)}, {})
    world.faults = {each.real: BREAKS_OFF for each in world.stored.values()}
    world.happen("calm", 3000)
    world.queue.expire(world.now)
    assert Counter(each.state for each in world.stored.values()) == {QueueState.GIVEN_UP: 120}


def test_after_a_restart_only_a_batch_that_can_wait_keeps_its_pause():
    world = World({"a": batch("a", BatchKind.CIRCLE), "b": batch("b")}, {"a0": REFUSED, "b0": REFUSED})
    world.happen("calm", 60)
    assert list(world.queue.ready(world.conditions())) == []
    world.restart()
    assert list(world.queue.ready(world.conditions())) == ["a"]
