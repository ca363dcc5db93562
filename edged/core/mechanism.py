"""The exponential mechanism, and the paper's correlated sensitivity."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from edged.core.arrays import Floats, Saved

NO_VARIANCE = 1e-30


def odds(utilities: Sequence[float], epsilon: float, sensitivity: float) -> list[float]:
    """Numbers proportional to each candidate's probability: exp(epsilon * utility / (2 * sensitivity))."""
    best, scale = max(utilities), epsilon / (2 * sensitivity)
    return [math.exp(scale * (utility - best)) for utility in utilities]


def chance_of_first(first: float, second: float, epsilon: float, sensitivity: float) -> float:
    """`odds` for two utilities, as the probability of the first. The logistic function is written with tanh."""
    return 0.5 + 0.5 * math.tanh(epsilon * (first - second) / (4 * sensitivity))


def pick(weights: Sequence[float], uniform: float) -> int:
    """The index that a uniform number in [0, 1) selects, each in proportion to its weight."""
    cumulative = list(accumulate(weights))
    return bisect_right(cumulative, uniform * cumulative[-1], hi=len(cumulative) - 1)


class Moments(Saved):
    """The running mean and scatter of a state s. Utilities beta + P s are correlated exactly as these say."""

    SAVED = ("count", "mean", "scatter")

    def __init__(self, rank: int) -> None:
        self.count = 0
        self.mean = np.zeros(rank)
        self.scatter = np.zeros((rank, rank))

    def add(self, state: Floats) -> None:
        self.count += 1
        offset = state - self.mean
        self.mean += offset / self.count
        self.scatter += offset[:, None] * (offset * (1 - 1 / self.count))

    def correlation(self, loadings: Floats) -> Floats:
        """Pearson's coefficient (the paper's Psi) between the videos with these rows of P; 0 without variance."""
        covariance = loadings @ self.scatter @ loadings.T
        variance = covariance.diagonal()
        scale = (variance > NO_VARIANCE) / np.sqrt(np.maximum(variance, NO_VARIANCE))
        correlation: Floats = covariance * scale * scale[:, None]
        return correlation


def correlated_sensitivity(correlation: Floats, effect: Floats) -> float:
    """The largest sum over j of |Psi_ij| * effect_ij, where deleting video j's views changes utility i by effect_ij."""
    return float(np.abs(correlation * effect).sum(axis=1).max())
