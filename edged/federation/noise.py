"""Centred binomial noise on summed counts, and the exact privacy that it buys.

Each member tosses fair coins and adds STEP * (heads - tosses / 2) to each count. No floating-point sampler is
involved, and the members' shares add up to one larger binomial, whose privacy follows from its probabilities.
"""

import functools
import math
import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

STEP = 0.25  # counts per coin; it divides 1, so whole counts lie on the noise's lattice and leave no trace in it
DELTA = 1e-6
_BLOCK_BYTES = 1 << 18

Entropy = Callable[[int], bytes]


def tosses(noise: float, members: int) -> int:
    """The fewest coins per member, an even number, that give the sum a standard deviation of at least `noise`."""
    return 2 * math.ceil(2 * (noise / STEP) ** 2 / members)


def share(count: int, noise: float, members: int, entropy: Entropy = os.urandom) -> NDArray[np.float64]:
    """One member's noise for `count` entries, in counts."""
    coins = tosses(noise, members)
    if not coins:
        return np.zeros(count)
    width = -(-coins // 8)
    heads = np.empty(count)
    rows = max(1, _BLOCK_BYTES // width)
    for start in range(0, count, rows):
        block = heads[start : start + rows]
        bits = np.frombuffer(entropy(len(block) * width), np.uint8).reshape(-1, width).copy()
        bits[:, 0] >>= 8 * width - coins
        block[:] = np.bitwise_count(bits).sum(axis=1)
    heads -= coins // 2
    heads *= STEP
    return heads


def simulate_sum(rng: np.random.Generator, count: int, noise: float, members: int) -> NDArray[np.float64]:
    """The sum of all members' shares, drawn at once from a seeded generator. For replay only."""
    coins = tosses(noise, members) * members
    return np.asarray((rng.binomial(coins, 0.5, count) - coins // 2) * STEP, np.float64)


@functools.lru_cache(maxsize=256)
def epsilon(noise: float, members: int, *, views: int = 1, colluders: int = 0, delta: float = DELTA) -> float:
    """The least epsilon at which one sum hides `views` more or fewer views of one video; infinite if none does.

    `colluders` members tell the coordinator their shares, which then protect nobody.
    """
    coins = tosses(noise, members) * (members - colluders)
    shift = round(views / STEP)
    if shift > coins:
        return math.inf
    # The binomial is symmetric, so adding and removing views cost the same. Its likelihood ratio is monotone, so the
    # outcomes that tell most are those up to some k, and each k must meet P(X <= k) <= e^eps P(X + shift <= k) + delta.
    ratios = np.log(np.arange(coins, 0, -1) / np.arange(1, coins + 1))
    log_below = np.logaddexp.accumulate(np.concatenate(([0.0], np.cumsum(ratios))) - coins * math.log(2))
    excess = np.exp(log_below) - delta
    if excess[shift - 1] > 0:
        return math.inf
    binding = np.flatnonzero(excess > 0)
    return float(np.max(np.log(excess[binding]) - log_below[binding - shift], initial=0.0))
