"""Real numbers as integers modulo 2**64, where masks cancel exactly."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]

SCALE = 2.0**32
MAX_MAGNITUDE = 2.0**24  # of one edge's entry, so that the sum of 127 edges cannot wrap
BLOCK_WORDS = 1 << 14  # working in blocks saves memory, stays in the processor's cache and lets other threads run


def encode(vector: NDArray[np.float64]) -> Words:
    """Turn the vector into words in place. Raises ValueError for an entry that is too large or not finite."""
    if not -MAX_MAGNITUDE <= vector.min() <= vector.max() <= MAX_MAGNITUDE:
        raise ValueError("an entry is too large or not finite")
    words = vector.view(np.int64)
    for start in range(0, len(vector), BLOCK_WORDS):
        words[start : start + BLOCK_WORDS] = np.rint(vector[start : start + BLOCK_WORDS] * SCALE)
    return words.view(np.uint64)


def decode(words: Words) -> NDArray[np.float64]:
    return words.view(np.int64) / SCALE
