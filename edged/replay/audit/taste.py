"""Taste: an edge's real videos resemble each other more than its decoys do. Nothing here reads which was real.

Two videos are alike if the same viewers of the audience watch them, or if they share a language or a category. Each
member is held against the edge's other batches, whose members count by how real an earlier guess found them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from edged.core.arrays import Floats, Ints, Singles
from edged.replay.audience import Audience
from edged.replay.audit.members import Members
from edged.sources.entry import Entry

AXES = 64  # of the space in which videos that are watched together lie close
FEWEST_VIEWERS = 20  # of two videos or more; fewer show no tastes
MOST_LABELS = 48  # languages or categories: the commonest
AT_ONCE = 2500  # members of one edge that are held against each other
MOOD = 3.0  # batches, over which an evening's taste fades
TOGETHER = "together"


class Taste:
    def __init__(self, members: Members, entries: Sequence[Entry] = ()) -> None:
        self._members = members
        audience, videos = members.view.audience, len(members.view.metadata)
        spaces = {
            TOGETHER: _watched_together(audience, videos) if audience else None,
            "language": _labelled([entry.language for entry in entries], members.videos),
            "category": _labelled([entry.category for entry in entries], members.videos),
        }
        self.spaces = {name: vectors for name, vectors in spaces.items() if vectors is not None}  # a row for each slot

    def evidence(self, belief: Floats) -> dict[str, Singles]:
        """`belief` is each member's probability of being real."""
        members = self._members
        columns: dict[str, Singles] = defaultdict(lambda: np.zeros(len(belief), np.float32))
        surprise = belief - members.batch_mean(belief)
        for rows in self._stretches():
            videos, turns = members.videos[rows], members.turns[rows].astype(np.float32)
            apart = np.abs(turns[:, None] - turns)
            is_other = (apart > 0) & (videos[:, None] != videos)
            mood, scale = np.exp(-np.minimum(apart / MOOD, 30)), np.float32(len(rows) ** -0.5)
            weights = np.column_stack((belief[rows], surprise[rows])).astype(np.float32)
            for name, likeness in self._likenesses(videos):
                likeness *= is_other
                columns[f"{name}_believed"][rows], columns[f"{name}_lead"][rows] = (likeness @ weights).T * scale
                columns[f"{name}_mood"][rows] = np.einsum("ij,ij,j->i", likeness, mood, weights[:, 0])
        return columns

    def _stretches(self) -> Iterator[Ints]:
        """The members of each edge, in runs of consecutive batches."""
        by_turn = np.argsort(self._members.turns, kind="stable")
        for own in np.split(by_turn, np.flatnonzero(np.diff(self._members.edges[by_turn])) + 1):
            yield from np.array_split(own, -(-len(own) // AT_ONCE))

    def _likenesses(self, videos: Ints) -> Iterator[tuple[str, Singles]]:
        for name, vectors in self.spaces.items():
            likeness = vectors[videos] @ vectors[videos].T
            if name == TOGETHER:  # a few close videos say more than many that are a little alike
                yield "close", np.square(likeness.clip(0)) * likeness
            yield name, likeness


def _watched_together(audience: Audience, videos: int) -> Singles | None:
    """Unit vectors from the singular value decomposition of who watched what, with keen viewers and hits damped."""
    if audience.users is None:
        return None
    users, watched = np.divmod(np.unique(audience.users.astype(np.int64) * videos + audience.videos), videos)
    per_user, per_video = np.bincount(users), np.bincount(watched, minlength=videos)
    axes = min(AXES, np.count_nonzero(per_user > 1), np.count_nonzero(per_video))
    if np.count_nonzero(per_user > 1) < FEWEST_VIEWERS:
        return None
    from scipy.sparse import csr_array  # both are slow to import
    from sklearn.utils.extmath import randomized_svd

    weights = (per_user[users] > 1) / np.sqrt((per_user[users] + 2) * (per_video[watched] + 2))
    matrix = csr_array((weights, (watched, users)), (videos, len(per_user)))
    coordinates, strengths, _ = randomized_svd(matrix, axes, n_iter=5, random_state=0)
    vectors = (coordinates * strengths)[:, 1:]  # the strongest axis only tells hits from the rest
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9), np.float32)


def _labelled(labels: Sequence[str], fetched: Ints) -> Singles | None:
    """A column for each label, standardised over the `fetched` slots, so that sharing a rare one counts for more."""
    if not any(labels):
        return None
    label = np.unique(np.array(labels, object), return_inverse=True)[1]
    shares = np.bincount(label[fetched]) / len(fetched)
    common = np.argsort(-shares, kind="stable")[: min(MOST_LABELS, np.count_nonzero(shares))]
    if len(common) < 2:
        return None
    return np.asarray(((label[:, None] == common) - shares[common]) / np.sqrt(shares[common] + 0.02), np.float32)
