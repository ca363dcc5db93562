"""What edges and the coordinator exchange: a window of one edge's traffic goes in, a public model comes out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints
from edged.core.settings import DAY

LARGEST_PARAMETER = 1e12
LONGEST_SPAN = 366 * DAY


@dataclass(frozen=True, eq=False)
class Model:
    """The public model. Only its learner knows what the columns and scalars mean. Never changed in place."""

    kind: str  # the learner's name
    rows: NDArray[np.float32]  # one row for each video
    sums: NDArray[np.float32]  # the last window's base-rate data term, as the coordinator decoded it
    scalars: tuple[float, ...]
    span: float  # seconds that the next window should last
    windows: int = 0  # how many it has learned from


@dataclass(frozen=True, eq=False)
class Window:
    """One edge's traffic in one window. Private, and safe to read from another thread."""

    hours: float
    times: Floats  # of the views, in hours since the window began, ascending
    videos: Ints  # of the views
    fetched: Ints  # every member of every batch
    earlier_videos: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # distinct; viewed before the window
    earlier_counts: Floats = field(default_factory=lambda: np.zeros(0))  # their decayed counts when it began

    def reindexed(self, target: Ints) -> "Window":
        """The same traffic with slot `i` renamed `target[i]`, and left out where that is -1."""
        videos, fetched, earlier = target[self.videos], target[self.fetched], target[self.earlier_videos]
        return Window(
            self.hours,
            self.times[videos >= 0],
            videos[videos >= 0],
            fetched[fetched >= 0],
            earlier[earlier >= 0],
            self.earlier_counts[earlier >= 0],
        )


class Learner(ABC):
    """The arithmetic of federation, the same for the coordinator, for replay and for an edge on its own.

    For each of up to `iterations` rounds of a window, every edge makes a vector with `contribute`; `step` turns the
    sum into the next model.
    """

    name: ClassVar[str]
    iterations: ClassVar[int]
    columns: ClassVar[int]
    clip: ClassVar[int | None]  # the most that one video's views add to a noised entry; None where sums are exact

    @abstractmethod
    def initial(self, videos: int) -> Model: ...

    @abstractmethod
    def length(self, videos: int) -> int:
        """How many numbers a vector has."""

    def noised(self, videos: int) -> int:
        """How many leading numbers of a vector get noise. One view changes one of them by at most 1."""
        return 0 if self.clip is None else videos

    def applied_noise(self, wanted: float) -> float:
        """The noise that its sums really get when the owner asks for `wanted`. At 0 they are exact."""
        return 0.0 if self.clip is None else float(wanted)

    def fetches(self, vector: Floats) -> Floats:
        """The part of a vector that counts fetches, as a view into it. Empty if it has none."""
        return vector[:0]

    def fetch_shares(self, model: Model) -> Floats:
        """The share of the next window's fetches that each of those counts should have."""
        return np.zeros(0)

    def with_own(self, model: Model, earlier: Model, fetched: Ints) -> Model:
        """The cohort's `model` for an edge that had `earlier`, in the same slots, and has since fetched `fetched`."""
        return model

    @abstractmethod
    def contribute(self, model: Model, window: Window, into: Floats) -> None:
        """Add one edge's vector to `into`. The window must be in the model's slots."""

    @abstractmethod
    def plausible(self, total: Floats, hours: float, edges: int, noise: float) -> bool:
        """Whether honest edges could have sent this sum, with noise of that standard deviation on it."""

    @abstractmethod
    def step(self, model: Model, total: Floats, hours: float, edges: int, noise: float, iteration: int) -> Model:
        """The model after round `iteration` (from 0) of a window."""

    def alone(self, model: Model, window: Window) -> Model:
        """The next model of an edge that has no coordinator."""
        for iteration in range(self.iterations):
            total = np.zeros(self.length(len(model.rows)))
            self.contribute(model, window, total)
            model = self.step(model, total, window.hours, 1, 0.0, iteration)
        return model

    def accepts(self, model: Model) -> bool:
        """Whether a model from outside has this learner's shape and only numbers that are safe to compute with."""
        return bool(
            model.kind == self.name
            and model.sums.ndim == 1
            and model.rows.shape == (len(model.sums), self.columns)
            and len(model.scalars) == len(self.initial(0).scalars)
            and 0 < model.span <= LONGEST_SPAN
            and model.windows >= 0
            and all(np.all(np.abs(part) <= LARGEST_PARAMETER) for part in (model.rows, model.sums, model.scalars))
        )

    def reindexed(self, model: Model, source: Ints) -> Model:
        """The model whose row `i` is row `source[i]` of `model`, or that of an unseen video where that is -1."""
        known = source >= 0
        rows, sums = self.unseen(len(source)), np.zeros(len(source), np.float32)
        rows[known], sums[known] = model.rows[source[known]], model.sums[source[known]]
        return replace(model, rows=rows, sums=sums)

    def unseen(self, videos: int) -> NDArray[np.float32]:
        """Rows for videos that the model has not met."""
        return np.zeros((videos, self.columns), np.float32)
