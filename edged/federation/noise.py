"""Centred binomial noise on summed counts, and the exact privacy that it buys.

Each edge tosses fair coins and adds STEP * (heads - tosses / 2) to each count. No floating-point sampler is
involved, and the edges' shares add up to one larger binomial, whose privacy is computed from its probabilities.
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
_LARGEST_EPSILON = 64.0

Entropy = Callable[[int], bytes]


def tosses(noise: float, edges: int) -> int:
    """The fewest coins per edge, an even number, that give the sum a standard deviation of at least `noise`."""
    return 2 * math.ceil(2 * (noise / STEP) ** 2 / edges)


def deviation(noise: float, edges: int) -> float:
    """The standard deviation that the sum really has. Coins come in pairs, so it can be many times a small `noise`."""
    return STEP / 2 * math.sqrt(tosses(noise, edges) * edges)


def share(count: int, noise: float, edges: int, entropy: Entropy = os.urandom) -> NDArray[np.float64]:
    """One edge's noise for `count` entries, in counts."""
    coins = tosses(noise, edges)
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


def simulate_sum(rng: np.random.Generator, count: int, noise: float, edges: int) -> NDArray[np.float64]:
    """The sum of all edges' shares, drawn at once from a seeded generator. For replay only."""
    coins = tosses(noise, edges) * edges
    return np.asarray((rng.binomial(coins, 0.5, count) - coins // 2) * STEP, np.float64)


@functools.lru_cache(maxsize=256)
def epsilon(noise: float, edges: int, *, views: int = 1, moved: bool = True, colluders: int = 0) -> float:
    """The least epsilon at which one sum hides which of two videos had `views` views; infinite if none does.

    That is the provider's question about a batch, and it changes two counts. Without `moved`, the question is
    whether the views happened at all, which changes one. `colluders` edges tell the coordinator their shares.
    """
    coins = tosses(noise, edges) * (edges - colluders)
    shift = round(views / STEP)
    if shift > coins:
        return math.inf
    # The binomial is symmetric, so a count that rises costs what one that falls does. For heads k, the privacy loss
    # log P(k) / P(k - shift) falls as k rises, and is infinite below `shift`.
    log_mass = np.append(0.0, np.log(np.arange(coins, 0, -1) / np.arange(1, coins + 1)).cumsum()) - coins * math.log(2)
    mass, loss = np.exp(log_mass[shift:]), log_mass[shift:] - log_mass[:-shift]
    certain = np.exp(log_mass[:shift]).sum()
    below, shifted_below = np.append(0.0, mass.cumsum()), np.append(0.0, np.exp(log_mass[:-shift]).cumsum())

    def of_one_count(allowed: NDArray[np.float64]) -> NDArray[np.float64]:
        """Delta at each epsilon: P(loss > epsilon) - e ** epsilon * P'(loss > epsilon)."""
        past = np.searchsorted(-loss, -allowed)
        return np.asarray(certain + below[past] - np.exp(allowed.clip(max=700)) * shifted_below[past])

    if moved:  # the second count may use what the first one's loss has left
        return least_epsilon(lambda tried: certain + mass @ of_one_count(tried - loss))
    return least_epsilon(lambda tried: of_one_count(np.array([tried]))[0])


def least_epsilon(delta_at: Callable[[float], float]) -> float:
    """At DELTA, by bisection, and never too low."""
    low, high = 0.0, _LARGEST_EPSILON
    if delta_at(high) > DELTA:
        return math.inf
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if delta_at(middle) > DELTA else (low, middle)
    return high
