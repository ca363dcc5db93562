"""The queue of batches that no player waits for: which may begin, and what follows each try. It has no I/O or clock.

docs/reference/streaming.md has the same tables. Nothing here reads which member of a batch is real, nor what the cache
holds. It goes by what the provider has seen too: which members have arrived, and how the others failed.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from edged.core.settings import DAY, HOUR
from edged.fetch.members.ration import MOST_TIMES
from edged.kinds import BatchKind
from edged.store.lists import Cost, QueuedBatch, QueueState

RETRY_SECONDS = (2, 10, 60, 600, 6 * HOUR)  # after the first, second, ... try that has failed
OUTAGE_SECONDS = (2, 10, 30, 60, 120)  # after a host's first, second, ... try in a row that met an outage
HOLD_SECONDS = (5, 60, 600, HOUR)  # for new batches, once one, two, ... in a row have got nothing from their host
RECENT_SECONDS = 120  # for which a batch that has arrived shows that its host is up
GIVEN_UP_SECONDS = 7 * DAY


class QueueEvent(Enum):
    BEGINS = auto()
    ARRIVES = auto()  # every member is whole
    STOPS = auto()  # the edge shuts down, or makes it pause
    CUT_OFF = auto()  # by an outage
    FAILS = auto()
    GIVES_UP = auto()  # it fails, with no tries or bytes left
    RESUMES = auto()  # its host is back, or a video of the plan has been given up for a week


QUEUE_TRANSITIONS = {
    (QueueState.WAITING, QueueEvent.BEGINS): QueueState.RUNNING,
    (QueueState.WAITING, QueueEvent.ARRIVES): QueueState.DONE,
    (QueueState.RUNNING, QueueEvent.ARRIVES): QueueState.DONE,
    (QueueState.RUNNING, QueueEvent.STOPS): QueueState.WAITING,
    (QueueState.RUNNING, QueueEvent.CUT_OFF): QueueState.OFFLINE,
    (QueueState.RUNNING, QueueEvent.FAILS): QueueState.WAITING,
    (QueueState.RUNNING, QueueEvent.GIVES_UP): QueueState.GIVEN_UP,
    (QueueState.OFFLINE, QueueEvent.BEGINS): QueueState.RUNNING,
    (QueueState.OFFLINE, QueueEvent.ARRIVES): QueueState.DONE,
    (QueueState.OFFLINE, QueueEvent.RESUMES): QueueState.WAITING,
    (QueueState.GIVEN_UP, QueueEvent.ARRIVES): QueueState.DONE,
    (QueueState.GIVEN_UP, QueueEvent.RESUMES): QueueState.WAITING,
}


class KindRules(NamedTuple):
    at_once: int
    can_wait: bool  # for the background hours and for room, and behind a batch that has got nothing
    needs_allowance: bool = True  # to begin


RULES = {
    BatchKind.PLAY: KindRules(4, can_wait=False, needs_allowance=False),  # it had some when its viewer began it
    BatchKind.NEXT_EPISODE: KindRules(2, can_wait=False),
    BatchKind.CIRCLE: KindRules(2, can_wait=False),
    BatchKind.LATER: KindRules(1, can_wait=True),
    BatchKind.AHEAD: KindRules(1, can_wait=True),
}


class Obstacle(Enum):
    ROOM = auto()  # neither the cache nor the disk could ever hold it
    RETRY = auto()
    HOURS = auto()
    ALLOWANCE = auto()
    OUTAGE = auto()
    LINK = auto()  # other downloads come first


class Conditions(NamedTuple):
    now: float  # Unix seconds
    is_in_hours: bool
    allowance: float  # a day's, in bytes
    allowance_left: float
    room: int  # the bytes that the cache and the disk could hold, whatever they hold now
    fetching: Counter[BatchKind]  # the batches without a viewer that have bytes to come
    is_link_busy: bool  # with any batch but a fetch ahead
    sending: Container[str] = ()  # the hosts from which a running batch has got bytes in this try


class TryOutcome(NamedTuple):
    """Of one try."""

    event: QueueEvent  # ARRIVES, STOPS, CUT_OFF or FAILS
    whole: frozenset[str] = frozenset()
    costs: Mapping[str, Cost] = {}  # of all tries so far
    problem: str = ""
    retry_after: float = 0
    is_barren: bool = False  # no byte has come, and the origin has not said that the videos are gone


@dataclass
class _HostTrouble:
    """Since the last batch that arrived from the host."""

    outages: int = 0
    paused_until: float = 0
    barren: set[str] = field(default_factory=set)  # the batches that have got nothing
    held_until: float = 0


class BatchQueue:
    def __init__(self, batches: Mapping[str, QueuedBatch], put: Callable[[str, QueuedBatch | None], None]) -> None:
        """`put` changes `batches`, and with None removes one. Those that were running have been stopped.

        A batch that cannot wait is tried at once, since a viewer may be held up by it.
        """
        self.batches, self._put = batches, put
        self._hosts: defaultdict[str, _HostTrouble] = defaultdict(_HostTrouble)
        self._overtaken: dict[str, float] = {}  # offline batches, and when another has arrived from their host
        for key, batch in list(batches.items()):
            is_prompt = not (RULES[batch.kind].can_wait or batch.state is QueueState.GIVEN_UP)
            self.note(key, QueueEvent.STOPS, due=0 if is_prompt else batch.due)

    def note(self, key: str, event: QueueEvent, **changes: object) -> None:
        """An event that the table does not list leaves the state as it is."""
        batch = self.batches[key]
        state = QUEUE_TRANSITIONS.get((batch.state, event), batch.state)
        self._put(key, None if state is QueueState.DONE else replace(batch, state=state, **changes))

    def ready(self, conditions: Conditions) -> Iterator[str]:
        """Those that may begin now. Whichever has waited longest comes first, so that none blocks the others."""
        for key, batch in sorted(self.batches.items(), key=lambda item: item[1].due):
            if batch.state in (QueueState.WAITING, QueueState.OFFLINE) and not self.obstacle(batch, conditions):
                yield key

    def obstacle(self, batch: QueuedBatch, conditions: Conditions) -> Obstacle | None:
        """What keeps a batch from beginning. It need not be in the queue yet."""
        rules, host, now = RULES[batch.kind], self._hosts.get(batch.host, _HostTrouble()), conditions.now
        if rules.can_wait and batch.size > conditions.room:
            return Obstacle.ROOM
        if _is_ahead_of(now, batch.due, DAY):
            return Obstacle.OUTAGE if batch.state is QueueState.OFFLINE else Obstacle.RETRY
        if rules.can_wait and not conditions.is_in_hours:
            return Obstacle.HOURS
        if rules.needs_allowance and not _has_allowance(batch, conditions):
            return Obstacle.ALLOWANCE
        if batch.state is QueueState.OFFLINE and _is_ahead_of(now, host.paused_until, OUTAGE_SECONDS[-1]):
            return Obstacle.OUTAGE
        if rules.can_wait and not batch.due and _is_ahead_of(now, host.held_until, HOLD_SECONDS[-1]):
            return Obstacle.OUTAGE
        is_crowded = conditions.fetching[batch.kind] >= rules.at_once
        return Obstacle.LINK if is_crowded or (batch.kind is BatchKind.LATER and conditions.is_link_busy) else None

    def is_offline(self, batch: QueuedBatch, conditions: Conditions) -> bool:
        """Whether it is cut off by more than a hiccup, also while it tries again and gets nothing."""
        outages = self._hosts[batch.host].outages if batch.host in self._hosts else 0
        is_trying_in_vain = batch.state is QueueState.RUNNING and batch.host not in conditions.sending
        return outages > 1 and (batch.state is QueueState.OFFLINE or is_trying_in_vain)

    def end(self, key: str, outcome: TryOutcome, now: float) -> None:
        """A try has ended. One that a player began uses up nothing."""
        batch, event = self.batches[key], outcome.event
        whole = tuple(video for video in batch.members if video in outcome.whole or video in batch.whole)
        if event is QueueEvent.ARRIVES or batch.state is not QueueState.RUNNING:
            self.note(key, event, whole=whole)
            return
        batch = replace(batch, whole=whole, costs=batch.costs | dict(outcome.costs))
        is_overtaken = 0 <= now - self._overtaken.pop(key, -math.inf) <= RECENT_SECONDS
        if event is QueueEvent.CUT_OFF and (_has_cost_too_much(batch) or (is_overtaken and outcome.is_barren)):
            event = QueueEvent.FAILS  # its host serves others, so the trouble is its own
        if event is not QueueEvent.STOPS:
            batch = replace(batch, problem=outcome.problem, due=now + outcome.retry_after)
            self._note_trouble(key, batch.host, now, is_barren=outcome.is_barren, is_outage=event is QueueEvent.CUT_OFF)
        if event is QueueEvent.FAILS:
            if batch.failures >= len(RETRY_SECONDS) or _has_cost_too_much(batch):
                event = QueueEvent.GIVES_UP
            else:
                batch = replace(batch, due=max(batch.due, now + RETRY_SECONDS[batch.failures]))
            batch = replace(batch, failures=batch.failures + 1)
        self._put(key, replace(batch, state=QUEUE_TRANSITIONS[QueueState.RUNNING, event]))

    def note_arrival(self, host: str, now: float) -> None:
        """Some batch has come whole from this host, which ends its outage."""
        self._hosts.pop(host, None)
        self._overtaken = {key: time for key, time in self._overtaken.items() if key in self.batches}
        for key, batch in list(self.batches.items()):
            if batch.host == host and batch.state is QueueState.OFFLINE:
                self._overtaken[key] = now
                self.note(key, QueueEvent.RESUMES)

    def expire(self, now: float) -> None:
        """A batch that was given up is remembered for a week. A fetch ahead then gets new tries, but no new bytes."""
        for key, batch in [(key, batch) for key, batch in self.batches.items() if has_lapsed(batch, now)]:
            if batch.kind is not BatchKind.AHEAD:
                self._put(key, None)
            elif not _has_cost_too_much(batch):
                self.note(key, QueueEvent.RESUMES, failures=0)

    def _note_trouble(self, key: str, host: str, now: float, *, is_barren: bool, is_outage: bool) -> None:
        """New batches are held back but not barred: only another's arrival tells a dead video from a dead line."""
        trouble = self._hosts[host]
        if is_outage:
            trouble.outages += 1
            trouble.paused_until = now + OUTAGE_SECONDS[min(trouble.outages, len(OUTAGE_SECONDS)) - 1]
        if is_barren and key not in trouble.barren:
            trouble.barren.add(key)
            trouble.held_until = now + HOLD_SECONDS[min(len(trouble.barren), len(HOLD_SECONDS)) - 1]


