"""What decoys are matched on. Each trait is a logarithm, so that a distance is a ratio."""

from functools import lru_cache

import numpy as np

from edged.core.arrays import Ints, Singles
from edged.core.counts import Forecast
from edged.core.metadata import USUAL_BYTES_A_SECOND, CatalogMetadata

# Those that come from the catalog and the counts, and then those that depend on the moment and on the edge.
POPULARITY, RECENT, LASTING, BEFORE, DURATION, EPISODES_BEFORE, EPISODES_LEFT = range(7)
GROUP_SHARE, GROUP_LEVEL, GROUP_SIZE, GROUP_DURATION = range(7, 11)
AGE, LAG, LAG_BEFORE, FETCHES, AHEAD = range(11, 16)
TRAITS = 16
USUAL_SECONDS = 600  # of a video with neither a duration nor a size
DOUBLINGS = 8  # the episodes before and after a video are counted up to 2 to this power


def describe(metadata: CatalogMetadata, share: Singles, forecast: Forecast | None) -> Singles:
    """A row for each trait before AGE, and a column for each video."""
    traits = np.zeros((AGE, len(metadata)), np.float32)
    traits[POPULARITY] = level = np.log(share)
    traits[DURATION] = traits[GROUP_DURATION] = duration = _log_durations(metadata)
    if forecast:
        traits[RECENT], traits[LASTING] = np.log1p(forecast.recent), np.log1p(forecast.lasting)
    out = metadata.available(forecast.time) if forecast else metadata.listed
    if (later := metadata.previous_episode >= 0).any():
        # An episode that owes its views to the one before it is seldom where a viewer starts.
        traits[BEFORE] = (level[metadata.previous_episode] - level) * later
        traits[EPISODES_BEFORE] = _log_episodes_before(metadata)
        traits[EPISODES_LEFT] = _log_steps(np.where(out[metadata.next_episode], metadata.next_episode, -1))
    if (grouped := metadata.group >= 0).any():
        group = metadata.group.astype(np.int64) + 1
        lasting = forecast.lasting / max(forecast.lasting.sum(), 1e-9) if forecast else share
        size = np.bincount(group, out)
        of_groups = {
            GROUP_SHARE: np.log(np.bincount(group, (share + lasting) * out) / 2 + 1e-12),
            GROUP_LEVEL: np.bincount(group, level * out) / np.maximum(size, 1),  # one hit moves it little
            GROUP_SIZE: np.log(np.maximum(size, 1)),
            GROUP_DURATION: np.bincount(group, duration * out) / np.maximum(size, 1),
        }
        for trait, values in of_groups.items():
            np.copyto(traits[trait], values.take(group), where=grouped)
    return traits


def _log_steps(successor: Ints) -> Singles:
    """The log of 1 plus how many steps lead from each slot to -1. Each round doubles how far `ahead` points."""
    ahead = np.append(successor, -1)
    steps = (ahead >= 0).astype(np.float32)
    for _ in range(DOUBLINGS):
        steps, ahead = steps + steps.take(ahead), ahead.take(ahead)
    return np.log1p(steps[:-1])


@lru_cache(maxsize=1)
def _log_episodes_before(metadata: CatalogMetadata) -> Singles:
    return _log_steps(metadata.previous_episode)


@lru_cache(maxsize=1)
def _log_durations(metadata: CatalogMetadata) -> Singles:
    """A size gives a duration, at the catalog's usual bit rate."""
    both = (metadata.duration > 0) & (metadata.size > 0)
    rate = np.median(metadata.size[both] / metadata.duration[both]) if both.any() else USUAL_BYTES_A_SECOND
    seconds = np.where(metadata.duration > 0, metadata.duration, metadata.size / rate)
    return np.log(np.where(seconds > 0, seconds, USUAL_SECONDS)).astype(np.float32)
