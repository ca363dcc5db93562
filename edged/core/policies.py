"""A policy is a choice of parts: a predictor, a chooser of decoys and a learner."""

from edged.core.ahead import AheadPlan
from edged.core.cache import Cache
from edged.core.components import Chooser, Context, Predictor
from edged.core.edge import EdgeCore
from edged.core.ledger import Ledger
from edged.core.metadata import CatalogMetadata
from edged.core.model import Learner
from edged.core.paper.baselines import Frequency, Hrs, MovingAverage, Recency
from edged.core.paper.excitation import Excitation
from edged.core.paper.fit import ExcitationLearner
from edged.core.paper.selection import BestFitChooser, PaperChooser, SageChooser, SensitivePredictor
from edged.core.plus.mixture import Mixture
from edged.core.plus.rates import RateLearner
from edged.core.plus.selection import PlusChooser
from edged.core.randomness import RandomGenerator
from edged.core.settings import DAY, Settings


def build_learner(settings: Settings) -> Learner | None:
    """The arithmetic of the policy's federation, or None if it has none."""
    if settings.policy == "ppvf-plus":
        return RateLearner(settings.window_hours)
    if settings.policy in ("ppvf", "sage", "bestfit"):
        return ExcitationLearner(settings.window_hours)
    return None


def build_edge(
    settings: Settings, metadata: CatalogMetadata, capacity: int, rng: RandomGenerator, *, in_bytes: bool = True
) -> EdgeCore:
    """Without `in_bytes`, `capacity` is a number of videos."""
    period = settings.budget_period_days * DAY if settings.policy == "ppvf-plus" else None
    ledger = Ledger(len(metadata), settings.budget, settings.cost, period)
    ahead = AheadPlan(capacity, settings.fetch_ahead, in_bytes=in_bytes, popular=settings.policy == "ppvf-plus")
    context = Context(settings.prefetch, Cache(len(metadata), capacity), ledger, rng, ahead)
    predictor, chooser = _parts(settings, context)
    chooser = chooser if settings.prefetch else None
    return EdgeCore(metadata, context, predictor, chooser, build_learner(settings), early=settings.next_episode)


def _parts(settings: Settings, context: Context) -> tuple[Predictor, Chooser | None]:
    predictor: SensitivePredictor
    match settings.policy:
        case "lru":
            return Recency(), None
        case "lfu":
            return Frequency(), None
        case "ppvf-plus":
            mixture = Mixture()
            return mixture, PlusChooser(context, mixture)
        case "mav":
            predictor = MovingAverage()
        case "hrs":
            predictor = Hrs(settings.window_hours)
        case _:
            predictor = Excitation()
    chooser = {"sage": SageChooser, "bestfit": BestFitChooser}.get(settings.policy, PaperChooser)
    return predictor, chooser(context, predictor)
