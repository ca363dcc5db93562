"""Algorithms 1 and 2: a scheduler fills the candidate set, and the exponential mechanism draws decoys from it."""

from abc import abstractmethod
from collections.abc import Collection, Iterator

import numpy as np

from edged.core import scheduler
from edged.core.arrays import Bools, Floats, Ints
from edged.core.components import Choice, Chooser, Context, Predictor
from edged.core.ledger import MILLIONTHS
from edged.core.mechanism import odds, pick
from edged.core.metadata import CatalogMetadata
from edged.core.model import Model

SENSITIVITY_FLOOR = 0.1  # as a share of the catalog's range of utilities
HEADROOM = 1.25  # how far a utility may rise between surveys and still be looked at
NONE = np.zeros(0, np.int64)


class SensitivePredictor(Predictor):
    @abstractmethod
    def sensitivity(self, candidates: Ints, hours: float) -> float:
        """The correlated sensitivity of this miss's candidate set. Called once for each miss."""


class PaperChooser(Chooser):
    """Draws candidates at random and admits them by the threshold.

    A miss looks only at a few videos from a shortlist of those in its pool that could be admitted. That and the range
    of utilities come from a survey of the catalog, made so seldom that its cost for each miss does not grow with
    the catalog.
    """

    name = "paper"

    def __init__(self, context: Context, predictor: SensitivePredictor) -> None:
        self._context, self._predictor = context, predictor
        self._metadata = CatalogMetadata.plain(0)
        self._shortlists: dict[int, Ints] = {}  # by pool
        self._least = self._most = 0.0
        self._misses_to_survey = 0

    def set_metadata(self, metadata: CatalogMetadata) -> None:
        self._metadata, self._misses_to_survey = metadata, 0

    def adopt(self, model: Model) -> None:
        self._misses_to_survey = 0

    def choose(self, real: int, now: float, hours: float, avoid: Collection[int]) -> Choice:
        context = self._context
        if self._misses_to_survey <= 0:
            self._survey(now, hours)
        self._misses_to_survey -= 1
        admitted: dict[int, float] = {}
        for video, utility in self._offers(self._metadata.host.item(real), hours):
            if video != real and video not in context.cache and video not in avoid and self._admits(video, utility):
                admitted[video] = utility
                if len(admitted) == context.count:
                    break
        if not admitted:
            return Choice([], [])
        candidates = list(admitted)
        floor = SENSITIVITY_FLOOR * (self._most - self._least) or 1.0
        sensitivity = max(self._predictor.sensitivity(np.array(candidates), hours), floor)
        epsilon = context.ledger.cost / MILLIONTHS * len(candidates) / context.count
        weights = odds(list(admitted.values()), epsilon, sensitivity)
        drawn = (candidates[pick(weights, uniform)] for uniform in context.rng.uniform(context.count).tolist())
        return Choice(list(dict.fromkeys(drawn)), candidates)

    def _survey(self, now: float, hours: float) -> None:
        ledger, metadata = self._context.ledger, self._metadata
        utility = self._predictor.utility(np.arange(len(metadata)), hours)
        self._least, self._most = float(utility.min()), float(utility.max())
        payable = metadata.available(now) & ledger.payable(slice(None))
        shortlist = self._shortlist(payable, utility)
        shortlist = shortlist[metadata.host[shortlist].argsort(kind="stable")]
        pools, starts = np.unique(metadata.host[shortlist], return_index=True)
        self._shortlists = dict(zip(pools.tolist(), np.split(shortlist, starts)[1:], strict=True))
        self._misses_to_survey = max(8, len(metadata) // (16 * self._context.count))

    def _shortlist(self, payable: Bools, utility: Floats) -> Ints:
        ledger = self._context.ledger
        bar = scheduler.threshold(ledger.spent / max(ledger.budget, 1))
        return np.flatnonzero(payable & (scheduler.scaled(HEADROOM * utility, self._least, self._most) >= bar))

    def _admits(self, video: int, utility: float) -> bool:
        return scheduler.admits(self._context.ledger, video, utility, self._least, self._most)

    def _offers(self, pool: int, hours: float) -> Iterator[tuple[int, float]]:
        """Videos of the pool's shortlist with their utilities, in the order in which to try them."""
        shortlist, rng = self._shortlists.get(pool, NONE), self._context.rng
        for size in (2 * self._context.count, 32 * self._context.count):
            whole = len(shortlist) <= size
            positions = (
                rng.uniform(len(shortlist)).argsort() if whole else (rng.uniform(size) * len(shortlist)).astype(int)
            )
            videos = shortlist[positions]
            yield from zip(videos.tolist(), self._predictor.utility(videos, hours).tolist(), strict=True)
            if whole:
                return


class SageChooser(PaperChooser):
    """Spends budgets on random videos until they are gone."""

    def _shortlist(self, payable: Bools, utility: Floats) -> Ints:
        return np.flatnonzero(payable)

    def _admits(self, video: int, utility: float) -> bool:
        return self._context.ledger.can_pay(video)


class BestFitChooser(SageChooser):
    """Spends budgets on the most useful uncached videos until they are gone."""

    def _shortlist(self, payable: Bools, utility: Floats) -> Ints:
        videos = self._context.rng.uniform(len(payable)).argsort()  # ties must not go by name
        videos = videos[payable[videos]]
        return videos[np.argsort(-utility[videos], kind="stable")]

    def _offers(self, pool: int, hours: float) -> Iterator[tuple[int, float]]:
        context, shortlist = self._context, self._shortlists.get(pool, NONE)
        head = shortlist[: len(context.cache.sizes) + 16 * context.count]
        payable = context.ledger.payable(head)
        if not payable.all():
            head = head[payable]
            shortlist = self._shortlists[pool] = shortlist[len(payable) - len(head) :]
            shortlist[: len(head)] = head
        head = head[~context.cache.holds[head]]
        utility = self._predictor.utility(head, hours)
        order = np.argsort(-utility, kind="stable")
        return zip(head[order].tolist(), utility[order].tolist(), strict=True)
