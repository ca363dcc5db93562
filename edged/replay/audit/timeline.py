"""Counts and finds events of many keys at once, by binary search in one sorted array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints

Times = NDArray[Any]  # seconds, or the numbers of batches


class Timeline:
    """Events, each with a key and a time. A negative key has none.

    An event is stored as key * stride + the rank of its time, so the events of a key are a run in time order.
    """

    def __init__(self, keys: Ints, times: Times) -> None:
        self._times = np.unique(times)
        self._stride = len(self._times) + 1
        codes = keys.astype(np.int64) * self._stride + self._times.searchsorted(times)
        self._events = np.flatnonzero(keys >= 0)
        self._events = self._events[codes[self._events].argsort(kind="stable")]
        self._codes = np.append(codes[self._events], 2**62)

    def _position(self, keys: Ints, times: Times, *, inclusive: bool = False) -> Ints:
        ranks = self._times.searchsorted(times, "right" if inclusive else "left")
        return np.asarray(self._codes.searchsorted(keys * self._stride + ranks))

    def count(self, keys: Ints, start: Times, stop: Times) -> Floats:
        """The events from `start` up to, but not at, `stop`."""
        return (self._position(keys, stop) - self._position(keys, start)).astype(np.float64)

    def nearest(self, keys: Ints, times: Times, step: int) -> Ints:
        """The position, as given, of the `step`-th event after each of `times`, or before it if negative; else -1."""
        position = self._position(keys, times, inclusive=step > 0) + step - (step > 0)
        position = np.where(position < 0, -1, np.minimum(position, len(self._events)))
        return np.where(self._codes[position] // self._stride == keys, np.append(self._events, -1)[position], -1)


class SpreadTimeline(Timeline):
    """Amounts that each accrued evenly from a start to an end, as views do between two readings of a count."""

    def __init__(self, keys: Ints, starts: Floats, ends: Floats, amounts: Floats) -> None:
        super().__init__(keys, ends)
        self._starts, self._ends, self._amounts = (np.append(each[self._events], 0) for each in (starts, ends, amounts))
        self._before = self._amounts.cumsum() - self._amounts

    def _until(self, keys: Ints, times: Times) -> Floats:
        position = self._position(keys, times)
        share = (times - self._starts[position]) / np.maximum(self._ends[position] - self._starts[position], 1)
        is_own = self._codes[position] // self._stride == keys
        return np.asarray(self._before[position] + is_own * share.clip(0, 1) * self._amounts[position])

    def count(self, keys: Ints, start: Times, stop: Times) -> Floats:
        return np.maximum(self._until(keys, stop) - self._until(keys, start), 0)
