"""From an edge's window to the numbers that it masks, and between its slots and the coordinator's order of videos."""

from dataclasses import replace

import numpy as np

from edged.core.arrays import Floats, Ints
from edged.core.model import Learner, Model, Window
from edged.core.paper.fit import DECAY_PER_HOUR
from edged.federation import dummies, noise
from edged.federation.messages import Roster, vector_words


def _rows_by_slot(slots: Ints, size: int) -> Ints:
    """The inverse of `slots`, which has a slot or -1 for each row of a model, for at least `size` slots."""
    rows = np.full(max(size, slots.max() + 1), -1, np.int64)
    known = np.flatnonzero(slots >= 0)
    rows[slots[known]] = known
    return rows


def in_slots(learner: Learner, model: Model, slots: Ints) -> Model:
    return learner.reindexed(model, _rows_by_slot(slots, 0))


def exact_vector(learner: Learner, model: Model, window: Window, slots: Ints) -> Floats:
    """An edge's vector before noise and masks. Views of videos that the model does not list are left out."""
    size = 1 + max(part.max(initial=0) for part in (window.videos, window.fetched, window.earlier_videos))
    vector = np.zeros(vector_words(learner, len(slots)))
    with np.errstate(all="ignore"):  # the model is the adversary's; encoding refuses what overflows
        learner.contribute(model, window.reindexed(_rows_by_slot(slots, size)), vector[:-1])
    return vector


def add_noise(
    learner: Learner, vector: Floats, videos: int, roster: Roster, pledged: bool, entropy: noise.Entropy
) -> None:
    """Add this edge's share of the roster's noise. Unless it has `pledged` dummies, it reports no fetches at all."""
    noised = learner.noised(videos)
    if not (noised and roster.noise):
        return
    vector[:noised] += noise.share(noised, roster.noise, len(roster.offers), entropy)
    fetches = learner.fetches(vector[:-1])
    if pledged:
        dummies.disguise(fetches, dummies.share(roster.noise, videos, roster.dummy_senders), entropy)
    else:
        fetches[:] = 0


def with_history(window: Window, previous: Window | None) -> Window:
    """`window` with no earlier views but those in `previous` and its own history.

    The paper's likelihood carries decayed counts from one window into the next. Under a changed roster that would
    release the same views again, and the difference of the two sums would be one edge's history.
    """
    if previous is None:
        return replace(window, earlier_videos=np.zeros(0, np.int64), earlier_counts=np.zeros(0))
    videos, position = np.unique(np.concatenate((previous.earlier_videos, previous.videos)), return_inverse=True)
    counts = np.concatenate(
        (
            previous.earlier_counts * np.exp(-DECAY_PER_HOUR * previous.hours),
            np.exp(-DECAY_PER_HOUR * (previous.hours - previous.times)),
        )
    )
    return replace(window, earlier_videos=videos, earlier_counts=np.bincount(position, counts).astype(np.float64))
