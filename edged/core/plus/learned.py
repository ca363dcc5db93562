"""Candidates for a source that publishes no view counts. The edge then has to learn what its misses look like.

Proposals are of the real video's stratum and band of age. They come from the cohort's popularity, from the edge's
earlier batches and from the episodes after those, and the density ratio weighs them.
"""

import math
from bisect import bisect_right
from itertools import repeat

import numpy as np

from edged.core.arrays import Ints, Singles
from edged.core.plus.matching import Ranking
from edged.core.plus.memory import BatchMemory
from edged.core.plus.strata import FEWEST, Strata, Stretch
from edged.core.plus.traits import DURATION
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY

FROM_STRATUM, FROM_HISTORY, FROM_EPISODES = 8, 2, 16  # proposals for each decoy; few of the last kind are usable
RECALLED = 1.0  # in log-weight, against a video from an earlier batch: a new edge should seldom repeat itself
AGES = (0.0, *(days * DAY for days in (1, 3, 9, 27, 81)))  # where each band of age begins; the last has no end
DURATION_BLUR = 0.45


class LearnedMatcher:
    """For one miss."""

    def __init__(self, strata: Strata, memory: BatchMemory, rng: RandomGenerator, real: int, now: float) -> None:
        self._strata, self._memory, self._ratio = strata, memory, memory.likeness
        self._rng, self._real, self._now = rng, real, now

    def ranked(self, decoys: int) -> Ranking:
        strata, rng, real, count = self._strata, self._rng, self._real, max(decoys, 4)
        metadata = strata.metadata
        timed = metadata.duration.item(real) > 0 or metadata.size.item(real) > 0
        start, stop = self._band()
        fresh = strata.videos.draw(start, stop, rng.uniform(FROM_STRATUM * count * (4 if timed else 1)))
        proposals = np.concatenate(([real], fresh, self._recall(count, start, stop)))
        self._bins = self._ratio.bins(proposals)
        keys = self._ratio.of(self._bins)
        keys += rng.gumbel(len(keys))
        keys[1 + len(fresh) :] -= RECALLED
        if timed:
            keys -= self._unlike_in_duration(proposals)
        self._rows = keys.argsort()[::-1]
        self._ranked = proposals.take(self._rows).tolist()
        return zip(self._ranked, repeat(0.0))

    def learn(self, decoys: list[int]) -> None:
        """From a batch whose decoys were all drawn by `ranked`, or at random where it had too few."""
        rows = [self._rows.item(self._ranked.index(decoy)) for decoy in decoys if decoy in self._ranked]
        self._ratio.learn(self._bins[0], self._bins.take(rows, axis=0))

    def _unlike_in_duration(self, proposals: Ints) -> Singles:
        """In log-weight, by the distance from a blurred copy of the real video's duration, as in `matching`."""
        values: Singles = self._strata.traits[DURATION].take(proposals)
        values -= values.item(0) + DURATION_BLUR * self._rng.normal(1).item()
        return values * values * (0.5 / DURATION_BLUR**2)

    def _band(self) -> Stretch:
        order, real, now = self._strata.order, self._real, self._now
        band = max(bisect_right(AGES, now - self._strata.metadata.released.item(real)), 1)
        for reach in range(len(AGES)):
            earliest = now - AGES[band + reach] if band + reach < len(AGES) else -math.inf
            start, stop = order.released_between(real, earliest, now - AGES[max(band - 1 - reach, 0)])
            if stop - start >= FEWEST:
                return start, stop
        return (start, stop) if stop - start > 4 else order.pool(self._strata.metadata.pool.item(real))

    def _recall(self, count: int, start: int, stop: int) -> Ints:
        """Videos from earlier batches, and the episodes after them, that lie in this stretch."""
        metadata = self._strata.metadata
        has_previous = metadata.previous_episode.item(self._real) >= 0
        recalled = self._memory.recall_any((FROM_HISTORY + FROM_EPISODES * has_previous) * count, self._rng)
        if has_previous:
            earlier = recalled[FROM_HISTORY * count :]
            earlier[:] = metadata.next_episode.take(earlier)
        # Beside four videos from one stretch, a fifth from another could only be a decoy.
        positions = self._strata.positions.take(recalled)
        return recalled[(positions >= start) & (positions < stop)]