def has_lapsed(batch: QueuedBatch, now: float) -> bool:
    return batch.state is QueueState.GIVEN_UP and now - batch.due > GIVEN_UP_SECONDS


def allowance_to_leave(batch: QueuedBatch, daily: float) -> float:
    """What is left of the allowance when the batch pauses. Only a fetch ahead does, since nobody has asked for it.

    One that is larger than a day's allowance comes in parts, and leaves half of each day's to the household.
    """
    if batch.kind is not BatchKind.AHEAD:
        return -math.inf
    return daily / 2 if batch.size > daily else 0


def _has_allowance(batch: QueuedBatch, conditions: Conditions) -> bool:
    left, daily = conditions.allowance_left, conditions.allowance
    is_due_in_one_piece = batch.kind is BatchKind.AHEAD and batch.size <= daily and not batch.costs
    return left > max(allowance_to_leave(batch, daily), 0) and not (is_due_in_one_piece and left < batch.size)


def _has_cost_too_much(batch: QueuedBatch) -> bool:
    return any(0 < MOST_TIMES * cost.size <= cost.spent for cost in batch.costs.values())


def _is_ahead_of(now: float, moment: float, at_most: float) -> bool:
    """A moment that lies further ahead was set before the clock went back."""
    return 0 < moment - now <= at_most
