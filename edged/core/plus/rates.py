"""The federated model of ppvf-plus: how often the cohort views each video, and how often it fetches it.

An edge's vector is its clipped view counts, which are the data term of a Poisson base rate's gradient and get noise,
and then its fetch counts. The provider served those fetches, but neighbours must not read them: see federation's
`dummies`. So a cohort's model holds estimates of fetches, and a lone edge's holds its own exactly.
"""

from dataclasses import replace

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.model import Learner, Model, Window
from edged.core.settings import HOUR

KEEP = np.array([0.3, 0.8, 0.96, 0.995])  # what each memory keeps from one window to the next
VIEWS, FETCHES = slice(0, 4), slice(4, 8)  # the model's columns
FORECAST = np.array([0.05, 0.15, 0.25, 0.25])  # each memory's weight in the next window's fetches; the rest is uniform
CLIP = 3
FETCHES_PER_WINDOW = 1500
SHORTEST_SPAN, FIRST_SPAN, LONGEST_SPAN = HOUR / 4, HOUR, 48 * HOUR
MOST_FETCHES = 200_000  # of one edge in one window


class RateLearner(Learner):
    name = "rates"
    iterations = 1
    columns = 8
    clip = CLIP

    def __init__(self, window_hours: float | None = None) -> None:
        self._fixed_span = window_hours and window_hours * HOUR

    def initial(self, videos: int) -> Model:
        """The scalars are the variance of the noise in each memory of views."""
        span = self._fixed_span or FIRST_SPAN
        return Model(self.name, self.unseen(videos), np.zeros(videos, np.float32), (0.0,) * len(KEEP), span)

    def length(self, videos: int) -> int:
        return 2 * videos

    def accepts(self, model: Model) -> bool:
        return super().accepts(model) and bool(np.all(model.rows[:, FETCHES] >= 0)) and min(model.scalars) >= 0

    def fetches(self, vector: Floats) -> Floats:
        return vector[len(vector) // 2 :]

    def fetch_shares(self, model: Model) -> Floats:
        fetches = model.rows[:, FETCHES]
        totals = fetches.sum(axis=0, dtype=np.float64)
        shares: Floats = fetches @ (FORECAST / np.maximum(totals, 1e-9))
        shares += (1 - shares.sum()) / len(shares)
        return shares

    def with_own(self, model: Model, earlier: Model, fetched: Ints) -> Model:
        """The cohort fetched at least what this edge did, also where dummies hide that or its catalog lacks a video."""
        windows = model.windows - earlier.windows
        known = earlier.rows[:, FETCHES] * (KEEP ** (1 if windows < 0 else windows)).astype(np.float32)
        np.add.at(known, fetched, 1)
        rows = model.rows.copy()
        np.maximum(rows[:, FETCHES], known, out=rows[:, FETCHES])
        return replace(model, rows=rows)

    def contribute(self, model: Model, window: Window, into: Floats) -> None:
        videos, counts = np.unique(window.videos, return_counts=True)
        into[videos] += np.minimum(counts, CLIP)
        np.add.at(into, len(model.rows) + window.fetched, 1.0)

    def plausible(self, total: Floats, hours: float, edges: int, noise: float) -> bool:
        views, fetches = np.split(total, 2)
        return bool(
            np.all((views >= -12 * noise) & (views <= edges * CLIP + 12 * noise))
            and np.all(fetches >= 0)
            and fetches.sum() <= edges * MOST_FETCHES
        )

    def step(self, model: Model, total: Floats, hours: float, edges: int, noise: float, iteration: int) -> Model:
        views, fetches = np.split(total, 2)
        rows = model.rows * np.tile(KEEP, 2).astype(np.float32)
        rows[:, VIEWS] += views[:, None]
        rows[:, FETCHES] += fetches[:, None]
        variances = tuple((np.array(model.scalars) * KEEP**2 + noise**2).tolist())
        span = self._fixed_span or self._next_span(hours * HOUR, float(fetches.sum()))
        return Model(self.name, rows, views.astype(np.float32), variances, span, model.windows + 1)

    def alone(self, model: Model, window: Window) -> Model:
        """Only the fetches go in: the model drives the cover, and these views have no noise on them."""
        total = np.zeros(self.length(len(model.rows)))
        self.contribute(model, window, total)
        total[: len(model.rows)] = 0
        return self.step(model, total, window.hours, 1, 0.0, 0)

    @staticmethod
    def _next_span(seconds: float, fetches: float) -> float:
        """Windows adapt to the traffic, so that a memory holds about as much evidence in a village as in a city."""
        return round(min(max(seconds * min(FETCHES_PER_WINDOW / (fetches + 1), 2), SHORTEST_SPAN), LONGEST_SPAN))
