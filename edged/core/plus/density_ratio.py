"""How much a video looks like one of this edge's real misses, in the provider's eyes.

A video falls in one bin of each of a few tables, by its popularity and trend in the cohort and by when this edge last
fetched it and the episode before it. Its likeness is the sum of its bins' weights. A bin's weight rises when a real
video falls in it and sinks when a decoy does, until the two are as often there as the batch's size says they should.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edged.core.arrays import Floats, Ints, Saved, grown
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.public import popularity
from edged.core.plus.rates import FETCHES, VIEWS
from edged.core.plus.strata import order_of

TABLES, LOCAL, BINS = 10, 3, 256  # the last LOCAL tables depend on this edge's batches
NEVER = -(1 << 40)
LAGS = np.array([*(2**power for power in range(1, 14)), -NEVER // 2])  # in misses; past the last is "never"
ROW = 16  # bins for the lags
FASTEST, SLOWEST = 0.5, 0.01  # learning rates
LARGEST_WEIGHT = 4.0
ONES = np.ones(TABLES)  # a product with it is the quickest sum of short rows
LESSON = 16  # misses between updates of the weights; a new edge updates after each


def _band(counts: NDArray[np.float32], last: int, per_doubling: float = 1.0) -> NDArray[np.int16]:
    return np.minimum(np.log2(1 + counts) * per_doubling, last).astype(np.int16)


@lru_cache(maxsize=1)
def public_bins(model: Model, metadata: CatalogMetadata) -> NDArray[np.int16]:
    """Each video's bin in each table. Those of the local tables still lack the lags."""
    fetches, views = model.rows[:, FETCHES], model.rows[:, VIEWS]
    relative = popularity(model) * np.float32(4 * len(fetches)) - 1
    level = _band(relative.clip(0), 7, 0.8)
    latest, recent, settled, lasting = _band(fetches, 15).T
    surprise = sum(views[:, memory] / max(model.scalars[memory] ** 0.5, 1) for memory in (1, 2))
    bins = np.column_stack(
        (
            _band(fetches[:, 3], 30, 1.5),
            _band(relative.clip(0), 30),
            recent * 16 + lasting,
            latest * 16 + settled,
            latest * 16 + recent,
            level * 8 + np.clip(np.floor(surprise), -3, 4).astype(np.int16) + 3,
            level * 8 + order_of(metadata).kinds,
            level * ROW,  # and the lag of this video
            level * 0,  # and the lag and number of its fetches
            level // 2 * 2 * ROW,  # and the lag of the episode before, and whether that one was real
        )
    )
    bins += np.arange(TABLES, dtype=np.int16) * BINS
    return bins


class DensityRatio(Saved):
    SAVED = ("weights", "evidence", "last", "marks", "misses")

    def __init__(self) -> None:
        self.weights = np.zeros(TABLES * BINS)
        self.evidence = np.zeros(TABLES * BINS)
        self.last = np.zeros((0, LOCAL), np.int64)  # for each video and local table, the miss that its lag counts from
        self.marks = np.zeros((0, LOCAL), np.int16)  # and the rest of its bin there
        self.misses = 0
        self._metadata = CatalogMetadata.plain(0)
        self._bins = np.zeros((0, TABLES), np.int16)
        self._real: list[Ints] = []
        self._decoys: list[Ints] = []

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self._metadata = metadata
        self.last, self.marks = grown(self.last, len(metadata), NEVER), grown(self.marks, len(metadata))

    def adopt(self, model: Model) -> None:
        self._bins = public_bins(model, self._metadata)

    def bins(self, videos: Ints) -> Ints:
        lags = LAGS.searchsorted(self.misses - self.last.take(videos, axis=0), "right")
        lags += self.marks.take(videos, axis=0)
        bins = self._bins.take(videos, axis=0).astype(np.int64)
        bins[:, -LOCAL:] += lags
        return bins

    def of(self, bins: Ints) -> Floats:
        likeness: Floats = self.weights.take(bins).dot(ONES)
        return likeness

    def record(self, real: int, decoys: list[int]) -> None:
        # Flat memory views take a third of the time that numpy needs for single numbers.
        last, marks, misses = self.last.reshape(-1).data, self.marks.reshape(-1).data, self.misses
        for video in (real, *decoys):
            row = LOCAL * video
            last[row] = last[row + 1] = misses
            marks[row + 1] = min(marks[row + 1] + ROW, 7 * ROW)
            if (next_episode := self._metadata.next_episode.item(video)) >= 0:
                last[LOCAL * next_episode + 2], marks[LOCAL * next_episode + 2] = misses, ROW * (video == real)
        self.misses += 1

    def learn(self, real: Ints, decoys: Ints) -> None:
        """Take the bins of one batch's members."""
        self._real.append(real)
        self._decoys.append(decoys)
        if len(self._real) < min(1 + self.misses // 50, LESSON):
            return
        all_decoys = np.concatenate(self._decoys)
        per_batch = max(len(all_decoys) / len(self._real), 1)
        wanted = np.bincount(np.concatenate(self._real), minlength=len(self.weights)).astype(np.float64)
        drawn = np.bincount(all_decoys.ravel(), minlength=len(self.weights)) / per_batch
        # Real viewers go on from real episodes, so decoys must go on from decoys. Were they to copy the real videos'
        # bins here, a real episode would be continued twice as often as a decoy, and hindsight would show it.
        after_decoy, after_real = wanted[-BINS:].reshape(-1, 2, ROW)[:, :, : len(LAGS)].swapaxes(0, 1)
        crossing = after_decoy / per_batch
        after_decoy += after_real - crossing
        after_real[:] = crossing
        self.evidence += wanted + drawn
        self.weights += (wanted - drawn) * np.maximum(FASTEST / np.sqrt(self.evidence + 2), SLOWEST)
        self.weights.clip(-LARGEST_WEIGHT, LARGEST_WEIGHT, out=self.weights)
        self._real, self._decoys = [], []
