"""Early batches keep pace with the viewer, so their times fit the lengths of the real show's episodes.

Each leaves at a random moment of the episode before its members. Those moments do not add up: however many episodes
lie between two early batches of a sitting, the time between them is the length of those episodes, give or take one
delay. The lengths of another show drift further off with each episode.
"""

from collections.abc import Iterator

import numpy as np

from edged.core.next_episode import EARLIEST, LATEST, STAYED_AFTER
from edged.core.settings import HOUR
from edged.replay.audit.members import Columns, Members
from edged.replay.audit.timeline import Timeline

FURTHEST = 6  # episodes between two batches that are compared
SITTING = 2 * HOUR  # a longer wait for the next episode's batch ends one
TOO_SOON, TOO_LATE = 3.0, 1.5  # the penalties for one pair: a pause explains a late batch, and little an early one


def pace(members: Members, here: Timeline) -> Iterator[Columns]:
    """`here` has the turn of each member of all batches, by edge and video."""
    view, metadata = members.view, members.view.metadata
    if "series" not in members.groups or not metadata.duration.any():
        return
    videos, batches, edges = members.all_videos, members.all_batches, members.all_edges
    times, turns, seconds = view.times[batches], members.turn_of[batches], np.append(metadata.duration, 0)
    lengths = np.where(seconds[videos] > 0, seconds[videos], np.inf)
    shortest = np.minimum.reduceat(lengths, view.sizes.cumsum() - view.sizes)[batches]
    spread = LATEST * shortest - np.minimum(STAYED_AFTER, EARLIEST * np.minimum(shortest, HOUR))

    earlier = metadata.previous_episode[videos]
    before = here.nearest(members.at_edge(earlier, edges), turns, -1)  # the member that each comes after, or -1
    is_early = (before >= 0) & (seconds[earlier] > 0)
    goes_on = is_early & (times - times[before] < SITTING)

    last = first = np.flatnonzero(is_early)
    played, penalty = np.zeros(len(last)), np.zeros(len(videos))
    for distance in range(1, FURTHEST + 1):
        kept = goes_on[first] & is_early[before[first]]
        last, first = last[kept], before[first[kept]]
        played = played[kept] + seconds[earlier[first]]
        off = (times[last] - times[first] - played) / np.maximum(spread[before[last]], spread[before[first]])
        # The difference of two even draws has a deviation of spread / sqrt(6), so this is its log-likelihood.
        misfit = np.minimum(3 * off**2, np.where(off < 0, TOO_SOON, TOO_LATE)) / distance
        penalty += np.bincount(last, misfit, len(videos)) + np.bincount(first, misfit, len(videos))

    penalty -= (np.bincount(batches, penalty) / view.sizes)[batches]
    shows = members.at_edge(members.groups["series"][videos], edges)
    keys, show = np.unique(shows, return_inverse=True)
    of_show = np.bincount(show, penalty) * (keys >= 0)  # companions stay, so what one sitting tells holds for all
    yield {"off_pace": penalty[members.rows], "show_off_pace": of_show[show[members.rows]]}
