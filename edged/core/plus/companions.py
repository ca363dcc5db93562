"""Companions: when a viewer goes on with a show or back to a video, the others of the earlier batch do the same.

With fresh decoys each time, the real video or its show would be all that the batches have in common.
"""

import math
from collections.abc import Iterator
from itertools import islice

from edged.core.arrays import Ints
from edged.core.components import Company
from edged.core.metadata import CatalogMetadata
from edged.core.plus.memory import BatchMemory
from edged.core.plus.strata import Strata

# When a return to a video or a show is meant, and no coincidence of popularity:
FRESH_IN_MIND = 12  # it comes within this many batches,
COINCIDENCE = 0.1  # or the view counts make it less likely than this,
UNCOUNTED_COINCIDENCE = (0.0, 0.004, 0.04)  # or without counts the fetches do, after 0, 1 or more watches,
FEW_VIDEOS, FEW_BATCHES = 500, 500  # or the pool is so small, or the edge so new, that all returns count as meant
HOUSEHOLD_PACE = 30 / 24  # batches an hour; at a slower edge, so do all returns to a show or a channel
MOST_SKIPPED = 4  # episodes that companions pass over, as the viewer does; more is a jump
FURTHEST = 1000  # episodes on either side that count as the same show


def is_household(memory: BatchMemory, hours: float) -> bool:
    return memory.batches <= max(FEW_BATCHES, HOUSEHOLD_PACE * hours)


def episodes_around(metadata: CatalogMetadata, video: int) -> list[int]:
    """The video, and the other episodes of its show."""
    return [*_walk(metadata.previous_episode, video), *islice(_walk(metadata.next_episode, video), 1, None)]


def company_of(strata: Strata, memory: BatchMemory, real: int, hours: float) -> Company:
    """For a miss. It continues the last batch of a near episode, else of the show, else one with it as a decoy."""
    metadata = strata.metadata
    if not metadata.is_in_order(real):
        return Company(memory.decoys_of(real) if _is_watched_again(strata, memory, real) else [], [])
    near = list(islice(_walk(metadata.previous_episode, real), MOST_SKIPPED + 2))
    watched = min(near, key=memory.batches_since)
    since = memory.batches_since(watched)
    if not (is_household(memory, hours) or strata.pool_size(real) <= FEW_VIDEOS):
        is_meant = since <= FRESH_IN_MIND or _is_unlikely(strata, real, since)
        return _moved_on(metadata, memory, watched, near.index(watched)) if is_meant else Company([], [])
    if since < math.inf:
        return _moved_on(metadata, memory, watched, near.index(watched))
    watched = max(episodes_around(metadata, real), key=memory.watched_at.item)
    if memory.batches_since(watched) < math.inf:
        return Company([], memory.decoys_of(watched))
    fetched = max(near, key=memory.fetched_at.item)
    return _moved_on(metadata, memory, fetched, near.index(fetched))


def _moved_on(metadata: CatalogMetadata, memory: BatchMemory, earlier: int, steps: int) -> Company:
    """The others of an earlier episode's batch, each so many episodes later."""
    company = Company([], [])
    for mate in memory.mates_of(earlier):
        if (later := next(islice(_walk(metadata.next_episode, mate), steps, None), None)) is None:
            company.shows.append(mate)
        else:
            company.videos.append(later)
    return company


def _is_watched_again(strata: Strata, memory: BatchMemory, real: int) -> bool:
    """At a busy edge most returns are by other viewers, and evidence against a fixed set of decoys would add up."""
    if (since := memory.batches_since(real)) == math.inf:
        return False
    if since <= FRESH_IN_MIND or memory.batches <= FEW_BATCHES or strata.pool_size(real) <= FEW_VIDEOS:
        return True
    if strata.counted.item(real):
        return _is_unlikely(strata, real, since)
    return bool(since * strata.share.item(real) < UNCOUNTED_COINCIDENCE[memory.watches.item(real)])


def _is_unlikely(strata: Strata, real: int, batches: float) -> bool:
    return bool(strata.counted.item(real) and batches * strata.share.item(real) < COINCIDENCE)


def _walk(links: Ints, video: int) -> Iterator[int]:
    """The video, and those that the links lead to from it."""
    for _ in range(FURTHEST):
        yield video
        if (video := links.item(video)) < 0:
            return
