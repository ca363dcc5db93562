"""How many of the channels that a household follows the provider can name."""

from collections.abc import Iterable

import numpy as np

from edged.core.arrays import Bools, Floats, Ints
from edged.replay.audit.members import Members
from edged.replay.audit.report import NamedChannels

FOLLOWED = 3  # a household follows a channel if so many different videos of it missed


def name_channels(members: Members, real: Bools, beliefs: Iterable[Floats]) -> NamedChannels | None:
    """The provider is told how many channels each edge follows, and names as many: those it believes most.

    Each of `beliefs` is one attacker's probability that each member is real. The best attacker counts.
    """
    keys = members.at_edge(members.view.metadata.channel[members.videos])
    pairs, pair = np.unique(keys, return_inverse=True)
    followed, possible = (_distinct(members, pair, rows) >= FOLLOWED for rows in (real & (keys >= 0), keys >= 0))
    if not followed.any():
        return None
    edges, followed = pairs[possible] // len(members.view.metadata), followed[possible]
    wanted = np.bincount(edges, followed)[edges]

    def named(belief: Floats) -> float:
        """Channels that tie for the last ranks share them."""
        level = np.unique(-belief.round(9), return_inverse=True)[1]
        ranks = edges * len(level) + level
        order = np.sort(ranks)
        above, tied = order.searchsorted(ranks), order.searchsorted(ranks, "right") - order.searchsorted(ranks)
        credit = ((wanted - above + order.searchsorted(edges * len(level))) / tied).clip(0, 1)
        return float(credit[followed].mean())

    chance = named(np.zeros(len(edges)))
    best = max(named(np.bincount(pair, belief)[possible].astype(np.float64)) for belief in beliefs)
    return NamedChannels(int(followed.sum()), best, chance)


def _distinct(members: Members, pair: Ints, rows: Bools) -> Ints:
    """For each pair of an edge and a channel, how many different videos these rows have."""
    videos = len(members.view.metadata)
    return np.bincount(np.unique((pair * videos + members.videos)[rows]) // videos, minlength=pair.max() + 1)
