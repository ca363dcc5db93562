"""The guarantee of dummy fetches, as the manual states it."""

import math

import numpy as np

from edged.federation.dummies import REPORTED, poisson
from edged.federation.noise import least_epsilon


def epsilon_of_dummies(dummies):
    """The least epsilon at which that many dummies hide one fetch of one video."""
    without = poisson(dummies)
    with_fetch = (1 - REPORTED) * without + REPORTED * np.append(0, without[:-1])
    pair = np.array([without, with_fetch])
    return least_epsilon(lambda tried: (pair - math.exp(tried) * pair[::-1]).clip(0).sum(axis=1).max())
