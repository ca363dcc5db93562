"""Randomness: from the operating system when live, from a seed in replay and tests."""

import os
from collections.abc import Callable, Sequence

import numpy as np

from edged.core.arrays import Floats

BLOCK = 4096


def _from_system(count: int) -> Floats:
    bits = np.frombuffer(os.urandom(8 * count), np.uint64) >> np.uint64(11)  # a double holds 53 bits
    return bits.astype(np.float64) * 2.0**-53


class RandomGenerator:
    """A stream of uniform numbers in [0, 1): the operating system's, or with a seed a repeatable one."""

    def __init__(self, seed: int | Sequence[int] | None = None) -> None:
        self._draw: Callable[[int], Floats] = _from_system
        if seed is not None:
            self._draw = np.random.default_rng(seed).random
        self._block = self._normal = self._gumbel = np.empty(0)
        self._used = 0

    def uniform(self, count: int) -> Floats:
        if self._used + count > len(self._block):
            self._block, self._used = self._draw(max(count, BLOCK)), 0
        self._used += count
        return self._block[self._used - count : self._used]

    def gumbel(self, count: int) -> Floats:
        """Noise whose addition to log-weights makes their descending order a weighted draw without replacement."""
        if len(self._gumbel) < count:
            self._gumbel = -np.log(-np.log(self._draw(max(count, BLOCK)) + 1e-300))
        noise, self._gumbel = self._gumbel[:count], self._gumbel[count:]
        return noise

    def normal(self, count: int) -> Floats:
        """Standard normal numbers, by the Box-Muller transform."""
        if len(self._normal) < count:
            radius, angle = self._draw(2 * max(count, BLOCK)).reshape(2, -1)
            self._normal = np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * angle)
        noise, self._normal = self._normal[:count], self._normal[count:]
        return noise

    def shuffled(self, items: Sequence[int]) -> list[int]:
        return [items[index] for index in self.uniform(len(items)).argsort().tolist()]
