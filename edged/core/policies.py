"""A policy is a choice of parts: a predictor, a chooser of decoys and a learner."""

from edged.core.cache import Cache
from edged.core.chance import Chance
from edged.core.edge import Edge
from edged.core.ledger import Ledger
from edged.core.model import Learner
from edged.core.paper.baselines import Frequency, Hrs, MovingAverage, Recency
from edged.core.paper.excitation import Excitation
from edged.core.paper.fit import ExcitationLearner
from edged.core.paper.selection import BestFitChooser, PaperChooser, SageChooser, SensitivePredictor
from edged.core.parts import Chooser, Means, Predictor
from edged.core.plus.mixture import Mixture
from edged.core.plus.rates import RateLearner
from edged.core.plus.selection import PlusChooser
from edged.core.settings import DAY, Settings
from edged.core.titles import Titles


def build_learner(settings: Settings) -> Learner | None:
    """The arithmetic of the policy's federation, or None if it has none."""
    if settings.policy == "ppvf-plus":
        return RateLearner(settings.window_hours)
    if settings.policy in ("ppvf", "sage", "bestfit"):
        return ExcitationLearner(settings.window_hours)
    return None


def build_edge(settings: Settings, titles: Titles, capacity: int, chance: Chance) -> Edge:
    period = settings.budget_period_days * DAY if settings.policy == "ppvf-plus" else None
    ledger = Ledger(len(titles), settings.budget, settings.cost, period)
    means = Means(settings.prefetch, Cache(len(titles), capacity), ledger, chance)
    predictor, chooser = _parts(settings, means)
    return Edge(titles, means, predictor, chooser if settings.prefetch else None, build_learner(settings))


def _parts(settings: Settings, means: Means) -> tuple[Predictor, Chooser | None]:
    predictor: SensitivePredictor
    match settings.policy:
        case "lru":
            return Recency(), None
        case "lfu":
            return Frequency(), None
        case "ppvf-plus":
            mixture = Mixture()
            return mixture, PlusChooser(means, mixture)
        case "mav":
            predictor = MovingAverage()
        case "hrs":
            predictor = Hrs(settings.window_hours)
        case _:
            predictor = Excitation()
    chooser = {"sage": SageChooser, "bestfit": BestFitChooser}.get(settings.policy, PaperChooser)
    return predictor, chooser(means, predictor)
