"""Candidates that match the real video: drawn by popularity, near a blurred copy of its traits.

The copy, the *anchor*, is the real video's traits plus Gaussian noise. A candidate v is then drawn in proportion to
share(v) * exp(-|traits(v) - anchor|^2 / 2 blur^2). If misses have those shares, that is exactly the distribution of
the real video given the anchor, so the members are exchangeable. Plain nearest neighbours would leave the real video
in the middle of its batch.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edged.core.arrays import Floats, Ints, Singles
from edged.core.components import Context
from edged.core.plus import traits
from edged.core.plus.memory import HISTORY, BatchMemory
from edged.core.plus.strata import FEWEST, Strata, Stretch, Urn
from edged.core.plus.traits import AGE, AHEAD, EPISODES_LEFT, FETCHES, LAG, LAG_BEFORE, POPULARITY, TRAITS
from edged.core.settings import DAY, HOUR

ANY = 1e3  # a blur so wide that the trait does not count
# The blur of each trait: for most misses, for the first in a group, and for the videos within stand-in groups.
_BLURS = {
    traits.POPULARITY: (0.4, 3.0, 1.7),
    traits.RECENT: (0.7, ANY, ANY),
    traits.LASTING: (0.7, ANY, ANY),
    traits.BEFORE: (0.4, 0.7, 1.0),
    traits.DURATION: (0.6, 1.2, 0.7),
    traits.EPISODES_BEFORE: (ANY, 1.0, 0.3),
    traits.EPISODES_LEFT: (0.4, 0.4, 0.5),
    traits.GROUP_SHARE: (ANY, 0.3, ANY),
    traits.GROUP_LEVEL: (ANY, 0.4, ANY),
    traits.GROUP_SIZE: (ANY, 0.35, ANY),
    traits.GROUP_DURATION: (0.7, 0.5, ANY),
    traits.AGE: (0.5, 3.0, 1.0),
    traits.LAG: (0.7, 0.7, 0.7),
    traits.FETCHES: (0.5, 0.5, ANY),
    traits.AHEAD: (0.4, ANY, 0.4),
    traits.LAG_BEFORE: (0.7, ANY, ANY),
}
USUAL, FOUNDING, WITHIN = np.array([_BLURS[trait] for trait in range(TRAITS)]).T
REACH = 2.5  # blurs: the anchor is no further from the real video, nor the proposals from the anchor
PROPOSALS, IN_GROUP = 256, 64
AT_ONCE = 48  # of a ranking, of which few are ever looked at
YOUNGEST, OLDEST = 3 * HOUR, 3650 * DAY  # differences of age count for little below the one, and not above the other
SHORTEST_LAG = 15  # members; differences of lag count for little below it
NEVER_FETCHED = 8  # counts as a lag of this many times all that is remembered
ALREADY_TIED = 8.0  # in log-weight, against a group that is another's stand-in
ENDS_ALONG = 4.0  # in log-weight, for an episode with just as many after it as the real one

Ranking = Iterator[tuple[int, float]]  # videos in the order drawn, perhaps more than once, each with its log-weight


class Matcher:
    """For one draw."""

    def __init__(self, context: Context, strata: Strata, memory: BatchMemory, real: int, now: float) -> None:
        self._rng, self._ahead = context.rng, context.ahead
        self._strata, self._memory, self._real, self._now = strata, memory, real, now
        self._noise = np.minimum(np.maximum(context.rng.normal(TRAITS), -REACH), REACH)  # of the anchor, in blurs

    def in_stratum(self, *, founding: bool) -> Ranking:
        """With `founding`, the candidates' groups will become stand-ins, so they are matched too and should be free."""
        strata, memory = self._strata, self._memory
        blur, count = (FOUNDING, 2 * PROPOSALS) if founding else (USUAL, PROPOSALS)
        parts = [self._propose(strata.videos, self._near(blur), count)]
        if (lag := memory.written - memory.fetched_at.item(self._real)) <= HISTORY:
            # Few of a large catalog were fetched before, so the proposals might have none that was.
            lags = np.exp((self._rng.normal(PROPOSALS // 2) + self._noise.item(LAG)) * blur.item(LAG)) * (
                lag + SHORTEST_LAG
            )
            lags = np.minimum(np.maximum(lags - SHORTEST_LAG, 1), min(memory.written, HISTORY))
            recalled, stratum = memory.recall(lags.astype(np.int64)), strata.order.stratum
            recalled = recalled[stratum.take(recalled) == stratum.item(self._real)]
            parts.append((recalled, np.full(len(recalled), math.log(2))))
        return self._ranked(parts, blur, founding=founding)

    def in_pool(self) -> Ranking:
        pool = self._strata.order.pool(self._strata.metadata.pool.item(self._real))
        return self._ranked([self._propose(self._strata.videos, pool, PROPOSALS)], USUAL)

    def in_groups(self, groups: Sequence[int]) -> Ranking:
        urn, stretch = self._strata.grouped, self._strata.order.group
        return self._ranked([self._propose(urn, stretch(each, self._now), IN_GROUP) for each in groups], WITHIN)

    def among(self, videos: Sequence[int]) -> Ranking:
        some = np.array(videos, np.int64)
        return self._ranked([(some, self._strata.traits[POPULARITY].take(some).astype(np.float64))], WITHIN)

    def _near(self, blur: Floats) -> Stretch:
        """The part of the real video's stratum that is near the anchor in age, or without dates in popularity."""
        strata, real, now = self._strata, self._real, self._now
        low, high = strata.order.released_between(real, -math.inf, now)
        if high - low <= 1:
            return strata.order.pool(strata.metadata.pool.item(real))
        if strata.order.dated.item(real):
            age = min(max(now - strata.appeared.item(real), 0) + YOUNGEST, OLDEST)
            least, most = (age * math.exp(offset) for offset in self._reach(AGE, blur))
            earliest = now + YOUNGEST - most if most < OLDEST else -math.inf
            start, stop = strata.order.released_between(real, earliest, min(now + YOUNGEST - least, now))
        elif strata.counted.item(real):
            least, most = (strata.traits.item(POPULARITY, real) + offset for offset in self._reach(POPULARITY, blur))
            start, stop = strata.popular_between(real, least, most)
        else:
            return low, high
        return (start, stop) if stop - start >= FEWEST else (max(start - FEWEST, low), min(stop + FEWEST, high))

    def _reach(self, trait: int, blur: Floats) -> tuple[float, float]:
        """How far below and above the real video's trait the proposals lie."""
        noise = self._noise.item(trait)
        return (noise - REACH) * blur.item(trait), (noise + REACH) * blur.item(trait)

    def _propose(self, urn: Urn, stretch: Stretch, count: int) -> tuple[Ints, Floats]:
        """All of a short stretch, or `count` draws from a long one, each with the log of how many draws it is worth."""
        start, stop = stretch
        if stop - start > count:  # evenly spaced draws vary less than independent ones, and are quicker to look up
            return urn.draw(start, stop, (np.arange(count) + self._rng.uniform(1)) / count), np.zeros(count)
        videos, mass = urn.order[start:stop], max(urn.mass(start, stop), 1e-30)
        return videos, self._strata.traits[POPULARITY].take(videos) + np.float64(math.log(count / mass))

    def _describe(self, videos: Ints) -> Singles:
        strata, memory = self._strata, self._memory
        rows = np.empty((TRAITS, len(videos)), np.float32)
        strata.traits.take(videos, axis=1, out=rows[:AGE], mode="wrap")  # the mode spares a buffer
        rows[AGE] = np.minimum(np.maximum(self._now + YOUNGEST - strata.appeared.take(videos), YOUNGEST), OLDEST)
        latest = memory.written + SHORTEST_LAG
        rows[LAG] = latest - memory.fetched_at.take(videos)
        rows[LAG_BEFORE] = latest - memory.fetched_at.take(strata.metadata.previous_episode.take(videos))
        np.minimum(rows[LAG:FETCHES], NEVER_FETCHED * min(latest, HISTORY), out=rows[LAG:FETCHES])
        rows[FETCHES] = memory.fetches.take(videos) + 1
        np.log(rows[AGE:AHEAD], out=rows[AGE:AHEAD])
        rows[AHEAD] = self._ahead.ever.take(videos)
        return rows

    def _ranked(self, parts: list[tuple[Ints, Floats]], blur: Floats, *, founding: bool = False) -> Ranking:
        videos = np.concatenate([[self._real], *(videos for videos, _ in parts)])
        weights = np.concatenate([[-np.inf], *(weights for _, weights in parts)])
        rows = self._describe(videos)
        if self._strata.metadata.is_in_order(self._real):
            weights += ENDS_ALONG * (rows[EPISODES_LEFT] == rows.item(EPISODES_LEFT, 0))
        rows -= (rows[:, 0] + blur * self._noise).astype(np.float32)[:, None]
        weights -= (0.5 / (blur * blur)).astype(np.float32).dot(np.square(rows, out=rows))
        if founding:
            weights -= ALREADY_TIED * self._memory.tied.take(self._strata.metadata.group.take(videos))
        order = (weights + self._rng.gumbel(len(videos))).argsort()[:0:-1]  # without the real video, which is last
        for start in range(0, len(order), AT_ONCE):
            some = order[start : start + AT_ONCE]
            yield from zip(videos.take(some).tolist(), weights.take(some).tolist(), strict=True)
