"""Dummy fetches, which keep the cohort's fetch counts from showing one household's batches to its neighbours.

An edge reports each of its fetches with probability REPORTED, and adds a Poisson number of dummies to every video's
count. So no count proves a fetch, and no zero proves that there was none. The noise on views would do as well for
privacy, but most fetch counts are 0 or 1 and it would drown them: decoys would then be no better than a lone edge's.
"""

import functools
import math

import numpy as np

from edged.core.arrays import Floats
from edged.core.model import Learner, Model
from edged.federation.noise import STEP, Entropy

REPORTED = 0.9
_PER_WINDOW, _LEAST_PER_VIDEO = 24, 1 / 500  # times the square of the noise: 600 and 0.05 by default
_MOST_PER_WINDOW = 100_000
_SHAPE, _SHAPE_PER_FETCH = 0.3, 2.0  # of the prior on a real count: below 1, a quiet video may well turn busy


def mean(noise: float, videos: int) -> float:
    """The dummies on each count that any one edge cannot account for, on average."""
    per_variance = min(max(_PER_WINDOW / videos, _LEAST_PER_VIDEO), 1)
    return min(max(noise, STEP) ** 2 * per_variance, _MOST_PER_WINDOW / videos)


def share(noise: float, videos: int, senders: int) -> float:
    """The mean that each of `senders` adds. An edge knows its own dummies, so the others' must be enough."""
    return mean(noise, videos) / max(senders - 1, 1)


def disguise(counts: Floats, dummies: float, entropy: Entropy) -> None:
    """Turn one edge's fetch counts into what it reports, with `dummies` on each count on average."""
    fetched = np.flatnonzero(counts)
    each = np.repeat(fetched, counts[fetched].astype(np.int64))
    np.subtract.at(counts, each[_uniform(len(each), entropy) >= REPORTED], 1)
    add(counts, dummies, entropy)


def add(counts: Floats, dummies: float, entropy: Entropy) -> None:
    counts += poisson(dummies).cumsum()[:-1].searchsorted(_uniform(len(counts), entropy), "right")


def remove(learner: Learner, model: Model, total: Floats, dummies: float) -> None:
    """Replace the fetch counts in a sum by the real fetches that each probably holds.

    A count c is r real fetches and c - r dummies. The prior on r is negative binomial, around the model's share of
    the window's real total; the result is the posterior mean of r. What the means together miss that total by is
    shared out by their variances. Plain subtraction would give negative counts.
    """
    counts = learner.fetches(total)
    counted = np.flatnonzero(counts)
    real_total = max(counts.sum() - dummies * len(counts), 1)
    expected = real_total * learner.fetch_shares(model)[counted, None]
    shape = _SHAPE + _SHAPE_PER_FETCH * expected
    doubtful = np.minimum(counts[counted], math.ceil(dummies + 6 * dummies**0.5 + 4))  # any more must be real
    real = np.arange(doubtful.max(initial=0) + 1)
    # Column r is the posterior of r + 1 over that of r.
    ratios = (shape + real) / (real + 1) * expected / (expected + shape) * (doubtful[:, None] - real).clip(0) / dummies
    with np.errstate(divide="ignore"):
        log_posterior = np.log(np.hstack((np.ones_like(shape), ratios[:, :-1]))).cumsum(axis=1)
    posterior = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    likely = posterior @ real
    estimates, doubt = counts[counted] - doubtful + likely, (posterior @ real**2 - likely**2).clip(1e-9)
    estimates += (real_total - estimates.sum()) * doubt / doubt.sum()
    counts[counted] = estimates.clip(0) / REPORTED


@functools.lru_cache(maxsize=8)
def poisson(dummies: float) -> Floats:
    """The probability of each count, as far as a double can tell their sum from 1."""
    counts = range(math.ceil(dummies + 9 * dummies**0.5 + 16))
    return np.exp([count * math.log(dummies) - dummies - math.lgamma(count + 1) for count in counts])


def _uniform(count: int, entropy: Entropy) -> Floats:
    return (np.frombuffer(entropy(8 * count), np.uint64) >> 11) * 2.0**-53
