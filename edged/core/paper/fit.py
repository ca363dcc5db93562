"""The windowed likelihood of the mutually exciting process, and its fit by multiplicative updates.

An edge's vector holds the data terms of the gradient, each multiplied by its parameter. Such a product is the number
of views that the parameter explains, so it is small and bounded and suits fixed point. The integral terms come from
the exposure, which is each video's decayed count integrated over the window.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints
from edged.core.model import Learner, Model, Window
from edged.core.settings import HOUR

RANK = 10  # D
DECAY_PER_HOUR = 0.01  # delta
WINDOW_HOURS = 48.0
PENALTY = 1e4  # rho
FLOOR = 1e-7  # multiplicative updates cannot leave zero
MOST_VIEWS = 1e6  # of one edge in one window


class Terms(NamedTuple):
    """Views into a vector."""

    explained: Floats  # shaped like the model's rows: beta, p and q times their data terms
    exposure: Floats
    log_intensity: Floats  # one number: the sum of log(utility) over the views

    @classmethod
    def of(cls, vector: Floats) -> "Terms":
        videos = len(vector) // (2 + 2 * RANK)
        split = videos * (1 + 2 * RANK)
        return cls(vector[:split].reshape(videos, 1 + 2 * RANK), vector[split:-1], vector[-1:])


def parameters(rows: NDArray[np.floating]) -> tuple[Floats, Floats, Floats]:
    """The base rates (beta), responses (p) and influences (q) in these rows."""
    wide = np.asarray(rows, np.float64)
    return wide[:, 0], wide[:, 1 : 1 + RANK], wide[:, 1 + RANK :]


def _best(explained: Floats, integral: Floats | float) -> Floats:
    """The x that maximises explained * log(x) - integral * x - PENALTY * x**2 / 2."""
    root = np.sqrt(integral * integral + 4 * PENALTY * explained)
    return np.maximum(2 * explained / (integral + root + 1e-300), FLOOR)


def _add_rows(into: Floats, rows: Ints, values: Floats) -> None:
    """np.add.at for whole rows, by way of its fast one-dimensional loop."""
    width = into.shape[1]
    np.add.at(into.reshape(-1), (rows[:, None] * width + np.arange(width)).reshape(-1), values.reshape(-1))


class ExcitationLearner(Learner):
    name = "excitation"
    iterations = 20
    columns = 1 + 2 * RANK
    clip = None

    def __init__(self, window_hours: float | None = None) -> None:
        self._span = (window_hours or WINDOW_HOURS) * HOUR

    def initial(self, videos: int) -> Model:
        return Model(self.name, self.unseen(videos) * np.float32(1000), np.zeros(videos, np.float32), (), self._span)

    def unseen(self, videos: int) -> NDArray[np.float32]:
        # Equal columns would stay equal. The model is public, so a fixed seed gives nothing away.
        return (FLOOR * (1 + 9 * np.random.default_rng(0).random((videos, self.columns)))).astype(np.float32)

    def length(self, videos: int) -> int:
        return videos * (self.columns + 1) + 1

    def accepts(self, model: Model) -> bool:
        return super().accepts(model) and bool(np.all(model.rows >= FLOOR / 2))

    def contribute(self, model: Model, window: Window, into: Floats) -> None:
        terms = Terms.of(into)
        base, response, influence = parameters(model.rows.take(window.videos, axis=0))
        earlier = model.rows[window.earlier_videos, 1 + RANK :] * window.earlier_counts[:, None]
        growth = np.exp(DECAY_PER_HOUR * window.times)[:, None]
        arrivals = influence * growth
        # Row k is s just before view k; views at the same instant excite in the order that they came.
        state = np.cumsum(np.vstack((earlier.sum(axis=0), arrivals)), axis=0)[:-1] / growth
        excited = response * state
        intensity = (base + excited.sum(axis=1))[:, None]
        # Row k is what one unit of q, arriving as the window began, adds to the log-likelihood of views k and later.
        later = np.cumsum(np.vstack((response / (intensity * growth), np.zeros(RANK)))[::-1], axis=0)[::-1]
        own = np.hstack((base[:, None] / intensity, excited / intensity, arrivals * later[1:]))
        _add_rows(terms.explained, window.videos, own)
        terms.explained[window.earlier_videos, 1 + RANK :] += earlier * later[0]
        terms.exposure[window.earlier_videos] += window.earlier_counts * self._integral(window.hours)
        np.add.at(terms.exposure, window.videos, self._integral(window.hours - window.times))
        terms.log_intensity[0] += np.log(intensity).sum()

    @staticmethod
    def _integral(hours: Floats | float) -> Floats:
        return np.asarray(-np.expm1(-DECAY_PER_HOUR * hours) / DECAY_PER_HOUR)

    def plausible(self, total: Floats, hours: float, edges: int, noise: float) -> bool:
        terms = Terms.of(total)
        return bool(
            np.all(np.isfinite(total))
            and np.all(total[:-1] >= -1e-6)
            and terms.explained.sum() <= 2 * edges * MOST_VIEWS
            and terms.exposure.sum() <= edges * MOST_VIEWS * hours
        )

    def step(self, model: Model, total: Floats, hours: float, edges: int, noise: float, iteration: int) -> Model:
        terms = Terms.of(total)
        # Most of a large catalog explains nothing, and sinks to the floor without any arithmetic.
        live = np.flatnonzero((terms.explained[:, 0] > 0) | (terms.explained[:, 1] > 0) | (terms.exposure > 0))
        for_base, for_response, for_influence = parameters(terms.explained[live].clip(0))
        exposure = terms.exposure[live].clip(0)
        response = _best(for_response, exposure @ model.rows[live, 1 + RANK :])
        # q sees the new p: updating both from the old values would correct their common scale twice.
        all_response = response.sum(axis=0) + FLOOR * (len(model.rows) - len(live))
        rows = np.full(model.rows.shape, FLOOR, np.float32)
        rows[live] = np.hstack(
            (
                _best(for_base, edges * hours)[:, None],
                response,
                _best(for_influence, exposure[:, None] * all_response),
            )
        )
        first = iteration == 0
        sums = (terms.explained[:, 0] / model.rows[:, 0]).astype(np.float32) if first else model.sums
        return Model(self.name, rows, sums, (), self._span, model.windows + first)
