"""Cover: videos that the provider should take for real misses of this edge. It costs no budget."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from edged.core.arrays import Floats, Ints, Saved, grown
from edged.core.components import Context
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.density_ratio import NEVER, DensityRatio, public_cells
from edged.core.plus.public import popularity
from edged.core.plus.strata import Strata, cumulative_weights, strata_of

HISTORY = 1 << 15  # fetched videos remembered
FROM_SHELF, FROM_HISTORY, FROM_EPISODES = 8, 2, 16  # proposals for each decoy; few of the last kind are usable
RECALL_HANDICAP = 1.0  # in log-weight: a new edge should seldom repeat itself
FRESH_IN_MIND = 12  # batches: going on from a video watched so lately is no coincidence
COINCIDENCE = (0.0, 0.004, 0.04)  # nor is a return, after 0, 1 or more watches, that popularity makes less likely


class Draw(NamedTuple):
    companions: list[int]  # decoys that must come along
    candidates: dict[int, int]  # for the other decoys, in the order drawn, each with its row of `cells` or else -1
    cells: Ints  # of the real video and then of the proposals


class Cover(Saved):
    SAVED = ("likeness", "history", "written", "watched_at", "watches")

    def __init__(self, context: Context) -> None:
        self._context = context
        self.likeness = DensityRatio()
        self.history = np.zeros(HISTORY, np.int32)  # a ring of batches, each with its real video first
        self.written = 0
        self.watched_at = np.zeros(0, np.int64)  # where in the history each video was last the real one
        self.watches = np.zeros(0, np.uint8)  # how often it was, up to 2
        self._metadata = CatalogMetadata.plain(0)
        self._strata = Strata(self._metadata)  # not `strata_of`, whose one entry the edges of a replay share

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self._metadata, self._strata = metadata, strata_of(metadata)
        self.watched_at, self.watches = grown(self.watched_at, len(metadata), NEVER), grown(self.watches, len(metadata))
        self.likeness.set_metadata(metadata)

    def prepare(self, model: Model) -> None:
        cumulative_weights(model, self._metadata)
        public_cells(model, self._metadata)

    def adopt(self, model: Model) -> None:
        self._popularity, self._cumulative = popularity(model), cumulative_weights(model, self._metadata)
        self.likeness.adopt(model)

    def draw(self, real: int, now: float, avoid: Collection[int], per_decoy: int) -> Draw:
        """Up to `per_decoy` candidates for each decoy that is no companion, and at least one if the catalog has it."""
        context, listed, released = self._context, self._metadata.listed, self._metadata.released
        cached, taken = context.cache.sizes, {real}

        def usable(videos: Iterable[int], most: int) -> list[int]:
            found: list[int] = []
            for video in videos:
                if len(found) >= most:
                    break
                if video in cached or video in taken or video in avoid:
                    continue
                if listed.item(video) and released.item(video) <= now:
                    found.append(video)
                    taken.add(video)
            return found

        companions = usable(self._companions(real), context.count)
        needed = context.count - len(companions)
        proposals, handicaps = self._propose(real, now)
        cells = self.likeness.cells(proposals)
        handicaps -= self.likeness.of(cells)
        rows = handicaps.argsort()
        ranked = proposals.take(rows).tolist()
        candidates = {video: rows.item(ranked.index(video)) for video in usable(ranked, per_decoy * needed)}
        if len(candidates) < needed:
            candidates |= dict.fromkeys(usable(self._anything(now), needed - len(candidates)), -1)
        return Draw(companions, candidates, cells)

    def record(self, real: int, draw: Draw, decoys: list[int]) -> None:
        if not draw.companions:
            rows = [draw.candidates[decoy] for decoy in decoys if draw.candidates[decoy] >= 0]
            self.likeness.learn(draw.cells[0], draw.cells.take(rows, axis=0))
        self.likeness.record(real, decoys)
        self.watched_at[real], self.watches[real] = self.written, min(self.watches.item(real) + 1, 2)
        for video in (real, *decoys):
            self.history[self.written % HISTORY] = video
            self.written += 1

    def _companions(self, real: int) -> list[int]:
        """When a viewer goes on with a series or back to a favourite, the decoys of the earlier batch do the same.

        With fresh decoys each time, the real video would be all that the batches have in common.
        """
        previous = self._metadata.previous_episode.item(real)
        if previous >= 0 and self._batches_since(previous) <= FRESH_IN_MIND:
            return [video for video in self._metadata.next_episode[self._decoys_of(previous)].tolist() if video >= 0]
        by_chance = self._batches_since(real) * self._popularity.item(real)
        remembered = self.written - self.watched_at.item(real) <= HISTORY
        return self._decoys_of(real) if remembered and by_chance < COINCIDENCE[self.watches.item(real)] else []

    def _batches_since(self, video: int) -> float:
        return (self.written - self.watched_at.item(video)) / (self._context.count + 1)

    def _decoys_of(self, video: int) -> list[int]:
        first = self.watched_at.item(video) + 1
        return [self.history.item(at % HISTORY) for at in range(first, min(first + self._context.count, self.written))]

    def _propose(self, real: int, now: float) -> tuple[Ints, Floats]:
        """The real video and then videos that might pass for it, each with a random handicap."""
        rng, strata, count = self._context.rng, self._strata, max(self._context.count, 4)
        start, stop = strata.around(real, now)
        fresh = strata.draw(self._cumulative, start, stop, rng.uniform(FROM_SHELF * count))
        follows = self._metadata.previous_episode.item(real) >= 0
        recalled = self._recall((FROM_HISTORY + FROM_EPISODES * follows) * count)
        if follows:
            earlier = recalled[FROM_HISTORY * count :]
            earlier[:] = self._metadata.next_episode.take(earlier)
        # Beside four videos from one shelf, a fifth from another could only be a decoy.
        places = strata.places.take(recalled)
        proposals = np.concatenate(([real], fresh, recalled[(places >= start) & (places < stop)]))
        handicaps = -rng.gumbel(len(proposals))
        handicaps[1 + len(fresh) :] += RECALL_HANDICAP
        return proposals, handicaps

    def _recall(self, count: int) -> Ints:
        """Videos from earlier batches, as many from the last 10 batches as from the 100 or 1,000 before those."""
        reach = min(self.written, HISTORY)
        if not reach:
            return np.zeros(0, np.int64)
        back = 4 * (reach / 4 + 1) ** self._context.rng.uniform(count)
        return self.history.take((self.written + 3) % HISTORY - back.astype(np.int64), mode="wrap").astype(np.int64)

    def _anything(self, now: float) -> Iterator[int]:
        """For when the proposals were nearly all cached: some videos at random, and then every one that is left."""
        context, metadata = self._context, self._metadata
        yield from (context.rng.uniform(16 * context.count) * len(metadata)).astype(np.int64).tolist()
        free = metadata.available(now) & ~context.cache.holds
        yield from context.rng.shuffled(np.flatnonzero(free).tolist())
