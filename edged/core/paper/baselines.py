"""The predictors that the paper compares itself with. Each edge runs them alone."""

import math

import numpy as np

from edged.core.arrays import Floats, Ints, grown
from edged.core.components import Predictor
from edged.core.decay import DecayedCounts
from edged.core.metadata import CatalogMetadata
from edged.core.paper.fit import DECAY_PER_HOUR, WINDOW_HOURS
from edged.core.paper.selection import SensitivePredictor


class Recency(Predictor):
    """LRU."""

    name = "lru"
    admits_all = True
    SAVED = ("rank", "views")

    def __init__(self) -> None:
        self.rank = np.zeros(0)
        self.views = 0

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.rank = grown(self.rank, len(metadata))

    def observe(self, video: int, hours: float, hit: bool) -> None:
        self.views += 1
        self.rank[video] = self.views

    def utility(self, videos: Ints, hours: float) -> Floats:
        return self.rank[videos]


class Frequency(Recency):
    """LFU: views since the video entered the cache, with recency in the fraction to break ties."""

    name = "lfu"

    def observe(self, video: int, hours: float, hit: bool) -> None:
        self.views += 1
        self.rank[video] = (math.floor(self.rank[video]) if hit else 0) + 1 + self.views * 2.0**-32


class IndependentPredictor(SensitivePredictor):
    """A video's utility comes from its own views alone, so deleting them takes all of it and changes no other."""

    def sensitivity(self, candidates: Ints, hours: float) -> float:
        return float(self.utility(candidates, hours).max())


class MovingAverage(IndependentPredictor):
    """MAV: each hour, the average keeps 0.9 of its value and takes 0.1 of that hour's views."""

    name = "mav"
    SAVED = ("counts",)
    WEIGHT = 0.9

    def __init__(self) -> None:
        self.counts = DecayedCounts(-math.log(self.WEIGHT))

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.counts.resize(len(metadata))

    def observe(self, video: int, hours: float, hit: bool) -> None:
        self.counts.add(video, math.floor(hours), 1 - self.WEIGHT)

    def utility(self, videos: Ints, hours: float) -> Floats:
        return self.counts.at(videos, math.floor(hours))


class Hrs(IndependentPredictor):
    """HRS: a base rate, plus self-excitation that weakens as a video's count grows, minus a self-correcting term.

    The three weights, and a rate for videos never seen, are fitted by maximum likelihood after each window.
    """

    name = "hrs"
    SAVED = ("rate", "excited", "corrected", "weights", "mass", "exposure", "terms", "hours", "fitted_at")
    DECAYS = np.array([DECAY_PER_HOUR / 10, DECAY_PER_HOUR * 3, 1.0])  # an hour, of the three terms
    SIGNS = np.array([1.0, 1.0, -1.0, 1.0])
    WEAKENING = 0.002  # for each earlier view
    MOST_VIEWS = 20_000  # fit early rather than keep more

    def __init__(self, window_hours: float | None) -> None:
        self._window_hours = window_hours or WINDOW_HOURS
        self.rate, self.excited, self.corrected = (DecayedCounts(decay) for decay in self.DECAYS.tolist())
        self.weights = np.array([1e-3, 1e-2, 1e-4, 1e-4])
        self.mass = np.zeros(3)  # each term summed over the catalog
        self.exposure = np.zeros(3)  # the mass integrated over this window
        self.terms: list[list[float]] = []  # at each view of this window
        self.hours = self.fitted_at = 0.0

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        for counts in (self.rate, self.excited, self.corrected):
            counts.resize(len(metadata))

    def observe(self, video: int, hours: float, hit: bool) -> None:
        lost = self.mass * -np.expm1(self.DECAYS * (self.hours - hours))
        self.exposure += lost / self.DECAYS
        all_counts = (self.rate, self.excited, self.corrected)
        self.terms.append([counts.stored.item(video) * counts.fade(hours) for counts in all_counts])
        amounts = (1.0, math.exp(-self.WEAKENING * self.terms[-1][0]), 1.0)
        for counts, amount in zip(all_counts, amounts, strict=True):
            counts.add(video, hours, amount)
        self.mass += amounts - lost
        self.hours = hours
        if hours - self.fitted_at >= self._window_hours or len(self.terms) >= self.MOST_VIEWS:
            self._fit(np.append(self.exposure, (hours - self.fitted_at) * len(self.rate.stored)))
            self.terms, self.exposure, self.fitted_at = [], np.zeros(3), hours

    def _fit(self, exposure: Floats) -> None:
        terms = np.column_stack((self.terms, np.ones(len(self.terms))))
        for _ in range(20):
            intensity = np.maximum(terms @ (self.SIGNS * self.weights), self.weights[3])
            ratio = ((1 / intensity) @ terms + 1e-9) / (exposure + 1e-9)
            self.weights = (self.weights * ratio.clip(0.25, 4) ** (self.SIGNS / 2)).clip(1e-9, 1e3)
            self.weights[2] = min(self.weights[2], self.weights[:2].sum() / 2)  # a view must not lower the intensity

    def utility(self, videos: Ints, hours: float) -> Floats:
        base, excitation, correction, _ = self.weights
        rising = base * self.rate.at(videos, hours) + excitation * self.excited.at(videos, hours)
        return np.asarray(np.maximum(rising - correction * self.corrected.at(videos, hours), 0))
