"""The coordinator's two pieces of bookkeeping: who can share a roster, and the running sum of their vectors."""

from collections.abc import Mapping, Sequence

import numpy as np

from edged.core.arrays import Floats
from edged.federation import fixedpoint, framing
from edged.federation.framing import MessagePart, Reason, Refused
from edged.federation.keys import Card
from edged.federation.messages import Answer, Offer


def choose_roster(answers: Mapping[Card, Answer]) -> list[Offer]:
    """A large set of edges that have all pinned each other and whose minimums it meets; perhaps an empty one.

    Owners pin a newcomer at different times. Until they all have, it is the newcomer that is left out.
    """
    cards = sorted(answers, key=lambda card: card.name)
    digests = [card.digest for card in cards]
    refuses = np.array([[digest not in answers[card].pinned for digest in digests] for card in cards], np.bool_)
    kept = list(range(len(cards)))
    while kept:
        satisfied = [index for index in kept if answers[cards[index]].minimum <= len(kept)]
        among = refuses[np.ix_(kept, kept)]
        if satisfied != kept:
            kept = satisfied
        elif among.any():
            conflicts, refused_by = (among | among.T).sum(axis=0), among.sum(axis=0)
            del kept[np.lexsort((refused_by, conflicts))[-1]]
        else:
            break
    return [answers[cards[index]].offer for index in kept]


class Aggregator:
    """Adds each part as it arrives, so that a cohort takes the memory of one vector."""

    def __init__(self, names: Sequence[str], words: int) -> None:
        self._total = np.zeros(words, np.uint64)
        self._parts = framing.part_count(self._total.nbytes)
        self._owed = {name: set(range(self._parts)) for name in names}

    @property
    def missing(self) -> list[str]:
        return [name for name, parts in self._owed.items() if parts]

    def add(self, name: str, part: MessagePart) -> None:
        if name not in self._owed:
            raise Refused(Reason.STRANGER)
        step = framing.PART_BYTES // 8
        block = self._total[part.number * step : (part.number + 1) * step]
        if part.total != self._parts or len(part.body) != block.nbytes:
            raise Refused(Reason.MALFORMED)
        if part.number not in self._owed[name]:
            raise Refused(Reason.STALE)
        self._owed[name].remove(part.number)
        block += np.frombuffer(part.body, "<u8")

    def decode(self) -> Floats | None:
        """The sum, or None if the masks did not cancel."""
        return None if self._total[-1] else fixedpoint.decode(self._total[:-1])
