"""Cover: videos that the provider should take for real misses of this edge. It costs no budget."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from edged.core.components import Company, Context, Occasion
from edged.core.plus.companions import COINCIDENCE, FEW_VIDEOS, company_of, episodes_around, is_household
from edged.core.plus.learned import LearnedMatcher
from edged.core.plus.matching import Matcher, Ranking
from edged.core.plus.memory import BatchMemory
from edged.core.plus.strata import Strata
from edged.core.plus.traits import GROUP_SHARE, GROUP_SIZE

LOYAL = 2  # a return to a group is meant if the edge watches it this many times as often as the audience does
WELL_LEARNED = 5000  # batches, after which the density ratio needs only every fourth
MOST_CHOICES = 2  # private ones among matches: more spend the budget and the time faster, and buy nothing measurable
RIVAL = 1.0  # the log-weights of two candidates for one decoy differ by no more than this


class Cover:
    """The decoys of one miss: `companions`, which must come along, and one or two `candidates` for each other one."""

    def __init__(
        self, context: Context, strata: Strata, memory: BatchMemory, occasion: Occasion, company: Company | None = None
    ) -> None:
        """`company` is that of an early batch, and comes along even if it is cached."""
        self._context, self._strata, self._memory, self._metadata = context, strata, memory, strata.metadata
        self._real, self._now, self._hours, self._avoid = occasion
        real = occasion.real
        self._taken = {real}
        self._learned: LearnedMatcher | None = None
        self.companions: list[int] = []
        if company is None:
            company = self._uncached(company_of(strata, memory, real, occasion.hours))
        if company.videos or company.shows:
            self._bring(company)
        self.candidates: list[list[int]] = []
        self._groups = set(map(self._metadata.group.item, self._taken))  # that have a member already
        needed = context.count - len(self.companions)
        if needed:
            self._from_stand_ins(needed)
        if len(self.candidates) < needed:
            self._from_stratum(needed - len(self.candidates))
        if len(self.candidates) < needed:
            self._from_anywhere(needed - len(self.candidates))

    def record(self, decoys: list[int]) -> None:
        if self._learned and (self._memory.batches < WELL_LEARNED or self._memory.batches % 4 == 0):
            self._learned.learn(decoys)
        if not self._strata.counted.item(self._real):
            self._memory.likeness.record(self._real, decoys)
        self._memory.record(self._real, decoys)

    def _take(self, video: int) -> bool:
        if video in self._context.cache.sizes or video in self._taken or video in self._avoid:
            return False
        if not self._metadata.is_available(video, self._now):
            return False
        self._taken.add(video)
        return True

    def _uncached(self, company: Company) -> Company:
        """A miss is never cached, so neither are its companions. One that is gives way to another of its show."""
        cached = self._context.cache.sizes
        videos = [video for video in company.videos if video not in cached]
        return Company(videos, company.shows + [video for video in company.videos if video in cached])

    def _bring(self, company: Company) -> None:
        metadata, real, shows = self._metadata, self._real, list(company.shows)
        origin = metadata.host if self._strata.pool_size(real) > self._context.count else metadata.source
        for video in company.videos:
            if video in self._taken or video in self._avoid or not metadata.is_available(video, self._now):
                shows.append(video)
            elif origin.item(video) == origin.item(real):
                self._taken.add(video)
                self.companions.append(video)
        for show in filter(metadata.is_in_order, shows):
            episodes = [each for each in episodes_around(metadata, show) if origin.item(each) == origin.item(real)]
            ranking = self._matcher().among(episodes)
            self.companions += islice(filter(self._take, (video for video, _ in ranking)), 1)

    def _pool_is_small(self) -> bool:
        return self._strata.pool_size(self._real) <= FEW_VIDEOS

    def _matcher(self) -> Matcher:
        return Matcher(self._context, self._strata, self._memory, self._real, self._now)

    def _stand_ins(self) -> list[int]:
        """The groups that the real video's is tied to, or for a channel's first miss in this language, its channels."""
        memory, metadata = self._memory, self._metadata
        if memory.tied.item(group := metadata.group.item(self._real)):
            return memory.stand_ins(group) if self._returns_to(group) else []
        if (channel := metadata.channel.item(self._real)) < 0 or not (others := memory.channels_tied_to(channel)):
            return []
        in_pool = metadata.listed & (metadata.pool == metadata.pool.item(self._real))
        return [*dict.fromkeys(metadata.group[in_pool & np.isin(metadata.channel, others)].tolist())]

    def _from_stand_ins(self, needed: int) -> None:
        """One video from each."""
        groups = [other for other in self._stand_ins() if other not in self._groups][:needed]
        if not groups:
            return
        found: dict[int, list[tuple[int, float]]] = {other: [] for other in groups}
        wanted = 2 * len(groups)
        for video, weight in self._matcher().in_groups(groups):
            if len(rivals := found[self._metadata.group.item(video)]) < 2 and self._take(video):
                rivals.append((video, weight))
                if not (wanted := wanted - 1):
                    break
        self._groups.update(groups)
        self.candidates += [_alike(*rivals) for rivals in found.values() if rivals]

    def _returns_to(self, group: int) -> bool:
        """Whether this is a household's return. One that popularity explains is better hidden by a fresh match."""
        memory, share = self._memory, math.exp(self._strata.traits.item(GROUP_SHARE, self._real))
        is_unlikely = memory.batches_since_group(group) * share < COINCIDENCE
        is_loyal = memory.group_watches.item(group) >= LOYAL * (1 + share * memory.batches)
        is_habit = is_loyal or is_household(memory, self._hours)
        if is_unlikely == is_habit:
            return is_habit or self._pool_is_small()
        return self._needs_stand_ins() or self._pool_is_small()

    def _needs_stand_ins(self) -> bool:
        """Whether the real video's group needs stand-ins that are like it, as every channel does.

        A series can do with companions if its episodes have an order, and its pool has matches for any of them.
        """
        if self._metadata.channel.item(self._real) >= 0:
            return True
        if self._strata.order.kinds.item(self._real):
            return self._pool_is_small()
        return self._strata.traits.item(GROUP_SIZE, self._real) > 0

    def _from_stratum(self, needed: int) -> None:
        group_of, real = self._metadata.group.item, self._real
        founding = group_of(real) >= 0 and not self._memory.tied.item(group_of(real)) and self._needs_stand_ins()
        ranking: Ranking
        if founding or self._strata.counted.item(real):
            ranking = self._matcher().in_stratum(founding=founding)
        else:
            learned = LearnedMatcher(self._strata, self._memory, self._context.rng, real, self._now)
            ranking, self._learned = learned.ranked(needed), learned if needed == self._context.count else None
        found, spare, cached = [], [], self._context.cache.sizes
        wanted = needed + min(needed, MOST_CHOICES)
        for video, weight in ranking:
            if video in cached:  # as most are that are passed over
                continue
            if (group := group_of(video)) >= 0 and group in self._groups:
                spare.append(video)
            elif self._take(video):
                self._groups.add(group)
                found.append((video, weight))
                if len(found) == wanted:
                    break
        self.candidates += map(_alike, found, found[needed:])
        self.candidates += [[video] for video, _ in found[max(len(found) - needed, 0) : needed]]
        if len(found) < needed:  # too few groups for each member to have its own, as in a feed of one channel
            self._fill(spare, needed - len(found))

    def _fill(self, videos: Iterable[int], needed: int) -> None:
        self.candidates += [[video] for video in islice(filter(self._take, videos), needed)]

    def _from_anywhere(self, needed: int) -> None:
        """For when nearly all that was proposed is cached, or the pool is small."""
        self._taken = {self._real, *self.companions, *(video for rivals in self.candidates for video in rivals)}
        self._fill(self._everything(), needed)

    def _everything(self) -> Iterator[int]:
        """Matches of any kind. Then, of its pool, its host's and its source's, some by popularity, and then all."""
        yield from (video for video, _ in self._matcher().in_pool())
        strata, rng, own = self._strata, self._context.rng, self._metadata.pool.item(self._real)
        host = self._metadata.host.item(self._real)
        hosts = strata.order.pools_of.get(self._metadata.source.item(self._real), {})
        others = rng.shuffled([pool for pool in hosts if pool != own])
        for pool in (own, *sorted(others, key=lambda pool: hosts[pool] != host)):
            start, stop = strata.order.pool(pool)
            yield from strata.videos.draw(start, stop, rng.uniform(16 * self._context.count)).tolist()
            yield from rng.shuffled(strata.videos.order[start:stop].tolist())


def _alike(first: tuple[int, float], second: tuple[int, float] | None = None) -> list[int]:
    """The first drawn, and the second if it is as good a match: a choice between those two costs no cover."""
    return [first[0], second[0]] if second and abs(first[1] - second[1]) <= RIVAL else [first[0]]
