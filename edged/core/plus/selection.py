"""Choosing the decoys of ppvf-plus: cover is free, and the budget buys a private choice between equally good cover."""

import math
from collections.abc import Collection

import numpy as np

from edged.core.components import Choice, Company, Context, Occasion, Predictor, ShowChooser
from edged.core.counts import Forecast
from edged.core.ledger import MILLIONTHS
from edged.core.mechanism import chance_of_first
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model
from edged.core.plus.cover import Cover
from edged.core.plus.density_ratio import public_bins
from edged.core.plus.memory import BatchMemory
from edged.core.plus.strata import strata_of
from edged.core.scheduler import admits

SENSITIVITY = 1.0  # scores lie in [0, 1], so no change of the log moves one further, however correlated the videos
FULL_SCORE = 0.25  # for a utility of this much of an even share among the cached videos: about where the cache keeps it


class PlusChooser(ShowChooser):
    name = "plus"
    SAVED = ("cover",)

    def __init__(self, context: Context, predictor: Predictor) -> None:
        self._context, self._predictor = context, predictor
        self.cover = BatchMemory(context.count)
        self._metadata = CatalogMetadata.plain(0)
        self._forecast: Forecast | None = None
        self._model: Model | None = None

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self._metadata, self._model = metadata, None
        self.cover.set_metadata(metadata)

    def prepare(self, model: Model) -> None:
        strata_of(self._metadata, self._forecast, model)
        if not (self._forecast and self._forecast.covers_all):
            public_bins(model, self._metadata)

    def adopt(self, model: Model) -> None:
        self._model = model
        self.set_forecast(self._forecast)

    def set_forecast(self, forecast: Forecast | None) -> None:
        self._forecast = forecast
        if self._model is not None:
            self._strata = strata_of(self._metadata, forecast, self._model)
            if not (forecast and forecast.covers_all):
                self.cover.likeness.adopt(self._model)

    def choose(self, real: int, now: float, hours: float, avoid: Collection[int]) -> Choice:
        return self._complete(Cover(self._context, self._strata, self.cover, Occasion(real, now, hours, avoid)), hours)

    def choose_beside(self, occasion: Occasion, company: Company) -> Choice:
        return self._complete(Cover(self._context, self._strata, self.cover, occasion, company), occasion.hours)

    def batch_of(self, video: int) -> list[int]:
        return [video, *self.cover.mates_of(video)]

    def awaits(self, video: int, next_episodes: Collection[int]) -> bool:
        memory = self.cover
        is_newer = [memory.fetched_at.item(each) > memory.watched_at.item(video) for each in next_episodes]
        return memory.batches_since(video) < math.inf and 2 * sum(is_newer) <= len(is_newer)

    def _complete(self, cover: Cover, hours: float) -> Choice:
        chosen, charged = self.select(cover.candidates, hours)
        decoys = cover.companions + chosen
        cover.record(decoys)
        return Choice(decoys, charged)

    def remember(self, real: int, decoys: list[int]) -> None:
        self.cover.record(real, decoys)

    def ties(self) -> list[list[int]]:
        return list(self.cover.each_tie())

    def tie(self, videos: list[int]) -> None:
        self.cover.add_tie(videos)

    def select(self, candidates: list[list[int]], hours: float) -> Choice:
        """One decoy from each list of one or two candidates. Both candidates of a private choice pay."""
        ledger, public, (least, most) = self._context.ledger, self._strata.share.item, self._strata.share_range
        decoys, contested = [rivals[0] for rivals in candidates], []
        charged: list[int] = []
        for index, rivals in enumerate(candidates):
            first, second = rivals[0], rivals[-1]
            # A first draw that is not admitted stays the decoy: passing it over would favour the popular.
            if (
                first != second
                and admits(ledger, first, public(first), least, most)
                and admits(ledger, second, public(second), least, most)
            ):
                contested.append(index)
                charged += rivals
        if contested:
            scale = max(len(self._context.cache.sizes), 1) / FULL_SCORE
            scores = [min(each * scale, 1.0) for each in self._predictor.utility(np.array(charged), hours).tolist()]
            epsilon, uniforms = ledger.cost / MILLIONTHS, self._context.rng.uniform(len(contested)).tolist()
            for index, one, other, uniform in zip(contested, scores[::2], scores[1::2], uniforms, strict=True):
                decoys[index] = candidates[index][uniform >= chance_of_first(one, other, epsilon, SENSITIVITY)]
        return Choice(decoys, charged)
