"""What the rounds decide: which wishes are granted. It has no I/O and no clock.

The broker chooses which edges get to read a round. So whatever follows a round must not depend on who wished:

- A start or a seek is read in one round and voted on in the next. So when any edge acts on it, all have read it.
- An edge that has read it and misses the count is *in doubt*. It says so in the next epoch, whether or not the wish was
  its own, and those who had read it vote again. Until then it neither wishes for that video nor fetches it alone.
- What was granted is told to every edge that may have missed it, before anybody wishes for that video again.
- When an epoch ends, the videos on trial are fetched whole. Otherwise the broker could cut one edge off, and see
  whether the trial goes on.
- Wishes for one video go only to rosters that have a quorum in common. Otherwise it could intersect them.
"""

from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from edged.circle.ballots import MAX_BALLOTS, Tally, Workload, pack_counts, unpack_counts
from edged.circle.epoch import RoundSum
from edged.circle.messages import NOTICE_BYTES, WORDS
from edged.circle.minutes import WITNESS_SECONDS, Doubt, Minutes, Motion, Witnesses
from edged.circle.wishes import WISH_BYTES, Verb, Wish, choose_buckets, separate, spread, unpack_wish
from edged.federation.fixedpoint import Words
from edged.federation.noise import Entropy

TRIAL_ROUNDS = 40  # after a video's latest wish, in which it can go on without a ballot
EXPIRY_ROUNDS = 100


class Denial(Enum):
    TOO_FEW = auto()  # can join in
    SINGLES_OUT = auto()  # the edges whose fetch has failed


class Granted(NamedTuple):
    wish: Wish
    joined: int = 0  # edges, where a ballot has counted them


class Denied(NamedTuple):
    """Only for a wish of this edge's own."""

    wish: Wish
    why: Denial


class _Notice(IntEnum):
    DOUBT = 1
    GRANT = 2


