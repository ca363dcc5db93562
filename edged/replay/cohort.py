"""How the edges of a replay get from one window's traffic to the next model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from edged.core.model import Learner, Model, Window
from edged.federation import dummies
from edged.federation.noise import deviation, simulate_sum


class CohortRunner(Protocol):
    def learn(self, windows: Sequence[Window]) -> Model:
        """Run all rounds of one window, given each edge's traffic in it. Windows and model are in replay's slots."""


class InProcess:
    """The coordinator's arithmetic with clipping, noise and dummies. The masks would cancel, so they are left out."""

    def __init__(self, learner: Learner, videos: int, noise: float, seed: int) -> None:
        self._learner, self._videos = learner, videos
        self._noise = learner.applied_noise(noise)
        self._rng = np.random.default_rng(seed)
        self._model = learner.initial(videos)

    def learn(self, windows: Sequence[Window]) -> Model:
        learner, edges = self._learner, len(windows)
        if edges == 1:
            self._model = learner.alone(self._model, windows[0])
            return self._model
        noised = learner.noised(self._videos)
        for iteration in range(learner.iterations):
            total = np.zeros(learner.length(self._videos))
            for window in windows:
                learner.contribute(self._model, window, total)
            total[:noised] += simulate_sum(self._rng, noised, self._noise, edges)
            if self._noise:
                mean = edges * dummies.share(self._noise, self._videos, edges)
                dummies.disguise(learner.fetches(total), mean, self._rng.bytes)
                dummies.remove(learner, self._model, total, mean)
            noise = deviation(self._noise, edges)
            self._model = learner.step(self._model, total, windows[0].hours, edges, noise, iteration)
        return self._model
