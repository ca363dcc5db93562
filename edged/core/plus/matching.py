"""Candidates that match the real video: drawn by popularity, near a blurred copy of its traits.

The copy, the *anchor*, is the real video's traits plus Gaussian noise. A candidate v is then drawn in proportion to
share(v) * exp(-|traits(v) - anchor|^2 / 2 blur^2). If misses follow those shares, that is exactly the distribution of
the real video given the anchor, so the members are exchangeable. Plain nearest neighbours would leave the real video
in the middle of its batch.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.plus import traits
from edged.core.plus.memory import HISTORY, BatchMemory
from edged.core.plus.strata import FEWEST, Strata, Stretch, Urn
from edged.core.plus.traits import AGE, FETCHES, LAG, LAG_BEFORE, POPULARITY, TRAITS
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, HOUR

ANY = 1e3  # a blur so wide that the trait does not count
# The blur of each trait: for most misses, for the first in a group, and for the videos within stand-in groups.
_BLURS = {
    traits.POPULARITY: (0.5, 3.0, 1.7),
    traits.RECENT: (0.7, ANY, ANY),
    traits.LASTING: (0.7, ANY, ANY),
    traits.BEFORE: (0.4, 0.7, 1.0),
    traits.DURATION: (0.6, 1.2, 0.85),
    traits.EPISODES_LEFT: (0.3, 0.5, 0.7),
    traits.GROUP_SHARE: (ANY, 0.3, ANY),
    traits.GROUP_LEVEL: (ANY, 0.5, ANY),
    traits.GROUP_SIZE: (ANY, 0.5, ANY),
    traits.GROUP_DURATION: (0.7, 0.6, ANY),
    traits.AGE: (0.5, 3.0, 1.0),
    traits.LAG: (0.7, 0.7, 0.7),
    traits.FETCHES: (0.5, 0.5, ANY),
    traits.LAG_BEFORE: (0.7, ANY, ANY),
}
USUAL, FOUNDING, WITHIN = np.array([_BLURS[trait] for trait in range(TRAITS)]).T
REACH = 2.5  # blurs: the anchor is no further from the real video, nor the proposals from the anchor
PROPOSALS, PROPOSALS_IN_GROUP = 256, 96
YOUNGEST, OLDEST = 3 * HOUR, 3650 * DAY  # differences of age count for little below the one, and not above the other
SHORTEST_LAG = 15  # members; differences of lag count for little below it
NEVER_FETCHED = 8  # counts as a lag of this many times all that is remembered
ALREADY_TIED = 8.0  # in log-weight, against a group that is another's stand-in

Ranking = Iterator[tuple[int, float]]  # videos in the order drawn, perhaps more than once, each with its log-weight


class Matcher:
    """For one miss."""

    def __init__(self, strata: Strata, memory: BatchMemory, rng: RandomGenerator, real: int, now: float) -> None:
        self._strata, self._memory, self._rng, self._real, self._now = strata, memory, rng, real, now

    def in_stratum(self, *, founding: bool) -> Ranking:
        """With `founding`, the candidates' groups will become stand-ins, so they are matched too and should be free."""
        strata, memory = self._strata, self._memory
        blur, count = (FOUNDING, 2 * PROPOSALS) if founding else (USUAL, PROPOSALS)
        anchor = self._anchor(blur)
        stretch = self._near(anchor, blur)
        videos, weights = self._propose(strata.videos, stretch, count)
        if memory.written - memory.fetched_at.item(self._real) <= HISTORY:
            # Few of a large catalog were fetched before, so the proposals might have none that was.
            lags = np.exp(anchor[LAG] + blur[LAG] * self._rng.normal(PROPOSALS)) - SHORTEST_LAG
            recalled, stratum = memory.recall(lags), strata.order.stratum
            recalled = recalled[stratum.take(recalled) == stratum.item(self._real)]
            videos, weights = np.concatenate([videos, recalled]), np.concatenate([weights, np.zeros(len(recalled))])
        if founding:
            weights -= ALREADY_TIED * memory.tied.take(strata.metadata.group.take(videos))
        return self._ranked(videos, weights, anchor, blur)

    def in_groups(self, groups: Sequence[int]) -> Ranking:
        strata = self._strata
        parts = [
            self._propose(strata.grouped, strata.order.group(each, self._now), PROPOSALS_IN_GROUP) for each in groups
        ]
        videos, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        return self._ranked(videos, weights, self._anchor(WITHIN), WITHIN)

    def _anchor(self, blur: Floats) -> Floats:
        noise = np.minimum(np.maximum(self._rng.normal(TRAITS), -REACH), REACH)
        anchor: Floats = self._describe(np.array([self._real]))[:, 0] + blur * noise
        return anchor

    def _near(self, anchor: Floats, blur: Floats) -> Stretch:
        """The part of the real video's stratum that is near the anchor in age, or without dates in popularity."""
        strata, real, now = self._strata, self._real, self._now
        low, high = strata.order.released_between(real, -math.inf, now)
        if high - low <= 1:
            return strata.order.pool(strata.metadata.pool.item(real))
        if strata.order.dated.item(real):
            most, least = (math.exp(anchor[AGE] + side * REACH * blur[AGE]) for side in (1, -1))
            earliest = now + YOUNGEST - most if most < OLDEST else -math.inf
            start, stop = strata.order.released_between(real, earliest, min(now + YOUNGEST - least, now))
        elif strata.counted.item(real):
            reach = REACH * blur[POPULARITY]
            start, stop = strata.popular_between(real, anchor[POPULARITY] - reach, anchor[POPULARITY] + reach)
        else:
            return low, high
        return (start, stop) if stop - start >= FEWEST else (max(start - FEWEST, low), min(stop + FEWEST, high))

    def _propose(self, urn: Urn, stretch: Stretch, count: int) -> tuple[Ints, Floats]:
        """All of a short stretch, or `count` draws from a long one, each with the log of how many draws it is worth."""
        start, stop = stretch
        if stop - start > count:
            return urn.draw(start, stop, (np.arange(count) + self._rng.uniform(1)) / count), np.zeros(count)
        videos = urn.order[start:stop]
        return videos, np.log(self._strata.share.take(videos) * np.float64(count / max(urn.mass(start, stop), 1e-30)))

    def _describe(self, videos: Ints) -> Floats:
        strata, memory = self._strata, self._memory
        rows = np.empty((TRAITS, len(videos)))
        rows[:AGE] = strata.traits.take(videos, axis=1)
        rows[AGE] = np.minimum(np.maximum(self._now - strata.appeared.take(videos), 0) + YOUNGEST, OLDEST)
        rows[LAG] = memory.fetched_at.take(videos)
        rows[LAG_BEFORE] = memory.fetched_at.take(strata.metadata.previous_episode.take(videos))
        longest = NEVER_FETCHED * (min(memory.written, HISTORY) + SHORTEST_LAG)
        np.minimum(memory.written + SHORTEST_LAG - rows[LAG:FETCHES], longest, out=rows[LAG:FETCHES])
        rows[FETCHES] = memory.fetches.take(videos) + 1
        np.log(rows[AGE:], out=rows[AGE:])
        return rows

    def _ranked(self, videos: Ints, weights: Floats, anchor: Floats, blur: Floats) -> Ranking:
        weights = weights - (0.5 / blur**2).dot(np.square(self._describe(videos) - anchor[:, None]))
        order = (-weights - self._rng.gumbel(len(videos))).argsort()
        return zip(videos.take(order).tolist(), weights.take(order).tolist(), strict=True)
