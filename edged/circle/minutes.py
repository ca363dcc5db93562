"""What the circle has granted, and what it may have. This outlasts epochs and restarts."""

from typing import Literal, NamedTuple

import msgspec

from edged.circle.ballots import Tally
from edged.circle.wishes import Verb, Wish
from edged.core.settings import DAY

KEPT_SECONDS = 7 * DAY
SEEK_KEPT_SECONDS = 600
WITNESS_SECONDS = 1800  # without a wish, after which the next one counts as another view's
MAX_GRANTS = 512  # starts and finishes
MAX_SEEKS = 64
MAX_DOUBTS = 64


class Motion(NamedTuple):
    wish: Wish
    ticket: bytes  # of the round that it was read in; empty while only its sender knows of it


class Grant(msgspec.Struct):
    motion: Motion
    time: float
    informed: frozenset[int] = frozenset()  # the seats that are known to know of it


class Doubt(msgspec.Struct):
    """This edge has sent or read a wish, and has not seen how its ballot ended. Others may have."""

    motion: Motion
    time: float
    roster: frozenset[int]
    quorum: int
    vote: Tally


class Witnesses(NamedTuple):
    """The edges that were there for each of this edge's wishes for a video."""

    seats: frozenset[int]
    unwilling: int  # of them, at most
    time: float


class Minutes(msgspec.Struct):
    """A stored format."""

    format: Literal[1]
    circle: bytes  # its digest
    grants: list[Grant] = []  # oldest first
    doubts: list[Doubt] = []
    owed: list[bytes] = []  # the tags of videos that this edge has yet to catch up on
    witnesses: dict[bytes, Witnesses] = {}  # by tag

    def enter(self, circle: bytes) -> None:
        """In another circle the seats mean other edges. Its newcomers are told all that has been granted."""
        if circle != self.circle:
            self.circle, self.doubts, self.witnesses = circle, [], {}
            self.grants = [Grant(grant.motion, grant.time) for grant in self.grants]

    def is_granted(self, motion: Motion) -> bool:
        return any(grant.motion == motion for grant in self.grants)

    def add_grant(self, motion: Motion, now: float) -> None:
        """Seeks have room of their own, so that no number of them makes the edge forget a fetch."""
        is_seek = motion.wish.verb is Verb.SEEK
        alike = [grant for grant in self.grants if (grant.motion.wish.verb is Verb.SEEK) == is_seek]
        if len(alike) >= (MAX_SEEKS if is_seek else MAX_GRANTS):
            self.grants.remove(alike[0])
        self.grants.append(Grant(motion, now))
        self.settle(motion)

    def doubt(self, motion: Motion) -> Doubt | None:
        return next((doubt for doubt in self.doubts if doubt.motion == motion), None)

    def add_doubt(self, doubt: Doubt) -> None:
        self.doubts = [*self.doubts, doubt][-MAX_DOUBTS:]

    def settle(self, motion: Motion) -> None:
        self.doubts = [doubt for doubt in self.doubts if doubt.motion != motion]

    def is_in_doubt(self, tag: bytes) -> bool:
        return any(doubt.motion.wish.tag == tag for doubt in self.doubts)

    def mentions(self, tag: bytes) -> bool:
        """Whether the provider has lately seen the circle fetch the video, or may have."""
        return self.is_in_doubt(tag) or any(grant.motion.wish.tag == tag for grant in self.grants)

    def finishing(self, tag: bytes) -> Motion:
        """The motion to finish the video's latest fetch, which is the same at every edge that saw it start."""
        wishes = Wish(Verb.START, tag), Wish(Verb.FINISH, tag)
        tickets = (grant.motion.ticket for grant in reversed(self.grants) if grant.motion.wish in wishes)
        return Motion(Wish(Verb.FINISH, tag), next(tickets, b"late"))

    def expire(self, now: float) -> None:
        def is_kept(entry: Grant | Doubt) -> bool:
            return now - entry.time < (SEEK_KEPT_SECONDS if entry.motion.wish.verb is Verb.SEEK else KEPT_SECONDS)

        self.grants, self.doubts = list(filter(is_kept, self.grants)), list(filter(is_kept, self.doubts))
        self.witnesses = {tag: its for tag, its in self.witnesses.items() if now - its.time <= WITNESS_SECONDS}
