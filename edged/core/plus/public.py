"""What is derived from the public model alone. The edges of a replay share one copy."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import weighted_sums
from edged.core.model import Model
from edged.core.plus.rates import FETCHES, KEEP, VIEWS

SHARES = len(KEEP) + 1
BLEND = np.array([0.25, 0.2, 0.2, 0.1, 0.25], np.float32)  # of the shares, where no edge's own weights may be used
VIEWS_PER_FETCH = 0.125  # on the low side of the one in five that is real: a guess too high evicts a good video
STANDS_OUT = 3.5  # standard deviations


def _denoised(views: NDArray[np.float32], fetches: NDArray[np.float32], variance: float) -> NDArray[np.float32]:
    """Start from what the exact fetches suggest, and move toward the noised views as far as the noise allows.

    The fetches say little of a video that every edge has cached, so views that stand out of the noise count too.
    """
    prior = VIEWS_PER_FETCH * fetches
    doubt = prior * (3 + fetches) + np.square(np.maximum(views - STANDS_OUT * variance**0.5, 0))
    estimate: NDArray[np.float32] = np.maximum(prior + doubt / (doubt + variance + 1e-9) * (views - prior), 0)
    return estimate


@lru_cache(maxsize=1)
def shares(model: Model) -> NDArray[np.float32]:
    """Each video's share of the cohort's views, with a column for each memory and a last one that is uniform."""
    result = np.full((len(model.rows), SHARES), 1 / max(len(model.rows), 1), np.float32)
    for memory, variance in enumerate(model.scalars):
        views, fetches = model.rows[:, VIEWS][:, memory], model.rows[:, FETCHES][:, memory]
        # An edge on its own publishes no views, which is not the same as a cohort that saw none.
        counts = _denoised(views, fetches, variance) if views.any() else fetches
        result[:, memory] = counts / max(counts.sum(), 1e-9)
    return result


@lru_cache(maxsize=1)
def popularity(model: Model) -> NDArray[np.float32]:
    """The public utility: one share for each video, above zero for all."""
    return weighted_sums(shares(model), BLEND)
