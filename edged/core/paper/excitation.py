"""The low-rank mutually exciting predictor: utility_i = beta_i + p_i . s, where s = sum over j of q_j * count_j."""

import math
from dataclasses import replace

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.decay import DecayedCounts
from edged.core.mechanism import Moments, correlated_sensitivity
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model, Window
from edged.core.paper.fit import DECAY_PER_HOUR, RANK, parameters
from edged.core.paper.selection import SensitivePredictor


class Excitation(SensitivePredictor):
    name = "excitation"
    SAVED = ("counts", "moments", "windows")

    def __init__(self) -> None:
        self.counts = DecayedCounts(DECAY_PER_HOUR)
        self.moments = Moments(RANK)
        self.windows = 0  # of the model that the moments describe
        self._rows = np.zeros((0, 1 + 2 * RANK), np.float32)
        self._state = np.zeros(RANK)  # s, as of the counts' epoch

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.counts.resize(len(metadata))

    def adopt(self, model: Model) -> None:
        self._rows = model.rows
        self._restate()
        if model.windows != self.windows:
            # Another q gives s another meaning, so the old moments say nothing about the new utilities.
            self.moments, self.windows = Moments(RANK), model.windows

    def observe(self, video: int, hours: float, hit: bool) -> None:
        epoch = self.counts.epoch
        self.counts.add(video, hours)
        if epoch == self.counts.epoch:
            self._state += self._rows[video, 1 + RANK :].astype(np.float64) / self.counts.fade(hours)
        else:
            self._restate()

    def utility(self, videos: Ints, hours: float) -> Floats:
        rows = self._rows.take(videos, axis=0)
        return rows[:, 1 : 1 + RANK] @ (self._state * self.counts.fade(hours)) + rows[:, 0]

    def sensitivity(self, candidates: Ints, hours: float) -> float:
        self.moments.add(self._state * self.counts.fade(hours))
        counts = self.counts.at(candidates, hours)
        if not counts.any():
            return 0.0
        _, response, influence = parameters(self._rows.take(candidates, axis=0))
        return correlated_sensitivity(self.moments.correlation(response), response @ influence.T * counts)

    def with_history(self, window: Window, hours: float) -> Window:
        counts = self.counts.at(slice(None), hours)
        np.subtract.at(counts, window.videos, np.exp(DECAY_PER_HOUR * (window.times - window.hours)))
        earlier = np.flatnonzero(counts > 1e-9)  # above the rounding error of that subtraction
        return replace(
            window, earlier_videos=earlier, earlier_counts=counts[earlier] * math.exp(DECAY_PER_HOUR * window.hours)
        )

    def _restate(self) -> None:
        viewed = np.flatnonzero(self.counts.stored)
        self._state = self.counts.stored[viewed] @ self._rows[viewed, 1 + RANK :]