class Agreement:
    def __init__(
        self, minutes: Minutes, vote: Callable[[Wish], Tally], own_workload: Callable[[], Workload], entropy: Entropy
    ) -> None:
        """Neither `vote` nor `own_workload` may depend on this edge's viewers."""
        self.minutes = minutes
        self.outcomes: list[Granted | Denied] = []  # for the caller to take and carry out
        self.workload = Workload()  # of the whole roster
        self._vote, self._own_workload, self._entropy = vote, own_workload, entropy
        self._wishes: list[Wish] = []
        self.begin(frozenset(), 1)

    @property
    def has_quorum(self) -> bool:
        return len(self._roster) >= self._quorum

    def wish(self, wish: Wish) -> None:
        """It is sent until it is granted or denied. It takes the turn of an earlier one with its verb and video."""
        wishes = [wish if (other.verb, other.tag) == (wish.verb, wish.tag) else other for other in self._wishes]
        self._wishes = wishes if wish in wishes else [*wishes, wish]

    def withdraw(self, verb: Verb, tag: bytes) -> None:
        self._wishes = [wish for wish in self._wishes if (wish.verb, wish.tag) != (verb, tag)]

    def may_go_alone(self, tag: bytes) -> bool:
        """Among decoys, a video that the provider has seen the others fetch would stand out."""
        return not self.minutes.mentions(tag)

    def finish(self, tag: bytes, now: float) -> None:
        """Have all fetch a video whole. The roster sees who asks, so the grounds must not be a viewer's."""
        self._grant(self.minutes.finishing(tag), now)

    def begin(self, roster: frozenset[int], quorum: int) -> None:
        self._roster, self._quorum, self.round = roster, quorum, 0
        self._trials: dict[bytes, int] = {}  # the round of each one's latest wish
        self._ballots: list[Motion] = []  # that the next round votes on
        self._is_second_vote = False
        self._is_briefed = False  # a round has passed in which nobody had anything to tell
        self._voted_again: set[Motion] = set()
        self._told: set[Motion] = set()  # in the latest round
        self._sent: Wish | None = None
        self._collisions = 0  # rounds in a row in which this edge's wish could not be read

    def interrupt(self, now: float) -> None:
        for tag, number in list(self._trials.items()):
            if self.round - number <= TRIAL_ROUNDS + 2:  # the others may be a round behind or ahead
                self.finish(tag, now)
        self.workload = Workload()
        self.begin(frozenset(), 1)

    def compose(self, now: float) -> tuple[Words, bytes]:
        """This edge's words for the round, and its notice."""
        words = np.zeros(WORDS, "<u8")
        words[-1] = pack_counts(self._own_workload(), [self._vote_on(motion) for motion in self._ballots])
        buckets = choose_buckets(int.from_bytes(self._entropy(4)), self._collisions)
        self._sent = wish = self._next_wish(now)
        if wish:
            words[:-1] = spread(wish, buckets)
            self.minutes.witnesses[wish.tag] = self._witnesses(wish.tag, now)
            if wish.needs_ballot:
                self.minutes.add_doubt(Doubt(Motion(wish, b""), now, self._roster, self._quorum, Tally()))
        return words, self._notice()

    def conclude(self, total: RoundSum, now: float) -> None:
        self.round += 1
        self._mark_informed()
        if self._sent:
            self.minutes.settle(Motion(self._sent, b""))
        self.workload, tallies = unpack_counts(int(total.words[-1]))
        for motion, tally in zip(self._ballots, tallies, strict=False):
            if self._is_second_vote:
                self._count_again(motion, tally, now)
            else:
                self._count(motion, tally, now)
        notices = sorted(set(filter(None, map(_read_notice, total.notices))))
        for motion in (motion for kind, motion in notices if kind is _Notice.GRANT):
            self._told.add(motion)
            self._grant(motion, now, joins_in=motion.wish.verb is not Verb.START)
        wishes = separate(total.words[:-1]) if total.words[:-1].any() else []
        self._collisions = self._collisions + 1 if self._sent and self._sent not in wishes else 0
        for wish in (wish for wish in wishes if not wish.needs_ballot):
            self._steer_trial(wish, now)
        doubted = [motion for kind, motion in notices if kind is _Notice.DOUBT and motion not in self._voted_again]
        self._call_ballots(doubted, [Motion(wish, total.ticket) for wish in wishes if wish.needs_ballot], now)
        if not notices:
            self._is_briefed = True
            self._settle_unread()
        if self.round % EXPIRY_ROUNDS == 1:
            self._expire(now)

    def _next_wish(self, now: float) -> Wish | None:
        for wish in sorted(self._wishes, key=lambda wish: not wish.needs_ballot):
            is_for_trial = not wish.needs_ballot
            if is_for_trial and self.minutes.is_granted(self.minutes.finishing(wish.tag)):
                self._wishes.remove(wish)
                continue
            if self._may_wish(wish.tag, now):
                return Wish(Verb.START, wish.tag) if is_for_trial and not self._is_on_trial(wish.tag) else wish
        return None

    def _may_wish(self, tag: bytes, now: float) -> bool:
        witnesses = self._witnesses(tag, now)
        may_know_otherwise = self.minutes.is_in_doubt(tag) if self._is_briefed else self.minutes.mentions(tag)
        return len(witnesses.seats) - witnesses.unwilling >= self._quorum and not may_know_otherwise

    def _witnesses(self, tag: bytes, now: float) -> Witnesses:
        """As it would be after one more wish."""
        known = self.minutes.witnesses.get(tag)
        if known is None or now - known.time > WITNESS_SECONDS:
            return Witnesses(self._roster, 0, now)
        return Witnesses(known.seats & self._roster, known.unwilling, now)

    def _is_on_trial(self, tag: bytes) -> bool:
        return tag in self._trials and self.round - self._trials[tag] <= TRIAL_ROUNDS

    def _steer_trial(self, wish: Wish, now: float) -> None:
        if not self._is_on_trial(wish.tag):
            return
        self._trials[wish.tag] = self.round
        if wish.verb is Verb.FINISH:
            self.finish(wish.tag, now)
        else:
            self._fulfil(wish)
            self.outcomes.append(Granted(wish))

    def _call_ballots(self, doubted: list[Motion], fresh: list[Motion], now: float) -> None:
        """Doubts go first. A fresh wish that finds no room is sent again."""
        self._is_second_vote, self._ballots = bool(doubted), (doubted or fresh)[:MAX_BALLOTS]
        if doubted:
            self._voted_again.update(self._ballots)
            return
        for motion in self._ballots:
            vote = Tally(*map(int, self._vote(motion.wish)))  # the minutes store no booleans
            self.minutes.add_doubt(Doubt(motion, now, self._roster, self._quorum, vote))

    def _vote_on(self, motion: Motion) -> Tally:
        """A second vote repeats the first, so what has failed once cannot pass later."""
        if self.minutes.is_granted(motion):
            return Tally(willing=1, granted=1)
        doubt = self.minutes.doubt(motion)
        return doubt.vote if doubt and doubt.quorum <= self._quorum else Tally()

    def _count(self, motion: Motion, tally: Tally, now: float) -> None:
        wish, is_willing = motion.wish, bool(self._vote_on(motion).willing)
        is_start = wish.verb is Verb.START
        self.minutes.settle(motion)
        if tally.passes(self._quorum):
            self._trials[wish.tag] = self.round
            self._told.add(motion)
            self._grant(motion, now, tally.willing, joins_in=is_willing)
            if is_start and (witnesses := self.minutes.witnesses.get(wish.tag)):
                unwilling = max(witnesses.unwilling, len(self._roster) - tally.willing)
                self.minutes.witnesses[wish.tag] = witnesses._replace(unwilling=unwilling)
        elif denied := [own for own in self._wishes if own == wish or (own.tag == wish.tag and is_start)]:
            self._wishes = [own for own in self._wishes if own not in denied]
            self.outcomes.append(Denied(wish, Denial.SINGLES_OUT if tally.singles_out else Denial.TOO_FEW))

    def _count_again(self, motion: Motion, tally: Tally, now: float) -> None:
        doubt = self.minutes.doubt(motion)
        if tally.passes(self._quorum):
            joins_in = motion.wish.verb is Verb.SEEK or bool(doubt and doubt.vote.willing)
            self._grant(motion, now, tally.willing, joins_in=joins_in)
            self.finish(motion.wish.tag, now)
        elif doubt and doubt.roster <= self._roster:
            self.minutes.settle(motion)

    def _settle_unread(self) -> None:
        """Nobody here has anything to tell, so a wish whose round never came back was lost, unless enough edges are
        missing to have granted it among themselves."""
        for doubt in [doubt for doubt in self.minutes.doubts if not doubt.motion.ticket]:
            missing = doubt.roster - self._roster
            was_read = any(motion.wish == doubt.motion.wish for motion in self._voted_again)
            if not missing or (len(missing) < doubt.quorum and not was_read):
                self.minutes.settle(doubt.motion)

    def _grant(self, motion: Motion, now: float, joined: int = 0, *, joins_in: bool = True) -> None:
        if self.minutes.is_granted(motion):
            return
        self.minutes.add_grant(motion, now)
        if joins_in:
            self._fulfil(motion.wish)
            self.outcomes.append(Granted(motion.wish, joined))
        if motion.wish.verb is Verb.FINISH:
            self._fulfil(Wish(Verb.START, motion.wish.tag))
            self._trials.pop(motion.wish.tag, None)

    def _fulfil(self, wish: Wish) -> None:
        if wish in self._wishes:
            self._wishes.remove(wish)

    def _mark_informed(self) -> None:
        """Every edge has sent this round's share, so each has read the round before."""
        for grant in self.minutes.grants if self._told else ():
            if grant.motion in self._told:
                grant.informed |= self._roster
        self._told = set()

    def _notice(self) -> bytes:
        for motion in (doubt.motion for doubt in self.minutes.doubts):
            if motion.ticket and motion not in self._voted_again and motion not in self._ballots:
                return bytes([_Notice.DOUBT]) + motion.wish.pack() + motion.ticket
        for grant in self.minutes.grants:
            if not self._roster <= grant.informed and grant.motion not in self._told:
                return bytes([_Notice.GRANT]) + grant.motion.wish.pack() + grant.motion.ticket
        return bytes(NOTICE_BYTES)

    def _expire(self, now: float) -> None:
        self.minutes.expire(now)
        self._trials = {tag: number for tag, number in self._trials.items() if self.round - number < EXPIRY_ROUNDS}


def _read_notice(notice: bytes) -> tuple[_Notice, Motion] | None:
    if not notice[0]:
        return None
    try:
        return _Notice(notice[0]), Motion(unpack_wish(notice[1 : 1 + WISH_BYTES]), notice[1 + WISH_BYTES :])
    except ValueError:
        return None
