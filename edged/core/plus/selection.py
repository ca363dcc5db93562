"""Choosing the decoys of ppvf-plus: cover is free, and the budget buys a private choice between equally good cover."""

from collections.abc import Collection

import numpy as np

from edged.core.components import Choice, Chooser, Context, Predictor
from edged.core.ledger import MILLIONTHS
from edged.core.mechanism import odds, pick
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.cover import Cover
from edged.core.plus.public import popularity
from edged.core.scheduler import admits

CANDIDATES = 2  # for each decoy
SENSITIVITY = 1.0  # scores lie in [0, 1], so no change of the log moves one further, however correlated the videos
FULL_SCORE = 0.25  # for a utility of this much of an even share among the cached videos: about where the cache keeps it


class PlusChooser(Chooser):
    name = "plus"
    SAVED = ("cover",)

    def __init__(self, context: Context, predictor: Predictor) -> None:
        self._context, self._predictor = context, predictor
        self.cover = Cover(context)
        self._public_utility = np.zeros(0, np.float32)
        self._range = (0.0, 0.0)

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self.cover.set_metadata(metadata)

    def prepare(self, model: Model) -> None:
        self.cover.prepare(model)

    def adopt(self, model: Model) -> None:
        self.cover.adopt(model)
        self._public_utility = utility = popularity(model)
        self._range = float(utility.min(initial=1)), float(utility.max(initial=0))

    def choose(self, real: int, now: float, hours: float, avoid: Collection[int]) -> Choice:
        draw = self.cover.draw(real, now, avoid, CANDIDATES)
        chosen, charged = self.select(list(draw.candidates), self._context.count - len(draw.companions), hours)
        decoys = draw.companions + chosen
        self.cover.record(real, draw, decoys)
        return Choice(decoys, charged)

    def select(self, candidates: list[int], count: int, hours: float) -> Choice:
        """`count` decoys, the k-th from among `candidates[k::count]`. All candidates of a private choice pay."""
        ledger, public, (least, most) = self._context.ledger, self._public_utility.item, self._range
        decoys, contests = candidates[:count], []
        charged: list[int] = []
        for slot, first in enumerate(decoys):
            admitted = [each for each in candidates[slot::count] if admits(ledger, each, public(each), least, most)]
            # A first draw that is not admitted stays the decoy: passing it over would favour the popular.
            if len(admitted) > 1 and admitted[0] == first:
                contests.append((slot, slice(len(charged), len(charged) + len(admitted))))
                charged += admitted
        if contests:
            utility = self._predictor.utility(np.array(charged), hours)
            scores = np.minimum(utility * (max(len(self._context.cache.sizes), 1) / FULL_SCORE), 1.0).tolist()
            epsilon, uniforms = ledger.cost / MILLIONTHS, self._context.rng.uniform(len(contests)).tolist()
            for (slot, among), uniform in zip(contests, uniforms, strict=True):
                decoys[slot] = charged[among][pick(odds(scores[among], epsilon, SENSITIVITY), uniform)]
        return Choice(decoys, charged)
