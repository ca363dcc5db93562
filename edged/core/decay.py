"""Exponentially decaying counts that cost nothing while they decay."""

import math

import numpy as np

from edged.core.arrays import Floats, Ints, Saved, grown

REBASE_AT = 200.0  # an exponent far from a double's limit of 709


class DecayedCounts(Saved):
    """A count for each video. Stored values are as of `epoch`, so one factor brings them all to the present."""

    SAVED = ("stored", "epoch")

    def __init__(self, decay_per_hour: float) -> None:
        self.decay_per_hour = decay_per_hour
        self.stored = np.zeros(0)
        self.epoch = 0.0

    def resize(self, videos: int) -> None:
        self.stored = grown(self.stored, videos)

    def fade(self, hours: float) -> float:
        return math.exp(self.decay_per_hour * (self.epoch - hours))

    def add(self, video: int, hours: float, amount: float = 1.0) -> None:
        if self.decay_per_hour * (hours - self.epoch) > REBASE_AT:
            self.stored *= self.fade(hours)
            self.epoch = hours
        self.stored[video] += amount / self.fade(hours)

    def at(self, videos: Ints | slice, hours: float) -> Floats:
        return self.stored[videos] * self.fade(hours)
