"""The paper's measures of privacy that need only numpy. docs/research/compare.md says how each reads the paper."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints
from edged.core.ledger import Ledger
from edged.replay.driver import ReplayResult

Numbers = NDArray[np.integer[Any]]

CDF_STEPS = 50


class ViewLog(NamedTuple):
    """Requests in time order."""

    edges: Numbers
    users: Numbers
    videos: Numbers


class Exposure(NamedTuple):
    """Each video that an edge fetched, real or decoy."""

    edges: Numbers
    videos: Numbers


def scored_views(result: ReplayResult) -> ViewLog:
    scored = result.scored
    return ViewLog(result.trace.edges[scored], result.trace.users[scored], result.slots[scored])


def scored_exposure(result: ReplayResult) -> Exposure:
    provider = result.provider
    scored = np.repeat(result.scored_batches, provider.sizes)
    return Exposure(np.repeat(provider.edges, provider.sizes)[scored], provider.videos[scored])


def pair_keys(rows: Numbers, columns: Numbers) -> Ints:
    """One integer for each pair, in the order of (row, column)."""
    return rows.astype(np.int64) << 32 | columns


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & 0xFFFFFFFF


def number_viewers(views: ViewLog) -> tuple[Ints, Ints]:
    """The viewer of each request, and the edge of each viewer. Someone who uses two edges is two viewers."""
    keys, viewers = np.unique(pair_keys(views.edges, views.users), return_inverse=True)
    return viewers, split_keys(keys)[0]


def jaccard(views: ViewLog, exposure: Exposure) -> float:
    """The mean over viewers of |watched and fetched| / |watched or fetched|, with all that their edge fetched."""
    viewers, edge_of = number_viewers(views)
    watcher, watched = split_keys(np.unique(pair_keys(viewers, views.videos)))
    fetched = np.unique(pair_keys(*exposure))
    fetched_by_edge = np.bincount(split_keys(fetched)[0], minlength=edge_of.max() + 1)
    both = np.bincount(watcher, weights=np.isin(pair_keys(edge_of[watcher], watched), fetched))
    return float(np.mean(both / (np.bincount(watcher) + fetched_by_edge[edge_of] - both)))


def budget_left(ledgers: Sequence[Ledger]) -> Floats:
    """For each video, the share of its budget that is left, averaged over the edges. No budget leaves none."""
    budget = sum(ledger.budget for ledger in ledgers)
    spent = sum((ledger.spent for ledger in ledgers[1:]), ledgers[0].spent)
    return (budget - spent) / max(budget, 1)


def cumulative_shares(left: Floats) -> list[float]:
    """The share of videos with at most 0, 1/CDF_STEPS, ... 1 of their budget left."""
    levels = np.arange(CDF_STEPS + 1) / CDF_STEPS
    return [count / len(left) for count in np.searchsorted(np.sort(left), levels, side="right").tolist()]
