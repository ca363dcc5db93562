"""The view counts that a provider published: all that an edge's own audit knows of the audience."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.store.counts import Reading


class PublishedCounts(NamedTuple):
    totals: Floats  # for each slot, as last read; 0 if it never was
    # Each rise of a count between two readings of it:
    videos: Ints
    starts: Floats
    ends: Floats
    views: Floats


def published_counts(readings: Iterable[Reading], videos: int) -> PublishedCounts | None:
    """None if no reading has a view."""
    totals, read_at = np.zeros(videos), np.full(videos, np.nan)
    rises = []
    for time, slots, views in readings:
        slots, views = slots[slots < videos], views[slots < videos]
        rose = (views > totals[slots]) & (read_at[slots] <= time)
        rises.append((slots[rose], read_at[slots[rose]], np.full(rose.sum(), time), (views - totals[slots])[rose]))
        totals[slots], read_at[slots] = views, time
    return PublishedCounts(totals, *map(np.concatenate, zip(*rises, strict=True))) if totals.any() else None
